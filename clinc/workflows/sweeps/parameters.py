"""The parameters of a circuit, a model, interventions or devices that an axis can set by name."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import combinations
from typing import Any

from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.devices.devices import Devices
from clinc.experiment.interventions import Intervention
from clinc.models import NodeModel

RUN = ("duration", "samples", "sample", "dt", "trials", "seed")
_SHAPERS = {"weight": Circuit.with_weight, "scale": Circuit.scaled, "delay": Circuit.with_delay}
_MEMBERS = ("current", "target", "controller")


@dataclass(frozen=True)
class Slot:
    """One parameter. `owners` lead to it, and any of them may stand before it in a dotted name."""

    owners: tuple[str, ...]
    field: str
    item: int = 0  # which intervention
    member: str = ""  # its signal or controller

    @property
    def names(self) -> frozenset[str]:
        """Every way to write it."""
        return _names(self.owners, self.field)

    @property
    def role(self) -> str:
        """Its name without the node: slots of one role may be set together."""
        if self.field == "node":
            return ".".join([*self.owners, self.field])
        return f"{self.member or self.owners[0]}.{self.field}"


def slots_of(value: Any) -> Iterator[Slot]:
    """The parameters of a circuit, a model, or a tuple of interventions."""
    if isinstance(value, Circuit):
        wired = len(edge_arrays(value)[0])
        yield from (Slot(("circuit",), name) for name in _SHAPERS if wired or name == "scale")
    elif isinstance(value, NodeModel):
        yield from (Slot(("model", value.kind), field.name) for field in fields(value))
    elif isinstance(value, Devices):
        yield from _device_slots(value)
    elif isinstance(value, tuple):
        for k, item in enumerate(value):
            if isinstance(item, Intervention) and (item.signal or not item.injected):
                yield from _intervention_slots(item, k)


def with_values(value: Any, settings: Mapping[Slot, Any]) -> Any:
    """A circuit, a model, or a tuple of interventions, with some of its slots set."""
    if not settings:
        return value
    if isinstance(value, tuple):
        return tuple(
            _set_intervention(item, {slot: new for slot, new in settings.items() if slot.item == k})
            for k, item in enumerate(value)
        )
    if isinstance(value, Devices):
        return _set_devices(value, settings)
    changes = {slot.field: new for slot, new in settings.items()}
    if isinstance(value, NodeModel):
        return replace(value, **changes)
    for name, shape in _SHAPERS.items():
        if name in changes:
            value = shape(value, changes[name])
    return value


def _intervention_slots(item: Any, k: int) -> Iterator[Slot]:
    owners = (item.kind.replace("-", "_"), *item.sites[:1])
    for field in fields(item):
        if field.name != "effectiveness" or item.controller is None:
            yield Slot(owners, field.name, k)
        if field.name in _MEMBERS and (member := getattr(item, field.name)) is not None:
            for inner in fields(member):
                yield Slot((*owners, field.name), inner.name, k, field.name)


def _set_intervention(item: Any, settings: Mapping[Slot, Any]) -> Any:
    # A signal or controller is swapped before its own parameters are set.
    if own := {slot.field: new for slot, new in settings.items() if not slot.member}:
        item = replace(item, **own)
    for member in _MEMBERS:
        if inner := {slot.field: new for slot, new in settings.items() if slot.member == member}:
            item = replace(item, **{member: replace(getattr(item, member), **inner)})
    return item


def _device_slots(devices: Devices) -> Iterator[Slot]:
    # The tissue's seed is left out, since that name means the simulation's.
    yield from (Slot(("devices",), each.name) for each in fields(devices) if each.name != "seed")
    parts: list[tuple[int, str, Any]] = [(0, "sensor", devices.sensor)] * bool(devices.sensor)
    for k, actuator in enumerate(devices.actuators):
        parts += [(k, "actuator", actuator), (k, "light", actuator.light)]
    for k, member, part in parts:
        yield from (Slot(("devices", member), each.name, k, member) for each in fields(part))


def _set_devices(devices: Devices, settings: Mapping[Slot, Any]) -> Devices:
    def changed(part: Any, member: str, k: int = 0) -> Any:
        own = {s.field: new for s, new in settings.items() if (s.member, s.item) == (member, k)}
        return replace(part, **own) if own else part

    devices = changed(devices, "")
    actuators = [changed(each, "actuator", k) for k, each in enumerate(devices.actuators)]
    lit = [replace(each, light=changed(each.light, "light", k)) for k, each in enumerate(actuators)]
    return replace(devices, actuators=lit, sensor=changed(devices.sensor, "sensor"))


@cache
def _names(owners: tuple[str, ...], field: str) -> frozenset[str]:
    chosen = (some for size in range(len(owners) + 1) for some in combinations(owners, size))
    return frozenset(".".join([*some, field]) for some in chosen)
