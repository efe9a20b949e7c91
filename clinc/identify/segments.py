"""The one preparation of recordings: spans of one condition, over the nodes that have a signal."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clinc._base.errors import listing, note
from clinc._base.units import Floats
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop, active_at
from clinc.experiment.replay import replays
from clinc.recording import Recording
from clinc.recording.correlation import varies
from clinc.recording.events import ANY_NODE, event_spans
from clinc.recording.measured.drive import UNKNOWN_CONTROLLER, follows_exactly

_HELD = 0.3  # the correlation of successive samples, above which a signal counts as held


class Loop(NamedTuple):
    """The control of one node. With `feedback`, a current does it, and the effectiveness is 1."""

    effectiveness: float
    feedback: bool
    constant: bool


class Segment:
    """A span of a recording under one condition. Nodes are indices into `nodes`.

    Attributes
    ----------
    activity : array
        ``[trial, time, node]``, with NaN for a missing sample.
    sample : float or None
        In seconds; None for independent samples, and 1 for ordered rows without times.
    acting : list
        The interventions, at these nodes or at hidden ones, with those that the signals imply.
    loops : dict
        The `Loop` at each controlled node.
    stimulated : frozenset
        The nodes that get a current without feedback.
    targets, currents : dict
        ``[trial, time]``, wherever they were recorded.
    unusable : dict
        For a site whose signal cannot stand for a cause, the reason.
    """

    def __init__(
        self,
        recording: Recording,
        stated: Sequence[Intervention],
        nodes: Sequence[str],
        span: slice = slice(None),
    ) -> None:
        self.recording, self.nodes, self.span = recording, nodes, span
        self.sample = None if recording.sample is None else float(recording.sample)
        columns = [recording.nodes.index(node) for node in nodes]
        index = {node: k for k, node in enumerate(nodes)}

        def traces(name: str) -> Iterator[tuple[int, Floats]]:
            if name in recording.dataset:
                values = recording.dataset[name].values[:, span]
                yield from enumerate(values[..., column] for column in columns)

        as_it_is = columns == list(range(len(recording.nodes)))  # spares a copy, which can be large
        chosen = recording.activity.values[:, span]
        self.activity = (chosen if as_it_is else chosen[..., columns]).astype(float, copy=False)
        self.currents = {k: trace for k, trace in traces("stimulus") if np.nan_to_num(trace).any()}
        targets = {k: trace for k, trace in traces("target") if np.isfinite(trace).any()}
        self.acting = list(stated)
        if not recording.interventions:  # a target speaks for itself
            self.acting += [self._loop_behind(k, target) for k, target in targets.items()]
        self.loops, stimulated = sites_among(self.acting, index.get)
        if unstated := sorted(self.currents.keys() - stimulated - self.loops.keys()):
            note(
                f"Taking the stimulus at {listing(nodes[k] for k in unstated)} as open loop. "
                "If feedback set it, state ClosedLoop: a controller's current is no cause."
            )
            self.acting += [OpenLoop(nodes[k]) for k in unstated]
        self.stimulated = stimulated.union(unstated)
        self.targets = {k: trace for k, trace in targets.items() if k in self.loops}
        self.unusable = {
            index[node]: reason
            for item in stated
            for node in item.sites
            if node in index and (reason := self._flaw(item, index[node]))
        }
        self._note_hidden_partners()

    @property
    def sites(self) -> frozenset[int]:
        """The nodes to which anything was done."""
        return self.stimulated.union(self.loops)

    @cached_property
    def has_events(self) -> bool:
        """Whether there are events other than a drug. `sites` and `currents` leave them out."""
        dataset = self.recording.dataset
        if "event_start" not in dataset:
            return False
        brief = (np.ptp(event_spans(dataset), axis=0) < dataset.sizes["time"]).any()
        return bool(brief or (dataset["event_node"].values != ANY_NODE).any())

    @property
    def hidden(self) -> list[Intervention]:
        """The interventions that reach beyond these nodes."""
        return [item for item in self.acting if not set(item.sites) <= set(self.nodes)]

    @property
    def rates(self) -> bool:
        """Whether the activity is a rate of spikes."""
        return self.recording.activity.attrs.get("units") == "Hz"

    @cached_property
    def complete(self) -> np.ndarray:
        """``[trial, time]``: whether every node was sampled."""
        return np.asarray(np.isfinite(self.activity).all(axis=2))

    def flat(self, within_trials: bool = False) -> list[str]:
        """The nodes that control held at a constant."""
        still = (k for k in self.loops if not moves(self.activity[..., k], within_trials))
        return [self.nodes[k] for k in still]

    def chosen(self, site: int) -> Floats | None:
        """What the experimenter chose at a site: under control the target, never the current."""
        return (self.targets if site in self.loops else self.currents).get(site)

    def centred(self) -> Floats:
        """The activity less each node's mean, and zero wherever any node's sample is missing."""
        return centred(self.activity, self.complete)[0]

    def outpaces(self, item: Intervention, site: int, interval: float) -> bool:
        """Whether a simulated signal changed within the interval, and its samples show no trend."""
        protocol, trace = self.recording._protocol, self.chosen(site)
        if protocol is None or item.signal is None or trace is None or not self.sample:
            return False
        times = [protocol.dt if time is None else time for time in item.signal._times.values()]
        return any(0 < float(time) < interval for time in times) and not is_held(trace)

    def _loop_behind(self, site: int, target: Floats) -> ClosedLoop:
        without_current = site not in self.currents and np.isfinite(target).all()
        ideal = without_current and follows_exactly(self.activity[..., site], target)
        return ClosedLoop(self.nodes[site], controller=None if ideal else UNKNOWN_CONTROLLER)

    def _flaw(self, item: Intervention, site: int) -> str:
        """Why an intervention's signal would give wrong weights, if it would."""
        if any(replay.source.seed == self.recording.seed for replay in replays([item])):
            return "was replayed under the noise that its current answers"
        if not item.controlled or site not in self.loops:
            return ""
        if site not in self.targets and self.loops[site].effectiveness < 1:
            return "was only partly controlled, and its target was not recorded"
        if self.loops[site].constant:
            return "was held at a constant, which moves nothing"
        # Samples taken at instants then miss most of what the node sends. Spikes are all counted.
        protocol = self.recording._protocol
        if protocol and not protocol.model.spiking and self.outpaces(item, site, protocol.sample):
            return "had a target that changed between samples; hold it for a sample or longer"
        return ""

    def _note_hidden_partners(self) -> None:
        """Gaussian draws are a node's own; pulses, waveforms and replays may be in step."""
        fixed = [item for item in self.acting if not (item.signal and item.signal._draws)]
        reached = {node for item in fixed for node in item.sites}
        seen, hidden = sorted(reached & set(self.nodes)), sorted(reached - set(self.nodes))
        if seen and hidden:
            note(
                f"If the signal at {listing(seen, 'or')} is correlated with that at the hidden "
                f"{listing(hidden, 'or')}, it gets the credit for the hidden node's effects. "
                "Record that node too, or give it Gaussian draws."
            )


def segments_of(recording: Recording, nodes: Sequence[str]) -> Iterator[Segment]:
    """Cut wherever a closed loop, or a current that was not recorded, starts or stops."""
    given, time, sample = recording.interventions, recording.time, recording.sample
    if time is None or sample is None:
        yield Segment(recording, given, nodes)
        return
    on_record = set() if recording.stimulus is None else set(nodes)
    switched = [i for i in given if i.controlled or not set(i.sites) <= on_record]
    steady = [item for item in given if all(item is not other for other in switched)]
    late = time + 1e-6 * sample
    cuts = np.searchsorted(late, [-np.inf, np.inf, *(t for i in switched for t in i.window)])
    for first, last in pairwise(np.unique(cuts)):
        # Times before zero belong to an intervention that was stated without a start.
        acting = [*steady, *active_at(switched, max(late[first], 0.0))]
        yield Segment(recording, acting, nodes, slice(first, last))


def sites_among(
    acting: Sequence[Intervention], find: Callable[[str], int | None]
) -> tuple[dict[int, Loop], frozenset[int]]:
    """The closed loops and the stimulated nodes, among the nodes that `find` gives an index."""
    loops, stimulated = {}, set()
    for item in acting:
        constant = bool(item.signal and item.signal._is_constant)
        for node in item.sites:
            if (k := find(node)) is None:
                continue
            if node not in item.controlled:
                stimulated.add(k)
            elif effectiveness := item.clamped.get(node, 1.0):
                loops[k] = Loop(effectiveness, node not in item.clamped, constant)
    return loops, frozenset(stimulated)


def without_signal(
    recording: Recording,
    acting: Sequence[Intervention],
    nodes: Sequence[str],
    within_trials: bool = False,
) -> dict[str, str]:
    """The nodes that are "not" in a recording, or "constant" in it without being held so.

    A flat channel would pass for a node that nothing affects, so analyses take it as hidden.
    """
    column = {node: k for k, node in enumerate(recording.nodes)}
    held, activity = sites_among(acting, column.get)[0], recording.activity.values
    faults = {}
    for node in nodes:
        if node not in column or np.isnan(activity[..., column[node]]).all():
            faults[node] = "not"
        elif column[node] not in held and not moves(activity[..., column[node]], within_trials):
            faults[node] = "constant"
    return faults


def moves(trace: Floats, within_trials: bool = False) -> bool:
    """Whether ``[trial, time]`` values vary; on request, by more than the means of the trials."""
    return bool(varies(trace, axis=1 if within_trials and trace.shape[1] > 1 else None).any())


def centred(values: Floats, present: np.ndarray, each_trial: bool = False) -> tuple[Floats, Floats]:
    """``[trial, time, channel]`` less its means, with zero where not `present`; and those means."""
    mask, axes = present[..., None], (1,) if each_trial else (0, 1)
    values = np.where(mask, values, 0.0)
    means = values.sum(axes, keepdims=True) / mask.sum(axes, keepdims=True).clip(1)
    return (values - means) * mask, means


def smoothness(values: Floats) -> Floats:
    """The correlation between neighbouring samples of centred ``[trial, time, …]`` values."""
    lagged = np.sum(values[:, 1:] * values[:, :-1], axis=(0, 1))
    return lagged / np.maximum(np.sum(values**2, axis=(0, 1)), 1e-300)


def is_held(signal: Floats) -> bool:
    """Whether ``[trial, time]`` samples of a signal resemble their neighbours."""
    return bool(abs(smoothness(np.nan_to_num(signal - np.nanmean(signal)))) > _HELD)
