"""The words for the kinds of connection, as `simplified` spells them."""

from clinc.recording.measured.columns import simplified

CHEMICAL, GAP, RECEIVED, MUSCLE = range(4)

_GAPS = ["gap", "gapjunction", "gapjn", "gj", "ej", "electrical", "electric", "elec"]
PLAIN_WORDS = dict.fromkeys(["chemical", "chem", "chemicalsynapse"], CHEMICAL) | dict.fromkeys(
    [*_GAPS, "electricalsynapse"], GAP
)
"""Those that mark a column as the kind, whatever it is called."""
KINDS = (
    PLAIN_WORDS
    | dict.fromkeys(["", "send", "sendjoint", "s", "sp"], CHEMICAL)
    | dict.fromkeys(["receive", "receivejoint", "r", "rp"], RECEIVED)
    | {"nmj": MUSCLE}  # as in WormAtlas
)
LEFT_OUT = {RECEIVED: "R and Rp, which repeat S and Sp", MUSCLE: "NMJ"}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def kinds_by_flag(title: str, texts: list[str]) -> list[int] | None:
    """The kind for each text of a column such as 'is_gap'; None if it is no such column."""
    kind = PLAIN_WORDS.get(simplified(title).removeprefix("is"))
    if kind is None or not all(text.casefold() in _TRUTHS for text in texts):
        return None
    return [kind if _TRUTHS[text.casefold()] else CHEMICAL + GAP - kind for text in texts]
