"""A circuit under steady interventions, as a linear signal-flow graph in discrete time.

Its variables are activities, injected currents and controllers' errors. A replayed trial is a
second copy in the same graph. Frequencies θ are in radians a step, and for the linear-Gaussian
model the graph is exactly what the simulator computes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Time
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.controllers import PID, smoothing
from clinc.experiment.interventions import (
    ClosedLoop,
    Intervention,
    OpenLoop,
    Replay,
    is_clamp,
    signal_of,
)
from clinc.experiment.signals import Gaussian, Signal, average
from clinc.models import LIF, Graded, LinearGaussian, NodeModel, Rate
from clinc.models.base import exact_step, population_sizes, rate_filter, resting_neurons
from clinc.models.siegert import linear_response

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Transfer: TypeAlias = Callable[[Floats], Any]

_LEAST_NOISE = 0.02  # of the distance from reset to threshold, for a LIF neuron's linear theory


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
    integrates: bool = False


@dataclass(frozen=True)
class Edges:
    """All edges of a circuit: `passed` is each node's response to its summed input."""

    onto: NDArray[np.int64]
    origin: NDArray[np.int64]
    weight: Floats
    lag: Floats
    passed: Callable[[Floats], Complexes]
    first: int


class Flow:
    """The graph of a circuit. Its first variables are the activities of the circuit's nodes.

    `step` is the time step; `default_hold` is how long a signal without a hold lasts.
    """

    def __init__(
        self,
        circuit: Circuit,
        model: NodeModel,
        interventions: Sequence[Intervention],
        step: float,
        default_hold: float,
    ) -> None:
        self.step, self.default_hold = step, default_hold
        self.constant: list[float] = []
        self.sources: list[Source] = []
        self.links: list[Link] = []
        self._edges: list[Edges] = []
        self._add_circuit(circuit, model, interventions)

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
        return max(float(edges.lag.max(initial=0)) for edges in self._edges)

    def system(self, theta: Floats, with_samplers: bool = False) -> Complexes:
        """1 − M(θ), where x = M·x + inputs over the time-invariant links."""
        flat = theta.ravel()
        matrix = np.tile(np.eye(self.size, dtype=complex), (len(flat), 1, 1))
        for edges in self._edges:
            values = edges.weight * np.exp(-1j * np.outer(flat, edges.lag))
            values *= edges.passed(flat)[:, edges.onto]
            cells: Any = (slice(None), edges.first + edges.onto, edges.first + edges.origin)
            np.subtract.at(matrix, cells, values)
        for link in self.links:
            if with_samplers or link.period == 1:
                matrix[:, link.onto, link.origin] -= link.transfer(flat)
        return matrix.reshape(*theta.shape, self.size, self.size)

    def _variable(self) -> int:
        self.constant.append(0.0)
        return self.size - 1

    def _steps(self, time: Time) -> int:
        return max(1, round(float(time) / self.step))

    def _add_circuit(
        self, circuit: Circuit, model: NodeModel, interventions: Sequence[Intervention]
    ) -> dict[str, int]:
        """Add a circuit's variables, and return those of its currents by node."""
        nodes, first = circuit.nodes, self.size
        responses, noises = _node_filters(model, nodes, self.step)
        rest, gain = model.resting_activity(nodes), model.gain(nodes)
        own = 1 - effectiveness(nodes, interventions)
        balanced = circuit.weights @ rest if model.spiking else 0
        self.constant += list(own * (rest - balanced))
        for k, filters in enumerate(noises):
            self.sources += [Source(first + k, _times(own[k], noise)) for noise in filters]

        pre, post, weight, delay = edge_arrays(circuit)

        def passed(theta: Floats) -> Complexes:
            return own * np.stack([response(theta) for response in responses], axis=-1)

        self._edges.append(Edges(post, pre, weight, delay / self.step, passed, first))
        currents: dict[str, int] = {}

        def current(node: str) -> int:
            if node not in currents:
                currents[node], k = self._variable(), nodes.index(node)
                self.links.append(
                    Link(first + k, currents[node], _times(own[k] * gain[k], responses[k]))
                )
            return currents[node]

        for item in interventions:
            if isinstance(item, Replay):
                source = item.source
                earlier = self._add_circuit(source.circuit, source.model, source.interventions)
                self.links += [Link(current(n), earlier[n], _one) for n in item.nodes]
                continue
            k = nodes.index(item.node)
            if isinstance(item, OpenLoop):
                self._add_signal(current(item.node), signal_of(item), 0.0)
            elif item.controller is None:
                self._add_signal(first + k, signal_of(item), rest[k], item.effectiveness)
                if model.spiking:  # the shot noise of thinning, and of the Poisson spikes
                    rate = own[k] * rest[k] + max(average(signal_of(item), rest[k]), 0)
                    power = item.effectiveness * rate / population_sizes(model, nodes)[k]
                    self.sources.append(Source(first + k, _times(np.sqrt(power / self.step), _one)))
            else:
                self._add_controller(item, model, nodes, first + k, current(item.node))
        return currents

    def _add_signal(self, onto: int, signal: Signal, resting: float, scale: float = 1.0) -> None:
        self.constant[onto] += scale * average(signal, resting)
        if isinstance(signal, Gaussian) and signal.variance:
            hold = self._steps(signal.hold or self.default_hold)
            self.sources.append(Source(onto, _times(scale * np.sqrt(signal.variance), _one), hold))

    def _add_controller(
        self, item: ClosedLoop, model: NodeModel, nodes: Sequence[str], activity: int, current: int
    ) -> None:
        pid, k = item.controller, nodes.index(item.node)
        if not isinstance(pid, PID):
            raise ClincError("There is no theory for a controller written in Python. Simulate it.")
        period = self._steps(pid.period or self.step)
        interval, gain = period * self.step, model.gain(nodes)[k]
        filtered = pid.measurement_filter
        sensor = _low_pass(
            rate_filter(model, nodes)[k] if filtered is None else filtered, period, self.step
        )
        derivative = _low_pass(pid.derivative_filter, period, self.step)
        counted = period if model.spiking else 1

        def law(theta: Floats) -> Complexes:
            rate = -np.expm1(-1j * theta * period) / interval
            command = pid.kp + pid.ki / rate + pid.kd * rate * derivative(theta)
            latency = np.exp(-1j * theta * float(pid.latency) / self.step)
            return np.asarray(command * boxcar(theta, period) * latency / gain)

        error = self._variable()
        self._add_signal(error, signal_of(item), model.resting_activity(nodes)[k])
        self.links.append(Link(error, activity, lambda th: -sensor(th) * boxcar(th, counted)))
        self.links.append(Link(current, error, law, period, integrates=pid.ki != 0))
        if noise := model.per_node("measurement_sigma", nodes)[k]:
            hold = self._steps(pid.period or self.default_hold)
            self.sources.append(Source(error, _times(noise, sensor), hold))


def effectiveness(nodes: Sequence[str], interventions: Sequence[Intervention]) -> Floats:
    """γ of each node: zero, except under ideal or partial control."""
    gamma = np.zeros(len(nodes))
    for item in interventions:
        if isinstance(item, ClosedLoop) and is_clamp(item):
            gamma[nodes.index(item.node)] = item.effectiveness
    return gamma


def boxcar(theta: Floats, length: int) -> Complexes:
    """The mean of the last `length` steps."""
    return np.asarray(np.expm1(-1j * theta * length) / (length * np.expm1(-1j * theta)))


def has_theory(model: NodeModel, nodes: Sequence[str]) -> bool:
    """Whether a `Flow` describes this model."""
    if type(model) is LIF:
        cells = resting_neurons(model, nodes)
        return all(cell.sigma >= _LEAST_NOISE * (cell.threshold - cell.reset) for cell in cells)
    if type(model) is Rate:
        return not model.per_node("rectify", nodes).any()
    return type(model) is LinearGaussian


def require_theory(model: NodeModel, nodes: Sequence[str]) -> None:
    """Refuse a model that a `Flow` does not describe."""
    if has_theory(model, nodes):
        return
    if isinstance(model, Graded):
        raise ClincError(
            "There is no prediction of the graded model's covariance. Simulate it, or get its "
            "linear responses from clinc.greens or `clinc response`."
        )
    if type(model) is Rate:
        raise ClincError(
            "A rectified rate network rests on the corner of max(V, 0), where it has no linear "
            "form to predict from. Simulate it, or set rectify to false."
        )
    raise ClincError(
        "There is a theory for the contemporaneous and gaussian models, and for lif with a "
        f"noise of at least {_LEAST_NOISE:.0%} of the threshold. Simulate this one instead."
    )


def _node_filters(
    model: NodeModel, nodes: Sequence[str], step: float
) -> tuple[list[Transfer], list[list[Transfer]]]:
    """Each node's response to input, 1 at θ = 0, and the filters of its independent noises."""
    require_theory(model, nodes)
    tau, sigma = model.per_node("tau", nodes), model.per_node("sigma", nodes)
    leak, noise_gain = exact_step(tau, step)
    drive = model.gain(nodes) * sigma * noise_gain
    responses: list[Transfer]
    if isinstance(model, LIF):
        cells = resting_neurons(model, nodes)
        shot = np.sqrt(model.resting_activity(nodes) / population_sizes(model, nodes) / step)
        responses = [
            lambda th, cell=cell: linear_response(cell, th / step)[0] * np.exp(-1j * th)  # type: ignore[misc]
            for cell in cells
        ]
        private = [
            [lambda th, cell=cell, size=size: size * np.sqrt(linear_response(cell, th / step)[1])]
            for cell, size in zip(cells, shot, strict=True)
        ]
    else:
        decay = 1 - leak * step
        responses = [lambda th, a=a: (1 - a) / (np.exp(1j * th) - a) for a in decay]  # type: ignore[misc]
        private = [[] for _ in nodes]
    return responses, [[_times(drive[k], responses[k]), *private[k]] for k in range(len(nodes))]


def _low_pass(time_constant: Time, period: int, step: float) -> Transfer:
    weight = smoothing(time_constant, period * step)
    return lambda theta: weight / (1 - (1 - weight) * np.exp(-1j * theta * period))


def _times(factor: float, transfer: Transfer) -> Transfer:
    return lambda theta: factor * transfer(theta)


def _one(theta: Floats) -> Floats:
    return np.ones_like(theta)
