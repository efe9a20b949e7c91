"""The intervention that plays the currents of an earlier protocol again."""

import math
import typing
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

from clinc._base.errors import ClincError, listing
from clinc._base.nodes import node_names
from clinc._base.units import Seconds, Time
from clinc.experiment.devices.devices import Devices
from clinc.experiment.interventions import Intervention, injected_nodes
from clinc.experiment.protocol import Protocol, check_delays
from clinc.models import NodeModel


@typing.runtime_checkable
class Replayable(typing.Protocol):
    """Anything, such as a `Recording`, whose currents some protocol produces."""

    def _replay_source(self) -> tuple[Protocol, tuple[int, ...]]:
        """That protocol, and which of its trials to play."""


@dataclass(frozen=True, init=False, repr=False)
class Replay(Intervention):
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

    kind = "replay"

    start: Time = field(default=0, kw_only=True)
    stop: Time | None = field(default=None, kw_only=True)
    source: Protocol
    nodes: tuple[str, ...]
    trials: tuple[int, ...]

    def __init__(
        self,
        recording: Replayable,
        nodes: Iterable[str] | None = None,
        *,
        start: Time = 0,
        stop: Time | None = None,
    ) -> None:
        if not isinstance(recording, Replayable):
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
    ) -> Self:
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

    @property
    def sites(self) -> tuple[str, ...]:
        return self.nodes

    @property
    def _times(self) -> list[tuple[str, Time | None]]:
        return super()._times + [time for item in self.source.interventions for time in item._times]

    @property
    def _recorded_timing(self) -> tuple[Seconds | None, Seconds | None]:
        return None if self.source.is_tabulated else self.source.dt, self.source.duration

    @property
    def _recorded_devices(self) -> Devices | None:
        return self.source.devices

    @property
    def _played(self) -> Protocol:
        """What has to run alongside. Stored commands need no devices to be played."""
        source = self.source
        stored = isinstance(source, Protocol) and source.devices and source.is_tabulated
        return replace(source, devices=None) if stored else source

    def _lowest_at(self, node: str) -> float:
        played = [item for item in self.source.interventions if node in item.injected]
        return sum(item._lowest_at(node) for item in played) if self.source.is_tabulated else 0.0

    def _check_devices(self, devices: Devices | None) -> None:
        was_light, is_light = (
            bool(each and each.actuators) for each in (self.source.devices, devices)
        )
        if was_light and not is_light:
            raise ClincError("The replayed recording holds light. Give its opsins in devices.")
        if is_light and not was_light and not self.source.is_tabulated:
            raise ClincError(
                "The replayed recording holds current, not light. Leave out the actuators, or "
                "record it through them."
            )

    def _check_model(self, model: NodeModel) -> None:
        if self.source.model._has_cells and not model._has_cells:
            raise ClincError(
                "A recording of Cells replays only into Cells. For another model, give its "
                "stimulus as a Waveform."
            )

    def _check_timing(self, dt: float) -> None:
        if self.source.is_tabulated:
            check_delays(self.source.circuit, dt)
        elif not math.isclose(self.source.dt, dt, rel_tol=1e-9):
            raise ClincError(
                f"The replayed trial ran with dt = {self.source.dt}, not {Seconds(dt)}. "
                "Use the same dt."
            )
        super()._check_timing(dt)

    def __repr__(self) -> str:
        times = {"start": self.start, "stop": self.stop}
        span = "".join(f", {name}='{time}'" for name, time in times.items() if time)
        return f"Replay(<Recording>, nodes={self.nodes}{span})"


def replays(interventions: Iterable[Intervention]) -> list[Replay]:
    """Those interventions that run another protocol alongside."""
    return [item for item in interventions if isinstance(item, Replay)]


def with_sources(protocol: Protocol) -> Iterator[Protocol]:
    """The protocol, and all that its replays run alongside."""
    yield protocol
    for replay in replays(protocol.interventions):
        yield from with_sources(replay.source)
