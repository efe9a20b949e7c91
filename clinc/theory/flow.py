"""A linear system under steady interventions, as a linear signal-flow graph in discrete time.

Its variables are activities, injected currents and controllers' errors. A replayed trial is a
second copy in the same graph. Frequencies θ are in radians a step, and for the linear-Gaussian
model the graph is exactly what the simulator computes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from clinc._base.nodes import positions
from clinc._base.units import Complexes, Floats, Time
from clinc.experiment.controllers import Controller, law_transfer, low_pass
from clinc.experiment.designed import joint_loops
from clinc.experiment.interventions import Intervention, effectiveness
from clinc.experiment.replay import replays
from clinc.experiment.signals import Signal
from clinc.models import LinearSystem, NodeModel, linear_system
from clinc.models.base import population_sizes, rate_filter
from clinc.theory.operating import OperatingPoint

Transfer: TypeAlias = Callable[[Floats], Any]

SLOWEST = 1e-6  # rad/s; what changes more slowly counts as constant


@dataclass(frozen=True)
class Source:
    """Unit white noise, drawn every `hold` steps and held, then filtered onto a variable."""

    onto: int
    transfer: Transfer
    hold: int = 1


@dataclass(frozen=True)
class Link:
    """A filter from one variable to another, which samples its input every `period` steps."""

    onto: int
    origin: int
    transfer: Transfer
    period: int = 1
    integrators: int = 0


@dataclass(frozen=True)
class Copy:
    """A circuit whose cells are the variables from `first` on, and `own_share` of each."""

    system: LinearSystem
    model: NodeModel
    own: Floats
    first: int
    point: OperatingPoint | None
    read: int
    """The first of the variables that controllers see: the cells, or a sensor's readings."""

    @property
    def frame(self) -> Time | None:
        """Of a sensor that gives frames."""
        imager = self.point and self.point.apparatus.imager
        return imager.frame if imager else None


class Flow:
    """The graph of a system under its model. Its first variables are the nodes' activities.

    `step` is the time step; `default_hold` is how long a signal without a hold lasts. Every
    controller's command is multiplied by `loop_gain`, or left out if the loops are `opened`.

    Devices and joint laws need the `point` at which they are linearised. It knows the means, which
    the graph then does not. With a sensor, the first variables are its readings.

    Attributes
    ----------
    ports : dict
        For each controlled node, the variables of its command and of what is measured; if `opened`.
    poles : list
        The period of each joint law, and the eigenvalues with which its state moves.
    """

    def __init__(
        self,
        system: LinearSystem,
        model: NodeModel,
        interventions: Sequence[Intervention],
        step: float,
        default_hold: float,
        loop_gain: float = 1.0,
        point: OperatingPoint | None = None,
        opened: bool = False,
    ) -> None:
        self.step, self.default_hold, self._loop_gain = step, default_hold, loop_gain
        self.constant: list[float] = []
        self.sources: list[Source] = []
        self.links: list[Link] = []
        self._copies: list[Copy] = []
        self.ports: dict[str, tuple[int, int]] = {}
        self.poles: list[tuple[int, Complexes]] = []
        self._add_copy(system, model, interventions, point, opened)

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.constant)

    @property
    def samplers(self) -> list[Link]:
        """The links that are not time-invariant."""
        return [link for link in self.links if link.period > 1]

    @property
    def longest_lag(self) -> float:
        """The longest delay of an edge, in steps."""
        return max(float(copy.system.delay.max(initial=0)) for copy in self._copies) / self.step

    def system(self, theta: Floats, with_samplers: bool = False) -> Complexes:
        """1 − M(θ), where x = M·x + inputs over the time-invariant links."""
        flat = theta.ravel()
        matrix = np.tile(np.eye(self.size, dtype=complex), (len(flat), 1, 1))
        for copy in self._copies:
            system = copy.system
            distinct = {cell: cell.stepped(flat, self.step) for cell in set(system.cells)}
            passed = copy.own * np.stack([distinct[cell] for cell in system.cells], axis=-1)
            delayed = system.weight * np.exp(-1j * np.outer(flat, system.delay / self.step))
            entries: Any = (slice(None), copy.first + system.post, copy.first + system.pre)
            np.subtract.at(matrix, entries, delayed * passed[:, system.post])
        for link in self.links:
            if with_samplers or link.period == 1:
                matrix[:, link.onto, link.origin] -= link.transfer(flat)
        return matrix.reshape(*theta.shape, self.size, self.size)

    def _variable(self) -> int:
        self.constant.append(0.0)
        return self.size - 1

    def _steps(self, time: Time) -> int:
        return max(1, round(float(time) / self.step))

    def _add_copy(
        self,
        system: LinearSystem,
        model: NodeModel,
        interventions: Sequence[Intervention],
        point: OperatingPoint | None,
        opened: bool = False,
    ) -> dict[str, int]:
        """Add a circuit's variables, and return those of its currents by node."""
        read = self.size
        if point and point.apparatus.senses:
            self.constant += [0.0] * len(system.nodes)
        copy = Copy(system, model, own_share(system, interventions), self.size, point, read)
        self._copies.append(copy)
        self.constant += list(copy.own * system.offset)
        for k, cell in enumerate(system.cells):
            for noise in cell.noises(self.step):
                self.sources.append(Source(copy.first + k, _times(copy.own[k], noise)))

        injected = dict.fromkeys(node for item in interventions for node in item.injected)
        currents = {node: self._add_current(copy, system.nodes.index(node)) for node in injected}
        if point:
            self._add_devices(copy, point)
        for k, replay in enumerate(replays(interventions)):
            source, then = replay.source, point.earlier[k] if point else None
            played = then.system if then else linear_system(source.wiring, source.model)
            earlier = self._add_copy(played, source.model, source.interventions, then)
            self.links += [Link(currents[node], earlier[node], _one) for node in replay.nodes]
        for item in interventions:
            if item.signal is None:
                continue
            for node in item.sites:
                k = system.nodes.index(node)
                if item.controller and opened:
                    measured = self._variable()
                    self._add_measurement(copy, k, item.controller, measured, 1)
                    self.ports[node] = currents[node], measured
                elif item.controller and item.controller._joint:
                    continue
                elif item.controller:
                    self._add_controller(copy, k, item.controller, item.signal, currents[node])
                elif node in item.clamped:
                    self._add_clamp(copy, k, item.signal)
                else:
                    self._add_signal(currents[node], item.signal, 0.0)
        for loops in joint_loops(() if opened else interventions):
            self._add_joint(copy, loops, currents)
        return currents

    def _add_current(self, copy: Copy, k: int) -> int:
        current, nodes = self._variable(), copy.system.nodes
        for reached, response in copy.point.inputs(nodes[k]) if copy.point else [(nodes[k], _one)]:
            if reached in nodes:
                self._add_input(copy, nodes.index(reached), current, self._stepped(response))
        return current

    def _add_input(self, copy: Copy, k: int, origin: int, given: Transfer) -> None:
        cell = copy.system.cells[k]

        def passed(theta: Floats) -> Complexes:
            return copy.own[k] * cell.stepped(theta, self.step) * given(theta)

        self.links.append(Link(copy.first + k, origin, passed))

    def _stepped(self, response: Callable[[Complexes], Any]) -> Transfer:
        return lambda theta: response(1j * theta / self.step)

    def _add_devices(self, copy: Copy, point: OperatingPoint) -> None:
        """The conductance of open channels, and what a sensor makes of the activity."""
        places = positions(copy.system.nodes, point.nodes)
        for k, shunt in enumerate(point.shunts()[places]):
            if shunt:
                self._add_input(copy, k, copy.first + k, _times(-shunt, _one))
        if not point.apparatus.senses:
            return
        slopes, response = (
            point.sensing[np.ix_(places, places)],
            self._stepped(point.sensor_response),
        )
        for read, active in np.argwhere(slopes).tolist():
            transfer = _times(slopes[read, active], response)
            self.links.append(Link(copy.read + read, copy.first + active, transfer))
        hold = self._steps(copy.frame or self.step)
        for k, deviation in enumerate(point.reading_noise(self.step)[places]):
            if deviation:
                self.sources.append(Source(copy.read + k, _times(deviation, _one), hold))

    def _add_signal(self, onto: int, signal: Signal, resting: float, scale: float = 1.0) -> None:
        self.constant[onto] += scale * signal.average(resting)
        if (draws := signal._draws) and draws.variance:
            hold = self._steps(draws.hold or self.default_hold)
            self.sources.append(Source(onto, _times(scale * np.sqrt(draws.variance), _one), hold))

    def _add_clamp(self, copy: Copy, k: int, target: Signal) -> None:
        rest, own = copy.system.resting[k], copy.own[k]
        self._add_signal(copy.first + k, target, rest, 1 - own)
        if copy.model.spiking:  # the shot noise of thinning, and of the Poisson spikes
            rate = own * rest + max(target.average(rest), 0)
            power = (1 - own) * rate / population_sizes(copy.model, copy.system.nodes)[k]
            self.sources.append(Source(copy.first + k, _times(np.sqrt(power / self.step), _one)))

    def _add_controller(
        self, copy: Copy, k: int, controller: Controller, target: Signal, current: int
    ) -> None:
        nodes, step, period = copy.system.nodes, self.step, self._period(copy, controller)
        gain = copy.point.scales[nodes[k]].gain if copy.point else copy.model.gain(nodes)[k]
        applied = self._applied(copy, nodes[k], controller)

        def law(theta: Floats) -> Complexes:
            return law_transfer(controller, 1j * theta / step, period * step, gain) * applied(theta)

        error = self._variable()
        self._add_signal(error, target, copy.system.resting[k])
        self._add_measurement(copy, k, controller, error, -1)
        self.links.append(Link(current, error, law, period, _integrators(law, SLOWEST * step)))

    def _add_joint(self, copy: Copy, loops: Sequence[Any], currents: dict[str, int]) -> None:
        controller, count = loops[0].controller, len(loops)
        period, (a, b, c, d) = self._period(copy, controller), controller._joint._unclipped
        poles = np.linalg.eigvals(a)
        self.poles.append((period, np.where(np.abs(poles - 1) < 1e-9, 1, poles)))
        inputs = [self._variable() for _ in range(2 * count)]
        latest: dict[bytes, Complexes] = {}

        def law(row: int, column: int, applied: Transfer, theta: Floats) -> Complexes:
            if (key := theta.tobytes()) not in latest:  # all entries are asked for in turn
                z = np.exp(1j * theta * period)[..., None, None]
                latest.clear()
                latest[key] = c @ np.linalg.solve(z * np.eye(len(a)) - a, b + 0 * z) + d
            return latest[key].reshape(*theta.shape, count, -1)[..., row, column] * applied(theta)

        for k, item in enumerate(loops):
            place, applied = (
                copy.system.nodes.index(item.node),
                self._applied(copy, item.node, controller),
            )
            self._add_measurement(copy, place, controller, inputs[k], 1)
            self._add_signal(inputs[count + k], item.signal, 0.0)
            self.links += [
                Link(currents[item.node], origin, partial(law, k, column, applied), period)
                for column, origin in enumerate(inputs)
            ]

    def _period(self, copy: Copy, controller: Controller) -> int:
        return self._steps(controller.period or copy.frame or self.step)

    def _applied(self, copy: Copy, node: str, controller: Controller) -> Transfer:
        """From a command at a sample to what is given, later and for a period."""
        period, late = self._period(copy, controller), float(controller.latency) / self.step
        gain = self._loop_gain * (copy.point.stretch(node) if copy.point else 1)
        return lambda theta: gain * boxcar(theta, period) * np.exp(-1j * theta * late)

    def _add_measurement(
        self, copy: Copy, k: int, controller: Controller, onto: int, sign: int
    ) -> None:
        model, nodes, step = copy.model, copy.system.nodes, self.step
        period, counts = self._period(copy, controller), bool(model.spiking) and not copy.frame
        filtered = controller.measurement_filter
        smoothed_over = rate_filter(model, nodes)[k] * counts if filtered is None else filtered

        def sensor(theta: Floats) -> Complexes:
            return low_pass(smoothed_over, 1j * theta / step, period * step)

        def measured(theta: Floats) -> Complexes:
            return sign * sensor(theta) * boxcar(theta, period if counts else 1)

        self.links.append(Link(onto, copy.read + k, measured))
        if noise := model.per_node("measurement_sigma", nodes)[k]:
            hold = self._steps(controller.period or self.default_hold)
            self.sources.append(Source(onto, _times(noise, sensor), hold))


def own_share(system: LinearSystem, interventions: Sequence[Intervention]) -> Floats:
    """1 − γ of each cell: how much of its output is its own, and not a target."""
    hidden = len(system) - len(system.nodes)
    return np.append(1 - effectiveness(system.nodes, interventions), np.ones(hidden))


def boxcar(theta: Floats, length: int) -> Complexes:
    """The mean of the last `length` steps."""
    return np.asarray(np.expm1(-1j * theta * length) / (length * np.expm1(-1j * theta)))


def _integrators(law: Transfer, slowest: float) -> int:
    """Each doubles the gain when a low frequency is halved."""
    slower, slow = np.abs(law(np.array([slowest / 2, slowest])))
    return max(0, round(np.log2(slower / slow))) if slow else 0


def _times(factor: float, transfer: Transfer) -> Transfer:
    return lambda theta: factor * transfer(theta)


def _one(theta: Floats) -> Floats:
    return np.ones_like(theta)
