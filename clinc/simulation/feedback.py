"""Controllers as Brian operations: sense, decide, and inject after the latency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import NetworkOperation, second

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.experiment.controllers import Controller, smoothing
from clinc.experiment.devices.apparatus import LoopScale
from clinc.simulation.channels import SLOT, WINDOW, Channels
from clinc.simulation.joint import JointLaws
from clinc.simulation.own_code import checked_statements

_NO_LIMIT = 1e300

# `due` is 1 on the steps at which a controller samples. State changes are multiplied by it.
# The counter of a sensor without noise stands still, so that nothing is drawn for it.
_SENSE = """
    target += on*signal
    due = on*int(elapsed % period == 0)
    first = due*int(elapsed == 0)
    {reading}
    sensor_noise = keyed_normal(sensor_key, t_in_timesteps*int(sensor_sigma > 0))
    sample = seen + sensor_sigma*sensor_noise
    measured += (due*smoothing + first*first_smoothing)*(sample - measured)
"""
_INSTANT = "seen = {read}"
_SINCE_LAST_SAMPLE = """
    total += {read}
    counted += 1
    seen = total/counted
    total *= on - due
    counted *= on - due
"""
_LAW_READS = {name: name for name in ("measured", "interval", "first", "low", "high")}
_DUE = "due = on*int((t_in_timesteps - first_step) % period == 0)\n"
_HOLD = "command = due*clip(law_command, low, high) + (1 - due)*command\n"


def add_controllers(channels: Channels, order: int, joint: JointLaws | None) -> None:
    """Schedule controllers of one law, all with or all without latency, from `order` on.

    A sensor sets ``measured``, the law turns that into ``command``, and an actuator injects it.
    """
    block = channels.block
    controllers = [item.controller for item in channels.items if item.controller]
    preparation = channels.preparation
    period = channels.steps([controller.period or preparation.frame for controller in controllers])
    scales = list(map(preparation.loop_scale, channels.sites, channels.columns, controllers))
    sense = channels.code + _add_sensors(channels, controllers, period)
    inject = _add_actuators(channels, controllers, scales, order + 4)
    if controllers[0].code:
        gains = [scale.gain for scale in scales]
        code = _add_law(channels, controllers, period * channels.dt, gains)
        if joint and controllers[0]._joint:
            joint.connect(channels)
            block.every_step("sense", sense + "entered = measured\naim = signal", SLOT, order)
            decide = WINDOW + _DUE + code + "applied = command"
            block.every_step("decide", decide, SLOT, order + 2)
            block.every_step("inject", WINDOW + inject, SLOT, order + 6)
            return
        code = sense + code
        if not controllers[0].latency:
            block.every_step("control", code + inject, SLOT, order)
            return
        block.every_step("control", code, SLOT, order)
    else:
        channels.add(wanted=0.0, asked=0)
        block.every_step("sense", sense + "wanted = signal\nasked = due", SLOT, order)
        block.contained_objects.append(_python_operation(channels, controllers[0], order + 1))
    block.every_step("inject", WINDOW + inject, SLOT, order + 6)


def _add_law(
    channels: Channels, controllers: Sequence[Controller], intervals: Floats, gains: Sequence[float]
) -> str:
    values = [
        {name: float(value) for name, value in controller.variables(interval, gain).items()}
        for controller, interval, gain in zip(controllers, intervals, gains, strict=True)
    ]
    given = (
        _LAW_READS
        | {"target": "signal"}
        | ({"combined": "combined"} if controllers[0]._joint else {})
    )
    law = checked_statements(controllers[0], values[0], "law_", given, "command")
    channels.add_own(values, law)
    channels.add(interval=intervals)
    return law.only_when("due") + _HOLD


def _add_actuators(
    channels: Channels, controllers: Sequence[Controller], scales: Sequence[LoopScale], order: int
) -> str:
    block, inject = channels.block, "stimulus += on*{0}\n"
    channels.add(
        low=[-_NO_LIMIT if scale.low is None else scale.low for scale in scales],
        high=[_NO_LIMIT if scale.high is None else scale.high for scale in scales],
        command=0.0,
    )
    if any(scale.reverse != 1 for scale in scales):
        channels.add(reverse=[scale.reverse for scale in scales])
        inject = "stimulus += on*(clip({0}, 0, inf) + reverse*clip({0}, -inf, 0))\n"
    if not controllers[0].latency:
        return inject.format("command")
    channels.add(arrived=0.0)
    rows = np.arange(len(block))
    latency = np.tile([float(c.latency) for c in controllers], channels.preparation.copies)
    block.contained_objects.append(
        DelayedCoupling(
            *(block, "command", block, "arrived"),
            i=rows,
            j=rows,
            delay=latency * second,
            when=SLOT,
            order=order,
            name=f"{block.name}_latency",
        )
    )
    return inject.format("arrived")


def _add_sensors(channels: Channels, controllers: Sequence[Controller], period: np.ndarray) -> str:
    preparation, columns = channels.preparation, channels.columns
    defaults = preparation.rate_filter[columns] * preparation.counts
    weights = np.array(
        [
            smoothing(default if c.measurement_filter is None else c.measurement_filter, interval)
            for c, default, interval in zip(
                controllers, defaults, period * channels.dt, strict=True
            )
        ]
    )
    channels.add(
        period=period,
        smoothing=weights,
        # A continuous filter starts at its first sample. One step of spikes says too little.
        first_smoothing=0.0 if preparation.counts else 1 - weights,
        measured=preparation.resting_reading[columns],
        sensor_sigma=preparation.measurement_sigma[columns],
    )
    channels.block.add_by_trial(
        sensor_key=preparation.keys(["sensor"] * len(columns), channels.sites)
    )
    if preparation.counts:
        channels.add(total=0.0, counted=0.0)
    reading = _SINCE_LAST_SAMPLE if preparation.counts else _INSTANT
    return _SENSE.format(reading=reading.format(read=preparation.read))


def _python_operation(channels: Channels, controller: Any, order: int) -> Any:
    variables, site = channels.block.variables, channels.sites[0]

    def decide() -> None:
        if not variables["asked"].get_value()[0]:
            return
        time = float(variables["t"].get_value()[0])
        measured, target, low, high, command = (
            variables[name].get_value() for name in ("measured", "wanted", "low", "high", "command")
        )
        result = controller.law(time, measured.copy(), target.copy())
        current = np.asarray(np.nan if result is None else result, dtype=float)
        if current.shape not in ((), (1,), command.shape) or not np.isfinite(current).all():
            raise ClincError(
                f"At {time:g} s the controller at '{site}' returned {result!r}, expected a finite "
                f"number, or one for each of {len(command)} trials."
            )
        command[:] = np.clip(current, low, high)

    name = f"{channels.block.name}_law"
    return NetworkOperation(decide, clock=channels.block.clock, when=SLOT, order=order, name=name)
