"""Columns of a table, from a file or from pandas, and what their names mean."""

import re
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.recording.measured.reading import SECONDS_PER

EVIDENCE = 4  # rows, for the cells to show what a column holds
TRIAL = {"trial"}
# These are also fine names for nodes, so the cells must bear them out.
MAYBE_TRIAL = {"trials", "sweep", "episode", "repetition"}
COUNTER = {"sample", "frame", "index", "step", "row", "unnamed0"}
NODE = {"node", "population", "unit", "neuron", "cell", "cluster", "roi", "channel", "region"}
NODE |= {"id", "gid", "sender", "name", "variable", "electrode", "sortcode"}
NODE |= {"i", *(f"{name}s" for name in NODE)}
# Cells may be numbered afresh in each place, and trials in each block.
PLACE = ["subject", "animal", "mouse", "hemisphere", "area", "region", "fov", "plane", "probe"]
PLACE += ["shank", "channelgroup", "electrodegroup", "tetrode"]
BLOCK = {"session", "block", "run", "condition", "recording", "file", "day"}
VALUE = {"value", "activity", "signal", "response", "voltage", "v", "vm", "rate", "firingrate"}
VALUE |= {"dff", "fluorescence", "count", "spikes", "spikecount", "lfp"}
DRIVE = {
    "stimulus": {"stimulus", "stim", "current"},
    "target": {"target", "setpoint"},
}
_TRUTHS = dict.fromkeys(["true", "yes", "on"], 1.0) | dict.fromkeys(["false", "no", "off"], 0.0)
_TRUTHS |= dict.fromkeys(["", "na", "nan"], np.nan)
_TIME = re.compile(r"(spikes?)?(timestamps?|times?|elapsedtime|elapsed|t|)(?:in)?(.*)")
_LETTER = re.compile(r"[^\W\d_eE]|(?<![\d.,])[eE]")
_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")


class Columns(Protocol):
    """What `io.tables.Table` and `Frame` both offer."""

    @property
    def header(self) -> Sequence[str]: ...
    def __len__(self) -> int: ...
    def error(self, row: int, problem: str) -> ClincError: ...
    def names(self, column: int) -> Sequence[Any]: ...
    def texts(self, column: int) -> Sequence[str]: ...
    def numbers(self, column: int, *, missing: bool = False) -> Floats: ...


class Frame:
    """The columns of a DataFrame, and the levels of its index that have a meaning."""

    def __init__(self, table: pd.DataFrame) -> None:
        if not isinstance(table, pd.DataFrame):
            raise ClincError(f"Expected a pandas DataFrame, found {type(table).__name__}.")
        levels = {
            str(name): pd.Series(table.index.get_level_values(k))
            for k, name in enumerate(table.index.names)
            if name is not None
        }
        levels = {
            name: cells
            for name, cells in levels.items()
            if is_axis(name)
            or (stem(name) in NODE and not cells.is_unique)
            or (time_unit_of(name) is not None and len(cells) >= EVIDENCE)
        }
        if isinstance(table.index, pd.DatetimeIndex | pd.TimedeltaIndex) and not any(
            time_unit_of(str(name)) is not None for name in table.columns
        ):
            levels = {"time": pd.Series(table.index)}
        self.header = [*levels, *map(str, table.columns)]
        self.cells = [*levels.values(), *(table.iloc[:, k] for k in range(table.shape[1]))]
        self._rows = len(table)

    def __len__(self) -> int:
        return self._rows

    def error(self, row: int, problem: str) -> ClincError:
        """An error that names a row."""
        return ClincError(f"Row {row + 1}: {problem}")

    def names(self, column: int) -> Any:
        """A column of labels, none of them missing."""
        if (empty := self.cells[column].isna()).any():
            raise ClincError(f"Row {empty.argmax() + 1} has no {self.header[column]}. Fill it in.")
        return self.cells[column].to_numpy()

    def texts(self, column: int) -> list[str]:
        """A column as text."""
        return ["" if pd.isna(cell) else str(cell) for cell in self.cells[column]]

    def numbers(self, column: int, *, missing: bool = False) -> Floats:
        """A column of finite numbers. Dates and durations become seconds from the first."""
        cells = self.cells[column]
        if cells.dtype.kind in "mM":
            cells = (cells - cells.min()) / pd.Timedelta(1, "s")
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)
        if (bad := ~np.isfinite(values) & ~(missing & cells.isna().to_numpy())).any():
            row = bad.argmax()
            raise self.error(
                row, f"{self.header[column]} is '{cells.iloc[row]}', expected a number."
            )
        return values


def simplified(name: str) -> str:
    """A column's name without case, spaces or punctuation: 'Delay (ms)' is 'delayms'."""
    return re.sub(r"[\W_]+", "", name.casefold())


def without_unit(name: str) -> str:
    """'A (mV)' is 'A'."""
    return _BRACKETS.sub("", name)


def stem(name: str) -> str:
    """What a column holds: 'Unit ID' holds 'unit', and 'Value (mV)' 'value'."""
    return re.sub(
        r"^spike(?=cluster|unit)|(?<=.{3})(ids?|number|no|nr|index|name|label)$",
        "",
        simplified(without_unit(name)),
    )


def is_axis(name: str) -> bool:
    """Whether a column of this name always holds trials or times."""
    return simplified(name) in TRIAL or (
        simplified(name).startswith("time") and time_unit_of(name) is not None
    )


def is_as_saved(table: Columns) -> bool:
    """Whether a table starts as those of `write_recording` do."""
    return table.header[0] == "trial" and table.texts(0)[0] == "0"


def has_word(cell: str) -> bool:
    """Whether a cell has a letter, other than that of an exponent."""
    return bool(_LETTER.search(cell))


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names a column of trials or times, or those of a long table."""
    cells = list(filter(has_word, cells))
    stems = set(map(stem, cells))
    timed = any(
        time_unit_of(cell) is not None and simplified(cell) not in SECONDS_PER for cell in cells
    )
    labelled = stems & NODE and (timed or stems & VALUE)
    return any(map(is_axis, cells)) or bool(labelled)


def time_unit_of(name: str) -> str | None:
    """The unit in the name of a column of times: '' for none, and None for any other column."""
    match = _TIME.fullmatch(simplified(name))
    assert match
    spike, word, unit = match.groups()
    if word and unit in {"", *SECONDS_PER}:
        return unit
    if not (spike or word) and unit in SECONDS_PER and len(unit) > 1:
        return unit
    if word and simplified(without_unit(name)) == f"{spike or ''}{word}":
        return unit  # in brackets, and not one that is known
    return None


def numbers_or_none(table: Columns, column: int) -> Floats | None:
    """A column's numbers, NaN where one is missing; None if it holds anything else."""
    try:
        return table.numbers(column, missing=True)
    except ClincError:
        return None


def truths_or_none(table: Columns, column: int) -> Floats | None:
    """A column of true and false as 1 and 0, NaN where empty; None if it holds anything else."""
    codes, words = pd.factorize(np.array(table.texts(column), dtype=object))
    values = [_TRUTHS.get(word.casefold()) for word in words]
    return None if None in values or not any(words) else np.array(values)[codes]


def labels(table: Columns, column: int) -> np.ndarray:
    """A column of trials or units: whole numbers if it holds just those, and otherwise as it is."""
    cells = table.names(column)
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        return cells
    codes, found = pd.factorize(np.asarray(cells, dtype=object))
    if all(re.fullmatch(r"(0|-?[1-9]\d{0,14})(\.0*)?", str(label)) for label in found):
        found = found.astype(float).astype(np.int64)
    return found[codes]
