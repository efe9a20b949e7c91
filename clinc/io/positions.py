"""A table of the cells' positions."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from clinc._base.errors import ClincError, listing
from clinc.io.tables import read_table
from clinc.io.text import require_file
from clinc.recording.measured.event_columns import meaning

_AXES = ("x", "y", "z")


def read_positions(path: Path) -> pd.DataFrame:
    """The columns `x`, `y` and `z`, as far as there are any, indexed by the cells' names."""
    require_file(path)
    table = read_table(path, _is_header)
    header = [name.lower() for name in table.header]
    others = [k for k, name in enumerate(header) if name not in _AXES]
    if len(others) > 1:
        others = [k for k in others if meaning(header[k]) == "node"]
    if "x" not in header or len(others) != 1 or len(set(header)) < len(header):
        raise ClincError(
            f"{path} has the columns {listing(table.header)}, expected 'node', 'x', 'y' and "
            "optionally 'z'."
        )
    columns = {axis: table.numbers(header.index(axis)) for axis in _AXES if axis in header}
    return pd.DataFrame(columns, index=table.names(others[0]))


def _is_header(cells: Sequence[str]) -> bool:
    return "x" in (cell.strip().lower() for cell in cells)
