"""Finding the columns of a table that say when each row was measured, and of which node."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.recording.measured import columns
from clinc.recording.measured.columns import (
    Columns,
    has_word,
    is_axis,
    numbers_or_none,
    simplified,
    stem,
    time_unit_of,
    without_unit,
)
from clinc.recording.measured.reading import SECONDS_PER, TIME_UNIT_REMEDY, Reading

_NO_NAME = ("", "nan", "na", "n/a")


@dataclass(frozen=True)
class Axes:
    """The positions of the columns that are not measurements, and of the `rest`."""

    trial: int | None
    time: int | None
    node: list[int]
    counter: int | None
    rest: list[int]


def find_axes(table: Columns, reading: Reading, naming: Sequence[int] = ()) -> Axes:
    """Go by the names of the columns, and by their cells where a node could have the name.

    The columns `naming` are known to name the nodes.
    """
    header = table.header
    named = [k for k, name in enumerate(header) if name and k not in naming]

    def only(what: str, found: list[int]) -> int | None:
        if len(found) > 1:
            names = listing(header[k] for k in found)
            raise ClincError(f"The columns {names} all give the {what}. Keep one.")
        return found[0] if found else None

    trial = only("trial", [k for k in named if simplified(header[k]) in columns.TRIAL])
    if trial is None:
        alike = [k for k in named if stem(header[k]) in columns.TRIAL | columns.MAYBE_TRIAL]
        trial = next((k for k in alike if holds_labels(table, k)), None)
    node = [k for k in named if stem(header[k]) in columns.NODE and reading.layout != "wide"]
    node = list(naming) or [k for k in node if reading.layout or holds_labels(table, k)]
    timed = [k for k in named if time_unit_of(header[k]) is not None]
    plain = [
        k for k in timed if simplified(header[k]) in {f"time{unit}" for unit in ("", *SECONDS_PER)}
    ]
    time = only("time", plain)
    if time is None:
        time = next((k for k in timed if node or is_axis(header[k]) or _rises(table, k)), None)
    counters = [k for k in named if stem(header[k]) in columns.COUNTER]
    counter = next((k for k in counters if _counts(table, k, repeats=bool(node))), None)
    rest = [k for k in range(len(header)) if k not in (trial, time, counter, *node)]
    return Axes(trial, time, node, counter, rest)


def read_times(table: Columns, column: int, reading: Reading) -> tuple[Floats, float | None]:
    """A column of times, and the seconds in its unit if that is stated."""
    name = table.header[column]
    unit = time_unit_of(name) or ""
    tick = reading.tick(SECONDS_PER.get(unit))
    if unit and tick is None:
        raise ClincError(f"The column '{name}' has no known unit of time. {TIME_UNIT_REMEDY}")
    try:
        return table.numbers(column), tick
    except ClincError:
        if simplified(unit := table.texts(column)[0]) in SECONDS_PER:
            remedy = f"Remove it, and name the column '{without_unit(name)} ({unit})'."
            raise table.error(0, f"this row holds units. {remedy}") from None
        if (clock := _clock_times(table, column)) is None:
            raise
    if not unit and tick not in (None, 1):
        raise ClincError(f"'{name}' holds times of day, which have no other unit. Leave it out.")
    return clock, 1.0


def _clock_times(table: Columns, column: int) -> Floats | None:
    """ISO dates, or h:mm:ss, as seconds from the first; None if the column starts otherwise."""
    cells = pd.Series(table.texts(column), dtype=object).str.replace(",", ".")
    if cells[:1].str.match(r"\d{4}-\d\d-\d\d[T ]\d").all():
        times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    elif cells[:1].str.fullmatch(r"\d+:\d\d:\d\d(\.\d*)?").all():
        times = pd.to_timedelta(cells.where(cells.str.count(":") == 2), errors="coerce")
    else:
        return None
    if times.isna().any():
        row = times.isna().argmax()
        problem = f"{table.header[column]} is '{cells[row]}', expected a time like '{cells[0]}'."
        raise table.error(row, problem)
    return ((times - times.min()) / pd.Timedelta(1, "s")).to_numpy()


def holds_labels(table: Columns, column: int, *, repeated: bool = True) -> bool:
    """Whether the cells are words, or whole numbers, of which some must be `repeated`."""
    first = [cell for cell in table.texts(column)[:1000] if cell.casefold() not in _NO_NAME]
    if sum(map(has_word, first)) > len(first) / 2:
        return True
    values = numbers_or_none(table, column)
    if values is None:  # a few words among numbers, which may be names or mistakes
        return not any("." in cell or "," in cell for cell in first)
    values = values[~np.isnan(values)]
    if len(set(first)) == 1 and "." in first[0] and columns.is_as_saved(table):
        return False  # a node that was held at a constant
    whole = np.all(values == np.rint(values))
    return bool(whole and (not repeated or len(pd.unique(values)) < len(values)))


def _rises(table: Columns, column: int) -> bool:
    values = numbers_or_none(table, column)
    if values is None:
        return _clock_times(table, column) is not None
    steps = np.diff(values)
    return len(values) >= columns.EVIDENCE and bool(
        np.mean(steps > 0) > 0.8 or np.mean(steps < 0) > 0.8
    )


def _counts(table: Columns, column: int, repeats: bool) -> bool:
    values = numbers_or_none(table, column)
    if values is None or len(values) < columns.EVIDENCE or not np.all(values == np.rint(values)):
        return False
    return repeats or bool(np.mean(np.diff(values) == 1) > 0.8)
