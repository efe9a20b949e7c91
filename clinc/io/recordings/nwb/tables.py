"""NWB's tables: of units, ROIs, electrodes and intervals."""

from typing import Any

import numpy as np

from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.io.variables.stored import SAVE_LESS
from clinc.recording.measured.quality import labels_in, quality_columns
from clinc.recording.measured.spikes import as_names

_NAME_COLUMNS = ("unit_name", "name", "channel_name", "roi_name", "label")


def values_of(data: Any, name: str) -> np.ndarray:
    """All of a dataset, if there is room for it."""
    require_room(np.prod(np.shape(data), dtype=float), SAVE_LESS, f"'{name}'")
    return np.asarray(data[:])


def is_ragged(column: Any) -> bool:
    """Whether each row holds a list."""
    return hasattr(column, "target")


def ragged(column: Any) -> list[np.ndarray]:
    """The list in each row."""
    ends = values_of(column.data, column.name).astype(np.int64)
    return np.split(values_of(column.target.data, column.target.name), ends)[:-1]


def plain_column(table: Any, name: str) -> np.ndarray | None:
    """A column with one number or text in each row; None for any other."""
    column = table[name]
    if is_ragged(column) or len(np.shape(column.data)) != 1:
        return None
    return values_of(column.data, name)


def row_ids(table: Any) -> list[str]:
    """The ids, as text."""
    return as_names(values_of(table.id.data, "id"))


def row_names(table: Any) -> list[str]:
    """From a column of distinct names, or else the ids."""
    for column in (name for name in _NAME_COLUMNS if name in table.colnames):
        cells = plain_column(table, column)
        names = [] if cells is None else as_names(cells)
        if names and all(names) and len(set(names)) == len(names):
            return names
    return row_ids(table)


def quality_of(table: Any) -> list[str] | None:
    """Each row's label, if a column such as `quality` or `iscell` rates them."""
    names = [name for name in quality_columns(table.colnames) if not is_ragged(table[name])]
    return labels_in({name: values_of(table[name].data, name) for name in names})


def spans_of(table: Any) -> Floats:
    """``[row, (start, stop)]`` of a table of intervals; empty without one."""
    if table is None or not len(table):
        return np.empty((0, 2))
    times = [values_of(table[name].data, name) for name in ("start_time", "stop_time")]
    return np.column_stack(times).astype(float)
