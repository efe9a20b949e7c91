"""Node models. Each is plain data: parameters, and the Brian equations that use them."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError, listing, position, require_known, suggestion
from clinc._base.units import (
    Floats,
    Integers,
    Time,
    check_fields,
    count,
    duration_of,
    non_negative,
    number,
    seconds,
    steps,
)
from clinc.models.siegert import NoisyNeuron, rate_and_slope

NodeValues: TypeAlias = float | Mapping[str, float] | Sequence[float]
NodeTimes: TypeAlias = Time | Mapping[str, Time] | Sequence[Time]
Reader: TypeAlias = Callable[[Any, str], Any]

MODELS: dict[str, type["NodeModel"]] = {}
_RESERVED = ("contemporaneous", "gaussian", "lif")

# Testing the threshold only once a step misses excursions within the step. Lowering it by this
# many standard deviations of a step's noise makes up for them: −ζ(½)/√(2π).
_MISSED_CROSSINGS = 0.5826


@dataclass(frozen=True, kw_only=True)
class NodeModel:
    """What a node does with its input. Subclass it, as a frozen dataclass, to add a model.

    Every parameter is one value, a sequence in the order of the nodes, or a mapping from some
    nodes to values, the others keeping the default. Parameters with a string default are times.

    A subclass sets `kind` and `equations`. The equations define the activity ``v`` and declare the
    parameters that they use. They may use ``I``, the sum of coupling and stimulus, and
    ``node_noise`` and ``unit_noise``: standard normal draws on every step, shared within a node
    and private to a neuron. They are integrated by Euler's method.

    Parameters
    ----------
    measurement_sigma : float
        Standard deviation of the noise on every recorded sample, and on every sample that a
        controller takes, in units of the activity.
    """

    kind: ClassVar[str]
    equations: ClassVar[str] = ""
    spiking: ClassVar[Mapping[str, str]] = {}
    """NeuronGroup's `threshold`, `reset` and `refractory`. If set, the activity is a rate."""
    sends: ClassVar[str] = ""
    """What edges carry, if not the activity: an expression in ``activity`` and `variables`."""
    _readers: ClassVar[Mapping[str, Reader]] = {
        "measurement_sigma": non_negative,
        "sigma": non_negative,
        "private_sigma": non_negative,
        "tau": duration_of,
        "neurons": count,
    }

    measurement_sigma: NodeValues = 0.0

    def __init_subclass__(cls) -> None:
        cls.kind = vars(cls).get("kind", cls.__name__)
        cls.__repr__ = vars(cls).get("__repr__", brief_repr)  # type: ignore[method-assign]
        if cls.kind in _RESERVED and cls.__module__ != __name__:
            raise ClincError(f"'{cls.kind}' is a built-in model. Choose another kind.")
        # Users' own 'rate' and 'graded' models may be older than ours, so theirs keep the name.
        ours = cls.__module__ in (__name__, "clinc.models.graded")
        if not cls.kind.startswith("_") and not (ours and cls.kind in MODELS):
            MODELS[cls.kind] = cls

    def __post_init__(self) -> None:
        check_fields(self, **dict.fromkeys((f.name for f in fields(self)), self._read_per_node))

    def per_node(self, name: str, nodes: Sequence[str]) -> Floats:
        """The parameter `name` for every node, with times in seconds."""
        value = getattr(self, name)
        if isinstance(value, Mapping):
            values = np.full(len(nodes), self._read(self.__dataclass_fields__[name].default, name))
            values[[position(node, nodes) for node in value]] = list(value.values())
            return values.astype(float)
        if isinstance(value, tuple) and len(value) != len(nodes):
            raise ClincError(f"{name} has {len(value)} values, but there are {len(nodes)} nodes.")
        return np.full(len(nodes), value, dtype=float)

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        """Parameters and initial values for the equations, by node; by default, the fields."""
        return {field.name: self.per_node(field.name, nodes) for field in fields(self)}

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        """Each node's activity without input; also its history before the first step."""
        return np.zeros(len(nodes))

    def sent_at_rest(self, nodes: Sequence[str]) -> Floats:
        """The value of `sends` before the first step, which delayed edges deliver first."""
        return self.resting_activity(nodes)

    def gain(self, nodes: Sequence[str]) -> Floats:
        """Activity gained per unit of steady current. Weights and PID gains are divided by it."""
        return np.ones(len(nodes))

    def _read(self, value: Any, name: str) -> Any:
        is_time = isinstance(self.__dataclass_fields__[name].default, str)
        return self._readers.get(name, seconds if is_time else number)(value, name)

    def _read_per_node(self, value: Any, name: str) -> Any:
        if hasattr(value, "items"):
            return {str(node): self._read(item, name) for node, item in value.items()}
        if np.iterable(value) and not isinstance(value, str):
            return tuple(self._read(item, name) for item in value)
        return self._read(value, name)


@dataclass(frozen=True, kw_only=True)
class Contemporaneous(NodeModel):
    """Independent samples of x = W·x + e, without time.

    Parameters
    ----------
    sigma : float
        Standard deviation of each node's private noise e.
    measurement_sigma : float
    """

    kind = "contemporaneous"

    sigma: NodeValues = 1.0


@dataclass(frozen=True, kw_only=True)
class LinearGaussian(NodeModel):
    """τ dV/dt = V₀ − V + Σⱼ Wᵢⱼ Vⱼ(t − dᵢⱼ) + I + σ√(2τ) ξ, starting from V₀.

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
    equations = """
        dv/dt = leak*(rest - v + I + node_gain*node_noise) : 1
        leak : Hz (constant)
        rest : 1 (constant)
        node_gain : 1 (constant)
    """

    tau: NodeTimes = "10ms"
    sigma: NodeValues = 1.0
    rest: NodeValues = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        leak, noise_gain = exact_step(self.per_node("tau", nodes), dt)
        rest, sigma = self.per_node("rest", nodes), self.per_node("sigma", nodes)
        return {"v": rest, "rest": rest, "leak": leak, "node_gain": sigma * noise_gain}

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        return self.per_node("rest", nodes)


def _switch(value: Any, name: str) -> bool:
    """Read true or false, also as the command line gives them."""
    text = str(value).lower()
    if text not in ("true", "1", "1.0", "false", "0", "0.0"):
        raise ClincError(f"{name} is {value!r}, expected true or false.")
    return text in ("true", "1", "1.0")


@dataclass(frozen=True, kw_only=True)
class Rate(NodeModel):
    """τ dV/dt = −V + Σⱼ Wᵢⱼ f(Vⱼ(t − dᵢⱼ)) + I + σ√(2τ) ξ, from zero (Borst and Leibold, 2023).

    The activity, which is recorded and controlled, is V. Edges carry f(V).

    Parameters
    ----------
    tau : time
    rectify : bool
        f(V) = max(V, 0) if true, and V if false.
    sigma : float
        Standard deviation of an isolated node.
    measurement_sigma : float
    """

    kind = "rate"
    equations = LinearGaussian.equations
    sends = "activity*int(activity > 0 or rectify == 0)"
    _readers: ClassVar[Mapping[str, Reader]] = {**NodeModel._readers, "rectify": _switch}

    tau: NodeTimes = "10ms"
    rectify: bool | Mapping[str, bool] | Sequence[bool] = True
    sigma: NodeValues = 0.0

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        membrane = unrectified(self, nodes).variables(nodes, dt)
        return membrane | {"rectify": self.per_node("rectify", nodes)}


def unrectified(model: Rate, nodes: Sequence[str]) -> LinearGaussian:
    """The model that a rate network is while f is the identity."""
    sigma = model.per_node("sigma", nodes).tolist()
    return LinearGaussian(tau=model.tau, sigma=sigma, measurement_sigma=model.measurement_sigma)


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
        return np.array([rate_and_slope(neuron)[0] for neuron in resting_neurons(self, nodes)])

    def gain(self, nodes: Sequence[str]) -> Floats:
        return np.array([rate_and_slope(neuron)[1] for neuron in resting_neurons(self, nodes)])


def resting_neurons(model: LIF, nodes: Sequence[str]) -> list[NoisyNeuron]:
    """One neuron of each node, without input."""
    names = ("rest", "tau", "threshold", "reset", "refractory", "sigma", "private_sigma")
    rest, tau, threshold, reset, refractory, *noise = (model.per_node(n, nodes) for n in names)
    if np.any(reset >= threshold):
        raise ClincError("reset must lie below threshold.")
    columns = (rest, np.hypot(*noise), tau, threshold, reset, refractory)
    return [NoisyNeuron(*map(float, node)) for node in zip(*columns, strict=True)]


def population_sizes(model: NodeModel, nodes: Sequence[str]) -> Integers:
    """The number of units in each node."""
    sizes = model.per_node("neurons", nodes) if hasattr(model, "neurons") else np.ones(len(nodes))
    return sizes.astype(np.int64)


def rate_filter(model: NodeModel, nodes: Sequence[str]) -> Floats:
    """The time constant, in seconds, with which a controller filters each node by default."""
    if model.spiking and hasattr(model, "tau"):
        return model.per_node("tau", nodes)
    return np.zeros(len(nodes))


def require_gain(model: NodeModel, nodes: Sequence[str], driven: Iterable[int]) -> None:
    """Refuse to scale a weight or a controller by the gain of a node that does not respond."""
    gain = model.gain(nodes)
    silent = [nodes[k] for k in sorted(set(driven)) if gain[k] < 1e-3]
    if silent:
        raise ClincError(
            f"{listing(silent)} would be silent at rest, so a weight or a PID gain there has no "
            "small-signal meaning. Raise rest or the noise."
        )


def as_model(model: Any) -> NodeModel:
    """A model as it is, and the default linear-Gaussian one for None."""
    if model is None:
        return LinearGaussian()
    if not isinstance(model, NodeModel):
        found = f"the class {model.__name__}" if inspect.isclass(model) else repr(model)
        raise ClincError(f"model is {found}, expected one such as LinearGaussian() or LIF().")
    return model


def named_model(kind: str, parameters: Mapping[str, Any]) -> NodeModel:
    """Make a model from its kind and parameters, as files and the command line give them."""
    require_known(kind, MODELS, "model")
    known = [field.name for field in fields(MODELS[kind])]
    for name in parameters.keys() - set(known):
        raise ClincError(f"The {kind} model has no parameter '{name}'. {suggestion(name, known)}")
    return MODELS[kind](**parameters)


def exact_step(tau: Floats, dt: float) -> tuple[Floats, Floats]:
    """The leak and noise gain with which an Euler step is the exact step of a leaky membrane."""
    decay = np.exp(-dt / tau)
    return (1 - decay) / dt, np.sqrt((1 + decay) / (1 - decay))
