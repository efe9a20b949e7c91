"""Giving controllers their gains, from a circuit or from a pilot recording."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import DEFAULT_DT, DEFAULT_SAMPLE, Time, duration_of, rounded
from clinc.circuit import Circuit
from clinc.experiment.controllers import PID
from clinc.experiment.designed import LQR, AutoPID, together
from clinc.experiment.device_checks import check_frames, checked_devices
from clinc.experiment.devices.apparatus import LoopScale
from clinc.experiment.devices.devices import Devices, DevicesLike
from clinc.experiment.interventions import Intervention, active_at, checked
from clinc.experiment.protocol import Protocol, apparatus_on, check_timing, checked_setup
from clinc.experiment.replay import Replay
from clinc.models import NodeModel
from clinc.recording import Recording
from clinc.theory.gains import lqr_for, pid_for
from clinc.theory.operating import OperatingPoint
from clinc.theory.plant import Plant, circuit_plant, pilot_plant
from clinc.theory.stability import require_stable

_RATE_FILTER = rounded(0.01)

Loops = Sequence[Any]  # that share one controller


def tune(
    interventions: Intervention | Iterable[Intervention],
    source: Circuit | Recording,
    model: NodeModel | None = None,
    *,
    devices: DevicesLike = None,
    dt: Time | None = None,
) -> tuple[Intervention, ...]:
    """Design the gains of every `AutoPID`, `PID` and `LQR`, for its period, latency and limits.

    Parameters
    ----------
    interventions : ClosedLoop, or several interventions
    source : Circuit or Recording
        A circuit is linearised, with its devices, where the loops would hold it. A pilot recording
        needs a stimulus at each controlled node that varies about the level to be used. From a
        measured pilot, a PID's gains are in units of its stimulus over its activity.
    model, devices, dt
        As for `simulate`; only with a circuit.

    Returns
    -------
    tuple
        The interventions, with a `PID` or a designed `LQR` in each loop.

    Raises
    ------
    ClincError
        If the light cannot reach a target.

    Examples
    --------
    >>> import clinc
    >>> loop = clinc.ClosedLoop("A", 1, clinc.AutoPID(latency="5ms"))
    >>> pid = tune(loop, clinc.Circuit.parse("A->B"))[0].controller
    >>> round(pid.kp, 1), pid.period
    (0.6, 1ms)
    """
    if isinstance(source, Recording):
        if not (model is devices is dt is None):
            raise ClincError("A pilot speaks for itself. Leave out model, devices and dt.")
        given = checked(interventions, source.nodes, "recording")
    else:
        model, given = checked_setup(source, model, interventions)
    chosen = [item for item in given if isinstance(item.controller, PID | AutoPID | LQR)]
    if not chosen:
        raise ClincError("There is nothing to tune. Give a ClosedLoop with AutoPID() or LQR().")
    if isinstance(source, Recording):
        return _from_pilot(given, chosen, source)
    assert model
    rig, step = (
        checked_devices(devices, model, source.nodes, given),
        duration_of(dt or DEFAULT_DT, "dt"),
    )
    check_timing(given, step)
    if rig:
        check_frames(rig, given, step)
    return _from_circuit(given, chosen, source, model, rig, step)


def with_gains(
    circuit: Circuit, model: NodeModel, given: Sequence[Any], devices: Devices | None, dt: float
) -> tuple[Intervention, ...]:
    """Checked interventions, with a design for each controller that lacks one."""
    given = [
        Replay._of(designed(item.source), item.trials, item.nodes, item.start, item.stop)
        if isinstance(item, Replay)
        else item
        for item in given
    ]
    chosen = [item for item in given if item.controller and item.controller._needs_design]
    return _from_circuit(given, chosen, circuit, model, devices, dt) if chosen else tuple(given)


def designed(protocol: Protocol) -> Protocol:
    """The protocol as it is to be run and stored."""
    if not needs_design(protocol.interventions):
        return protocol
    setup = protocol.wiring, protocol.model, protocol.interventions, protocol.devices
    return replace(protocol, interventions=with_gains(*setup, protocol.dt))


def needs_design(interventions: Sequence[Intervention]) -> bool:
    """Whether any controller lacks its gains, here or in a trial that is replayed."""
    return any(
        needs_design(item.source.interventions)
        if isinstance(item, Replay)
        else item.controller and item.controller._needs_design
        for item in interventions
    )


def _from_circuit(
    given: Sequence[Intervention],
    chosen: Loops,
    circuit: Circuit,
    model: NodeModel,
    devices: Devices | None,
    dt: float,
) -> tuple[Intervention, ...]:
    if not model._timed:
        raise ClincError("A controller needs time, which the contemporaneous model does not have.")
    require_stable(circuit, model, (), dt)
    imager = devices and devices._imager
    period = imager.frame if imager else rounded(dt * max(1, round(DEFAULT_SAMPLE / dt)))
    blank = {id(item): _blank(item, period) for item in chosen}
    given, points = [blank.get(id(item), item) for item in given], {}

    def face(loops: Loops) -> tuple[Plant, LoopScale]:
        acting = active_at(given, start := loops[0].window[0])
        if start not in points:
            points[start] = OperatingPoint(circuit, model, acting, devices)
            points[start].require_reach()
        return circuit_plant(points[start], acting, loops, dt), points[start].scales[loops[0].node]

    tuned = _tuned(given, list(blank.values()), face)
    for start, point in points.items():  # each was designed with the others open
        acting = active_at(tuned, start)
        if sum(item.controller is not None for item in acting) > 1:
            require_stable(circuit, model, acting, dt, point)
    return tuned


def _from_pilot(
    given: Sequence[Intervention], chosen: Loops, pilot: Recording
) -> tuple[Intervention, ...]:
    counted = pilot.activity.attrs.get("units") == "Hz"
    blank = {id(item): _blank(item, pilot.sample, _RATE_FILTER * counted) for item in chosen}
    given, known = [blank.get(id(item), item) for item in given], pilot._protocol

    def scale_of(item: Any) -> LoopScale:
        if known is None:
            return LoopScale(1.0, *(item.controller.limits or (None, None)))
        rig = apparatus_on(known.circuit, known.model, [item], known.devices or Devices())
        assert rig
        return rig.loop_scale(item.node, item.controller)

    def face(loops: Loops) -> tuple[Plant, LoopScale]:
        scales, nodes = list(map(scale_of, loops)), [item.node for item in loops]
        reverse = np.array([scale.reverse for scale in scales])
        plant, scale = pilot_plant(pilot, nodes, loops[0].controller, reverse), scales[0]
        if known is None:  # as in `attach`, the gains for an inhibitory opsin are positive too
            scale = scale._replace(gain=np.sign(plant.response[:, 0, 0].sum()))
        return plant, scale

    return _tuned(given, list(blank.values()), face)


def _blank(item: Any, period: Time | None, smoothed: float | None = None) -> Intervention:
    """The loop with its timing settled, and without gains."""
    old = item.controller
    timing = {"period": old.period or period, "measurement_filter": old.measurement_filter}
    if old.measurement_filter is None and smoothed is not None:
        timing["measurement_filter"] = rounded(smoothed)
    if isinstance(old, LQR):
        return replace(item, controller=replace(old, design=None, **timing))
    kept = {name: getattr(old, name) for name in ("latency", "limits", "derivative_filter")}
    return replace(item, controller=AutoPID(**kept, **timing))


def _tuned(
    given: Sequence[Intervention], chosen: Loops, face: Callable[[Loops], tuple[Plant, LoopScale]]
) -> tuple[Intervention, ...]:
    laws: dict[int, Any] = {}
    for item in chosen:
        if not isinstance(item.controller, LQR):
            plant, scale = face([item])
            laws[id(item)] = pid_for(plant, item.controller, scale)
    for loops in together([item for item in chosen if isinstance(item.controller, LQR)]):
        wanted: Any = loops[0].controller
        law = lqr_for(face(loops)[0], wanted, tuple(item.sites[0] for item in loops))
        laws |= dict.fromkeys(map(id, loops), law)
    return tuple(
        replace(item, controller=laws[id(item)]) if id(item) in laws else item  # type: ignore[type-var]
        for item in given
    )
