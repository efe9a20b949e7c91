"""A session on one clock: when it was observed, and cutting it into the trials that it lists."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc._base.units import Floats, Integers
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, shared_span_dataset, spike_dataset
from clinc.recording.measured.unobserved import EVERY_NODE, gap_table, outside

_SAME_LENGTH = 2e-3  # s, by which trials may differ and still count as equal


def observed_dataset(
    spikes: Spikes,
    observed: Mapping[str, Floats],
    reading: Reading,
    invalid: Floats | None = None,
    trials: Floats | None = None,
) -> xr.Dataset:
    """Spikes, given the spans in which nodes were `observed`, less those that are `invalid`.

    All are ``[span, (start, stop)]``, as are the `trials` to cut out, if there are any.
    """
    if observed.keys() >= set(spikes.unit_node):
        first, *others = observed.values()
        if all(np.array_equal(spans, first) for spans in others):
            observed = {EVERY_NODE: first}
    tables = [gap_table(outside(spans), node) for node, spans in observed.items()]
    tables.append(gap_table(np.empty((0, 2)) if invalid is None else invalid))
    spikes = replace(spikes, gaps=pd.concat(tables, ignore_index=True))
    if trials is not None:
        return _spikes_by_trial(spikes, trials, reading)
    if not observed:
        return spike_dataset(spikes, reading)
    ends = np.array([[spans.min(), spans.max()] for spans in observed.values()])
    if reading.missing == "keep" and ends[:, 1].min() <= ends[:, 0].max():
        return spike_dataset(spikes, reading, ends.min(), ends.max())
    return shared_span_dataset(spikes, ends, reading)


def series_by_trial(series: Sequence[Series], trials: Floats) -> tuple[list[list[Series]], Floats]:
    """Each trial's part of the series, timed from its first sample; and the spans so cut."""
    time = next(item.time for item in series if not item.drive)
    first, last = np.searchsorted(time, _checked(trials) - 1e-9).T
    if (covered := last > first).sum() < len(trials):
        if not covered.any():
            raise ClincError("No trial holds a sample. Leave out --by-trial (by_trial=).")
        note(f"Left out {np.sum(~covered)} of {len(trials)} trials, which hold no samples.")
    first, last = first[covered], last[covered]
    if np.ptp(last - first) == 1:  # equal trials, which fall differently among the samples
        last = first + (last - first).min()
    require_room(np.sum(last - first) * sum(len(item.channels) for item in series), "Use fewer.")
    aligned = [replace(s, time=time, values=s.at(time)) if s.drive else s for s in series]
    cut = [
        [
            replace(s, time=np.round(s.time[a:b] - time[a], 12), values=s.values[a:b])
            for s in aligned
        ]
        for a, b in zip(first, last, strict=True)
    ]
    return cut, np.column_stack([time[first], trials[covered, 1]])


def events_by_trial(events: pd.DataFrame, trials: Floats) -> pd.DataFrame:
    """Events with a `start` and `duration` on the session's clock, on that of each trial."""
    start = events["start"].to_numpy()
    row, trial = _overlaps(start, start + events["duration"].to_numpy(), trials)
    return events.iloc[row].assign(start=np.round(start[row] - trials[trial, 0], 9), trial=trial)


def _spikes_by_trial(spikes: Spikes, trials: Floats, reading: Reading) -> xr.Dataset:
    lengths = np.round(np.diff(_checked(trials))[:, 0], 9)
    length = lengths.min()
    if np.ptp(lengths) > _SAME_LENGTH:
        if reading.missing == "refuse":
            raise ClincError(
                f"The trials last from {length:g} to {lengths.max():g} s. Pad the shorter ones "
                "with --missing keep, or cut all to the shortest with --missing interpolate."
            )
        if reading.missing == "keep":
            length = lengths.max()
        else:
            note(f"Kept the first {length:g} s of each trial. --missing keep would keep all.")
    order = np.argsort(spikes.time, kind="stable")
    first, last = np.searchsorted(spikes.time[order], trials).T
    require_room(4.0 * np.sum(last - first), "Check that the trials do not overlap.")
    chosen = np.concatenate([order[a:b] for a, b in zip(first, last, strict=True)])
    trial = np.repeat(np.arange(len(trials)), last - first)
    time = np.round(spikes.time[chosen] - trials[trial, 0], 9)

    assert spikes.gaps is not None
    row, of = _overlaps(spikes.gaps["start"].to_numpy(), spikes.gaps["stop"].to_numpy(), trials)
    gaps = spikes.gaps.iloc[row].assign(trial=of)
    gaps[["start", "stop"]] -= trials[of, :1]
    ends = np.column_stack([lengths, np.full(len(trials), np.inf)])
    gaps = pd.concat([gaps, gap_table(ends, trial=np.arange(len(trials)))], ignore_index=True)
    cut = Spikes(time, spikes.unit[chosen], spikes.unit_node, trial, len(trials), gaps=gaps)
    return spike_dataset(cut, reading, 0, length)


def _checked(trials: Floats) -> Floats:
    if not len(trials) or not np.isfinite(trials).all() or np.any(trials[:, 1] <= trials[:, 0]):
        raise ClincError("Each trial needs a start and a later stop. Leave out --by-trial.")
    return trials


def _overlaps(start: Floats, stop: Floats, trials: Floats) -> tuple[Integers, Integers]:
    """Each pair of a span and a trial that share some time."""
    rows = [np.flatnonzero((start < end - 1e-9) & (stop > begin + 1e-9)) for begin, end in trials]
    return np.concatenate(rows), np.repeat(np.arange(len(trials)), list(map(len, rows)))
