"""What a node model is: parameters, the Brian equations that use them, and its linear form."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from clinc._base.amounts import TIME, Amount, amount_like, as_amount
from clinc._base.display import brief_repr
from clinc._base.errors import ClincError, listing, require_known, suggestion
from clinc._base.kinds import NoTheoryError, require_own_theory
from clinc._base.nodes import positions
from clinc._base.units import (
    Floats,
    Integers,
    Seconds,
    Time,
    check_fields,
    count,
    duration_of,
    non_negative,
    number,
    seconds,
)
from clinc.circuit import Circuit, edge_arrays
from clinc.models.linear_node import LinearNode, NodeResponse, StateSpace
from clinc.models.pasted import make_plain, measured_name, unit_of_measure
from clinc.models.system import LinearSystem

NodeValues: TypeAlias = float | Mapping[str, float] | Sequence[float]
NodeTimes: TypeAlias = Time | Mapping[str, Time] | Sequence[Time]
Reader: TypeAlias = Callable[[Any, str], Any]

MODELS: dict[str, type["NodeModel"]] = {}
# Users' own 'rate' and 'graded' models may be older than ours, so they may take those names.
_RESERVED = ("contemporaneous", "gaussian", "lif")
LAWS = ("equations", "spiking", "sends", "variables", "gain", "resting_activity", "sent_at_rest")
"""What a subclass changes when it changes the dynamics."""


@dataclass(frozen=True, kw_only=True)
class NodeModel:
    """What a node does with its input. Subclass it, as a frozen dataclass, to add a model.

    Every parameter is one value, a sequence in the order of the nodes, or a mapping from some
    nodes to values, the others keeping the default. A default with a unit, as text or a Brian
    quantity, makes the parameter one with a unit, which `per_node` gives in SI units.

    A subclass sets `kind` and `equations`, written as for a NeuronGroup. They define the activity
    ``v``, and take parameters and initial values from the fields. They may use ``I``, the sum of
    coupling and stimulus, and ``node_noise`` and ``unit_noise``: standard normal draws on every
    step, shared within a node and private to a neuron. A spiking model's resting rate and gain are
    measured, unless it states them. With `linear_nodes`, the model also has predictions, modes,
    Green's functions and a check of stability.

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
    method: ClassVar[str] = "euler"
    """Brian's integrator: also "exact", "exponential_euler", "rk2", "rk4", "heun" or "milstein"."""
    measure: ClassVar[str] = ""
    """The variable that is recorded, if not ``v``."""
    measure_unit: ClassVar[Any] = None
    """What 1 means in that variable, if it has a unit; by default mV for a voltage."""
    current_unit: ClassVar[Any] = None
    """What 1 means in ``I``, if it has a unit; by default pA, µA/cm², mV or mV/ms."""
    _readers: ClassVar[Mapping[str, Reader]] = {
        "measurement_sigma": non_negative,
        "sigma": non_negative,
        "private_sigma": non_negative,
        "tau": duration_of,
        "neurons": count,
    }
    _timed: ClassVar[bool] = True
    _has_synapses: ClassVar[bool] = False  # graded ones, with variables of their own
    _is_probe: ClassVar[bool] = False  # made to measure another model's rest and gain
    _has_cells: ClassVar[bool] = False  # a node is one neuron, and edges carry single spikes

    measurement_sigma: NodeValues = 0.0

    def __init_subclass__(cls) -> None:
        make_plain(cls)
        cls.kind = vars(cls).get("kind", cls.__name__)
        cls.__repr__ = vars(cls).get("__repr__", brief_repr)  # type: ignore[method-assign]
        if cls.kind in _RESERVED and cls.kind in MODELS:
            raise ClincError(f"'{cls.kind}' is a built-in model. Choose another kind.")
        if not cls.kind.startswith("_"):
            MODELS[cls.kind] = cls

    def __post_init__(self) -> None:
        check_fields(self, **dict.fromkeys((f.name for f in fields(self)), self._read_per_node))

    def per_node(self, name: str, nodes: Sequence[str]) -> Floats:
        """The parameter `name` for every node, with times in seconds."""
        value = getattr(self, name)
        if isinstance(value, Mapping):
            values = np.full(len(nodes), self._read(self.__dataclass_fields__[name].default, name))
            values[positions(value, nodes)] = list(value.values())
            return values.astype(float)
        if isinstance(value, tuple) and len(value) != len(nodes):
            raise ClincError(f"{name} has {len(value)} values, but there are {len(nodes)} nodes.")
        return np.full(len(nodes), value, dtype=float)

    def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
        """Parameters and initial values for the equations, by node; by default, the fields."""
        return {field.name: self.per_node(field.name, nodes) for field in fields(self)}

    def resting_activity(self, nodes: Sequence[str]) -> Floats:
        """Each node's activity without input; also its history before the first step."""
        unit, name = unit_of_measure(self), measured_name(self)
        if self.spiking or not unit or name not in {field.name for field in fields(self)}:
            return np.zeros(len(nodes))
        # Zero volts is no rest, so a variable with a unit is taken to start at its own.
        return self.per_node(name, nodes) / unit

    def sent_at_rest(self, nodes: Sequence[str]) -> Floats:
        """The value of `sends` before the first step, which delayed edges deliver first."""
        return self.resting_activity(nodes)

    def gain(self, nodes: Sequence[str]) -> Floats:
        """Activity gained per unit of steady current. Weights and PID gains are divided by it."""
        return np.ones(len(nodes))

    def linear_nodes(self, nodes: Sequence[str]) -> Sequence[LinearNode | NodeResponse]:
        """A `LinearNode` for each node: its equations near rest, where edges carry the activity."""
        raise NoTheoryError(
            f"There is no theory for the {self.kind} model. Simulate it, or give it the method "
            "linear_nodes."
        )

    def _linearised(self, circuit: Circuit) -> LinearSystem:
        nodes = circuit.nodes
        given = self.linear_nodes(nodes)
        cells = [StateSpace(cell) if isinstance(cell, LinearNode) else cell for cell in given]
        if len(cells) != len(nodes):
            raise ClincError(f"linear_nodes gave {len(cells)} values for {len(nodes)} nodes.")
        pre, post, weight, delay = edge_arrays(circuit)
        rest, weight = self.resting_activity(nodes), weight / self.gain(nodes)[post]
        # Spiking nodes have the mean input from sources at rest subtracted. The others start from
        # what their sources send at rest, which need not be the activity.
        lacking = rest if self.spiking else rest - self.sent_at_rest(nodes)
        steady = np.array([cell.steady for cell in cells])
        offset = rest - steady * np.bincount(post, weight * lacking[pre], len(nodes))
        return LinearSystem(nodes, rest, cells, offset, post, pre, weight, delay)

    @classmethod
    def _setting(cls, name: str) -> Any:
        """`method`, `measure` or a unit, unless the model has a parameter of that name."""
        return None if name in {field.name for field in fields(cls)} else getattr(cls, name)

    @classmethod
    def _states(cls, method: str) -> bool:
        """Whether this method was written for the equations that the model now has."""
        for kind in cls.__mro__:
            if method in vars(kind) or vars(kind).keys() & {"equations", "spiking"}:
                return method in vars(kind) and kind is not NodeModel
        return False

    @property
    def _has_own_code(self) -> bool:
        """Whether a user wrote any of what Brian is given."""
        own = [kind for kind in type(self).__mro__ if not kind.__module__.startswith("clinc.")]
        return any(vars(kind).keys() & {"equations", "spiking", "sends", "method"} for kind in own)

    @property
    def _needs_measuring(self) -> bool:
        """Whether it spikes, and leaves its resting rate or its gain to be measured."""
        stated = self._states("resting_activity") and self._states("gain")
        return bool(self.spiking) and self._has_own_code and not stated

    @property
    def _counts_neurons(self) -> bool:
        """Whether it uses Brian's `i` or `N`."""
        code = "\n".join([self.equations, *map(str, self.spiking.values())])
        return bool(re.search(r"\b[iN]\b", re.sub("#.*", "", code)))

    @property
    def _has_linear_gaps(self) -> bool:
        """Whether a gap junction of weight g adds g·(Vⱼ − Vᵢ) to the input I."""
        return False

    def _driven(self, nodes: Sequence[str], current: Floats) -> "NodeModel | None":
        """The model that rests where this one is under a steady current, if that changes it."""
        return None

    def _wired_variables(self, circuit: Circuit, dt: float) -> dict[str, Floats]:
        """`variables`, where the circuit has a say in them."""
        return self.variables(circuit.nodes, dt)

    def _rectifier(self, nodes: Sequence[str]) -> "tuple[NodeModel, np.ndarray] | None":
        """For a linear model behind max(V, 0): that model, and the nodes that rectify."""
        return None

    def _cautions(self, circuit: Circuit, dt: float) -> list[str]:
        """What to say before this circuit is simulated."""
        return []

    def _read(self, value: Any, name: str) -> Any:
        default = self.__dataclass_fields__[name].default
        if default is MISSING and (amount := as_amount(value)) is not None:
            default = Seconds(amount) if amount.powers == TIME else amount
        if isinstance(default, Amount):
            return amount_like(default, value, name)
        is_time = isinstance(default, str | Seconds)
        return self._readers.get(name, seconds if is_time else number)(value, name)

    def _read_per_node(self, value: Any, name: str) -> Any:
        if hasattr(value, "items"):
            return {str(node): self._read(item, name) for node, item in value.items()}
        if np.iterable(value) and not isinstance(value, str):
            return tuple(self._read(item, name) for item in value)
        return self._read(value, name)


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


def named_model(kind: str, parameters: Mapping[str, Any]) -> NodeModel:
    """Make a model from its kind and parameters, as files and the command line give them."""
    require_known(kind, MODELS, "model")
    known = [field.name for field in fields(MODELS[kind])]
    if unknown := [name for name in parameters if name not in known]:
        name = unknown[0]
        raise ClincError(f"The {kind} model has no parameter '{name}'. {suggestion(name, known)}")
    return MODELS[kind](**parameters)


def linear_system(circuit: Circuit, model: NodeModel) -> LinearSystem:
    """The circuit near its rest, stable or not.

    Raises
    ------
    NoTheoryError
        If the model has no linear form.
    """
    require_own_theory(model, ["linear_nodes", "_linearised"], LAWS)
    if model._needs_measuring:
        raise NoTheoryError(
            f"There is no theory for {type(model).__name__} without its resting rate and gain. "
            "Simulate it, or give it the methods resting_activity and gain."
        )
    return model._linearised(circuit)
