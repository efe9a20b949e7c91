"""Devices on a Brian2 group of the user's own, which may have physical units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import NeuronGroup, have_same_dimensions, mV, pA, volt

from clinc._base.errors import ClincError
from clinc._base.units import Integers
from clinc.experiment.device_checks import (
    check_commands,
    check_frames,
    checked_devices,
    note_dim_commands,
)
from clinc.experiment.devices.apparatus import Apparatus
from clinc.experiment.devices.devices import Devices
from clinc.experiment.devices.tissue import ABSTRACT_UNITS, SPIKING_UNITS, Tissue
from clinc.experiment.interventions import Intervention, injected_nodes
from clinc.models import LIF


def attached_apparatus(
    given: Any,
    group: NeuronGroup,
    nodes: tuple[str, ...],
    node_of: Integers,
    interventions: Sequence[Intervention],
    voltage: str,
    current_unit: Any,
    spiking: bool,
) -> Apparatus | None:
    """The checked devices, if there are any, laid out on the group's neurons."""
    devices = checked_devices(given, LIF(), nodes, interventions)
    if devices is None:
        return None
    if devices.sensor and not spiking:
        raise ClincError('On a group of your own, a sensor reads spikes. Give measure="spikes".')
    driven, zeros = injected_nodes(interventions), np.zeros(len(nodes))
    units = SPIKING_UNITS if spiking else ABSTRACT_UNITS
    if devices.actuators and driven:
        units = _units(devices, group, voltage, current_unit, units)
    tissue = Tissue(devices, nodes, node_of, zeros, zeros + 1, spiking, units, has_model=False)
    apparatus = Apparatus(tissue, driven)
    check_frames(devices, interventions, float(group.clock.dt_))
    check_commands(apparatus, interventions)
    note_dim_commands(apparatus, interventions)
    return apparatus


def _units(
    devices: Devices,
    group: NeuronGroup,
    voltage: str,
    current_unit: Any,
    usual: tuple[float, float, float],
) -> tuple[float, float, float]:
    """As `Tissue.units`: those of the group where it has physical ones."""
    if voltage not in group.variables:
        raise ClincError(f"An opsin needs the potential 'v', which '{group.name}' does not have.")
    current, unit, zero = usual
    if have_same_dimensions(current_unit, pA):
        if devices.current_unit is not None:
            raise ClincError(
                "The current is in amperes already. Leave current_unit out of Devices."
            )
        current = float(current_unit / pA)
    elif devices.current_unit is None and not have_same_dimensions(current_unit, 1):
        raise ClincError(
            f"Opsins give a current. Say how much {current_unit!r} of input is, as in "
            "Devices(..., current_unit='10pA')."
        )
    if have_same_dimensions(group.variables[voltage], volt):
        if not (devices.voltage_unit is devices.zero_voltage is None):
            raise ClincError(f"'{voltage}' is in volts. Leave out voltage_unit and zero_voltage.")
        unit, zero = float(volt / mV), 0.0
    return current, unit, zero
