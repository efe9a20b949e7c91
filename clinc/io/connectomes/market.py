"""Matrix Market files."""

import io
import re
from pathlib import Path

from scipy import io as scipy_io

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.connectomes.adjacency import square_contents
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.grid import damaged
from clinc.io.text import read_text

_SIZES = re.compile(r"^[ \t]*(\d+)[ \t]+(\d+)(?:[ \t]+(\d+))?[ \t]*$", re.MULTILINE | re.ASCII)
_NOT_A_NUMBER = re.compile(r"^(?![ \t]*(?:[-+\d.eE \t]|nan|inf)*$).*", re.MULTILINE | re.IGNORECASE)


def read_matrix_market(path: Path, choices: Choices) -> Contents:
    """A square matrix, sparse or dense. One that is stored as symmetric has both its triangles."""
    choices.refuse(f"{path} holds one matrix", "sheet")
    banner, _, text = read_text(path).replace("\xa0", " ").lstrip().partition("\n")
    if "complex" in banner.casefold():
        raise ClincError(f"{path} holds complex numbers. Save a matrix of real weights.")
    body = re.sub(r"^[ \t]*(%.*)?(\n|\Z)", "", text, flags=re.MULTILINE)
    if not (sizes := _SIZES.match(body)) or max(map(len, sizes.groups(""))) > 18:
        raise damaged(path, "Matrix Market", "no line gives its size")
    rows, columns = int(sizes[1]), int(sizes[2])
    entries = rows * columns if sizes[3] is None else int(sizes[3])
    # SciPy takes the memory that the size line asks for, and reads '2,5' as 2.
    require_room(3 * entries, "Save a part of it.", str(path))
    if entries > 4 * len(body) or (rows != columns and sizes[3] is None) or not rows:
        raise damaged(path, "Matrix Market", f"it is no square matrix of {entries:,} entries")
    if bad := _NOT_A_NUMBER.search(body):
        raise damaged(path, "Matrix Market", f"'{bad[0][:40]}' is not a row of numbers")
    banner = re.sub(r"\binteger\b", "real", f"%%{banner.lstrip('%')}", flags=re.IGNORECASE)
    try:
        matrix = scipy_io.mmread(io.BytesIO(f"{banner}\n{body}\n".encode()))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise damaged(path, "Matrix Market", error) from None
    return square_contents(str(path), "matrix", matrix, None, choices)
