"""Tables of stimulus events, from files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from clinc._base.errors import note
from clinc.io.tables import Table, read_table
from clinc.io.text import require_file
from clinc.recording.measured.columns import has_word
from clinc.recording.measured.event_columns import TIMES, meaning


def read_events(path: Path) -> pd.DataFrame:
    """The table under its own column names, with numbers as numbers and names as text."""
    require_file(path)
    table = read_table(path, _is_header)
    columns = [pd.Series(_cells(table, k), name=name) for k, name in enumerate(table.header)]
    return pd.concat(columns, axis=1)


def _is_header(cells: Sequence[str]) -> bool:
    roles = set(map(meaning, cells)) - {None}
    return "start" in roles and len(roles) > 1


def _cells(table: Table, column: int) -> Any:
    role = meaning(table.header[column])
    if role in TIMES:
        return _times(table, column)
    if role == "amplitude":
        return table.numbers(column)
    if role == "trial":
        return table.names(column)
    return _targets(table, column) if role == "node" else table.texts(column)


def _times(table: Table, column: int) -> Any:
    """Numbers, but for cells such as 'inf' and '5 ms', which stay text."""
    if pa.types.is_temporal(table.cells[column].type):
        return table.cells[column].to_pandas()
    texts = np.array(table.texts(column), dtype=object)
    worded = np.array([has_word(text) for text in texts])
    if not worded.any():
        return table.numbers(column)
    return np.where(worded, texts, _filled(table, column, worded).numbers(column))


def _targets(table: Table, column: int) -> np.ndarray:
    """Names, and None for an empty cell."""
    absent = ("", "nan") if pa.types.is_floating(table.cells[column].type) else ("",)
    empty = np.isin(table.texts(column), absent)
    if empty.any() and not empty.all():
        note(
            f"{table.sheet.where}: {empty.sum():,} of {len(table):,} events have no "
            f"{table.header[column]}, so they count as light that may reach any cell."
        )
    names = np.array(_filled(table, column, empty).names(column), dtype=object)
    names[empty] = None
    return names


def _filled(table: Table, column: int, rows: np.ndarray) -> Table:
    """The table with a harmless stand-in for some cells, so that the others are read as usual."""
    texts = np.array(table.texts(column), dtype=object)
    texts[rows] = "0" if rows.all() else texts[rows.argmin()]
    cells = [*table.cells[:column], pa.array(texts, pa.string()), *table.cells[column + 1 :]]
    return replace(table, cells=cells)
