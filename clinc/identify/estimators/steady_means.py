"""Recordings under conditions that last throughout, reduced to their means and the errors."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import fft

from clinc._base.units import Floats
from clinc.experiment.interventions import Intervention
from clinc.identify.segments import centred, moves, smoothness
from clinc.recording import Recording
from clinc.recording.events import event_spans

Levels: TypeAlias = frozenset[tuple[str, float]]
"""What was held or pushed, and at which level; empty for a control."""

_MOST_COSINES = 64
_MEMORIES_A_COSINE = 8  # half a period of the fastest, in time constants of the activity


@dataclass(frozen=True)
class FileMean:
    """The mean activity of the trials of one recording that share a condition.

    The sampling variance of ``mean @ c`` is the mean square of ``errors @ c``, with as many degrees
    of freedom as `errors` has rows. A single sample has none.
    """

    mean: Floats
    errors: Floats
    deviation: Floats  # between samples
    sites: frozenset[tuple[int, float]]  # the recorded nodes that were perturbed, and the levels
    background: Levels  # all else that was done, such as a drug

    @property
    def perturbed(self) -> np.ndarray:
        """Whether each node is among the `sites`."""
        return np.isin(np.arange(len(self.mean)), [k for k, _ in self.sites])


def lasting_conditions(recording: Recording) -> dict[Levels, list[int]] | None:
    """The trials under each condition; None if anything that was done changed within a trial."""
    shared = _stated_levels(recording)
    if shared is None:
        return None
    dataset, labels = recording.dataset, recording.dataset["trial"].values.tolist()
    levels = {label: defaultdict(float, shared) for label in labels}
    if "event_start" in dataset:
        (first, last), samples = event_spans(dataset), dataset.sizes["time"]
        columns = (dataset[f"event_{name}"].values for name in ("trial", "node", "amplitude"))
        for length, trial, node, amplitude in zip(last - first, *columns, strict=True):
            if length <= 0 or trial not in levels:
                continue
            if length < max(samples - 1, 1) * 0.99:  # a log may end at the last sample's time
                return None
            # A knockout may well be logged with the amplitude 0, but a drug at no dose is none.
            if node or amplitude:
                levels[trial][str(node)] += amplitude
    trials = defaultdict(list)
    for k, label in enumerate(labels):
        trials[frozenset(levels[label].items())].append(k)
    return trials


def file_means(recording: Recording, nodes: Sequence[str]) -> list[FileMean]:
    """One for each condition in a recording, over `nodes`, which are NaN where it lacks them."""
    activity = recording.activity.reindex(node=list(nodes)).values.astype(float, copy=False)
    index, found = {node: k for k, node in enumerate(nodes)}, []
    for levels, trials in (lasting_conditions(recording) or {}).items():
        values = activity[trials]
        seen = np.isfinite(values).any(axis=(0, 1))
        complete = np.isfinite(values[..., seen]).all(axis=2)
        values, mean = centred(values, complete)
        deviation = np.sqrt(np.sum(values**2, axis=(0, 1)) / max(complete.sum() - 1, 1))
        found.append(
            FileMean(
                np.where(complete.any(), mean.ravel(), np.nan),
                _errors(np.nan_to_num(values), complete),
                deviation,
                frozenset((index[node], level) for node, level in levels if node in index),
                frozenset((node, level) for node, level in levels if node not in index),
            )
        )
    return found


def _errors(values: Floats, complete: np.ndarray) -> Floats:
    """The slowest cosines of the trials, end to end, which vary as the mean does (Müller 2007)."""
    rows = values[complete]
    if len(rows) < 2:
        return rows[:0]
    slowest = min(np.max(smoothness(values)), 1 - 1 / len(rows))
    resemble = slowest > 3 / np.sqrt(len(rows))
    count = len(rows) * -np.log(slowest) / _MEMORIES_A_COSINE if resemble else len(rows) - 1
    count = int(np.clip(count, 2, _MOST_COSINES))
    return fft.dct(rows, axis=0, norm="ortho")[1 : count + 1] / np.sqrt(len(rows))


def _stated_levels(recording: Recording) -> dict[str, float] | None:
    """The level at each site of an intervention, or of a recorded signal."""
    targets, currents = _traces(recording, "target"), _traces(recording, "stimulus")
    # Under control the current is the controller's, and only the target was chosen.
    for node in (node for item in recording.interventions for node in item.controlled):
        currents.pop(node, None)
    traces = {node: trace for node, trace in currents.items() if np.nan_to_num(trace).any()}
    traces |= targets
    if any(np.isnan(trace).any() or moves(trace) for trace in traces.values()):
        return None
    levels = {node: float(trace.flat[0]) for node, trace in traces.items()}
    time = np.zeros(1) if recording.time is None else np.maximum(recording.time, 0)
    for item in recording.interventions:
        start, stop = item.window
        if recording.time is not None and (start > time[-1] or stop <= time[0]):
            continue
        if recording.time is not None and (start > time[0] + 1e-9 or stop <= time[-1]):
            return None
        for node in set(item.sites) - set(levels):
            if (level := _level(item, node, recording)) is None:
                return None
            levels[node] = level
    return levels


def _traces(recording: Recording, name: str) -> dict[str, Floats]:
    if name not in recording.dataset:
        return {}
    values = recording.dataset[name].values
    known = np.flatnonzero(np.isfinite(values).any(axis=(0, 1)))
    return {recording.nodes[k]: values[..., k] for k in known}


def _level(item: Intervention, node: str, recording: Recording) -> float | None:
    """Of a signal that is not on record: as stated, or that at which the node stood still."""
    if item.signal and item.signal._is_constant:
        return item.signal.average(0.0)
    if node not in recording.nodes:
        return None
    activity = recording.activity.values[..., recording.nodes.index(node)]
    known = activity[np.isfinite(activity)]
    return None if not known.size or moves(activity) else float(known[0])
