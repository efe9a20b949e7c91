"""Whether devices, a model and interventions fit together."""

import math
from collections.abc import Sequence
from typing import Any

from scipy.special import ndtr

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import Time, duration_of, steps
from clinc.experiment.devices.apparatus import Apparatus
from clinc.experiment.devices.devices import Devices, as_devices
from clinc.experiment.devices.sensor import Sensor
from clinc.experiment.interventions import Intervention
from clinc.models import NodeModel

_OFTEN = 0.05  # of the draws


def checked_devices(
    given: Any, model: NodeModel, nodes: Sequence[str], interventions: Sequence[Intervention]
) -> Devices | None:
    """The devices that were given, or else those of a recording that is replayed."""
    recorded = filter(None, (item._recorded_devices for item in interventions))
    devices = next(recorded, None) if given is None else as_devices(given)
    for item in interventions:
        item._check_devices(devices)
    if devices:
        _check_model(devices, model, nodes)
    return devices


def frame_as_sample(imager: Sensor, sample: Time | None) -> Time:
    """The interval of a recording through this sensor."""
    if sample is not None and (interval := duration_of(sample, "sample")) != imager.frame:
        raise ClincError(
            f"sample is {interval}, but the sensor gives a frame every {imager.frame}. Leave "
            f"sample out, or give the sensor frame='{interval}'."
        )
    return imager.frame


def _check_model(devices: Devices, model: NodeModel, nodes: Sequence[str]) -> None:
    if model._has_cells:
        raise ClincError("The model Cells takes no devices. Use Activate and Silence, or LIF.")
    if not model._timed:
        raise ClincError(
            "Opsins and sensors need time, which the contemporaneous model does not have. Use the "
            "gaussian or lif model."
        )
    if devices._electrode and not model.spiking:
        raise ClincError(
            f"An electrode hears spikes, and the {model.kind} model has none. Use the lif model, "
            "or an Indicator."
        )
    if devices.sensor and model.per_node("measurement_sigma", nodes).any():
        raise ClincError(
            "A sensor has noise of its own, so measurement_sigma would mean nothing. Leave it out."
        )


def check_commands(apparatus: Apparatus, interventions: Sequence[Intervention]) -> None:
    """Refuse what these devices cannot do."""
    if apparatus.tissue.devices.positions:
        apparatus.tissue.positions  # noqa: B018 (refuses a node without one)
    for item in interventions:
        if item.clamped and apparatus.tissue.devices.actuators:
            raise ClincError(
                f"Ideal or partial control at {listing(item.sites)} sets the activity itself, "
                "which light cannot do. Give the loop a controller, or leave out the actuators."
            )
        for node in item.injected:
            if item.controller:
                apparatus.loop_scale(node, item.controller)
            elif _is_one_way(apparatus, node) and (lowest := item._lowest_at(node)) < 0:
                raise ClincError(
                    f"The light at '{node}' would be {lowest:g}, but light is never negative. "
                    "Raise it, or add an opsin with the opposite effect."
                )


def check_frames(devices: Devices, interventions: Sequence[Intervention], dt: float) -> None:
    """Refuse a frame that is no whole number of steps, and a loop that is out of step with it."""
    if devices._electrode:
        steps(devices._electrode.dead_time, dt, "dead_time")
    if (imager := devices._imager) is None:
        return
    steps(imager.frame, dt, "frame")
    for item in interventions:
        if item.controller:
            for name, time in {"period": item.controller.period, "start": item.start}.items():
                label = f"The loop at {listing(item.sites)} reads frames, but its {name}"
                steps(time or 0, float(imager.frame), label)


def note_dim_commands(apparatus: Apparatus, interventions: Sequence[Intervention]) -> None:
    """Say where light is often cut off at zero, or does nothing."""
    lighting, clipped = apparatus.lighting, []
    if lighting is None:
        return
    for item in interventions:
        signal = None if item.controlled else item.signal
        if signal and signal._draws and signal._draws.variance:
            dark = ndtr(-signal.average(0.0) / math.sqrt(signal._draws.variance))
            clipped += [
                node for node in item.sites if dark > _OFTEN and _is_one_way(apparatus, node)
            ]
    if clipped:
        note(
            f"Light is never negative, so many of the draws at {listing(clipped)} become darkness. "
            "The recording holds what was given. Raise the mean to avoid that."
        )
    tissue = apparatus.tissue
    idle = [
        tissue.nodes[node]
        for number, (node, k, _) in enumerate(lighting.beams)
        if tissue.levels[k, node]
        and node not in tissue.node_of[lighting.flux[k][:, [number]].nonzero()[0]]
    ]
    if idle:
        note(f"The light on {listing(idle)} does nothing there. Check its wavelength and position.")


def note_saturation(apparatus: Apparatus) -> None:
    """Say where the sensor hardly shows a change of rate."""
    if apparatus.saturated:
        note(
            f"The sensor is saturated at the resting rate of {listing(apparatus.saturated)}, so "
            "its readings hardly change. Use a faster indicator, or lower that rate."
        )


def _is_one_way(apparatus: Apparatus, node: str) -> bool:
    return apparatus.lighting is not None and len(apparatus.lighting.beams_of(node)) == 1
