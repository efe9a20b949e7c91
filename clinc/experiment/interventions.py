"""What an experimenter does to a node: inject a current, hold its activity, or replay a trial."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any, TypeAlias

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError, listing, position
from clinc._base.nodes import node_names
from clinc._base.units import Seconds, Time, check_fields, duration_of, number, seconds
from clinc.experiment.controllers import PID, PythonController
from clinc.experiment.signals import Gaussian, Signal, Waveform, as_signal

if TYPE_CHECKING:
    from clinc.experiment.protocol import Protocol
    from clinc.recording import Recording


@dataclass(frozen=True, kw_only=True)
class _Timed:
    start: Time = 0
    stop: Time | None = None

    def __post_init__(self) -> None:
        check_fields(self, start=seconds, stop=duration_of)
        if self.stop is not None and float(self.stop) <= float(self.start):
            raise ClincError(f"stop is {self.stop}, which is not after the start at {self.start}.")


@dataclass(frozen=True)
class OpenLoop(_Timed):
    """Add a current to a node, whatever the node does.

    Parameters
    ----------
    node : str
    current : float, Gaussian, Pulse or Waveform
        In units of the membrane variable.
    start, stop : time, optional
        It acts over [start, stop); by default, the whole trial.
    """

    node: str
    current: Signal | float = field(default_factory=Gaussian)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, node=_name, current=as_signal)

    __repr__ = brief_repr


@dataclass(frozen=True)
class ClosedLoop(_Timed):
    """Hold a node's activity at a target T.

    Without a controller, the output that is recorded and sent on is γ·T + (1 − γ)·V, where γ is
    the effectiveness. A spiking node keeps each of its own spikes with probability 1 − γ and adds
    Poisson spikes at the rate γ·T. With a controller, feedback sets a current instead.

    Parameters
    ----------
    node : str
    target : float, Gaussian, Pulse or Waveform
        In units of the activity: Hz for a spiking model.
    controller : PID, PythonController or callable, optional
    effectiveness : float
        γ, from 0 to 1; only without a controller.
    start, stop : time, optional
        It acts over [start, stop); by default, the whole trial.
    """

    node: str
    target: Signal | float = field(default_factory=Gaussian)
    controller: PID | PythonController | None = None
    effectiveness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(
            self,
            node=_name,
            target=as_signal,
            controller=_controller,
            effectiveness=lambda value, name: number(value, name, 0, 1),
        )
        if self.controller is not None and self.effectiveness != 1:
            raise ClincError(
                "Give a controller or an effectiveness, not both: a controller's gains decide how "
                "effective it is."
            )

    __repr__ = brief_repr


@dataclass(frozen=True, init=False, repr=False)
class Replay(_Timed):
    """Inject the currents of an earlier recording again, without feedback.

    The current has the full resolution of the simulation, however coarsely it was recorded: the
    earlier trial is recomputed alongside from its seed. Give the new simulation another seed, so
    that its noise is fresh. Trials cycle through those of the recording.

    Parameters
    ----------
    recording : Recording
    nodes : sequence of str, optional
        By default, every node that received a current.
    start, stop : time, optional
        Replay only this part, at its original time.
    """

    source: Protocol
    nodes: tuple[str, ...]
    trials: tuple[int, ...]

    def __init__(
        self,
        recording: Recording,
        nodes: Iterable[str] | None = None,
        *,
        start: Time = 0,
        stop: Time | None = None,
    ) -> None:
        if not hasattr(recording, "_replay_source"):
            raise ClincError(f"Replay takes a Recording, found {recording!r}. Use read_recording.")
        self._fill(*recording._replay_source(), nodes, start, stop)

    @classmethod
    def _of(
        cls,
        source: Protocol,
        trials: Iterable[int] | None = None,
        nodes: Iterable[str] | None = None,
        start: Time = 0,
        stop: Time | None = None,
    ) -> Replay:
        """The replay of a protocol, which need not have been run."""
        replay = cls.__new__(cls)
        replay._fill(source, range(source.trials) if trials is None else trials, nodes, start, stop)
        return replay

    def _fill(
        self, source: Protocol, trials: Iterable[int], nodes: Any, start: Time, stop: Any
    ) -> None:
        injected = injected_nodes(source.interventions)
        chosen = injected if nodes is None else node_names(nodes)
        if not set(chosen) <= set(injected):
            raise ClincError(f"Only {listing(injected)} received a current in this recording.")
        vars(self).update(source=source, nodes=chosen, trials=tuple(trials), start=start, stop=stop)
        self.__post_init__()

    def __repr__(self) -> str:
        times = {"start": self.start, "stop": self.stop}
        span = "".join(f", {name}='{time}'" for name, time in times.items() if time)
        return f"Replay(<Recording>, nodes={self.nodes}{span})"


Intervention: TypeAlias = OpenLoop | ClosedLoop | Replay


def signal_of(intervention: OpenLoop | ClosedLoop) -> Signal:
    """The current of an open loop, or the target of a closed one."""
    signal = intervention.current if isinstance(intervention, OpenLoop) else intervention.target
    assert isinstance(signal, Signal)
    return signal


def sites(intervention: Intervention) -> tuple[str, ...]:
    """The nodes that an intervention acts on."""
    return intervention.nodes if isinstance(intervention, Replay) else (intervention.node,)


def is_clamp(intervention: Intervention) -> bool:
    """Whether this is ideal or partial control, which sets the output and injects nothing."""
    return isinstance(intervention, ClosedLoop) and intervention.controller is None


def injected_nodes(interventions: Iterable[Intervention]) -> tuple[str, ...]:
    """The nodes that receive a current."""
    return tuple({node: 0 for item in interventions if not is_clamp(item) for node in sites(item)})


def window(intervention: Intervention) -> tuple[float, float]:
    """Start and end in seconds; a waveform that does not repeat ends its intervention."""
    start, stop = float(intervention.start), float(intervention.stop or math.inf)
    signal = None if isinstance(intervention, Replay) else signal_of(intervention)
    if isinstance(signal, Waveform) and not signal.repeat:
        stop = min(stop, round(start + signal.values.shape[1] * float(signal.hold), 12))
    return start, stop


def active_at(interventions: Iterable[Intervention], time: float) -> tuple[Intervention, ...]:
    """The interventions that act at `time`, in seconds."""
    return tuple(item for item in interventions if window(item)[0] <= time < window(item)[1])


def require_overlap(interventions: Sequence[Intervention], remedy: str) -> None:
    """Refuse interventions that are never all on at once."""
    last_start = max((window(item)[0] for item in interventions), default=0)
    if len(active_at(interventions, last_start)) < len(interventions):
        raise ClincError(f"These interventions are never all on together. {remedy}")


def checked(
    interventions: Any, nodes: Sequence[str], where: str = "circuit"
) -> tuple[Intervention, ...]:
    """One intervention or several as a tuple, with known nodes and one controller at a time."""
    given = tuple(interventions) if isinstance(interventions, Iterable) else (interventions,)
    for item in given:
        if not isinstance(item, Intervention):
            raise ClincError(f"An intervention is OpenLoop, ClosedLoop or Replay, found {item!r}.")
        for node in sites(item):
            position(node, nodes, where)
    for first, second in combinations([item for item in given if isinstance(item, ClosedLoop)], 2):
        if first.node == second.node:
            starts, stops = zip(window(first), window(second), strict=True)
            if max(starts) < min(stops):
                raise ClincError(
                    f"Two closed loops control '{first.node}' at {Seconds(max(starts))}. "
                    "Remove one, or separate them with start and stop."
                )
    return given


def stream_names(interventions: Iterable[Intervention]) -> list[str]:
    """The name of each intervention's noise. What is done to other nodes does not change it."""
    seen: Counter[tuple[type, tuple[str, ...]]] = Counter()
    names = []
    for item in interventions:
        seen[type(item), sites(item)] += 1
        names.append(f"{kind_of([item])} {seen[type(item), sites(item)]}")
    return names


def kind_of(interventions: Iterable[Intervention]) -> str:
    """The name of a condition, after its strongest intervention."""
    types = {type(item) for item in interventions}
    names = {ClosedLoop: "closed-loop", Replay: "replay", OpenLoop: "open-loop"}
    return next((name for kind, name in names.items() if kind in types), "passive")


def _name(node: Any, _: str) -> str:
    if isinstance(node, list | tuple | set):
        raise ClincError(f"An intervention has one node, found {node!r}. Make one for each.")
    return str(node)


def _controller(value: Any, _: str) -> PID | PythonController:
    return value if isinstance(value, PID | PythonController) else PythonController(value)
