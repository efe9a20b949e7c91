"""Stimuli as a table of events, kept in a recording's dataset along the dimension `event`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc._base.machine import require_room
from clinc._base.nodes import positions
from clinc._base.units import Floats, Integers

COLUMNS = ("start", "duration", "node", "amplitude", "trial")
ANY_NODE = ""  # stands for light that is aimed at no cell


def with_events(dataset: xr.Dataset, table: Any) -> xr.Dataset:
    """The dataset with these events in place of any that it had, each given its trial."""
    given = _named_columns(table)
    start, duration = _numbers(given, "start"), _numbers(given, "duration")
    amplitude = _numbers(given, "amplitude") if "amplitude" in given else np.ones(len(given))
    _require(np.isfinite(start), "start", start, "a time in seconds")
    _require(duration > 0, "duration", duration, "seconds above zero, or inf for 'to the end'")
    _require(np.isfinite(amplitude), "amplitude", amplitude, "a finite number")
    node = _names(given.get("node", pd.Series(None, given.index, object)))
    positions(set(node) - {ANY_NODE}, list(dataset["node"].values), "recording")
    _require_within(dataset, start, duration)
    row, trial = _trials(given.get("trial"), dataset["trial"].values, len(given))
    order = np.lexsort((start[row], trial))
    columns = {"start": start, "duration": duration, "node": node, "amplitude": amplitude}
    stored = {f"event_{name}": ("event", values[row[order]]) for name, values in columns.items()}
    stored["event_trial"] = "event", dataset["trial"].values[trial[order]]
    return dataset.drop_dims("event", errors="ignore").assign(stored)


def event_table(dataset: xr.Dataset) -> pd.DataFrame | None:
    """One row for each event in each trial; None if there are none."""
    if "event_start" not in dataset:
        return None
    table = pd.DataFrame({name: dataset[f"event_{name}"].values for name in COLUMNS})
    return table.assign(node=table["node"].astype(object).where(table["node"] != ANY_NODE, None))


def event_drive(dataset: xr.Dataset) -> tuple[sparse.csc_array, list[str]]:
    """The mean stimulus over each sample's interval, and the node at which each column is aimed.

    Rows run through the samples of each trial in turn. A node may be `ANY_NODE`, or one that is no
    longer recorded.
    """
    trials, samples = dataset.sizes["trial"], dataset.sizes["time"]
    if "event_start" not in dataset:
        return sparse.csc_array((trials * samples, 0)), []
    trial = pd.Index(dataset["trial"].values).get_indexer(dataset["event_trial"].values)
    column, names = pd.factorize(dataset["event_node"].values)
    origin, sample = dataset["time"].values[0], dataset.attrs.get("sample_s", 1.0)
    start = dataset["event_start"].values
    first, last = (
        _snapped(np.clip((time - origin) / sample, 0, samples))
        for time in (start, start + dataset["event_duration"].values)
    )
    lengths = np.where(trial < 0, 0, np.ceil(last) - np.floor(first)).astype(np.int64)
    require_room(6.0 * lengths.sum(), "Check the durations of the events.", "The stimulus")
    event = np.repeat(np.arange(len(lengths)), lengths)
    index = np.floor(first)[event] + np.arange(len(event)) - (np.cumsum(lengths) - lengths)[event]
    covered = np.minimum(index + 1, last[event]) - np.maximum(index, first[event])
    entries = trial[event] * samples + index.astype(np.int64), column[event]
    values = covered * dataset["event_amplitude"].values[event]
    return sparse.csc_array((values, entries), (trials * samples, len(names))), list(names)


def _snapped(position: Floats) -> Floats:
    """Times in files are rounded, which must not spill an event into the sample before."""
    nearest = np.round(position)
    return np.where(np.abs(position - nearest) < 0.01, nearest, position)


def _named_columns(table: Any) -> pd.DataFrame:
    try:
        given = pd.DataFrame(table).rename(columns=lambda name: str(name).strip().lower())
    except (TypeError, ValueError):
        raise ClincError(
            f"The events are {table!r:.60}, expected a table with the columns start and duration."
        ) from None
    if repeated := set(given.columns[given.columns.duplicated()]) & set(COLUMNS):
        raise ClincError(f"The events have the column {listing(repeated)} twice. Keep one.")
    if missing := [name for name in COLUMNS[:2] if name not in given]:
        raise ClincError(
            f"The events have no column {listing(missing)}, only {listing(given.columns)}. Give "
            "each its start and its duration, in seconds."
        )
    if given.empty:
        raise ClincError("The table of events has no rows.")
    if others := [name for name in given.columns if name not in COLUMNS]:
        if "node" not in given:
            raise ClincError(
                f"The events have the column {listing(others)}, but no 'node'. If that names the "
                "cells that were aimed at, call it 'node'; if the light was wide-field, drop it."
            )
        note(f"Leaving out the events' column {listing(others)}. {suggestion(others[0], COLUMNS)}")
    return given


def _numbers(table: pd.DataFrame, name: str) -> Floats:
    column = table[name]
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy()
    if column.dtype.kind == "M":
        raise ClincError(f"The events' {name} holds dates. Give seconds on the recording's clock.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    _require(~np.isnan(values), name, column.to_numpy(), "a number")
    return values


def _require(good: np.ndarray, name: str, values: Sequence[Any] | Floats, wanted: str) -> None:
    if not good.all():
        row = int(good.argmin())
        raise ClincError(f"The {name} of event {row + 1} is '{values[row]}', expected {wanted}.")


def _names(column: pd.Series) -> np.ndarray:
    """As text. Whole numbers that an empty cell has turned into floats are whole again."""

    def name(value: Any) -> str:
        if pd.isna(value):
            return ANY_NODE
        return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)

    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([name(value) for value in distinct], dtype=object)[codes]


def _require_within(dataset: xr.Dataset, start: Floats, duration: Floats) -> None:
    if "sample_s" not in dataset.attrs:
        if np.any(start > 0) or np.isfinite(duration).any():
            raise ClincError(
                "These are independent samples, so an event can only last throughout: give it the "
                "start 0 and the duration inf, or give the recording its sample interval."
            )
        return
    begin, end = dataset["time"].values[[0, -1]] + [0, dataset.attrs["sample_s"]]
    outside = (start >= end) | (start + duration <= begin)
    problem = (
        f"{outside.sum():,} of {len(start):,} events lie outside the recording, which runs from "
        f"{begin:g} to {end:g} s"
    )
    if outside.mean() > 0.9:
        raise ClincError(f"{problem}. Give their times in seconds, on the clock of a trial.")
    if outside.any():
        note(f"{problem}. Check that their times are in seconds, on the clock of a trial.")


def _trials(column: pd.Series | None, labels: np.ndarray, rows: int) -> tuple[Integers, Integers]:
    """Each row of the table with the index of its trial; without a column, with every trial."""
    if column is None:
        return np.tile(np.arange(rows), len(labels)), np.repeat(np.arange(len(labels)), rows)
    names, known = _names(column), _names(pd.Series(labels))
    found = pd.Index(known).get_indexer(names)
    _require(found >= 0, "trial", names, f"one of the recording's: {listing(known)}")
    return np.arange(rows), found
