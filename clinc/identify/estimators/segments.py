"""Recordings as the estimators see them: one order of nodes, and one condition a segment."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Floats
from clinc.experiment.interventions import ClosedLoop, Intervention, active_at
from clinc.experiment.replay import Replay
from clinc.experiment.signals import Gaussian
from clinc.identify.inputs import all_nodes
from clinc.recording import Recording
from clinc.recording.correlation import varies

MIN_SAMPLES = 10
_SERIAL_Z = 5.0  # standard errors of the lag-one autocorrelation


@dataclass(frozen=True)
class Segment:
    """A span of a recording over which the same nodes are controlled. Nodes are indices.

    Attributes
    ----------
    activity : array
        ``[trial, time, node]``, with NaN for a missing sample.
    sample : float or None
        In seconds; None for independent samples, and 1 for ordered rows without times.
    loops : dict
        The closed loop at each controlled node.
    stimulated : frozenset
        The nodes that get a current without feedback.
    targets, currents : dict
        ``[trial, time]``, wherever they were recorded.
    unusable : dict
        For a site whose signal cannot stand for a cause, the reason.
    """

    activity: Floats
    sample: float | None
    loops: dict[int, ClosedLoop] = field(default_factory=dict)
    stimulated: frozenset[int] = frozenset()
    targets: dict[int, Floats] = field(default_factory=dict)
    currents: dict[int, Floats] = field(default_factory=dict)
    unusable: dict[int, str] = field(default_factory=dict)

    def centred(self) -> Floats:
        """The activity less each node's mean, and zero wherever any node's sample is missing."""
        complete = self.complete[..., None]
        return np.where(complete, self.activity - self.activity[self.complete].mean(axis=0), 0.0)

    def smoothness(self) -> Floats:
        """Each node's correlation between neighbouring samples."""
        values = self.centred()
        lagged = np.sum(values[:, 1:] * values[:, :-1], axis=(0, 1))
        return lagged / np.maximum(np.sum(values**2, axis=(0, 1)), 1e-300)

    @cached_property
    def complete(self) -> np.ndarray:
        """``[trial, time]``: whether every node was sampled."""
        return np.asarray(np.isfinite(self.activity).all(axis=2))


@dataclass(frozen=True)
class Data:
    """The segments of all recordings, over the `nodes` that vary in each of them."""

    nodes: tuple[str, ...]
    segments: list[Segment]
    left_out: dict[str, str]  # the other nodes, each with the reason
    timed: bool  # whether lags can be given in seconds

    def never_free(self) -> dict[int, str]:
        """The nodes that were always under closed-loop control, each with that as a reason."""
        always = set.intersection(*(set(segment.loops) for segment in self.segments))
        return {k: f"'{self.nodes[k]}' was under control in every recording" for k in always}

    def interval(self, method: str) -> float:
        """The sample interval, for a method that compares lags across recordings."""
        intervals = sorted({segment.sample or 0.0 for segment in self.segments})
        if not intervals[0]:
            raise ClincError(
                f"{method} needs time, but a recording holds independent samples. Add a 'time' "
                "column, or use correlation, partial-correlation or instrumental."
            )
        if not np.isclose(intervals[0], intervals[-1], rtol=1e-3, atol=0):
            raise ClincError(
                f"{method} needs one sample interval, found {intervals[0]:g} s and "
                f"{intervals[-1]:g} s. Bin the recordings alike, or pass them one at a time."
            )
        return intervals[0]


def prepare(recordings: Sequence[Recording]) -> Data:
    """Match nodes by name, leave out those without a signal, and cut where control changes."""
    everyone = all_nodes(recordings)
    left_out = _without_signal(recordings, everyone)
    nodes = tuple(node for node in everyone if node not in left_out)
    reasons = " ".join(f"{reason}." for reason in list(left_out.values())[:4])
    if len(nodes) < 2:
        raise ClincError(
            f"Wiring needs two nodes that vary in every recording, found {len(nodes)}. {reasons}"
        )
    if left_out:
        note(f"Leaving out {listing(left_out)}, as if hidden. {reasons}")
    segments = []
    for k, recording in enumerate(recordings, 1):
        spans = [span for span in _spans(recording, nodes) if span.complete.sum() >= MIN_SAMPLES]
        if not spans:
            raise ClincError(
                f"Recording {k} has fewer than {MIN_SAMPLES} complete samples under one "
                "condition. Leave it out, or the nodes whose samples are missing."
            )
        segments += spans
    if missing := sum(int((~segment.complete).sum()) for segment in segments):
        note(f"{missing:,} samples lack a value for some node; they are skipped or bridged.")
    if not any(map(_is_serial, segments)):
        return Data(nodes, segments, left_out, timed=True)
    serial = "Rows without a time are meant to be independent, but these resemble their neighbours."
    if any(segment.sample for segment in segments):
        raise ClincError(f"{serial} Add a 'time' column, as the other recordings have.")
    note(f"{serial} The tests allow for that; add a 'time' column if they are a time series.")
    return Data(nodes, [replace(s, sample=1.0) for s in segments], left_out, False)


def _without_signal(recordings: Sequence[Recording], everyone: Sequence[str]) -> dict[str, str]:
    reasons: dict[str, str] = {}
    for k, recording in enumerate(recordings, 1):
        held = {item.node for item in recording.interventions if isinstance(item, ClosedLoop)}
        columns = dict(zip(recording.nodes, recording.activity.values.T, strict=True))
        for node in everyone:
            if node not in columns or np.isnan(columns[node]).all():
                reasons.setdefault(node, f"'{node}' is not in recording {k}")
            elif node not in held and not varies(columns[node]):
                reasons.setdefault(node, f"'{node}' is constant in recording {k}")
    return reasons


def _spans(recording: Recording, nodes: Sequence[str]) -> Iterator[Segment]:
    """Cut wherever a closed loop, or a current that was not recorded, starts or stops."""
    given, time, sample = recording.interventions, recording.time, recording.sample
    if time is None or sample is None:
        yield _segment(recording, slice(None), given, nodes)
        return
    switched = [i for i in given if isinstance(i, ClosedLoop) or recording.stimulus is None]
    steady = [item for item in given if all(item is not other for other in switched)]
    late = time + 1e-6 * sample
    cuts = np.searchsorted(late, [-np.inf, np.inf, *(t for i in switched for t in i.window)])
    for first, last in pairwise(np.unique(cuts)):
        # Times before zero belong to an intervention that was stated without a start.
        acting = [*steady, *active_at(switched, max(late[first], 0.0))]
        yield _segment(recording, slice(first, last), acting, nodes)


def _segment(
    recording: Recording, span: slice, acting: Sequence[Intervention], nodes: Sequence[str]
) -> Segment:
    columns = [recording.nodes.index(node) for node in nodes]
    index = {node: k for k, node in enumerate(nodes)}

    def recorded(name: str) -> dict[int, Floats]:
        values = recording.dataset[name].values[:, span] if name in recording.dataset else None
        return {} if values is None else {k: values[..., at] for k, at in enumerate(columns)}

    loops = {
        index[item.node]: item
        for item in acting
        if isinstance(item, ClosedLoop) and item.effectiveness and item.node in index
    }
    driven = [item for item in acting if not isinstance(item, ClosedLoop)]
    stimulated = {index[node] for item in driven for node in item.sites if node in index}
    currents = {k: trace for k, trace in recorded("stimulus").items() if np.nan_to_num(trace).any()}
    targets = {k: trace for k, trace in recorded("target").items() if np.isfinite(trace).any()}
    if not recording.interventions:  # a target speaks for itself
        loops = {k: ClosedLoop(nodes[k]) for k in targets}
    if unstated := currents.keys() - stimulated - loops.keys():
        note(
            f"Taking the stimulus at {listing(nodes[k] for k in sorted(unstated))} as open loop. "
            "If feedback set it, state ClosedLoop: a controller's current is no cause."
        )
    unusable = {
        index[node]: reason
        for item in acting
        if (reason := _flaw(item, recording))
        for node in item.sites
        if node in index
    }
    activity = recording.activity.values[:, span][..., columns].astype(float, copy=False)
    sample = None if recording.sample is None else float(recording.sample)
    targets = {k: trace for k, trace in targets.items() if k in loops}
    return Segment(
        activity, sample, loops, frozenset(stimulated | unstated), targets, currents, unusable
    )


def _flaw(item: Intervention, recording: Recording) -> str:
    """Why an intervention's signal would give wrong weights, if it would."""
    if isinstance(item, Replay):
        same_noise = item.source.seed == recording.seed
        return "was replayed under the noise that its current answers" if same_noise else ""
    if not isinstance(item, ClosedLoop):
        return ""
    if recording.target is None and item.effectiveness < 1:
        return "was only partly controlled, and its target was not recorded"
    target, protocol = item.signal, recording._protocol
    if isinstance(target, Gaussian) and not target.variance:
        return "was held at a constant, which moves nothing"
    if protocol and recording.sample and isinstance(target, Gaussian):
        # Samples taken at instants then miss most of what the node sends. Spikes are all counted.
        hold = float(target.hold or protocol.dt)
        if hold < protocol.sample and not protocol.model.spiking:
            return "had a target that changed between samples; hold it for a sample or longer"
    return ""


def _is_serial(segment: Segment) -> bool:
    """Whether samples that were given as independent are correlated with their neighbours."""
    if segment.sample is not None:
        return False
    values = segment.centred()
    products = (values[:, 1:] * values[:, :-1]).reshape(-1, values.shape[2])
    return bool(np.any(products.sum(axis=0) > _SERIAL_Z * np.linalg.norm(products, axis=0)))
