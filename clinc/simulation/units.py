"""The model's units: those of all nodes and trials, in one group."""

import numpy as np
from brian2 import Clock

from clinc._base.amounts import in_base_units
from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation
from clinc.simulation.combined import Combined
from clinc.simulation.model_code import BIAS, INDEX, SIZE, ModelCode, model_code

_FIRST = -1000  # in the schedule: draws, what is constant over dt, the measure, then any rig


class ModelUnits(Block):
    """Units with their parameters and noise. `within` numbers the neurons of each node.

    Attributes
    ----------
    measured : str
        The variable to record, which has no unit.
    """

    measured: str
    _code: ModelCode
    _watched: bool

    def __init__(
        self,
        name: str,
        clock: Clock,
        combined: Combined,
        preparation: Preparation,
        node_of: Integers,
        within: Integers,
    ) -> None:
        protocol, variables = combined.first, combined.variables()
        model, code = protocol.model, model_code(protocol.model, variables)
        self.measured, self._code = code.measure, code
        self._watched = bool(
            model.spiking and model._has_own_code and not model._is_probe and code.measure
        )
        super().__init__(name, len(node_of), clock, code.equations, **code.options)
        for variable, values in (code.constants | variables).items():
            by_node = np.tile(np.broadcast_to(values, len(combined.nodes)), preparation.copies)
            self._set(BIAS if variable == "I" else variable, by_node, node_of)
        if code.uses(INDEX) or code.uses(SIZE):
            in_circuit = len(self) // (preparation.copies * len(combined.parts))
            index, size = np.arange(len(self)) % in_circuit, np.full(node_of[-1] + 1, in_circuit)
            if protocol.i_within_nodes:
                index, size = within, np.bincount(node_of)
            self._set(SIZE, size, node_of)
            if code.uses(INDEX):
                self.variables[INDEX].set_value(index)
        self._add_noise(preparation, node_of, within)
        if self.subexpression_updater is not None:
            self.subexpression_updater.order = _FIRST + 1
        is_stored = not code.measure_unit and code.measure not in self.equations.subexpr_names
        if not is_stored and (protocol.record_units or protocol.devices or not model.spiking):
            self._store_measure()
        if protocol.record_units and not code.measure:
            raise ClincError("To record units, name a variable in the model's measure.")

    def connect(self, hub: Block, node_of: Integers, light: Block | None) -> None:
        """Take each node's input and common noise from the rig's nodes, and any photocurrent."""
        one_each, drive = len(self) == len(hub), "I" if light is None else "node_input"
        self.link(hub, None if one_each else node_of, **{drive: "drive"}, node_noise="draw")
        if light is not None:
            self.add(I=0.0)
            self.link(light, None, photocurrent="photocurrent")
            self.every_step("input", "I = node_input + photocurrent", "before_groups", 6)
        if one_each:
            self.by_node.clear()
        else:
            self.mark_by_node(node_of, f"{drive}_index")
        if self._watched:
            self._watch(hub, node_of)

    def _set(self, name: str, by_node: Floats, node_of: Integers) -> None:
        if name not in self.equations.names - self.equations.subexpr_names:
            return
        variable = self.variables[name]
        if np.dtype(variable.dtype).kind != "f" and np.any(
            by_node.astype(variable.dtype) != by_node
        ):
            raise ClincError(f"'{name}' is declared an integer or boolean, but its value is not.")
        variable.set_value(by_node[node_of])
        self.by_node.append(name)

    def _add_noise(self, preparation: Preparation, node_of: Integers, within: Integers) -> None:
        if self._code.uses("unit_noise"):
            self.add(unit_noise=0.0)
            self.add_by_trial(unit_key=preparation.unit_keys("unit", node_of, within))
            draw = "unit_noise = keyed_normal(unit_key, t_in_timesteps)"
            self.every_step("noise", draw, "before_groups", 5)
        for name, (function, shared) in self._code.draws.items():
            keys = preparation.unit_keys(name, node_of, within * (not shared))
            self.add(**{name: 0.0})
            self.add_by_trial(**{f"{name}_key": keys})
            self.every_step(name, f"{name} = {function}({name}_key, t_in_timesteps)", SLOT, _FIRST)

    def _store_measure(self) -> None:
        unit = self._code.measure_unit
        scale = f"/({float(unit)!r}*{in_base_units(unit.powers)})" if unit else ""
        self.add(clinc_measured=0.0)
        self.every_step("measure", f"clinc_measured = {self.measured}{scale}", SLOT, _FIRST + 2)
        self.measured = "clinc_measured"

    def _watch(self, hub: Block, node_of: Integers) -> None:
        """A neuron that has blown up would just fall silent. It spikes, and spoils the rate."""
        watcher = Block(f"{self.name}_watcher", len(self), self.clock)
        watcher.link(self, None, state=self._code.measure)
        watcher.link(hub, node_of, sensed="sensed")
        watcher.on_spikes("check", self, "sensed += 1e200*int(state != state)", order=4)
        self.contained_objects.append(watcher)
