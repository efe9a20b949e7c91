"""The spikes and pulses of all recordings on one clock, and the stretches free of pulses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers, Seconds
from clinc.recording import Recording
from clinc.recording.measured.unobserved import EVERY_NODE, within

TRIAL_GAP = 30.0  # s, between trials on the common clock; no analysis looks further
_TICK, _COARSEST_TICK = 0.5e-3, 2e-3
_LONGEST_PULSE = 0.5  # s; of a longer stimulus, only the start and the end are masked
_LEAD = 1e-3  # s, masked before a pulse, since stated times are rounded
_TAILS = np.arange(0.02, 0.2501, 0.005)  # s after a pulse, for which a response may last
_SHORTEST_STRETCH = 0.035  # s; a stretch must hold the longest lag of a correlogram
_SIDES = ("start", "stop")
_NO_GAPS = pd.DataFrame({"start": np.zeros(0), "end": np.zeros(0), "node": np.zeros(0, object)})
_NO_PULSES = _NO_GAPS.rename(columns={"node": "target"})


@dataclass(frozen=True)
class Trains:
    """Spikes in order of time, with the trials and the recordings laid end to end."""

    nodes: tuple[str, ...]
    time: Floats
    node: Integers
    spans: Floats  # [trial, (start, end)]
    source: Integers  # the recording that each trial is from
    clamped: np.ndarray  # [recording, node]: under ideal control, and so deaf to its inputs
    pulses: pd.DataFrame  # start, end, and target: a name, or "" for none
    gaps: pd.DataFrame  # start, end, and the node that was not observed: a name, or "" for all
    grid: float  # the step of the clock on which the times lie; 0 if too fine to matter

    @property
    def tick(self) -> float:
        """The width of a correlogram's finest bins."""
        return on_grid(_TICK, self.grid)

    @cached_property
    def of_node(self) -> list[Integers]:
        """The indices of each node's spikes."""
        return grouped(self.node, len(self.nodes))

    @cached_property
    def tail(self) -> float:
        """How long after a pulse some unit's rate still differs from its later rate."""
        pulses = self.pulses.groupby("start")["end"].max()
        until_next = np.r_[pulses.index[1:], np.inf] - pulses.to_numpy()
        watched = until_next[:, None] >= _TAILS[1:]
        exposure = watched.sum(axis=0)
        bins = np.flatnonzero(exposure > 0.2 * len(pulses))
        if not bins.size:
            return float(_TAILS[0])
        edges, last = pulses.to_numpy()[:, None] + _TAILS, -1
        for spikes in self.of_node:
            counts = (np.diff(np.searchsorted(self.time[spikes], edges)) * watched).sum(axis=0)
            expected = np.median(counts[bins] / exposure[bins]) * exposure[bins]
            departs = np.abs(deviations(counts[bins], expected)) > 4.5
            last = max(last, bins[departs].max(initial=-1))
        return float(_TAILS[0 if last < 0 else min(last + 2, len(_TAILS) - 1)])

    @cached_property
    def stretches(self) -> Floats:
        """``[stretch, (start, end)]``: the times in which no pulse acts, and the rig was on."""
        off = self.gaps[self.gaps["node"] == EVERY_NODE]
        if self.pulses.empty and off.empty:
            return self.spans
        starts = np.r_[-np.inf, self.spans[:, 1], off["start"], self.pulses["start"] - _LEAD]
        ends = np.r_[self.spans[:, 0], np.inf, off["end"], self.pulses["end"] + self.tail]
        order = np.argsort(starts)
        gaps = np.column_stack([np.maximum.accumulate(ends[order])[:-1], starts[order][1:]])
        return gaps[gaps[:, 1] - gaps[:, 0] >= _SHORTEST_STRETCH]

    @cached_property
    def stretch(self) -> Integers:
        """The stretch that each spike lies in; -1 for a spike that is masked."""
        passed = np.searchsorted(self.stretches.ravel(), self.time, side="right")
        return np.where(passed % 2, passed // 2, -1)

    def free(self, node: int) -> Floats:
        """The times of a node's spikes outside the pulses."""
        spikes = self.of_node[node]
        return self.time[spikes[self.stretch[spikes] >= 0]]

    def unheard(self) -> Floats:
        """``[pre, post]``: the free spikes of one node while another was not observed."""
        counts, free = np.zeros((len(self.nodes),) * 2), self.stretch >= 0
        for node, gaps in self.gaps[self.gaps["node"] != EVERY_NODE].groupby("node"):
            lost = free & within(self.time, gaps[["start", "end"]].to_numpy())
            counts[:, self.nodes.index(node)] = np.bincount(self.node[lost], minlength=len(counts))
        return counts

    def source_at(self, times: Floats) -> Integers:
        """The recording that each time belongs to."""
        return self.source[np.searchsorted(self.spans[:, 1] + TRIAL_GAP / 2, times)]


def spike_trains(recordings: Sequence[Recording], nodes: tuple[str, ...]) -> Trains:
    """Lay out the recordings. Trials start whole ticks apart, which keeps times on their grid."""
    grid = max(_grid(recording.dataset["spike_time"].values) for recording in recordings)
    if grid > _COARSEST_TICK * 1.01:
        raise ClincError(
            f"The spike times lie on a grid of {Seconds(grid)}, and a correlogram needs "
            f"{Seconds(_COARSEST_TICK)} or finer. Use the granger method."
        )
    tick, now = on_grid(_TICK, grid), 0.0
    times, senders, spans = [], [], []
    pulses, gaps = [_NO_PULSES], [_NO_GAPS]
    for recording in recordings:
        dataset = recording.dataset
        time, trials = dataset["spike_time"].values, pd.Index(dataset["trial"].values)
        first, last = (time.min(), time.max()) if time.size else (0, 0)
        stride = np.ceil((last - first + TRIAL_GAP) / tick) * tick
        origins = now + stride * np.arange(len(trials))
        now += stride * len(trials)
        times.append(time - first + origins[trials.get_indexer(dataset["spike_trial"].values)])
        units = pd.Index(nodes).get_indexer(dataset["unit_node"].values)
        senders.append(units[dataset["spike_unit"].values])
        spans.append(origins[:, None] + [0, last - first + tick])
        if "gap_start" in dataset:
            shift = origins[trials.get_indexer(dataset["gap_trial"].values)] - first
            start, end = (dataset[f"gap_{side}"].values.clip(first, last) for side in _SIDES)
            stated = {"start": start + shift, "end": end + shift, "node": dataset["gap_node"]}
            gaps.append(pd.DataFrame(stated).query("end > start"))
        if recording.events is not None:
            stated = _pulses(recording.events)
            stated = stated[(stated["end"] >= first - _LONGEST_PULSE) & (stated["start"] <= last)]
            stated = stated[stated["trial"].isin(trials)]
            shift = origins[trials.get_indexer(stated["trial"])] - first
            pulses.append(stated.assign(start=stated["start"] + shift, end=stated["end"] + shift))
    time = np.concatenate(times)
    order = np.argsort(time, kind="stable")
    return Trains(
        nodes,
        time[order],
        np.concatenate(senders)[order].astype(np.int64),
        np.concatenate(spans),
        np.repeat(np.arange(len(spans)), [len(span) for span in spans]),
        np.array([np.isin(nodes, _clamped(recording)) for recording in recordings]),
        _observed(pd.concat(pulses), pd.concat(gaps)),
        pd.concat(gaps),
        grid,
    )


def on_grid(width: float, grid: float) -> float:
    """The nearest width that holds a whole number of the clock's steps."""
    return max(round(width / grid), 1) * grid if grid else width


def grouped(labels: Integers, size: int) -> list[Integers]:
    """The indices that have each label, in order."""
    ends = np.bincount(labels, minlength=size).cumsum()
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def deviations(counts: Floats, expected: Floats) -> Floats:
    """How many standard deviations Poisson counts lie above what is expected."""
    return 2 * (np.sqrt(counts + 0.25) - np.sqrt(expected + 0.25))


def _pulses(events: pd.DataFrame) -> pd.DataFrame:
    """The events as pulses. A long one becomes two without a target, at its start and its end."""
    table = events[events["amplitude"] != 0]
    table = table.assign(end=table["start"] + table["duration"], target=table["node"].fillna(""))
    is_long = table["duration"] > _LONGEST_PULSE
    long = table[is_long].assign(target="")
    parts = table[~is_long], long.assign(end=long["start"]), long.assign(start=long["end"])
    return pd.concat(parts)[["start", "end", "target", "trial"]]


def _observed(pulses: pd.DataFrame, gaps: pd.DataFrame) -> pd.DataFrame:
    """A pulse whose response may have been missed is no experiment, so it loses its target."""
    spans = gaps[["start", "end"]].to_numpy()
    missed = within(pulses["start"].to_numpy(), spans) | within(pulses["end"].to_numpy(), spans)
    return pulses.assign(target=pulses["target"].mask(missed, ""))


def _grid(times: Floats) -> float:
    """The step of a clock on which all the times lie; 0 if it is too fine to matter."""
    gaps = np.diff(np.sort(times))
    gaps = gaps[gaps > _TICK / 50]
    if len(gaps) < 100 or gaps.min() < _TICK / 12:
        return 0.0
    # Under a dead time the least gap is many steps, so look at how the gaps differ.
    steps = np.diff(np.sort(np.r_[0, gaps[gaps < 50 * gaps.min()]]))
    steps = steps[steps > _TICK / 50]
    if steps.min() < _TICK / 12:
        return 0.0
    step = float(f"{steps[steps < 1.5 * steps.min()].mean():.6g}")
    multiples = gaps[gaps < 50 * step] / step
    fits = np.abs(multiples - np.rint(multiples)) < 0.1
    return step if len(multiples) >= 20 and fits.mean() > 0.95 else 0.0


def _clamped(recording: Recording) -> list[str]:
    throughout = [item for item in recording.interventions if item.window == (0, np.inf)]
    return [node for item in throughout for node, share in item.clamped.items() if share == 1]
