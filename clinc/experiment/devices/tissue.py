"""A circuit's neurons as the devices meet them: in space, and in physical units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from clinc._base.amounts import as_unit
from clinc._base.errors import ClincError, listing
from clinc._base.nodes import positions
from clinc._base.units import Floats, Integers
from clinc.experiment import noise
from clinc.experiment.devices.devices import Devices
from clinc.models.base import NodeModel, population_sizes
from clinc.models.pasted import unit_of_input, unit_of_measure

_VOLUME = 1e9 / 20_000  # µm³ a neuron
_TYPICAL_POTENTIAL = -60.0  # mV
_MIDWAY = 0.5  # from reset to threshold; where theory takes a spiking membrane to be
SPIKING_UNITS, ABSTRACT_UNITS = (200.0, 20.0, -70.0), (50.0, 0.0, _TYPICAL_POTENTIAL)


@dataclass(frozen=True, eq=False)
class Tissue:
    """The neurons of one copy of a circuit, each in the node `node_of`.

    `resting` is each node's activity without input, and `gain` what a unit of current adds to it.
    """

    devices: Devices
    nodes: tuple[str, ...]
    node_of: Integers
    resting: Floats
    gain: Floats
    spiking: bool
    usual_units: tuple[float, float, float]
    has_model: bool = True
    """False for a user's own group, whose gains are in physical units as they stand."""

    @classmethod
    def of(cls, devices: Devices, model: NodeModel, nodes: Sequence[str], resting: Floats) -> Self:
        """The neurons of a model."""
        node_of = np.repeat(np.arange(len(nodes)), population_sizes(model, nodes))
        units = SPIKING_UNITS if model.spiking else ABSTRACT_UNITS
        if model._has_synapses:
            units = (1.0, 1.0, 0.0)
        elif model._has_own_code and devices.actuators:
            units = _written_units(model, devices, units)
        spiking = bool(model.spiking)
        return cls(devices, tuple(nodes), node_of, resting, model.gain(nodes), spiking, units)

    @property
    def units(self) -> tuple[float, float, float]:
        """The pA in a unit of input, the mV in a unit of v, and the mV at v = 0."""
        given = self.devices.current_unit, self.devices.voltage_unit, self.devices.zero_voltage
        pairs = zip(given, self.usual_units, strict=True)
        current, voltage, zero = (usual if own is None else own for own, usual in pairs)
        return current, voltage, zero

    def voltage(self, activity: Floats) -> Floats:
        """Each node's typical potential in mV, at this activity."""
        _, unit, zero = self.units
        if not self.has_model or (self.spiking and not zero):  # v is a potential itself
            return np.full(len(self.nodes), _TYPICAL_POTENTIAL)
        return zero + unit * (np.full(len(self.nodes), _MIDWAY) if self.spiking else activity)

    def rate(self, activity: Floats) -> Floats:
        """Each node's firing rate in Hz, at this activity."""
        if self.spiking:
            return activity
        return self.devices.resting_rate + self.devices.rate_unit * (activity - self.resting)

    @cached_property
    def members(self) -> list[Integers]:
        """The neurons of each node."""
        return np.split(np.argsort(self.node_of, kind="stable"), np.cumsum(self.sizes)[:-1])

    @cached_property
    def sizes(self) -> Integers:
        """The number of neurons in each node."""
        return np.bincount(self.node_of, minlength=len(self.nodes))

    @cached_property
    def centres(self) -> Floats:
        """``[node, xyz]`` in µm."""
        given = self.devices.positions
        if given is None:
            row, column = np.divmod(np.arange(len(self.nodes)), math.isqrt(len(self.nodes) - 1) + 1)
            return float(self.devices.spacing) * np.column_stack([column, row, 0 * row])
        if missing := [node for node in self.nodes if node not in given]:
            raise ClincError(
                f"positions has no position for {listing(missing)}. Give every node one, or leave "
                "positions out to have them laid on a grid."
            )
        return np.array([np.mean(given[node], axis=0) for node in self.nodes])

    @cached_property
    def positions(self) -> Floats:
        """``[neuron, xyz]`` in µm."""
        keys = self._keys("position")
        direction = np.column_stack([noise.keyed_normal(keys, axis) for axis in range(3)])
        usual = np.cbrt(3 * _VOLUME * self.sizes / (4 * np.pi))
        radius = (self.sizes > 1) * np.asarray(self.devices.radius or usual)
        distance = radius[self.node_of] * np.cbrt(noise.keyed_uniform(keys, 3))
        offsets = direction * (distance / np.linalg.norm(direction, axis=1))[:, None]
        placed = self.centres[self.node_of] + offsets
        for node, members in zip(self.nodes, self.members, strict=True):
            points = (self.devices.positions or {}).get(node, ())
            if len(points) == len(members):
                placed[members] = points
            elif len(points) > 1:
                raise ClincError(
                    f"'{node}' has {len(points)} positions and {len(members)} neurons. Give one "
                    "for its centre, or one for each neuron."
                )
        return np.asarray(placed)

    @cached_property
    def levels(self) -> Floats:
        """``[actuator, node]``: the mean expression, or NaN where none was stated."""
        levels = np.full((len(self.devices.actuators), len(self.nodes)), np.nan)
        for row, actuator in zip(levels, self.devices.actuators, strict=True):
            if isinstance(given := actuator.expression, dict):
                row[positions(given, self.nodes)] = list(given.values())
            else:
                row[:] = given
        return levels

    @cached_property
    def expression(self) -> Floats:
        """``[actuator, neuron]``."""
        expression = np.nan_to_num(self.levels)[:, self.node_of]
        for k, actuator in enumerate(self.devices.actuators):
            width = math.sqrt(math.log1p(actuator.spread**2))
            draws = noise.keyed_normal(self._keys("expression"), k)
            expression[k] *= np.exp(width * draws - width**2 / 2)
        return expression

    @cached_property
    def traits(self) -> Floats:
        """A standard normal draw for each node, which a sensor may use."""
        keys = noise.keys(self.devices.seed, "trait", self.nodes, np.zeros(1, dtype=np.int64))
        return noise.keyed_normal(keys[0], 0)

    @cached_property
    def within(self) -> Integers:
        """Each neuron's number within its node."""
        within = np.empty(len(self.node_of), dtype=np.int64)
        within[np.concatenate(self.members)] = np.concatenate(list(map(np.arange, self.sizes)))
        return within

    def _keys(self, purpose: str) -> Integers:
        streams = noise.streams((self.devices.seed, purpose, node) for node in self.nodes)
        return noise.stream_keys(streams[self.node_of], np.zeros(1, np.int64), self.within)[0]


def _written_units(
    model: NodeModel, devices: Devices, usual: tuple[float, float, float]
) -> tuple[float, float, float]:
    """Equations with units say for themselves how many pA and mV there are in 1."""
    current, voltage = unit_of_input(model), unit_of_measure(model)
    pA, mV = as_unit("pA"), as_unit("mV")
    assert pA and mV
    scale = (voltage / mV, 0.0) if voltage and voltage.powers == mV.powers else usual[1:]
    if current and current.powers == pA.powers:
        return current / pA, *scale
    if (current or voltage) and devices.current_unit is None:
        raise ClincError(
            f"Light gives a current, but {type(model).__name__} does not declare 'I : amp'. Do "
            "that, or say with Devices(current_unit=) how much current 1 stands for."
        )
    return usual[0], *scale
