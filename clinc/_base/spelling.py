"""The ways in which programs and people respell a cell's name."""

import re
import unicodedata

_WHOLE_NUMBER = re.compile(r"x?(\d+)(\.0+)?")
_PREFIX = re.compile(r"^x(?=\d)")
_PADDING = re.compile(r"(?<!\d)(?<!\d\.)0+(?=\d)")
_SEPARATOR = re.compile(r"(?<=[^\W_])[\s._-]+(?=[^\W_])")


def name_key(name: str) -> str:
    """What is left of a name without its letter case, zero padding and separators.

    The X that R and MATLAB put before a digit goes too, as does the ``.0`` of a float.

    Examples
    --------
    >>> [name_key(name) for name in ("DD01", "dd 1", "X5101", "5101.0", "KCab-c", "KCab.c")]
    ['dd1', 'dd1', '5101', '5101', 'kcabc', 'kcabc']
    """
    if name.isdecimal() and name[0] != "0":  # as are the ids of a whole brain
        return name
    key = unicodedata.normalize("NFKC", name).strip().casefold()
    if whole := _WHOLE_NUMBER.fullmatch(key):
        return whole[1].lstrip("0") or "0"
    return _SEPARATOR.sub(_joined, _PADDING.sub("", _PREFIX.sub("", key)))


def _joined(separator: re.Match[str]) -> str:
    """Nothing, except between digits: 1-12 is not 11-2."""
    before, after = separator.string[separator.start() - 1], separator.string[separator.end()]
    return "." if before.isdigit() and after.isdigit() else ""
