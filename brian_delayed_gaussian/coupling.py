"""The coupling: a ring of past values, written by the source and read by the synapses."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import BrianObject, NeuronGroup, Quantity, Subgroup, get_device, get_dimensions, second
from brian2.units.fundamentalunits import fail_for_dimension_mismatch
from numpy.typing import ArrayLike, NDArray

from brian_delayed_gaussian.serial import SerialRunner
from brian_delayed_gaussian.writers import assignments, network_of, neurons_in, overlap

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
        A plain parameter of `target` (``I : volt``). It is overwritten on every step, so a
        network in which something else writes it, such as a summed variable, is refused.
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
        self._target, self._target_var, self._has_run = target, target_var, False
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

        writer = self._part("writer", width, _whole(source).namespace)
        _add(writer, "slot", (depth - 1) * width + np.arange(width), unique=True)
        writer.variables.add_reference("past", ring, index="slot")
        _refer(writer, "sent", source, source_var, np.arange(width), unique=True)
        writer.run_regularly(
            f"{_ADVANCE}\npast = sent", when=when, order=order - 1, name=f"{self.name}_write"
        )

        clearer = self._part("clearer", len(target))
        _refer(clearer, "received", target, target_var, np.arange(len(target)), unique=True)
        self._clear = clearer.run_regularly(
            "received *= 0", when=when, order=order, name=f"{self.name}_clear"
        )

        self._synapses = synapses = self._part("synapses", len(pre))
        _add(synapses, "weight", weights, get_dimensions(weight))
        _add(synapses, "slot", (-lags % depth) * width + pre, unique=True)
        synapses.variables.add_reference("past", ring, index="slot")
        _refer(synapses, "received", target, target_var, post, unique=False)
        self._sum = SerialRunner(
            *(synapses, "stateupdate", f"received += weight*past\n{_ADVANCE}"),
            clock=self.clock,
            when=when,
            order=order + 1,
            name=f"{self.name}_sum",
        )
        synapses.contained_objects.append(self._sum)
        self._idle: Any = None
        for group in (source, target):
            self.add_dependency(group)

    @property
    def weight(self) -> Any:
        """The weights, as a Brian variable: assign between runs, or use as a `run_args` key."""
        return self._synapses.weight

    @weight.setter
    def weight(self, value: ArrayLike) -> None:
        self._synapses.weight = value

    @property
    def active(self) -> bool:
        """Whether it feeds the target. Switched off, it zeroes its input and keeps the past."""
        return bool(self._sum.active)

    @active.setter
    def active(self, value: bool) -> None:
        if self._idle is None:
            self._idle = self._synapses.run_regularly(
                _ADVANCE, when=self.when, order=self.order + 1, name=f"{self.name}_idle"
            )
        self._clear.active, self._sum.active, self._idle.active = value, value, not value
        if not value and self._has_run:
            getattr(self._target, f"{self._target_var}_")[:] = 0

    def before_run(self, run_namespace: dict[str, Any]) -> None:
        """Refuse a changed time step, and anything else that writes the target variable."""
        self._check_time_step()
        if not hasattr(self._target, "is_scheduled") and (network := network_of(self)) is not None:
            parts = network.sorted_objects
            couplings = [part for part in parts if isinstance(part, DelayedCoupling)]
            peers = [
                each for each in couplings if self._shares(each._received, neurons_in(each._target))
            ]
            self._check_peers(peers)
            self._check_writers(parts, couplings)
            if not any(peer._has_run for peer in peers):
                self._warn_of_values()
        self._has_run = True
        super().before_run(run_namespace)

    @property
    def _received(self) -> Any:
        return _whole(self._target).variables[self._target_var]

    def _shares(self, variable: Any, neurons: range) -> bool:
        return variable is self._received and overlap(neurons, neurons_in(self._target))

    def _check_peers(self, peers: list["DelayedCoupling"]) -> None:
        for peer in peers:
            if peer.active and (peer.when, peer.order) != (self.when, self.order):
                raise ValueError(
                    f"'{self.name}' and '{peer.name}' both feed '{self._target_var}', so the later "
                    "would erase the earlier. Give them the same when and order."
                )

    def _check_writers(self, parts: list[Any], couplings: list["DelayedCoupling"]) -> None:
        """Only what adds to the variable, between our sum and its use, keeps both terms."""
        ours = {part for each in couplings for part in (each._clear, each._sum)}
        updater = getattr(_whole(self._target), "state_updater", None)
        end = parts.index(updater) if updater in parts else len(parts)
        for k, part in enumerate(parts):
            for write in () if part in ours else assignments(part):
                is_safe = parts.index(self._clear) < k < end and not write.replaces
                if self._shares(write.variable, write.neurons) and not is_safe:
                    raise ValueError(
                        f"'{part.name}' and '{self.name}' both write '{self._target_var}', so one "
                        "would erase the other. Give each a parameter of its own, and add the two "
                        "in the equations."
                    )

    def _warn_of_values(self) -> None:
        neurons = neurons_in(self._target)
        try:
            has_values = get_device().get_value(self._received)[neurons.start : neurons.stop].any()
        except NotImplementedError:  # on C++ standalone, once an expression has set it
            has_values = True
        if has_values:
            warnings.warn(
                f"'{self.name}' overwrites the values that you gave '{self._target_var}'. For a "
                "steady input beside it, add another parameter to the equations.",
                stacklevel=2,
            )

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
    whole = _whole(group)
    is_parameter = name in getattr(whole, "user_equations", whole.equations).parameter_names
    is_plain = np.dtype(variable.dtype).kind == "f" and not (variable.scalar or variable.constant)
    if not (is_plain and (is_parameter or name not in whole.equations.names)):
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
