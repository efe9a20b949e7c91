"""Interventions on a Brian2 group of the user's own."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from brian2 import Equations, Hz, NeuronGroup, Quantity, Subgroup, get_device, have_same_dimensions
from numpy.typing import ArrayLike

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.errors import ClincError, suggestion
from clinc._base.nodes import node_names
from clinc._base.units import Integers
from clinc.experiment.devices.devices import DevicesLike
from clinc.experiment.interventions import Intervention, checked, injected_nodes, runs_python
from clinc.experiment.protocol import PYTHON_IN_CPP, check_timing, checked_seed
from clinc.models import LIF, LinearGaussian
from clinc.recording.measured.brian import neurons_among
from clinc.simulation.attached_devices import attached_apparatus
from clinc.simulation.attached_rig import AttachedRig
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation
from clinc.simulation.internals import ELEMENT, RuntimeDevice
from clinc.simulation.rig import ORDERS, Rig, add_light, add_sensor, sense_mean, sense_spikes

_RATE_FILTER = 0.01  # s
_OTHERS = "(other neurons)"


def attach(
    group: NeuronGroup,
    interventions: Intervention | Iterable[Intervention],
    *,
    nodes: Mapping[str, ArrayLike | slice] | None = None,
    measure: str = "v",
    current: str = "I",
    output: str | None = None,
    measure_unit: Any = 1,
    current_unit: Any = 1,
    devices: DevicesLike = None,
    seed: int | None = None,
    name: str = "rig*",
) -> Rig:
    """Attach interventions to your own NeuronGroup, on any Brian device.

    Parameters
    ----------
    group : NeuronGroup
    interventions : OpenLoop, ClosedLoop or Replay, or several
    nodes : mapping of name to neuron indices or a subgroup, optional
        By default each neuron is a node, named by its index.
    measure : str
        The variable whose mean over a node is its activity, or ``"spikes"`` for its rate in Hz.
    current : str
        A plain parameter of the group that receives the stimulus. It is overwritten on every step;
        a `DelayedCoupling` onto the same parameter adds to it.
    output : str, optional
        For ideal or partial control of a variable: a parameter that is set to γ·T + (1 − γ)·measure
        for your synapses to read. Without it, ideal control overwrites `measure` itself.
    measure_unit, current_unit : Quantity
        What 1 means in a target and in a current, such as ``mV`` and ``pA``. A PID's kp is in
        `current_unit` per `measure_unit`, or per Hz.
    devices : Devices, optional
        Opsins see the group's ``v``, or `measure`, and their current goes into `current`. Commands,
        and a PID's kp, are then in units of light. A sensor needs ``measure="spikes"``; monitor its
        `reading` in ``rig.nodes``.
    seed : int, optional
    name : str

    Returns
    -------
    Rig
        Add it to your network. Monitor ``rig.nodes`` for `activity`, `stimulus` and `target`,
        and give the monitor to `Recording.from_brian2`. ``rig.active = False`` stops intervening.
        Under ideal or partial control of spikes, let your synapses start from ``rig.output``.
    """
    if isinstance(group, Subgroup):
        raise ClincError("Attach to the whole NeuronGroup, and give its subgroups as nodes=.")
    names, node_of = _membership(group, nodes)
    given, spiking = checked(interventions, names, "group"), measure == "spikes"
    check_timing(given, float(group.clock.dt_))
    for item in given:
        item._check_model(LIF() if spiking else LinearGaussian())
    if runs_python(given) and not isinstance(get_device(), RuntimeDevice):
        raise ClincError(PYTHON_IN_CPP)
    clamps = [share for item in given for share in item.clamped.values()]
    if spiking:
        _check_spikes(group, output, measure_unit)
    else:
        _require_variable(group, measure, measure_unit, "measure_unit")
        _check_output(group, measure, output, measure_unit, clamps)
    if injected_nodes(given):
        _require_variable(group, current, current_unit, "current_unit")
        if current == output:
            raise ClincError(f"'{current}' cannot be both current and output. Add a parameter.")

    voltage = "v" if spiking else measure
    apparatus = attached_apparatus(
        devices, group, names, node_of, given, voltage, current_unit, spiking
    )
    zeros, seed = np.zeros(len(names)), checked_seed(seed)
    preparation = Preparation(
        {node: (seed, node) for node in names},
        trials=np.zeros(1, dtype=np.int64),
        copies=1,
        spiking=spiking,
        resting=zeros,
        gain=zeros + 1,
        rate_filter=zeros + _RATE_FILTER * spiking,
        measurement_sigma=zeros,
        apparatus=apparatus,
    )
    # What is constant over dt is computed in the rig's slot, at the group's order. It must come
    # after a clamp that it depends on, and before it is measured.
    is_computed = not spiking and measure in _equations(group).subexpr_names
    order = group.order + (1 if is_computed else -ORDERS)
    rig = AttachedRig(group, node_of, preparation, given, name, order)
    neurons = np.arange(len(group))
    if spiking:
        sense_spikes(rig, group, node_of, neurons)
    else:
        sense_mean(rig, group, measure, node_of, measure_unit)
        if clamps or output:
            _write_output(rig, group, node_of, measure, output or measure, measure_unit)
    if rig.output is not group:
        rig.output.add_attribute("log")
        rig.output.log = rig.nodes.log
    add_sensor(rig, group)
    if injected_nodes(given):
        light = add_light(rig, group, voltage)
        source = (rig.nodes, "stimulus") if light is None else (light, "photocurrent")
        rig.electrode = DelayedCoupling(
            *(*source, group, current),
            i=node_of if light is None else neurons,
            j=neurons,
            weight=1 * current_unit,
            name=f"{rig.name}_electrode",
        )
        rig.contained_objects.append(rig.electrode)
    return rig


def _write_output(
    rig: AttachedRig, group: NeuronGroup, node_of: Integers, measure: str, output: str, unit: Any
) -> None:
    block = Block(f"{rig.name}_output", len(group), rig.clock)
    block.variables.add_constant("unit", float(unit), dimensions=Quantity(unit).dim)
    block.link(rig.nodes, node_of, gamma="gamma", target="target")
    block.link(group, None, sent=output)
    if measure != output:
        block.link(group, None, own=measure)
    own = "sent" if measure == output else "own"
    code = f"sent = gamma*target*unit + (1 - gamma)*{own}"
    # Brian would skip the write to a variable that is `unless refractory`.
    always = {"override_conditional_write": ["not_refractory"]}
    block.every_step("write", code, SLOT, rig.order + ORDERS - 1, **always)
    rig.writes = None if measure == output else output
    rig.contained_objects.append(block)


def _membership(
    group: NeuronGroup, nodes: Mapping[str, ArrayLike | slice] | None
) -> tuple[tuple[str, ...], Integers]:
    """The names of the nodes, and the node of each neuron."""
    neurons = np.arange(len(group))
    if nodes is None:
        return node_names(neurons), neurons
    if not isinstance(nodes, Mapping):
        raise ClincError("nodes must map names to neurons, as in {'E': group[:80], 'I': [80, 81]}.")
    node_of = np.full(len(group), len(nodes))
    for k, (name, indices) in enumerate(nodes.items()):
        members = neurons_among(group, indices)
        if not members.size or np.any(node_of[members] < k):
            raise ClincError(
                f"Node '{name}' needs one or more of the neurons 0 to {len(group) - 1}, and none "
                "that another node has."
            )
        node_of[members] = k
    return node_names([*nodes, *[_OTHERS] * int(len(nodes) in node_of)]), node_of


def _check_spikes(group: NeuronGroup, output: str | None, unit: Any) -> None:
    if "spike" not in getattr(group, "events", ()):
        raise ClincError(f"'{group.name}' has no threshold, so it has no spikes to measure.")
    if output is not None:
        raise ClincError("With spikes, leave out output= and start your synapses from rig.output.")
    if float(unit) != 1 or not (have_same_dimensions(unit, 1) or have_same_dimensions(unit, Hz)):
        raise ClincError("Spikes are measured in Hz. Leave out measure_unit=.")


def _check_output(
    group: NeuronGroup, measure: str, output: str | None, unit: Any, clamps: list[float]
) -> None:
    """Refuse a variable that ideal or partial control cannot write."""
    remedy = "Add a parameter for the node's output to the group, and name it with output=."
    if output in (None, measure):
        if min(clamps, default=1) < 1:
            raise ClincError(
                f"Partial control of '{measure}' itself would apply γ again on every step. {remedy}"
            )
        is_free = measure not in group.equations.subexpr_names
    else:
        _require_variable(group, output, unit, "measure_unit")
        is_free = output in _equations(group).parameter_names
    name = output or measure
    variable = group.variables[name]
    is_plain = np.dtype(variable.dtype).kind == "f" and not (variable.scalar or variable.constant)
    if (clamps or output) and not (
        is_free and is_plain and group.variables.indices[name] == ELEMENT
    ):
        raise ClincError(
            f"Control cannot overwrite '{name}', which is no plain parameter. {remedy}"
        )


def _equations(group: NeuronGroup) -> Equations:
    """As the user wrote them. A PoissonGroup, say, has none."""
    return getattr(group, "user_equations", getattr(group, "equations", Equations("")))


def _require_variable(group: NeuronGroup, name: str, unit: Any, argument: str) -> None:
    if name not in _equations(group).names:
        hint = suggestion(name, sorted(_equations(group).names))
        raise ClincError(f"'{group.name}' has no variable '{name}'. {hint}")
    if not have_same_dimensions(group.variables[name], unit):
        raise ClincError(
            f"'{name}' is in {group.variables[name].unit!r}. Say what 1 means with {argument}=."
        )
