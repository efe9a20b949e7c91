"""What a point gives, in plain values, and the table that all points make."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc.workflows.sweeps.axes import Label
from clinc.workflows.sweeps.grid import RESERVED, Grid

MAX_ROWS = 10_000_000


@dataclass(frozen=True)
class Result:
    """A point's columns, or its error; `retry` if the machine may be to blame for that."""

    point: int
    columns: dict[str, list[Label]] = field(default_factory=dict)
    error: str = ""
    retry: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def failure(cls, point: int, error: BaseException, retry: bool = False) -> "Result":
        """The result of a point that raised."""
        text = str(error) if isinstance(error, ClincError) else f"{type(error).__name__}: {error}"
        return cls(point, error=text or type(error).__name__, retry=retry)

    @property
    def rows(self) -> int:
        """In the table, where even a point without values has one."""
        return max([1, *map(len, self.columns.values())])


def require_rows(rows: int) -> None:
    """Refuse a table that is too long."""
    if rows > MAX_ROWS:
        raise ClincError(
            f"The table would have {rows:,} rows or more; the limit is {MAX_ROWS:,}. Measure less "
            "(correlation gives a row for every pair of nodes), or split the sweep."
        )


def as_columns(found: Any) -> dict[str, list[Label]]:
    """What a measure returned, as columns of one length."""
    if found is None:
        raise ClincError("The measure returned None. Return a number, a mapping or a table.")
    if hasattr(found, "to_series") and np.ndim(found):  # from xarray
        found = found.to_series()
    if isinstance(found, pd.Series):
        found = found.to_frame("value") if any(found.index.names) else _named(found.items())
    if isinstance(found, pd.DataFrame):
        counted = not any(found.index.names) and pd.api.types.is_integer_dtype(found.index)
        found = _named((found if counted else found.reset_index(allow_duplicates=True)).items())
    given = _named(found.items()) if isinstance(found, Mapping) else {"value": found}
    cells = {name: _cells(values, name) for name, values in given.items()}
    lengths = {len(values) for values in cells.values() if isinstance(values, list)} or {1}
    if len(lengths) > 1:
        raise ClincError(f"The measure's columns have the lengths {sorted(lengths)}, not one.")
    rows = lengths.pop()
    return {name: each if isinstance(each, list) else [each] * rows for name, each in cells.items()}


def table_of(grid: Grid, ordered: Sequence[Result]) -> pd.DataFrame:
    """The axes, the seed, the measured columns and the error, in the order of the points."""
    rows = [result.rows for result in ordered]
    places = [grid.place(point) for point in range(grid.size)]
    points = {
        name: _column([axis.labels[place[name]] for place in places])
        for name, axis in grid.axes.items()
    }
    points["point_seed"] = _column([grid.seed(place) for place in places])
    points["error"] = _column([result.error for result in ordered])
    table = pd.DataFrame(points).iloc[np.repeat(range(grid.size), rows)].reset_index(drop=True)
    measured: dict[str, pd.Series] = {}
    for name in dict.fromkeys(name for result in ordered for name in result.columns):
        cells: list[Label] = []
        for result, length in zip(ordered, rows, strict=True):
            cells += result.columns.get(name) or [None] * length
        while name in grid.axes or name in RESERVED or name in measured:
            name = f"measured_{name}"
        measured[name] = _column(cells)
    error = table.pop("error")
    return pd.concat([table, pd.DataFrame(measured, table.index), error], axis=1)


def _named(items: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    named = {}
    for key, value in items:
        if str(key) in named:
            raise ClincError(f"The measure returned two columns named '{key}'. Rename one.")
        named[str(key)] = value
    return named


def _cells(values: Any, name: str) -> Label | list[Label]:
    if isinstance(values, list | tuple | range) or getattr(values, "ndim", 0) == 1:
        listed = values.tolist() if isinstance(values, pd.Series) else values
        return [_cell(value, name) for value in listed]
    return _cell(values, name)


def _cell(value: Any, name: str) -> Label:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if value is None or value is pd.NA:
        return None
    for kind in (bool, int, float, str):
        if isinstance(value, kind):
            return kind(value)
    raise ClincError(
        f"The measure's '{name}' holds a {type(value).__name__}, which does not fit a cell. "
        "Return numbers or text: one, a mapping of them or of lists of them, or a table."
    )


def _column(cells: list[Label]) -> pd.Series:
    # A failed point's gap must not turn a column of truth values into one of objects.
    flags = None in cells and {type(cell) for cell in cells} == {bool, type(None)}
    return pd.Series(cells, dtype="boolean" if flags else None)
