"""What an experimenter does to nodes: inject a current, or hold their activity."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import register
from clinc._base.nodes import cell_names, require_nodes
from clinc._base.units import (
    Floats,
    Seconds,
    Time,
    check_fields,
    duration_of,
    number,
    seconds,
    steps,
)
from clinc.experiment.controllers import Controller, as_controller
from clinc.experiment.devices.devices import Devices
from clinc.experiment.signals import Gaussian, Signal, as_signal
from clinc.models import NodeModel

_STRONGEST_FIRST = ("closed-loop", "replay", "open-loop", "silencing", "activation")


class Kicks(NamedTuple):
    """Kicks to single cells: at random with this rate in Hz, and at these times in seconds."""

    rate: float
    times: Floats


class Intervention:
    """What every intervention tells the simulator and the analyses about itself.

    The defaults describe a current into each of the `sites`. The nodes that are read and those
    that are driven are asked for apart, since a loop need not act where it measures.
    """

    kind: ClassVar[str]
    """The name of its condition. It also names its noise, so it is part of the file format."""
    start: Time
    stop: Time | None
    controller: Controller | None = None
    _silences: ClassVar[bool] = False  # it cuts the output of single cells

    def __init_subclass__(cls) -> None:
        register("intervention", cls)

    def __post_init__(self) -> None:
        check_fields(self, start=seconds, stop=duration_of)
        if self.stop is not None and float(self.stop) <= float(self.start):
            raise ClincError(f"stop is {self.stop}, which is not after the start at {self.start}.")

    @property
    def sites(self) -> tuple[str, ...]:
        """All the nodes that it concerns."""
        return ()

    @property
    def signal(self) -> Signal | None:
        """The current or the target; None if the current comes from elsewhere."""
        return None

    @property
    def injected(self) -> tuple[str, ...]:
        """The nodes that receive a current."""
        return self.sites

    @property
    def controlled(self) -> tuple[str, ...]:
        """The nodes that have a target."""
        return ()

    @property
    def clamped(self) -> dict[str, float]:
        """γ of each node whose output is set directly, under ideal or partial control."""
        return {}

    @property
    def window(self) -> tuple[float, float]:
        """Start and end in seconds; a waveform that does not repeat ends its intervention."""
        start, stop = float(self.start), float(self.stop or math.inf)
        lasts = self.signal._duration if self.signal else math.inf
        return start, min(stop, round(start + lasts, 12))

    @property
    def _times(self) -> list[tuple[str, Time | None]]:
        """The name and length of each time that spaces its changes; None is every step."""
        times: list[tuple[str, Time | None]] = [("start", self.start), ("stop", self.stop or 0)]
        if self.signal:
            times += self.signal._times.items()
        if self.controller:
            times += [("period", self.controller.period), ("latency", self.controller.latency)]
        return times

    @property
    def _recorded_timing(self) -> tuple[Seconds | None, Seconds | None]:
        """The time step that it needs, and the longest trial that it can serve; None for any."""
        return None, None

    @property
    def _kicks(self) -> Kicks | None:
        """What makes each of its sites fire, if they are single cells."""
        return None

    @property
    def _recorded_devices(self) -> Devices | None:
        """Those through which its commands were first given."""
        return None

    def _lowest_at(self, node: str) -> float:
        """The least level at which an open loop can stay for long, as far as that is known."""
        lowest = self.signal._lowest if self.signal else 0.0
        return lowest if math.isfinite(lowest) else 0.0

    def _check_model(self, model: NodeModel) -> None:
        """Refuse a model on which it cannot act."""

    def _check_devices(self, devices: Devices | None) -> None:
        """Refuse devices that would take its commands in another unit."""

    def _check_timing(self, dt: float) -> None:
        """Refuse a time that is not a whole number of steps."""
        for name, time in self._times:
            steps(time or 0, dt, f"The {name} at '{self.sites[0]}'")


@dataclass(frozen=True, kw_only=True)
class _AtOneNode(Intervention):
    start: Time = 0
    stop: Time | None = None

    @property
    def sites(self) -> tuple[str, ...]:
        node = vars(self)["node"]
        return node if isinstance(node, tuple) else (node,)

    def _check_model(self, model: NodeModel) -> None:
        if len(self.sites) > 1 and not model._has_cells:
            raise ClincError(
                f"An intervention has one node, found {self.sites!r:.60}. Make one for each. "
                "Only the model Cells pools several."
            )

    def _renamed(self, rename: Callable[[str], str]) -> Self:
        return replace(self, **{"node": rename(self.sites[0])})


@dataclass(frozen=True)
class OpenLoop(_AtOneNode):
    """Add a current to a node, whatever the node does.

    Parameters
    ----------
    node : str
        With `Cells`, also several, which all get the same current.
    current : float or Signal
        In units of the membrane variable.
    start, stop : time, optional
        It acts over [start, stop); by default, the whole trial.
    """

    kind = "open-loop"

    node: str | Sequence[str]
    current: Signal | float = field(default_factory=Gaussian)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, node=_name, current=as_signal)

    __repr__ = brief_repr

    @property
    def signal(self) -> Signal:
        return cast(Signal, self.current)


@dataclass(frozen=True)
class ClosedLoop(_AtOneNode):
    """Hold a node's activity at a target T.

    Without a controller, the output that is recorded and sent on is γ·T + (1 − γ)·V, where γ is
    the effectiveness. A spiking node keeps each of its own spikes with probability 1 − γ and adds
    Poisson spikes at the rate γ·T. With a controller, feedback sets a current instead.

    Parameters
    ----------
    node : str
        With `Cells`, also several: a controller reads their mean rate, and all get its current.
    target : float or Signal
        In units of the activity: Hz for a spiking model.
    controller : Controller or callable, optional
    effectiveness : float
        γ, from 0 to 1; only without a controller.
    start, stop : time, optional
        It acts over [start, stop); by default, the whole trial.
    """

    kind = "closed-loop"

    node: str | Sequence[str]
    target: Signal | float = field(default_factory=Gaussian)
    controller: Controller | None = None
    effectiveness: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(
            self,
            node=_name,
            target=as_signal,
            controller=as_controller,
            effectiveness=lambda value, name: number(value, name, 0, 1),
        )
        if self.controller is not None and self.effectiveness != 1:
            raise ClincError(
                "Give a controller or an effectiveness, not both: a controller's gains decide how "
                "effective it is."
            )

    __repr__ = brief_repr

    @property
    def signal(self) -> Signal:
        return cast(Signal, self.target)

    @property
    def injected(self) -> tuple[str, ...]:
        return self.sites if self.controller else ()

    @property
    def controlled(self) -> tuple[str, ...]:
        return self.sites

    @property
    def clamped(self) -> dict[str, float]:
        return {} if self.controller else dict.fromkeys(self.sites, self.effectiveness)


def injected_nodes(interventions: Iterable[Intervention]) -> tuple[str, ...]:
    """The nodes that receive a current."""
    return tuple({node: 0 for item in interventions for node in item.injected})


def effectiveness(nodes: Sequence[str], interventions: Iterable[Intervention]) -> Floats:
    """γ of each node: zero, except under ideal or partial control."""
    clamped = {node: share for item in interventions for node, share in item.clamped.items()}
    return np.array([clamped.get(node, 0.0) for node in nodes])


def runs_python(interventions: Iterable[Intervention]) -> bool:
    """Whether a controller is written in Python."""
    return any(item.controller and not item.controller.code for item in interventions)


def active_at(interventions: Iterable[Intervention], time: float) -> tuple[Intervention, ...]:
    """The interventions that act at `time`, in seconds."""
    return tuple(item for item in interventions if item.window[0] <= time < item.window[1])


def require_overlap(interventions: Sequence[Intervention], remedy: str) -> None:
    """Refuse interventions that are never all on at once."""
    last_start = max((item.window[0] for item in interventions), default=0)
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
    require_nodes((node for item in given for node in item.sites), nodes, where)
    for first, second in combinations([item for item in given if item.controlled], 2):
        if shared := set(first.controlled) & set(second.controlled):
            starts, stops = zip(first.window, second.window, strict=True)
            if max(starts) < min(stops):
                raise ClincError(
                    f"Two closed loops control '{min(shared)}' at {Seconds(max(starts))}. "
                    "Remove one, or separate them with start and stop."
                )
    return given


def stream_names(interventions: Iterable[Intervention]) -> list[str]:
    """The name of each intervention's noise. What is done to other nodes does not change it."""
    seen: Counter[tuple[str, tuple[str, ...]]] = Counter()
    names = []
    for item in interventions:
        seen[item.kind, item.sites] += 1
        names.append(f"{item.kind} {seen[item.kind, item.sites]}")
    return names


def kind_of(interventions: Iterable[Intervention]) -> str:
    """The name of a condition, after its strongest intervention."""
    kinds = {item.kind for item in interventions}
    return next((kind for kind in _STRONGEST_FIRST if kind in kinds), "passive")


def _name(node: Any, name: str) -> str | tuple[str, ...]:
    if isinstance(node, str) or not np.iterable(node):
        return str(node)
    names = cell_names(node, name)
    return names if len(names) > 1 else names[0]
