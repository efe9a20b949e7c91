"""A rig in a user's own network, which may change between runs and has monitors of its own."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from brian2 import BrianObject, Equations, NeuronGroup, StateMonitor, Synapses, second

from brian_delayed_gaussian import DelayedCoupling
from brian_delayed_gaussian.writers import network_of, neurons_in
from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Integers, Seconds, steps
from clinc.experiment.interventions import Intervention
from clinc.recording.measured.rig_monitor import RigLog
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation
from clinc.simulation.internals import redirect_monitor
from clinc.simulation.network import CircuitNetwork
from clinc.simulation.rig import ORDERS, Rig

_MAX_BINS = 4  # different time steps among the monitors of one rig
_BIN = """
    edge = int(t_in_timesteps % bin_steps{k} == 0)
    binned{k} = edge*unbinned{k}/bin_steps{k} + (1 - edge)*binned{k}
    unbinned{k} = (1 - edge)*unbinned{k} + activity
"""


class _BeforeRun(BrianObject):
    """Calls a function before each run, which Brian would not do for a rig that is inactive."""

    def __init__(self, rig: Rig, function: Callable[[], None]) -> None:
        super().__init__(clock=rig.clock, when=SLOT, order=rig.order, name=f"{rig.name}_checks")
        self._function = function

    def before_run(self, run_namespace: dict[str, Any]) -> None:
        self._function()


class AttachedRig(Rig):
    """The `Rig` that `attach` returns.

    Attributes
    ----------
    electrode : DelayedCoupling or None
        What carries the stimulus to the group.
    writes : str or None
        The group's parameter that takes the output of control.
    """

    def __init__(
        self,
        group: NeuronGroup,
        node_of: Integers,
        preparation: Preparation,
        interventions: Sequence[Intervention],
        name: str,
        order: int,
    ) -> None:
        super().__init__(group, preparation, interventions, CircuitNetwork, name, order)
        self.add_dependency(group)
        self.electrode: DelayedCoupling | None = None
        self.writes: str | None = None
        self._dt, self._has_run = Seconds(self.clock.dt_), False
        self._channels = [part for part in self.contained_objects[1:] if isinstance(part, Block)]
        self._log = RigLog(tuple(preparation.origins), group, node_of, tuple(interventions))
        self.nodes.add_attribute("log")
        self.nodes.log = self._log
        shown = dict.fromkeys(["activity", "stimulus", "target", preparation.read])
        # For StateMonitor(rig.nodes, True), which records what the equations name.
        self.nodes.equations = Equations("\n".join(f"{name} : 1" for name in shown))
        self._binners = [self._add_binner(k) for k in range(_MAX_BINS * preparation.spiking)]
        self.contained_objects.append(_BeforeRun(self, self._prepare))

    @property
    def active(self) -> bool:
        """Whether the interventions are on. The rig goes on measuring and passing output on."""
        return all(part.active for part in self._channels)

    @active.setter
    def active(self, value: bool) -> None:
        for part in self._channels:
            part.active = value
        if self.electrode is not None:
            self.electrode.active = value

    def _prepare(self) -> None:
        """Refuse what would make the run mean something other than was asked."""
        if not np.isclose(self.clock.dt_, self._dt, rtol=1e-9, atol=0):
            raise ClincError(
                f"'{self.name}' counts time in steps of {self._dt}, but dt is now "
                f"{Seconds(self.clock.dt_)}. Set dt before calling attach."
            )
        if (network := network_of(self)) is not None:
            parts = network.sorted_objects
            self._refuse_shared_output(parts)
            self._bin_for([part for part in parts if isinstance(part, StateMonitor)])
            now = float(network.t / second)
            if self.active and not self._has_run:
                self._note_bypass(parts)
                self._note_missed(now)
            self._log.was_paused &= now > 0  # a network that was restored to its start
        self._has_run |= self.active
        self._log.was_paused |= not self.active

    def _add_binner(self, k: int) -> Any:
        self.nodes.add(**{f"binned{k}": 0.0, f"unbinned{k}": 0.0, f"bin_steps{k}": 1})
        binner = self.nodes.every_step(f"bin{k}", _BIN.format(k=k), SLOT, self.order + ORDERS - 1)
        binner.active = False
        return binner

    def _bin_for(self, monitors: Sequence[StateMonitor]) -> None:
        """A rate is that of one step, so a slower monitor gets the mean since its last sample."""
        widths: list[int] = []
        for monitor in monitors:
            is_ours = monitor.source.name == self.nodes.name and self._binners
            counted = is_ours and self._preparation.counts and "reading" in monitor.record_variables
            if counted and monitor.clock.dt_ > 1.5 * self._dt:
                raise ClincError(
                    f"'{monitor.name}' would miss the electrode's spikes between its samples. "
                    "Leave out its dt, and give from_brian2 a sample."
                )
            if not is_ours or "activity" not in monitor.record_variables:
                continue
            width = steps(max(monitor.clock.dt_, self._dt), self._dt, f"The dt of '{monitor.name}'")
            if width == 1 and monitor.name not in self._log.unbinned:
                continue
            widths += [width] * (width not in widths)
            k = widths.index(width)
            if k == _MAX_BINS or not redirect_monitor(monitor, "activity", f"binned{k}"):
                raise ClincError(
                    f"'{monitor.name}' would miss the spikes between its samples. Leave out its "
                    "dt, and give from_brian2 a sample."
                )
            self.nodes.variables[f"bin_steps{k}"].set_value(width)
            self._log.unbinned[monitor.name] = f"unbinned{k}"
        for k, binner in enumerate(self._binners):
            binner.active = k < len(widths)

    def _refuse_shared_output(self, parts: Sequence[Any]) -> None:
        for other in parts:
            is_rival = isinstance(other, AttachedRig) and other is not self and self.writes
            if is_rival and other.writes == self.writes and other._log.group is self._log.group:
                raise ClincError(
                    f"'{self.name}' and '{other.name}' would each overwrite '{self.writes}'. Give "
                    "all the interventions to one call of attach."
                )

    def _note_bypass(self, parts: Sequence[Any]) -> None:
        log = self._log
        if self.output is log.group:
            return
        clamped = [log.nodes.index(node) for item in log.interventions for node in item.clamped]
        bypassing = [
            part.name
            for part in parts
            if isinstance(part, Synapses)
            and any(getattr(each, "prepost", "") == "pre" for each in part.contained_objects)
            and getattr(part.source, "source", part.source).name == log.group.name
            and np.isin(log.node_of[neurons_in(part.source)], clamped).any()
        ]
        if bypassing:
            note(
                f"{listing(bypassing)} would carry the neurons' own spikes, and not those of ideal "
                "or partial control. Start them from rig.output."
            )

    def _note_missed(self, now: float) -> None:
        for item in self._log.interventions:
            if item.window[1] <= now:
                note(
                    f"The intervention at '{item.sites[0]}' ended at {Seconds(item.window[1])}, "
                    f"but the network is at {Seconds(now)}. Give it a start on the network's clock."
                )
