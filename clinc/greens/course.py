"""The graded network on a grid of time, under a drive, ready to be integrated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.machine import require_room
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import Floats, Integers, Seconds, rounded
from clinc.experiment.currents import Course
from clinc.greens.integration import Forcing, GradedEquations, advance
from clinc.models import LinearSystem
from clinc.models.conductances import Conductances
from clinc.theory.variables import pace

_STABLE_REACH = 1.2  # rate × substep. Gap junctions at most double a rate, and the limit is 2.78.
_ACCURATE_REACH = 0.25
_SUBSTEPS_TO_DIE_AWAY = 6
_MAX_OPERATIONS = 2e12  # about an hour
_OPERATIONS_PER_CHUNK = 5e7
_VALUES_PER_CHUNK = 2**17
_DIVERGED = 1e100
_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Excursion:
    """A network driven by `currents` from rest, or made to follow `recorded` potentials.

    `nonlinear` flags the synapses whose kinetics are kept whole, with all else linear. None is
    Eqs 6 and 7 in full, where an opening synapse also loads its target. `recorded` is
    ``[time, node]``, in mV from rest.
    """

    network: Conductances
    nonlinear: np.ndarray | None
    time: Floats
    step: Seconds
    currents: tuple[Course, ...] = ()
    recorded: Floats | None = None

    @cached_property
    def system(self) -> LinearSystem:
        """The network linearised at rest."""
        return self.network.linearised()

    @cached_property
    def moving(self) -> np.ndarray:
        """Whether each gate is nonlinear."""
        flags = np.zeros(len(self.network.gates), dtype=bool)
        flags[self.network.gate[slice(None) if self.nonlinear is None else self.nonlinear]] = True
        return flags

    @property
    def shunt(self) -> Floats:
        """The rate with which each synapse loads its target, for each unit of Δs."""
        return self.network.strength * (self.nonlinear is None)

    @cached_property
    def states(self) -> Floats:
        """The potentials and then the gates, from rest, as ``[time, variable]``."""
        rows = np.arange(len(self.system))
        require_room(len(self.time) * len(rows), "Shorten the duration or lengthen the step.")
        states = np.empty((len(self.time), len(rows)))
        for span, values, _ in self.sweep(rows):
            states[span] = values[..., 0]
        return states

    def gating(self) -> tuple[Floats, Floats]:
        """The gain and rate in dδs/dt = gain·δV − rate·δs, as ``[time, gate]``."""
        network = self.network
        voltage, opened = np.split(self.states, [len(network.nodes)], axis=1)
        now = network.gates.linearised(network.rest + voltage, network.activation + opened)
        resting = network.gates.linearised(network.rest, network.activation)
        gain, rate = (np.where(self.moving, *pair) for pair in zip(now, resting, strict=True))
        return gain, rate

    @cached_property
    def fastest(self) -> float:
        """A bound on the rates of the nodes and gates, with every synapse as open as can be."""
        network, gates = self.network, self.network.gates
        headroom = (gates.rise / (gates.rise + gates.decay) - network.activation)[network.gate]
        loaded = network.total + network.summed(self.shunt * headroom)
        swing = pace(self.system).swing
        return max(loaded.max(), (gates.rise + gates.decay).max(initial=0), swing)

    def sweep(
        self,
        watched: Integers,
        source: int = -1,
        starts: Integers = _NONE,
        probes: Sequence[Course] = (),
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield spans of time, with the watched rows at each time and their means until the next.

        Both are ``[time, row, column]``. After the trajectory in column 0 come the responses to
        impulses in `source` at the steps `starts`, or else to the currents `probes`.
        """
        network, parts = self.network, self._substeps()
        probed = np.array([network.nodes.index(item.node) for item in probes], dtype=np.int64)
        starts = np.zeros_like(probed) if probes else starts
        equations, width = self._equations(), 1 + len(starts)
        work = 4 * parts * width * (len(equations.rows) + 2 * len(self.system))
        if work * len(self.time) > _MAX_OPERATIONS:
            raise ClincError(
                f"This takes {parts * len(self.time):,} steps for each of {width} columns, because "
                f"the circuit changes within {rounded(1 / self.fastest, 2)}: hours of work. "
                "Choose fewer probe times or a shorter duration, or scale the weights down."
            )
        stored = width * (len(watched) + parts) + parts * len(network.nodes)
        length = max(1, int(min(_OPERATIONS_PER_CHUNK / work, _VALUES_PER_CHUNK / stored)))
        state = np.zeros((width, len(self.system)))
        state[0] = self._initial_state()
        with progress_bar("Integrating") as report:
            for first in range(0, len(self.time), length):
                count = min(length, len(self.time) - first)
                values, means = np.zeros((2, count, width, len(watched)))
                forcing = Forcing(
                    *self._drive(first, count, parts),
                    int(source),
                    starts - first,
                    probed,
                    self._rates(probes, first, count, parts),
                )
                with compiling_shown():
                    advance(equations, forcing, state, float(self.step), watched, values, means)
                if not np.abs(state).max() < _DIVERGED:
                    raise UnstableCircuitError(
                        f"The response grew without bound after {Seconds(self.time[first])}. "
                        "Shorten the duration, or keep more edges nonlinear."
                    )
                report((first + count) / len(self.time))
                yield slice(first, first + count), values.swapaxes(1, 2), means.swapaxes(1, 2)

    def _substeps(self) -> int:
        """Enough to be stable, and to be accurate for all that outlasts a step."""
        reach = self.fastest * self.step
        accurate = min(reach / _ACCURATE_REACH, _SUBSTEPS_TO_DIE_AWAY)
        gates, speed = self.network.gates, np.zeros(len(self.network.nodes))
        if self.recorded is not None:
            speed = np.abs(np.diff(self.recorded, axis=0)).max(axis=0) / self.step
        for item in self.currents:
            node = self.network.nodes.index(item.node)
            speed[node] += np.abs(item.values).max() * self.network.charging[node]
        crossing = (speed[gates.pre] * np.abs(gates.slope) * self.moving).max(initial=0) * self.step
        return math.ceil(max(reach / _STABLE_REACH, accurate, crossing))

    def _initial_state(self) -> Floats:
        if self.recorded is None:
            return np.zeros(len(self.system))
        network, voltage = self.network, self.recorded[0]
        gain, rate = network.gates.linearised(network.rest, network.activation)
        whole = network.gates.steady(network.rest + voltage) - network.activation
        linear = gain / rate * voltage[network.gates.pre]
        return np.concatenate([voltage, np.where(self.moving, whole, linear)])

    def _drive(self, first: int, count: int, parts: int) -> tuple[Integers, Floats]:
        nodes = self.network.nodes
        if self.recorded is None:
            driven = np.array([nodes.index(item.node) for item in self.currents], dtype=np.int64)
            return driven, self._rates(self.currents, first, count, parts)
        rows = np.minimum(np.arange(first, first + count + 1), len(self.time) - 1)
        slopes = np.diff(self.recorded[rows], axis=0) / self.step
        return np.arange(len(nodes)), np.repeat(slopes[:, None], parts, axis=1)

    def _rates(self, currents: Sequence[Course], first: int, count: int, parts: int) -> Floats:
        """What each current adds to dV/dt, as ``[step, substep, current]``."""
        edges = self.time[first] + np.arange(count * parts + 1) * self.step / parts
        rates = np.empty((count * parts, len(currents)))
        for k, item in enumerate(currents):
            charging = self.network.charging[self.network.nodes.index(item.node)]
            rates[:, k] = charging * item.means(edges)
        return rates.reshape(count, parts, len(currents))

    def _equations(self) -> GradedEquations:
        network, gates, gaps = self.network, self.network.gates, self.network.gaps.tocoo()
        size, diagonal = len(network.nodes), np.arange(len(self.system))
        rows = diagonal, gaps.row, network.post, diagonal[size:]
        columns = diagonal, gaps.col, size + network.gate, gates.pre
        return GradedEquations(
            rows=np.concatenate(rows).astype(np.uint32),
            columns=np.concatenate(columns).astype(np.uint32),
            total=network.total,
            gap_rate=gaps.data,
            push=network.push,
            shunt=self.shunt,
            nonlinear=self.moving,
            slope=gates.slope,
            offset=gates.slope * (network.rest[gates.pre] - gates.threshold),
            rise=gates.rise,
            decay=gates.decay,
            activation=network.activation,
            prescribed=self.recorded is not None,
        )
