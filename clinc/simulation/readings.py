"""What a recording holds of devices: a sensor's readings and spikes, and the light."""

from contextlib import suppress

import numpy as np
import xarray as xr

from clinc._base.errors import listing, note
from clinc._base.kinds import NoTheoryError
from clinc.experiment.devices.apparatus import Apparatus
from clinc.experiment.devices.lighting import Lighting
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol
from clinc.models import linear_system
from clinc.models.base import rate_filter
from clinc.simulation.costs import unit_count

_STUCK = 0.25  # of the time
_MISSED = 0.1  # of how far the target lies from rest
_BLOCKS = 10
_STIFF = 0.5  # of the way to the reversal potential, in one step


def spike_sources(protocol: Protocol) -> int:
    """How many things the recorded spikes of a trial can come from: neurons, or channels."""
    electrode = protocol.devices and protocol.devices._electrode
    if electrode and not electrode.sorted:
        return electrode.channels * len(protocol.circuit)
    return unit_count(protocol)


def with_devices(dataset: xr.Dataset, protocol: Protocol, apparatus: Apparatus) -> xr.Dataset:
    """Give the arrays their units, keep only the neurons that were sorted, and judge the loops."""
    if apparatus.senses:
        dataset["true_activity"].attrs = dict(dataset["activity"].attrs)
    if apparatus.imager:
        dataset["activity"].attrs = {"units": shown} if (shown := apparatus.imager.unit) else {}
    if (probes := apparatus.probes) and probes.electrode.sorted and "spike_unit" in dataset:
        unit = dataset["spike_unit"].values
        dataset["spike_unit"] = "spike", probes.sorted_neurons.searchsorted(unit).astype(unit.dtype)
        dataset = dataset.isel(unit=probes.sorted_neurons)
    if lighting := apparatus.lighting:
        lights = [lighting.actuators[beam.actuator].light for beam in lighting.beams]
        dataset["stimulus"].attrs["units"] = " or ".join(
            dict.fromkeys(each.unit for each in lights)
        )
        _note_stiff_membranes(dataset, protocol, lighting)
        for item in protocol.interventions:
            if item.controller:
                _note_missed_target(dataset, apparatus, item)
    return dataset


def _note_stiff_membranes(dataset: xr.Dataset, protocol: Protocol, lighting: Lighting) -> None:
    """A photocurrent is held over a step, which overshoots if its conductance is large."""
    tissue, model, light = lighting.tissue, protocol.model, dataset["stimulus"].values
    voltage, unit = tissue.voltage(tissue.resting), tissue.units[1]
    if not unit:
        return
    with suppress(NoTheoryError):
        if model.spiking:
            tau = rate_filter(model, tissue.nodes)
            speed = 1 / np.where(tau > 0, tau, np.inf)
        else:
            speed = linear_system(protocol.wiring, model).each(lambda c: c.equations[1][0])
        stiff = np.zeros(len(tissue.nodes), dtype=bool)
        for commands in (light.min(axis=(0, 1)), light.max(axis=(0, 1))):
            change = lighting.currents(commands, voltage) - lighting.currents(commands, voltage + 1)
            stiff |= change * unit * speed[: len(stiff)] * protocol.dt > _STIFF
        if stiff.any():
            note(
                f"The open channels of {listing(np.array(tissue.nodes)[stiff])} move the membrane "
                f"too fast for steps of {protocol.dt}, so it may overshoot. Use a smaller dt, or "
                "less expression or light."
            )


def _note_missed_target(dataset: xr.Dataset, apparatus: Apparatus, item: Intervention) -> None:
    """Say so if, in the later half of a loop, the light stayed at a limit to no avail."""
    assert item.controller
    time, (start, stop) = dataset["time"].values, item.window
    during = np.flatnonzero((time >= start) & (time < stop))
    if len(during) < 4 * _BLOCKS:
        return
    for node in item.controlled:
        k, scale = apparatus.tissue.nodes.index(node), apparatus.loop_scale(node, item.controller)
        light, reading, target = (
            dataset[name].values[:, during[len(during) // 2 :], k]
            for name in ("stimulus", "activity", "target")
        )
        asked = np.sqrt(np.mean((target - apparatus.resting_reading[k]) ** 2))
        errors = [block.mean() for block in np.array_split(target - reading, _BLOCKS, axis=1)]
        too_dim = np.mean(errors) * scale.gain > 0
        end = float((scale.high if too_dim else scale.low) or 0)
        end *= scale.reverse if end < 0 else 1
        stuck = np.isclose(light, end, rtol=1e-3, atol=1e-9).mean()
        doubt = 3 * np.std(errors) / np.sqrt(_BLOCKS)
        if stuck > _STUCK and abs(np.mean(errors)) > _MISSED * asked + doubt:
            remedy = "Ask for less, or raise the expression or the limit."
            if not end:
                remedy = "Move the target, or add an opsin with the opposite effect."
            note(
                f"The light cannot reach the target at '{node}': it stayed at {abs(end):g} for "
                f"{stuck:.0%} of the time, and the mean was {reading.mean():.3g} in place of "
                f"{target.mean():.3g}. {remedy}"
            )
