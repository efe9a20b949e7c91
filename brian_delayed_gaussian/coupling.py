"""The coupling: a ring of past values, written by the source and read by the synapses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import BrianObject, NeuronGroup, Quantity, Subgroup, second
from brian2.core.variables import ArrayVariable
from brian2.units.fundamentalunits import fail_for_dimension_mismatch, get_dimensions
from numpy.typing import ArrayLike, NDArray

from brian_delayed_gaussian.serial import SerialRunner

MAX_RING_VALUES = 2**30  # 8 GB, and slots stay within Brian's 32-bit indices

# Brian reads every variable before the first statement and writes after the last, so a value is
# read from the slot that the operation starts with and written to the slot that it ends with.
_ADVANCE = "slot = slot + stride - ring_size*int(slot + stride >= ring_size)"


class DelayedCoupling(BrianObject):
    """Feed past values of one group's variable to another's.

    On every step, before the groups are integrated::

        target_var[j](t) = Σ over synapses onto j of  weight · source_var[i](t − delay)

    A step costs the same whatever the delays. Couplings onto the same variable add up.

    Parameters
    ----------
    source, target : NeuronGroup or Subgroup
        They may be the same group, and must have the same time step.
    source_var : str
        A state variable, parameter or subexpression of `source`.
    target_var : str
        A plain parameter of `target` (``I : volt``). It is overwritten on every step.
    i, j : int or array of int
        Source and target neuron of each synapse. A pair may repeat, with other delays.
    weight : scalar or array
        In units of `target_var` over `source_var`.
    delay : Quantity
        One for all synapses or one each; whole numbers of time steps, zero included.
    history : scalar, array or function, optional
        `source_var` before the first step: one value, one for each source neuron, or a function
        that gives either for a negative time. Zero by default.
    when, order
        Place in Brian's schedule. The target is cleared at `order` and summed at ``order + 1``.
        Couplings onto one variable must share both.
    name : str

    Examples
    --------
    >>> from brian2 import ms
    >>> cells = NeuronGroup(2, "dv/dt = (I - v)/(10*ms) : 1\\nI : 1", method="exact")
    >>> link = DelayedCoupling(cells, "v", cells, "I", i=0, j=1, weight=0.5, delay=2 * ms)
    """

    add_to_magic_network = True

    def __init__(
        self,
        source: NeuronGroup,
        source_var: str,
        target: NeuronGroup,
        target_var: str,
        *,
        i: ArrayLike,
        j: ArrayLike,
        weight: ArrayLike = 1.0,
        delay: Quantity = 0 * second,
        history: ArrayLike | Callable[[Quantity], ArrayLike] | None = None,
        when: str = "before_groups",
        order: int = 0,
        name: str = "delayedcoupling*",
    ) -> None:
        super().__init__(clock=target.clock, when=when, order=order, name=name)
        self._source_clock = source.clock
        self._dt = float(target.clock.dt_)
        self._check_time_step()
        sent, received = _variable(source, source_var), _input(target, target_var)
        fail_for_dimension_mismatch(
            Quantity(1, dim=get_dimensions(weight) * sent.dim),
            Quantity(1, dim=received.dim),
            f"weight times '{source_var}' must have the unit of '{target_var}'",
        )
        pre, post, weights, lags = _synapse_table(
            _indices(i, "i", source),
            _indices(j, "j", target),
            np.asarray(weight, dtype=float),
            _steps(delay, self._dt),
        )
        width = len(source)
        # A power of two, so that small changes of delay leave the generated code as it is.
        depth = 1 << int(lags.max()).bit_length()
        if depth * width > MAX_RING_VALUES:
            raise ValueError(
                f"Delays of {lags.max()} steps from {width} neurons need {depth * width} stored "
                f"values, above the limit of {MAX_RING_VALUES}. Use a larger dt or a subgroup."
            )
        self._shape = {"stride": width, "ring_size": depth * width}

        ring = self._part("ring", depth * width)
        _add(ring, "past", _initial_ring(history, depth, width, self._dt, sent.dim), sent.dim)

        writer = self._part("writer", width, source.namespace)
        _add(writer, "slot", (depth - 1) * width + np.arange(width), unique=True)
        writer.variables.add_reference("past", ring, index="slot")
        _refer(writer, "sent", source, source_var, np.arange(width), unique=True)
        writer.run_regularly(
            f"{_ADVANCE}\npast = sent", when=when, order=order - 1, name=f"{self.name}_write"
        )

        clearer = self._part("clearer", len(target))
        _refer(clearer, "received", target, target_var, np.arange(len(target)), unique=True)
        clearer.run_regularly("received *= 0", when=when, order=order, name=f"{self.name}_clear")

        self._synapses = synapses = self._part("synapses", len(pre))
        _add(synapses, "weight", weights, get_dimensions(weight))
        _add(synapses, "slot", (-lags % depth) * width + pre, unique=True)
        synapses.variables.add_reference("past", ring, index="slot")
        _refer(synapses, "received", target, target_var, post, unique=False)
        total = SerialRunner(
            *(synapses, "stateupdate", f"received += weight*past\n{_ADVANCE}"),
            clock=self.clock,
            when=when,
            order=order + 1,
            name=f"{self.name}_sum",
        )
        synapses.contained_objects.append(total)
        for group in (source, target):
            self.add_dependency(group)

    @property
    def weight(self) -> Any:
        """The weights, as a Brian variable: assign between runs, or use as a `run_args` key."""
        return self._synapses.weight

    @weight.setter
    def weight(self, value: ArrayLike) -> None:
        self._synapses.weight = value

    def before_run(self, run_namespace: dict[str, Any]) -> None:
        """Refuse a time step other than the one in which the delays were counted."""
        self._check_time_step()
        super().before_run(run_namespace)

    def _check_time_step(self) -> None:
        for clock in (self.clock, self._source_clock):
            if not np.isclose(clock.dt_, self._dt, rtol=1e-9, atol=0):
                raise ValueError(
                    f"'{self.name}' counts delays in steps of {self._dt * second}, but a group "
                    f"has dt = {clock.dt}. Give both groups the same dt before coupling them."
                )

    def _part(self, role: str, size: int, namespace: dict[str, Any] | None = None) -> NeuronGroup:
        part = NeuronGroup(
            size, "", clock=self.clock, namespace=namespace, name=f"{self.name}_{role}"
        )
        for name, value in self._shape.items():
            part.variables.add_constant(name, value)
        self.contained_objects.append(part)
        return part


def _add(
    part: NeuronGroup,
    name: str,
    values: NDArray[Any],
    dimensions: Any = get_dimensions(1),  # noqa: B008 (immutable)
    **flags: bool,
) -> None:
    dtype = np.int32 if values.dtype.kind == "i" else np.float64
    part.variables.add_array(name, size=len(values), dimensions=dimensions, dtype=dtype, **flags)
    part.variables[name].set_value(values.astype(dtype))


def _refer(
    part: NeuronGroup,
    name: str,
    group: NeuronGroup,
    variable: str,
    neurons: NDArray[np.int64],
    unique: bool,
) -> None:
    """Let `part` see ``group.variable[neurons]`` as `name`."""
    _add(part, f"{name}_index", neurons + group.start, constant=True, unique=unique)
    index = "0" if group.variables[variable].scalar else f"{name}_index"
    part.variables.add_reference(name, _whole(group), variable, index=index)


def _whole(group: NeuronGroup) -> NeuronGroup:
    return group.source if isinstance(group, Subgroup) else group


def _variable(group: NeuronGroup, name: str) -> Any:
    variables = _whole(group).variables
    if name not in variables:
        raise ValueError(f"'{group.name}' has no variable '{name}'. Add it to the equations.")
    if variables.indices[name] not in ("_idx", "0"):
        raise ValueError(f"'{name}' is linked to another group. Couple that group instead.")
    return variables[name]


def _input(group: NeuronGroup, name: str) -> Any:
    variable = _variable(group, name)
    is_state = name in _whole(group).equations.diff_eq_names
    if is_state or not isinstance(variable, ArrayVariable) or variable.scalar or variable.constant:
        raise ValueError(
            f"The coupling overwrites '{name}' on every step, so it must be a plain parameter of "
            f"'{group.name}'. Add a line such as 'I : volt' and use that in the equations."
        )
    return variable


def _indices(values: ArrayLike, name: str, group: NeuronGroup) -> NDArray[np.int64]:
    indices = np.atleast_1d(values)
    if indices.size == 0 or indices.dtype.kind not in "iu":
        raise ValueError(f"{name} must be one or more whole numbers, found {values!r}.")
    outside = indices[(indices < 0) | (indices >= len(group))]
    if outside.size:
        raise ValueError(f"{name} holds {outside[0]}, but '{group.name}' has {len(group)} neurons.")
    return indices.astype(np.int64)


def _steps(delay: Quantity, dt: float) -> NDArray[np.int64]:
    fail_for_dimension_mismatch(delay, second, "delay must be a time, such as 2*ms")
    exact = np.atleast_1d(np.asarray(delay, dtype=float)) / dt
    if not np.all(np.isfinite(exact) & (exact >= 0)):
        raise ValueError("Delays must be finite and not negative.")
    off_grid = exact[np.abs(exact - np.round(exact)) > 1e-6]
    if off_grid.size:
        step = dt * second
        raise ValueError(
            f"The delay {off_grid[0] * step} is not a whole number of steps of {step}. Use "
            f"{np.floor(off_grid[0]) * step} or {np.ceil(off_grid[0]) * step}, or a smaller dt."
        )
    return np.round(exact).astype(np.int64)


def _synapse_table(*columns: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    if any(column.ndim > 1 for column in columns) or len({c.size for c in columns} - {1}) > 1:
        raise ValueError(
            "i, j, weight and delay must each hold one value, or one for every synapse; "
            f"found shapes {', '.join(str(column.shape) for column in columns)}."
        )
    return np.broadcast_arrays(*columns)


def _initial_ring(
    history: Any, depth: int, width: int, dt: float, dimensions: Any
) -> NDArray[np.float64]:
    """Row 0 takes the first step, so the row k from the end holds the time −k·dt."""

    def checked(values: Any) -> NDArray[np.float64]:
        fail_for_dimension_mismatch(
            values, Quantity(1, dim=dimensions), "history must have the unit of the source variable"
        )
        if np.shape(values) not in ((), (1,), (width,)):
            raise ValueError(
                f"history must hold one value or {width}, found shape {np.shape(values)}."
            )
        return np.asarray(values, dtype=float)

    ring = np.zeros((depth, width))
    if callable(history):
        for back in range(1, depth):
            ring[-back] = checked(history(-back * dt * second))
    elif history is not None:
        ring[:] = checked(history)
    return ring.ravel()
