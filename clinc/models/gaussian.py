"""The linear-Gaussian model, and the leaky membrane that it shares with the rate model."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.circuit import Circuit
from clinc.circuit.circuit import gap_links
from clinc.models.base import LAWS, NodeModel, NodeTimes, NodeValues
from clinc.models.linear_node import Leaky, NodeResponse
from clinc.models.system import LinearSystem


class Membrane(NodeModel):
    """A leaky membrane with `tau` and `sigma`, which gap junctions can join.

    Junctions of total weight G make it leak 1 + G times as fast. That leak is stepped exactly, so
    they cannot make a simulation diverge, however strong they are.
    """

    kind = "_membrane"
    equations = """
        dv/dt = leak*(rest - v + I + node_gain*node_noise) : 1
        leak : Hz (constant)
        rest : 1 (constant)
        node_gain : 1 (constant)
    """

    @property
    def _has_linear_gaps(self) -> bool:
        """Not once a user's subclass has changed the membrane."""
        ancestry = type(self).__mro__
        own = ancestry[: ancestry.index(Membrane) - 1]  # those below LinearGaussian or Rate
        return not any(vars(kind).keys() & LAWS for kind in own)

    def _stepping(self, nodes: Sequence[str], dt: float, load: Any = 1) -> dict[str, Floats]:
        leak, noise_gain = exact_step(self.per_node("tau", nodes) / load, dt)
        node_gain = self.per_node("sigma", nodes) * noise_gain * np.sqrt(load)
        return {"leak": leak / load, "node_gain": node_gain}

    def _wired_variables(self, circuit: Circuit, dt: float) -> dict[str, Floats]:
        variables = self.variables(circuit.nodes, dt)
        if not self._has_linear_gaps:
            return variables
        return variables | self._stepping(circuit.nodes, dt, 1 + gap_load(circuit))

    def _linearised(self, circuit: Circuit) -> LinearSystem:
        system = super()._linearised(circuit)
        pre, post, weight = gap_links(circuit)
        if not (len(pre) and self._has_linear_gaps):
            return system
        load, sums = 1 + gap_load(circuit), _gap_sums(circuit)
        gaining = np.flatnonzero(sums < 0)  # negative junctions make a node excite itself
        pre, post = np.append(pre, gaining), np.append(post, gaining)
        weight = np.append(weight, -sums[gaining])
        return replace(
            system,
            cells=leaky_nodes(self, circuit.nodes, load),
            offset=system.offset / load,
            post=np.append(system.post, post),
            pre=np.append(system.pre, pre),
            weight=np.append(system.weight, weight),
            delay=np.append(system.delay, np.zeros(len(pre))),
        )


@dataclass(frozen=True, kw_only=True)
class LinearGaussian(Membrane):
    """τ dV/dt = V₀ − V + Σⱼ Wᵢⱼ Vⱼ(t − dᵢⱼ) + I + σ√(2τ) ξ, starting from V₀.

    A gap junction of weight g adds g·(Vⱼ − Vᵢ) to the input of each of its nodes.

    Parameters
    ----------
    tau : time
    sigma : float
        Standard deviation of an isolated node.
    rest : float
        V₀.
    measurement_sigma : float
    """

    kind = "gaussian"

    tau: NodeTimes = "10ms"
    sigma: NodeValues = 1.0
    rest: NodeValues = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        rest = self.per_node("rest", nodes)
        return {"v": rest, "rest": rest} | self._stepping(nodes, dt)

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        return self.per_node("rest", nodes)

    def linear_nodes(self, nodes: Sequence[str]) -> Sequence[NodeResponse]:
        return leaky_nodes(self, nodes)


def leaky_nodes(model: Membrane, nodes: Sequence[str], load: Any = 1) -> list[Leaky]:
    """The membranes, whose leak gap junctions have multiplied by `load`."""
    tau, sigma = model.per_node("tau", nodes), model.per_node("sigma", nodes)
    columns = np.broadcast_arrays(tau / load, 1 / load, sigma / np.sqrt(load))
    return [Leaky(*row) for row in np.column_stack(columns).tolist()]


def gap_load(circuit: Circuit) -> Floats:
    """The summed weight of each node's gap junctions, as far as it is a leak."""
    return np.maximum(_gap_sums(circuit), 0)


def _gap_sums(circuit: Circuit) -> Floats:
    _, post, weight = gap_links(circuit)
    return np.bincount(post, weight, len(circuit)).astype(float)


def as_model(model: Any) -> NodeModel:
    """A model as it is, and the default linear-Gaussian one for None."""
    if model is None:
        return LinearGaussian()
    if not isinstance(model, NodeModel):
        found = f"the class {model.__name__}" if inspect.isclass(model) else repr(model)
        raise ClincError(f"model is {found}, expected one such as LinearGaussian() or LIF().")
    return model


def exact_step(tau: Floats, dt: float) -> tuple[Floats, Floats]:
    """The leak and noise gain with which an Euler step is the exact step of a leaky membrane."""
    decay = np.exp(-dt / tau)
    return (1 - decay) / dt, np.sqrt((1 + decay) / (1 - decay))
