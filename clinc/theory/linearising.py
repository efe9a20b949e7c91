"""Where a prediction through devices is made, and when it is no more than rough."""

from collections.abc import Iterator, Sequence

import numpy as np

from clinc._base.errors import listing, note
from clinc.circuit import Circuit
from clinc.experiment.device_checks import check_commands, check_frames
from clinc.experiment.devices.devices import Devices
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import apparatus_on
from clinc.models import NodeModel
from clinc.theory.operating import OperatingPoint
from clinc.theory.tuning import with_gains

_SMALL = 0.4  # of the mean light, and of the leak


def needs_point(item: Intervention) -> bool:
    """Whether it replays a trial with devices, or has gains that are designed."""
    law = item.controller
    return bool(item._recorded_devices or (law and (law._needs_design or law._joint)))


def linearised(
    circuit: Circuit,
    model: NodeModel,
    active: Sequence[Intervention],
    rig: Devices | None,
    dt: float,
) -> tuple[tuple[Intervention, ...], OperatingPoint]:
    """The interventions with their gains, and where they hold the circuit."""
    if rig and (apparatus := apparatus_on(circuit, model, active, rig)):
        check_frames(rig, active, dt)
        check_commands(apparatus, active)
    active = with_gains(circuit, model, active, rig, dt)
    point = OperatingPoint(circuit, model, active, rig)
    point.require_reach()
    for caution in _cautions(point, active):
        note(caution)
    return active, point


def _cautions(point: OperatingPoint, interventions: Sequence[Intervention]) -> Iterator[str]:
    """Where small signals about this point are a poor guide."""
    apparatus = point.apparatus
    if getattr(apparatus.imager, "bleaching", None):
        yield "The prediction leaves out bleaching."
    if apparatus.probes:
        yield (
            "Theory takes the neurons that an electrode hears as typical of their node, and as "
            "firing independently, so the prediction is rough. Simulate it."
        )
    if (lighting := apparatus.lighting) is None:
        return
    wide: list[str] = []
    for item in interventions:
        if item.signal and not item.controlled:
            draws, mean = item.signal._draws, item.signal.average(0.0)
            wide += item.sites if draws is None or draws.variance > (_SMALL * mean) ** 2 else ()
    if wide:
        yield (
            f"The light at {listing(wide)} varies by over {_SMALL:.0%} of its mean, and opsins "
            "saturate, so the prediction is rough. Simulate it."
        )
    if point.model.spiking:
        voltage, shift = lighting.tissue.voltage(point.activity), lighting.tissue.units[1] / 20
        below, above = (lighting.currents(point.commands, voltage + s) for s in (-shift, shift))
        if shunted := np.array(point.nodes)[10 * (below - above) > _SMALL].tolist():
            yield (
                f"Open channels add much to the leak of {listing(shunted)}, which theory leaves "
                "out for spiking nodes, so the prediction is rough. Simulate it."
            )
