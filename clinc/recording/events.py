"""Stimuli as a table of events, kept in a recording's dataset along the dimension `event`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.nodes import match_names, positions
from clinc._base.units import Floats, Integers
from clinc.experiment.interventions import Intervention, OpenLoop
from clinc.experiment.stored import from_json, to_json
from clinc.recording.dataset import DIMS
from clinc.recording.measured.drive import with_interventions
from clinc.recording.measured.event_columns import ANY_NODE as ANY_NODE
from clinc.recording.measured.event_columns import label_texts, require_each, tidy_events
from clinc.recording.measured.quality import left_out
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import given_trial_names, widened

COLUMNS = ("start", "duration", "node", "amplitude", "trial")
_ROUNDING = 0.01  # of a sample; how far the times in a file may be off


def with_events(dataset: xr.Dataset, table: Any) -> xr.Dataset:
    """The dataset with these events in place of any that it had, each given its trial."""
    earlier = dataset["event_node"].values if "event_node" in dataset else ()
    # A target may be hidden by `select`, or have been left out for its quality.
    known = list(dict.fromkeys([*dataset["node"].values, *earlier, *left_out(dataset)]))
    given = tidy_events(table, known)
    aimed = given["node"][given["node"] != ANY_NODE].unique()
    spelt = match_names(aimed, known, "Among the events' nodes")
    positions((name for name in aimed if name not in spelt), known, "recording")
    given["node"] = given["node"].map(spelt | {ANY_NODE: ANY_NODE})
    start, duration = given["start"].to_numpy(), given["duration"].to_numpy()
    row, trial = _trials(given.get("trial"), dataset, len(given))
    dataset = widened(dataset, start, start + duration)
    _require_within(dataset, start, duration)
    _note_overlaps(given)
    order = np.lexsort((start[row], trial))
    stored = {f"event_{name}": given[name].to_numpy()[row[order]] for name in COLUMNS[:-1]}
    stored["event_trial"] = dataset["trial"].values[trial[order]]
    variables = {name: ("event", values) for name, values in stored.items()}
    return dataset.drop_dims("event", errors="ignore").assign(variables)


def event_table(dataset: xr.Dataset) -> pd.DataFrame | None:
    """One row for each event in each trial; None if there are none."""
    if "event_start" not in dataset:
        return None
    table = pd.DataFrame({name: dataset[f"event_{name}"].values for name in COLUMNS})
    table["node"] = table["node"].astype(object).where(table["node"] != ANY_NODE, None)
    table = table[table["trial"].isin(dataset["trial"].values)].reset_index(drop=True)
    return table if len(table) else None


def without_outside_events(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the events that touch the samples, at their full length."""
    if "event_start" not in dataset:
        return dataset
    outside = _outside(dataset, dataset["event_start"].values, dataset["event_duration"].values)
    return dataset.drop_dims("event") if outside.all() else dataset.isel(event=~outside)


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
    first, last = event_spans(dataset)
    touches = (trial >= 0) & (last > first)
    lengths = np.where(touches, np.ceil(last) - np.floor(first), 0).astype(np.int64)
    require_room(6.0 * lengths.sum(), "Check the durations of the events.", "The stimulus")
    event = np.repeat(np.arange(len(lengths)), lengths)
    index = np.floor(first)[event] + np.arange(len(event)) - (np.cumsum(lengths) - lengths)[event]
    covered = np.minimum(index + 1, last[event]) - np.maximum(index, first[event])
    entries = trial[event] * samples + index.astype(np.int64), column[event]
    values = covered * dataset["event_amplitude"].values[event]
    drive = sparse.csc_array((values, entries), (trials * samples, len(names)))
    drive.eliminate_zeros()
    return drive, list(map(str, names))


def event_spans(dataset: xr.Dataset) -> tuple[Floats, Floats]:
    """Where each stored event begins and ends, in samples from the first, cut to the trial."""
    time, start = dataset["time"].values, dataset["event_start"].values
    if "sample_s" not in dataset.attrs:
        return np.zeros(len(start)), np.full(len(start), float(len(time)))
    sample = dataset.attrs["sample_s"]
    first, length = (start - time[0]) / sample, dataset["event_duration"].values / sample
    drift = (time - time[0]) / sample - np.arange(len(time))
    if np.abs(drift).max() > 0.5:  # more than rounding: the frames' clock wandered
        first = first - np.interp(start, time, drift)
    # Rounded times must not spill an event into the next sample, nor a short one vanish.
    length = np.minimum(length, len(time) + np.abs(first) + 1)
    last = np.where(length > 0.9, _snapped(first + length), _snapped(first) + length)
    return np.clip(_snapped(first), 0, len(time)), np.clip(np.round(last, 12), 0, len(time))


def events_as_currents(dataset: xr.Dataset, stated: Sequence[Intervention]) -> xr.Dataset:
    """The dataset with a `stimulus` and open loops in place of its events."""
    drive, aimed = event_drive(dataset)
    dataset, nodes = dataset.drop_dims("event"), list(dataset["node"].values)
    columns = {node: k for k, node in enumerate(aimed) if drive.indptr[k] < drive.indptr[k + 1]}
    if columns.pop(ANY_NODE, None) is not None:
        note(
            "This analysis cannot use events without a node, such as wide-field light. It takes "
            "what they evoke for the circuit's own activity, in which a shared stimulus looks like "
            "wiring. Name their targets, or cut out a span without them."
        )
    if not stated:  # once anything is stated, a target no longer speaks for itself
        stated = from_json(with_interventions(dataset, "refuse").attrs.get("interventions", "[]"))
    if seen := [node for node in columns if node in nodes]:
        require_room(dataset["activity"].size, "Select fewer nodes.", "The stimulus")
        current = dataset.get("stimulus", xr.zeros_like(dataset["activity"], float)).values.copy()
        if traced := [node for node in seen if current[..., nodes.index(node)].any()]:
            note(f"{listing(traced)} has both events and a recorded stimulus; the latter is used.")
        for node in set(seen) - set(traced):
            trace = drive[:, [columns[node]]].toarray()
            current[..., nodes.index(node)] = trace.reshape(current.shape[:2])
        dataset = dataset.assign(stimulus=(DIMS, current))
    sites = {node for item in stated for node in item.sites}
    added = [OpenLoop(node) for node in columns if node not in sites]
    return dataset.assign_attrs(interventions=to_json((*stated, *added)))


def _snapped(position: Floats) -> Floats:
    nearest = np.round(position)
    return np.where(np.abs(position - nearest) < _ROUNDING, nearest, position)


def _span(dataset: xr.Dataset) -> Floats:
    return dataset["time"].values[[0, -1]] + [0, dataset.attrs["sample_s"]]


def _outside(dataset: xr.Dataset, start: Floats, duration: Floats) -> np.ndarray:
    (begin, end), slack = _span(dataset), 1e-6 * np.minimum(dataset.attrs["sample_s"], duration)
    return (start >= end - slack) | (start + duration <= begin + slack)


def _require_within(dataset: xr.Dataset, start: Floats, duration: Floats) -> None:
    if "sample_s" not in dataset.attrs:
        if np.any(start > 0) or np.isfinite(duration).any():
            raise ClincError(
                "These are independent samples, so an event can only last throughout: give it the "
                "start 0 and the duration inf, or give the recording its sample interval."
            )
        return
    outside, (begin, end) = _outside(dataset, start, duration), _span(dataset)
    problem = (
        f"{outside.sum():,} of {len(start):,} events lie outside the recording, which runs from "
        f"{begin:g} to {end:g} s"
    )
    if outside.mean() > 0.9:
        raise ClincError(f"{problem}. Give their times in seconds, on the clock of a trial.")
    if outside.any():
        note(f"{problem}. Check that their times are in seconds, on the clock of a trial.")


def _note_overlaps(events: pd.DataFrame) -> None:
    """Durations in ms, read as seconds, run into the next pulse; so do repeated rows."""
    pulses = events[np.isfinite(events["duration"])].sort_values("start")
    following = pulses.groupby([key for key in ("node", "trial") if key in pulses])["start"]
    gap = following.shift(-1) - pulses["start"]
    if overlaps := int(np.sum(gap < (1 - _ROUNDING) * pulses["duration"])):
        note(
            f"{overlaps:,} of {len(events):,} events last into the next at the same target, where "
            "their amplitudes add. Check for repeated rows, and that durations are in seconds."
        )


def _trials(column: pd.Series | None, dataset: xr.Dataset, rows: int) -> tuple[Integers, Integers]:
    """Each row of the table with the index of its trial; without a column, with every trial."""
    labels = dataset["trial"].values
    if column is None:
        return np.tile(np.arange(rows), len(labels)), np.repeat(np.arange(len(labels)), rows)
    known = label_texts(pd.Series(labels))
    if (names := given_trial_names(dataset)) and column.isin(names).all():
        if column.isin(known).all():
            note("Took the events' trials to be named as the spikes' were, not counted from 0.")
        known = np.array(names, dtype=object)
    found = pd.Index(known).get_indexer(column)
    wanted = f"one of the recording's: {listing(known)}. If it only counts the stimuli, drop it"
    require_each(found >= 0, column, wanted)
    return np.arange(rows), found
