"""Where a circuit settles under steady commands, and its devices' small-signal responses there."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from clinc._base.errors import ClincError, listing
from clinc._base.kinds import NoTheoryError, require_own_theory
from clinc._base.units import Complexes, Floats
from clinc.circuit import Circuit
from clinc.experiment.controllers import law_transfer
from clinc.experiment.devices.apparatus import Apparatus, LoopScale
from clinc.experiment.devices.devices import Devices
from clinc.experiment.devices.tissue import Tissue
from clinc.experiment.interventions import Intervention, effectiveness, injected_nodes
from clinc.experiment.replay import replays
from clinc.models import NodeModel, linear_system

MAX_NODES = 500
_DIM = 1e-7  # a command, below which light counts as off
_LARGEST_RATIO, _LARGEST_SHIFT = 4.0, 0.25  # of light, and of a spiking node's input, in one step
_NEGLIGIBLE = 1e-4

Response = Callable[[Complexes], Complexes]


class OperatingPoint:
    """The steady state, found by Newton's method through the curves of cells and devices.

    Attributes
    ----------
    activity, commands : array
        Of each node. A command is a current, or signed light.
    system : LinearSystem
        With its cells linearised here.
    stuck : list of str
        The nodes whose loops lie at a limit of their light.
    """

    def __init__(
        self,
        circuit: Circuit,
        model: NodeModel,
        interventions: Sequence[Intervention],
        devices: Devices | None,
    ) -> None:
        self.model, self.nodes = model, circuit.nodes
        self.system = self._at_rest = linear_system(circuit, model)
        if len(self.system) > MAX_NODES:
            raise NoTheoryError(
                f"With devices or designed gains, theory takes up to {MAX_NODES} nodes; this "
                f"circuit has {len(self.system)}. Take a subcircuit."
            )
        tissue = Tissue.of(devices or Devices(), model, self.nodes, self.system.resting)
        self.apparatus = Apparatus(tissue, injected_nodes(interventions))
        self.earlier = [
            OperatingPoint(played.wiring, played.model, played.interventions, played.devices)
            for played in (replay._played for replay in replays(interventions))
        ]
        self._loops = [item for item in interventions if item.controller]
        self.scales: dict[str, LoopScale] = {
            item.sites[0]: self.apparatus.loop_scale(item.sites[0], item.controller)
            for item in self._loops
            if item.controller
        }
        self._settle(interventions)

    @property
    def reading(self) -> Floats:
        """The mean that each node is read at."""
        return self.apparatus.reading(self.activity)

    def require_reach(self) -> None:
        """Refuse a target that the light cannot hold."""
        for item in self._loops:
            if (node := item.sites[0]) in self.stuck:
                k = self.nodes.index(node)
                remedy = "Ask for less, or raise the expression or the limit."
                if abs(self.commands[k]) <= _DIM:
                    remedy = "Move the target, or add an opsin with the opposite effect."
                raise ClincError(
                    f"The light cannot reach the target of {self._target(item):.3g} at "
                    f"{listing([node])}: the nearest that it holds is about {self.reading[k]:.3g}. "
                    f"{remedy}"
                )

    def inputs(self, node: str) -> Iterator[tuple[str, Response]]:
        """Each node that a command reaches, and the input that a command of e^{st} gives it."""
        if (lighting := self.apparatus.lighting) is None:
            yield node, np.ones_like
            return
        voltage = lighting.tissue.voltage(self.activity)
        for k, response in lighting.responses(node, self.commands, voltage, _DIM):
            yield self.nodes[k], response

    def shunts(self) -> Floats:
        """The input that open channels take from each node for a unit of its own activity."""
        lighting = self.apparatus.lighting
        if lighting is None or self.model.spiking or not lighting.tissue.units[1]:
            return np.zeros(len(self.nodes))
        below, above = (self._currents(self.activity + shift) for shift in (-0.005, 0.005))
        return np.asarray((below - above) / 0.01)

    @cached_property
    def sensing(self) -> Floats:
        """``[read, active]``: the steady reading for a unit of activity, where it matters."""
        slopes = self._slopes()
        return np.where(np.abs(slopes) > _NEGLIGIBLE * np.abs(slopes).max(1)[:, None], slopes, 0)

    def sensor_response(self, s: Complexes) -> Complexes:
        """How readings follow an activity of e^{st}, as a share of `sensing`."""
        if (imager := self.apparatus.imager) is None:
            return np.ones_like(s)
        require_own_theory(imager, ["transfer"], ["code", "readout", "variables"])
        return np.broadcast_to(imager.transfer(s), s.shape)

    def reading_noise(self, dt: float) -> Floats:
        """The deviation of the noise that a sensor adds: to a frame, or to a step's spikes."""
        if probes := self.apparatus.probes:
            return np.sqrt(probes.noise_power(self.activity) / dt)
        assert self.apparatus.imager
        return self.apparatus.imager.deviation(self.reading)

    def stretch(self, node: str) -> float:
        """The light, or the current, for a unit of a controller's command."""
        return self.scales[node].reverse if self.commands[self.nodes.index(node)] < 0 else 1.0

    def _slopes(self) -> Floats:
        if not self.apparatus.senses:
            return np.eye(len(self.nodes))
        return np.transpose(
            [self.apparatus.slopes(self.activity, k) for k in range(len(self.nodes))]
        )

    def _currents(self, activity: Floats) -> Floats:
        if lighting := self.apparatus.lighting:
            return lighting.currents(self.commands, lighting.tissue.voltage(activity))
        return self.commands

    def _target(self, item: Intervention) -> float:
        assert item.signal
        return item.signal.average(self.apparatus.resting_reading[self.nodes.index(item.sites[0])])

    def _given(self, interventions: Sequence[Intervention]) -> tuple[Floats, Floats]:
        """The mean of what is commanded without feedback, and of what clamps add to the output."""
        commands, clamped = np.zeros(len(self.nodes)), np.zeros(len(self.system))
        for item in interventions:
            for k in map(self.nodes.index, item.sites if item.signal else ()):
                if item.signal and item.clamped:
                    rest = self.system.resting[k]
                    clamped[k] = item.clamped[self.nodes[k]] * item.signal.average(rest)
                elif item.signal and not item.controller:
                    commands[k] += item.signal.average(0.0)
        for replay, point in zip(replays(interventions), self.earlier, strict=True):
            for node in replay.nodes:
                commands[self.nodes.index(node)] += point.commands[point.nodes.index(node)]
        return commands, clamped

    def _softness(self, item: Intervention) -> float:
        """The steady error for a unit of command: zero for a law that integrates."""
        law, scale = item.controller, self.scales[item.sites[0]]
        assert law
        if law._needs_design or law._joint:
            return 0.0
        steady = law_transfer(law, np.array([1e-9j]), float(law.period or 1e-4), scale.gain)[0]
        return float((1 / steady).real) if steady else math.copysign(1e12, scale.gain)

    def _cells(self, total: Floats) -> tuple[Floats, Floats]:
        """Each cell's output under this total input, and its slope; `system` moves there."""
        system = self._at_rest
        if self.model.spiking and (
            driven := self.model._driven(self.nodes, total - system.links() @ system.resting)
        ):
            self.system = replace(system, cells=driven._linearised(Circuit(nodes=self.nodes)).cells)
            return driven.resting_activity(self.nodes), driven.gain(self.nodes)
        steady = system.each(lambda cell: cell.steady)
        return system.offset + steady * total, steady

    def _settle(self, interventions: Sequence[Intervention]) -> None:
        size, count, lit = len(self.system), len(self.nodes), self.apparatus.lighting is not None
        links, (given, clamped) = self.system.links().toarray(), self._given(interventions)
        own = np.append(1 - effectiveness(self.nodes, interventions), np.ones(size - count))
        sites = np.array([self.nodes.index(node) for node in self.scales], dtype=np.int64)
        targets, softness = (
            np.array(list(map(f, self._loops))) for f in (self._target, self._softness)
        )
        low, high, reverse = (
            np.array([getattr(s, name) for s in self.scales.values()], dtype=float)
            for name in ("low", "high", "reverse")
        )
        total = links[:, :count] @ self.system.resting
        fed = np.clip(np.full(len(sites), 1e-3), low, high) if lit else np.zeros(len(sites))
        for _ in range(200):
            output, slope = self._cells(total)
            output, slope = own * output + clamped, own * slope
            self.activity, self.commands = output[:count], given.copy()
            stretch = np.where(fed < 0, reverse, 1)
            self.commands[sites] += stretch * fed
            jacobian = np.zeros((size + len(sites),) * 2)
            jacobian[:size, :size] = np.eye(size) - links * slope
            jacobian[range(count), range(count)] += self.shunts() * slope[:count]
            for column, node in enumerate(self.scales):
                for reached, response in self.inputs(node):
                    steady = response(np.zeros(1, complex))[0].real * stretch[column]
                    jacobian[self.nodes.index(reached), size + column] = -steady
            missing = (
                links @ output + np.pad(self._currents(self.activity), (0, size - count)) - total
            )
            errors = np.zeros(0)
            if len(sites):
                jacobian[size:, :count] = self._slopes()[sites] * slope[:count]
                jacobian[size:, size:] = np.diag(softness)
                errors = targets - self.reading[sites] - softness * fed
            rising = errors * [scale.gain for scale in self.scales.values()] > 0
            stuck = lit & np.where(rising, fed >= high, fed <= low)
            free = np.append(np.ones(size, dtype=bool), ~stuck)
            step = np.zeros(len(free))
            step[free] = np.linalg.lstsq(
                jacobian[np.ix_(free, free)], np.append(missing, errors)[free], rcond=1e-15
            )[0]
            if np.all(np.abs(step) <= 1e-6 * np.abs(np.append(total, fed)) + 1e-9):
                self.stuck = [self.nodes[k] for k in sites[stuck]]
                return
            largest = _LARGEST_SHIFT if self.model.spiking else np.inf
            total = total + np.clip(step[:size], -largest, largest)
            fed = np.clip(_brightened(fed, step[size:]), low, high) if lit else fed + step[size:]
        raise NoTheoryError(
            "No steady state was found under these interventions. Check that the targets can be "
            "reached, or weaken the circuit's loops."
        )


def _brightened(light: Floats, step: Floats) -> Floats:
    """Light spans decades, so it changes by a bounded factor, and passes zero only when dim."""
    bounds = np.sort([light / _LARGEST_RATIO, light * _LARGEST_RATIO], axis=0)
    slack = 10 * _DIM * (np.abs(light) < 10 * _DIM)
    return np.asarray(np.clip(light + step, bounds[0] - slack, bounds[1] + slack))
