"""Populations of leaky integrate-and-fire neurons."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError
from clinc._base.units import Complexes, Floats, steps
from clinc.models.base import NodeModel, NodeTimes, NodeValues
from clinc.models.gaussian import exact_step
from clinc.models.linear_node import Filter, NodeResponse
from clinc.models.siegert import (
    NoisyNeuron,
    linear_response,
    peak_response,
    rate_and_slope,
    response_equations,
)

_LEAST_NOISE = 0.02  # of the distance from reset to threshold, for the linear theory

# Testing the threshold only once a step misses excursions within the step. Lowering it by this
# many standard deviations of a step's noise makes up for them: −ζ(½)/√(2π).
_MISSED_CROSSINGS = 0.5826


@dataclass(frozen=True, kw_only=True)
class LIF(NodeModel):
    """Populations of leaky integrate-and-fire neurons; the activity is their rate, in Hz.

    τ dV/dt = V₀ − V + I + σ√(2τ) ξ_node + σ_p√(2τ) ξ_neuron, with a spike and a reset at threshold.

    An edge joins all neurons of two nodes by delayed pulses of size W/(g·τ·N), where g is the slope
    of the target's rate against its input and N the size of the source. The mean input from
    sources at rest is subtracted. Each node thus sits at its own resting rate, and a slow change
    of δr in a source gives W·δr in its target, as in `LinearGaussian`.

    Parameters
    ----------
    neurons : int
        In each node.
    tau, refractory : time
    sigma, private_sigma : float
        The free membrane's standard deviation from a node's noise, and from a neuron's own.
    rest, threshold, reset : float
        V₀ and the two levels.
    measurement_sigma : float
        In Hz.
    """

    kind = "lif"
    equations = """
        dv/dt = leak*(rest - v + I + noise) : 1 (unless refractory)
        noise = node_gain*node_noise + unit_gain*unit_noise : 1
        leak : Hz (constant)
        rest : 1 (constant)
        node_gain : 1 (constant)
        unit_gain : 1 (constant)
        v_threshold : 1 (constant)
        v_reset : 1 (constant)
        t_refractory : second (constant)
    """
    spiking: ClassVar[Mapping[str, str]] = {
        "threshold": "v > v_threshold",
        "reset": "v = v_reset",
        "refractory": "t - lastspike < t_refractory",
    }

    neurons: int | Mapping[str, int] | Sequence[int] = 100
    tau: NodeTimes = "10ms"
    sigma: NodeValues = 0.15
    private_sigma: NodeValues = 0.5
    rest: NodeValues = 0.7
    threshold: NodeValues = 1.0
    reset: NodeValues = 0.0
    refractory: NodeTimes = "2ms"

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        given = super().variables(nodes, dt)
        leak, noise_gain = exact_step(given["tau"], dt)
        step_noise = np.hypot(given["sigma"], given["private_sigma"]) * noise_gain * leak * dt
        held = np.array([steps(time, dt, "refractory") for time in given["refractory"]])
        return {
            "v": given["reset"],
            "rest": given["rest"],
            "leak": leak,
            "node_gain": given["sigma"] * noise_gain,
            "unit_gain": given["private_sigma"] * noise_gain,
            "v_threshold": given["threshold"] - _MISSED_CROSSINGS * step_noise,
            "v_reset": given["reset"],
            "t_refractory": (held + 0.5) * dt,  # counted from the start of the spike's step
        }

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        return np.array([rate_and_slope(neuron)[0] for neuron in self._neurons(nodes)])

    def gain(self, nodes: Sequence[str]) -> Floats:
        return np.array([rate_and_slope(neuron)[1] for neuron in self._neurons(nodes)])

    def linear_nodes(self, nodes: Sequence[str]) -> Sequence[NodeResponse]:
        neurons = self._neurons(nodes)
        if any(cell.sigma < _LEAST_NOISE * (cell.threshold - cell.reset) for cell in neurons):
            raise NoTheoryError(
                f"There is a theory for lif only with a noise of at least {_LEAST_NOISE:.0%} of "
                "the threshold. Simulate this one instead."
            )
        sizes, shared = self.per_node("neurons", nodes), self.per_node("sigma", nodes)
        return [Population(*node) for node in zip(neurons, sizes, shared, strict=True)]

    def _driven(self, nodes: Sequence[str], current: Floats) -> "LIF":
        return replace(self, rest=(self.per_node("rest", nodes) + current).tolist())

    def _neurons(self, nodes: Sequence[str]) -> list[NoisyNeuron]:
        """One neuron of each node, without input."""
        names = ("rest", "tau", "threshold", "reset", "refractory", "sigma", "private_sigma")
        rest, tau, threshold, reset, refractory, *noise = (self.per_node(n, nodes) for n in names)
        if np.any(reset >= threshold):
            raise ClincError("reset must lie below threshold.")
        columns = (rest, np.hypot(*noise), tau, threshold, reset, refractory)
        return [NoisyNeuron(*map(float, node)) for node in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Population:
    """The rate of `size` neurons near rest, which share the part `shared_sigma` of their noise."""

    neuron: NoisyNeuron
    size: float
    shared_sigma: float

    @property
    def equations(self) -> tuple[Floats, Floats]:
        if not self.steady:  # it is silent, and stays so
            return np.array([[-1 / self.memory]]), np.zeros(1)
        matrix, current = response_equations(self.neuron)
        return matrix, self.steady * current

    @property
    def steady(self) -> float:
        return rate_and_slope(self.neuron)[1]

    @property
    def peak(self) -> float:
        return self.steady * peak_response(self.neuron)

    @property
    def memory(self) -> float:
        return self.neuron.tau

    reaction = memory

    def stepped(self, theta: Floats, dt: float) -> Complexes:
        # Spikes are counted a step after the current that caused them.
        return self.steady * linear_response(self.neuron, theta / dt)[0] * np.exp(-1j * theta)

    def noises(self, dt: float) -> list[Filter]:
        shared = self.shared_sigma * exact_step(np.array(self.neuron.tau), dt)[1]
        poisson = rate_and_slope(self.neuron)[0] / self.size / dt
        return [
            lambda theta: shared * self.stepped(theta, dt),
            lambda theta: np.sqrt(poisson * linear_response(self.neuron, theta / dt)[1]),
        ]
