"""What was aimed where: recorded currents and events as the columns of one table."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from clinc._base.units import Floats
from clinc.identify.estimators.evoked.traces import Stretch, Traces
from clinc.identify.estimators.pool import Pool
from clinc.identify.segments import Segment
from clinc.recording.correlation import varies
from clinc.recording.events import ANY_NODE, event_drive, event_spans

_NEGLIGIBLE = 1e-3  # a share of the light
_BETWEEN_SAMPLES = "\0"  # no node has this name
_SHORTEST_TRIAL = 12  # samples


@dataclass(frozen=True)
class Stimuli:
    """`traces` with a column for each stimulus, and the channels that each is `aimed` at.

    That is one channel, several that were only ever stimulated together, or none for wide-field
    light and hidden cells. `spilt` is ``[channel, stimulus]``, for light on cells never aimed at.
    """

    traces: Traces
    aimed: list[tuple[int, ...]]
    spilt: np.ndarray

    @property
    def own(self) -> np.ndarray:
        """``[channel, stimulus]``: whether it is aimed there."""
        own = np.zeros(self.spilt.shape, dtype=bool)
        for column, channels in enumerate(self.aimed):
            own[list(channels), column] = True
        return own


def obstacle(data: Pool) -> str:
    """Why the responses to these stimuli cannot be fitted in time; empty if they can."""
    used = [segment for segment in data.segments if segment.sites or segment.has_events]
    if not used:
        return "nothing was stimulated"
    if not data.timed or not all(segment.sample for segment in used):
        return "a recording has no times"
    intervals = [segment.sample or 0.0 for segment in used]
    if max(intervals) > 1.001 * min(intervals):
        return "the sample intervals differ"
    if max(segment.activity.shape[1] for segment in used) < _SHORTEST_TRIAL:
        return f"a trial has fewer than {_SHORTEST_TRIAL} samples"
    if any(segment.unusable for segment in used):
        return "a signal cannot stand for a cause"
    # Feedback at a lone site is one more way to stimulate it. Equations make better use of it, but
    # know nothing of slow sensors.
    looped = [segment for segment in used if segment.loops]
    if looped and not (data.is_imaged() and all(map(_is_lone_loop, looped))):
        return "a node was under closed-loop control"
    for segment in used:
        for site in segment.stimulated:
            current = segment.currents.get(site)
            if current is None and not segment.has_events:
                return f"the stimulus at '{data.nodes[site]}' was not recorded"
            if current is not None and not varies(current, axis=1).any():
                return f"the stimulus at '{data.nodes[site]}' does not change within a trial"
    return ""


def _is_lone_loop(segment: Segment) -> bool:
    targets = [trace for trace in segment.targets.values() if np.isfinite(trace).all()]
    return len(segment.sites) == len(targets) == 1 and not segment.has_events


def stimuli_of(data: Pool, spill: pd.DataFrame | None) -> Stimuli:
    """The stimuli of all segments that have any. `spill` is ``[reached, aimed]``."""
    found = [(segment, *_drive(segment)) for segment in data.segments]
    found = [each for each in found if each[1].nnz]
    names = list(dict.fromkeys(name for _, _, given in found for name in given))
    column = {name: k for k, name in enumerate(names)}
    drives = [
        drive @ _summing([column[name] for name in given], len(names)) for _, drive, given in found
    ]
    whole = sparse.vstack(drives, format="csc")
    used = np.flatnonzero(abs(whole).sum(axis=0))
    names = [names[k] for k in used]
    reaching = _reaching(spill, names, names)
    np.fill_diagonal(reaching, 1)
    mixing = _summing(used.tolist(), whole.shape[1]).T @ sparse.csc_array(reaching.T)

    group, first = _groups(whole @ mixing)
    channel = {node: k for k, node in enumerate(data.nodes)}
    aimed: list[tuple[int, ...]] = [() for _ in first]
    for name, k in zip(names, group, strict=True):
        aimed[k] += (channel[name],) if name in channel else ()
    if ANY_NODE in names:  # a cell that is stimulated only with all the others is not aimed at
        aimed[group[names.index(ANY_NODE)]] = ()
    elsewhere = _reaching(spill, list(data.nodes), names) * ~np.isin(data.nodes, names)[:, None]
    files = pd.factorize(np.array([id(segment.recording) for segment, _, _ in found]))[0]
    stretches = [
        Stretch(segment.activity, sparse.csc_array(drive @ mixing[:, first]), int(file)).trimmed()
        for (segment, _, _), drive, file in zip(found, drives, files, strict=True)
    ]
    return Stimuli(Traces(stretches), aimed, elsewhere @ _summing(group.tolist(), len(first)) > 0)


def _drive(segment: Segment) -> tuple[sparse.csc_array, list[str]]:
    """A segment's events and currents, with the node of each column."""
    dataset = segment.recording.dataset
    events, names = event_drive(dataset)
    rows = np.arange(events.shape[0]).reshape(dataset.sizes["trial"], -1)[:, segment.span].ravel()
    columns = [events if len(rows) == events.shape[0] else events.tocsr()[rows]]
    if (offset := _light_at_instants(dataset)) is not None:
        columns.append(sparse.csc_array((offset - events.sum(axis=1))[rows, None]))
        names = [*names, _BETWEEN_SAMPLES]
    for site, signal in (segment.currents | segment.targets).items():
        # A logged trace and a table of the same pulses must not count twice.
        if segment.nodes[site] not in names:
            values = np.nan_to_num(signal)
            columns.append(sparse.csc_array((values - _baseline(values)).reshape(-1, 1)))
            names = [*names, segment.nodes[site]]
    return sparse.hstack(columns, format="csc"), names


def _light_at_instants(dataset: xr.Dataset) -> Floats | None:
    """All events summed at the instant of each sample, if they begin at any time between samples.

    An artefact follows that, and not the mean over a sample.
    """
    if "event_start" not in dataset:
        return None
    first, last = event_spans(dataset)
    if abs(np.exp(2j * np.pi * first).mean()) > 0.8:
        return None
    trial = pd.Index(dataset["trial"].values).get_indexer(dataset["event_trial"].values)
    changes = np.zeros((dataset.sizes["trial"] + 1, dataset.sizes["time"] + 1))  # one for no trial
    for position, sign in ((first, 1), (last, -1)):
        where = trial, np.ceil(position).astype(int)
        np.add.at(changes, where, sign * dataset["event_amplitude"].values)
    return np.cumsum(changes, axis=1)[:-1, :-1].ravel().round(12)


def _baseline(values: Floats) -> float:
    """What a signal is taken to have been before a trial: its level between pulses, else its mean.

    A current that keeps near zero, or often is zero, was off.
    """
    usual = float(np.median(values))
    if np.mean(values == usual) > 0.5 and np.all(values[:, 0] == usual):
        return usual
    return float(values.mean()) if np.all(values) and abs(values.mean()) > values.std() else 0.0


def _summing(targets: list[int], size: int) -> sparse.csc_array:
    """The matrix that adds each column into its target."""
    entries = np.arange(len(targets)), np.array(targets, dtype=int)
    return sparse.csc_array((np.ones(len(targets)), entries), shape=(len(targets), size))


def _reaching(spill: pd.DataFrame | None, reached: list[str], aimed: list[str]) -> Floats:
    if spill is None:
        return np.zeros((len(reached), len(aimed)))
    shares = spill.reindex(index=reached, columns=aimed, fill_value=0.0).to_numpy(float)
    return np.where(np.abs(shares) > _NEGLIGIBLE, shares, 0)


def _groups(drive: sparse.csc_array) -> tuple[np.ndarray, np.ndarray]:
    """A label for each column, equal where they are in proportion, and the first with each."""
    probes = np.random.default_rng(0).normal(size=(drive.shape[0], 4))
    sketch = drive.T @ probes
    sketch /= np.linalg.norm(sketch, axis=1, keepdims=True) * np.sign(sketch[:, :1])
    labels = pd.factorize(np.array([row.tobytes() for row in sketch.round(7) + 0.0]))[0]
    return labels, np.unique(labels, return_index=True)[1]
