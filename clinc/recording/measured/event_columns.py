"""A log of stimuli as people write it: what its columns mean, and their values in seconds."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats, seconds
from clinc.recording.measured.columns import has_word, simplified, stem, without_unit
from clinc.recording.measured.identity import joined, place_rank
from clinc.recording.measured.reading import SECONDS_PER
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names

ANY_NODE = ""  # stands for light that is aimed at no cell
TIMES = ("start", "stop", "duration")
_OF = "(?:stimulus|stim|pulse|event|light|laser)?"
_IN = f"(?:in)?(?P<unit>{'|'.join(SECONDS_PER)})?"
_SPELLINGS = {
    "start": f"{_OF}(?:(?:t|time)?(?:start|onset|begin|on)(?:time)?|timestamp|time|t)s??{_IN}",
    "stop": f"{_OF}(?:t|time)?(?:stop|end|offset|off)(?:time)?s??{_IN}",
    "duration": f"(?:{_OF}(?:duration|dur)|pulsewidth|pulselength)s??{_IN}",
    "amplitude": f"{_OF}(?:amplitude|amp|power|intensity|current|strength)(?:[mnpuμ]?[avw])?",
    "node": f"{_OF}(?:target|(?:target|targeted)?(?:node|cell|neuron|roi|unit|cluster|site))s?",
    "trial": "trial|sweep|episode",
}


def meaning(name: str) -> str | None:
    """The role of a column: 'Onset (ms)' holds 'start', and 'ROI id' holds 'node'."""
    for role, spelling in _SPELLINGS.items():
        word = stem(name) if role in ("node", "trial") else simplified(without_unit(name))
        if re.fullmatch(spelling, word):
            return role
    return None


def tidy_events(table: Any, nodes: Collection[str]) -> pd.DataFrame:
    """The columns `start` and `duration` in s, `node`, `amplitude` and, if given, `trial`."""
    given = _with_joined_names(_frame(table), nodes)
    columns = _by_role(given)
    start, duration = _timing(columns)
    events = pd.DataFrame({"start": start, "duration": duration, "amplitude": 1.0})
    events["node"] = label_texts(columns["node"]) if "node" in columns else ANY_NODE
    if "amplitude" in columns:
        amplitude = _numbers(columns["amplitude"])
        require_each(np.isfinite(amplitude), columns["amplitude"], "a finite number")
        events["amplitude"] = amplitude
    if "trial" in columns:
        events["trial"] = label_texts(columns["trial"])
    return events


def label_texts(column: pd.Series) -> np.ndarray:
    """Labels as text. Whole numbers that an empty cell has turned into floats are whole again."""
    codes, distinct = pd.factorize(column)
    exact = [
        not isinstance(label, float | np.floating) or float(label) < 1e15 for label in distinct
    ]
    wanted = "a name. Give long ids as text, since decimal numbers lose their last digits"
    require_each(np.array([*exact, True])[codes], column, wanted)
    return np.array([*map(str.strip, as_names(distinct)), ANY_NODE], dtype=object)[codes]


def require_each(good: np.ndarray, column: pd.Series, wanted: str) -> None:
    """Refuse the first cell that is not `good`."""
    if not good.all():
        row = int(good.argmin())
        raise ClincError(
            f"The {column.name} of event {row + 1} is '{column.iloc[row]}', expected {wanted}."
        )


def _frame(table: Any) -> pd.DataFrame:
    if hasattr(table, "as_dataframe"):  # pynapple's intervals
        table = table.as_dataframe()
    if not isinstance(table, pd.DataFrame):
        if isinstance(table, dict):
            table = {name: _as_column(cells, str(name)) for name, cells in table.items()}
            table = table if any(map(np.ndim, table.values())) else [table]
        try:  # as objects, since long ids beside a None would become floats
            table = pd.DataFrame(table, dtype=None if hasattr(table, "dtype") else object)
        except (TypeError, ValueError):
            raise ClincError(
                f"The events are {table!r:.60}, expected a table with the columns start and "
                "duration, of one length. For a file, use read_recording(path, events=FILE)."
            ) from None
    if table.empty:
        raise ClincError("The table of events has no rows.")
    levels = [name for name in table.index.names if meaning(str(name)) and name not in table]
    return (table.reset_index(levels) if levels else table).rename(columns=str)


def _with_joined_names(table: pd.DataFrame, nodes: Collection[str]) -> pd.DataFrame:
    """Units that the recording names by several columns, such as channel and unit, are so here."""
    places = sorted(
        (n for n in table if place_rank(n) is not None), key=lambda n: place_rank(n) or 0
    )
    cells = [name for name in table if meaning(name) == "node"]
    if not places or len(cells) != 1 or not table.columns.is_unique:
        return table
    for size in range(len(places), 0, -1):
        for used in combinations(places, size):
            names = joined([label_texts(table[name]) for name in (*used, *cells)])
            if set(names) & set(nodes):
                return table.drop(columns=list(used)).assign(**{cells[0]: names})
    return table


def _as_column(cells: Any, name: str) -> Any:
    """Neo's quantities would lose their unit in a DataFrame."""
    if hasattr(cells, "rescale") and meaning(name) in TIMES:
        return cells.rescale("s").magnitude.tolist()
    return cells


def _by_role(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The column for each role. A role's own name beats its other spellings."""
    header, chosen = list(table.columns), {}
    for role in _SPELLINGS:
        found = [k for k, name in enumerate(header) if meaning(name) == role]
        found = [k for k in found if simplified(without_unit(header[k])) == role] or found
        if len(found) > 1:
            raise ClincError(
                f"The events' {role} could be {listing((header[k] for k in found), 'or')}. Call "
                f"the right one, and only that, '{role}'."
            )
        if found:
            chosen[role] = found[0]
    if "start" not in chosen or not {"stop", "duration"} & chosen.keys():
        raise ClincError(
            f"The events have the columns {listing(header)}. They need 'start', and 'duration' or "
            "'stop', in seconds or in a unit of time that the name states, as in 'start_ms'."
        )
    others = [k for k in range(len(header)) if k not in chosen.values()]
    _leave_out([header[k] for k in others if not _numbers_rows(table.iloc[:, k])], "node" in chosen)
    return {role: table.iloc[:, k] for role, k in chosen.items()}


def _numbers_rows(column: pd.Series) -> bool:
    """Whether this is the index that pandas or R saved with a table."""
    unnamed = simplified(str(column.name)) in ("", "unnamed0")
    return unnamed and bool(np.all(np.diff(pd.to_numeric(column, errors="coerce")) > 0))


def _leave_out(names: Sequence[str], aimed: bool) -> None:
    if names and not aimed:
        raise ClincError(
            f"The events have the column {listing(names)}, but no 'node'. If that names the "
            "cells that were aimed at, call it 'node'; if the light was wide-field, drop it."
        )
    if names:
        note(f"Left out the events' column {listing(names)}. Only {listing(_SPELLINGS)} are read.")


def _timing(columns: dict[str, pd.Series]) -> tuple[Floats, Floats]:
    units = {role: _unit(str(columns[role].name), role) for role in TIMES if role in columns}
    # Starts in the wrong unit miss the recording, which shows. Lengths in the wrong unit may not.
    doubted = [role for role, unit in units.items() if unit is None and role != "start"]
    if doubted and set(units.values()) - {None, 1.0}:
        name = columns[doubted[0]].name
        raise ClincError(
            f"The events' '{name}' states no unit, though another time is not in seconds. Call it "
            f"'{name}_s' or '{name}_ms'."
        )
    times = {role: _seconds(columns[role], unit) for role, unit in units.items()}
    start, duration = times["start"], times.get("duration")
    require_each(np.isfinite(start), columns["start"], "a finite time")
    if "stop" in times:
        lasts = np.round(times["stop"] - start, 12)
        require_each(lasts > 0, columns["stop"], "a time after its start")
        if duration is None:
            return start, lasts
        # Each of the three may have been rounded, to the millisecond.
        agree = np.isclose(lasts, duration, rtol=0.05, atol=1.5e-3)
        require_each(agree, columns["stop"], "its start plus its duration. Keep one of the two")
    assert duration is not None
    require_each(duration > 0, columns["duration"], "a time above zero, or inf for 'to the end'")
    return start, duration


def _unit(name: str, role: str) -> float | None:
    """The seconds in the unit that a column's name states."""
    match = re.fullmatch(_SPELLINGS[role], simplified(name))
    if match is None:
        raise ClincError(f"The events' '{name}' is in no known unit of time. Give seconds.")
    return SECONDS_PER.get(match["unit"])


def _seconds(column: pd.Series, unit: float | None) -> Floats:
    """Bare numbers are in `unit`; durations of pandas, and cells such as '5ms', have their own."""
    column = column.infer_objects()
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy()
    if column.dtype.kind == "M":
        raise ClincError(f"The events' {column.name} holds dates. Give seconds on a trial's clock.")
    values = _numbers(column) * (unit or 1)
    for row in np.flatnonzero(np.isnan(values)):
        if isinstance(cell := column.iloc[row], str) and has_word(cell):
            values[row] = seconds(cell, f"The {column.name} of event {row + 1}", signed=True)
    return values


def _numbers(column: pd.Series) -> Floats:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
