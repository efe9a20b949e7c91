"""Controllers as Brian operations: sense, decide, and inject after the latency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import NetworkOperation, second

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.experiment.controllers import Controller, smoothing
from clinc.simulation.channels import SLOT, WINDOW, Channels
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
    sample = reading + sensor_sigma*sensor_noise
    measured += (due*smoothing + first*first_smoothing)*(sample - measured)
"""
_INSTANT = "reading = activity"
_SINCE_LAST_SAMPLE = """
    total += activity
    counted += 1
    reading = total/counted
    total *= on - due
    counted *= on - due
"""
_LAW_READS = {name: name for name in ("measured", "interval", "first", "low", "high")}
_HOLD = "command = due*clip(law_command, low, high) + (1 - due)*command\n"


def add_controllers(channels: Channels, order: int) -> None:
    """Schedule controllers of one law, all with or all without latency, from `order` on.

    A sensor sets ``measured``, the law turns that into ``command``, and an actuator injects it.
    """
    block = channels.block
    controllers = [item.controller for item in channels.items if item.controller]
    period = channels.steps([controller.period for controller in controllers])
    sense = channels.code + _add_sensors(channels, controllers, period)
    inject = _add_actuators(channels, controllers, order + 3)
    if controllers[0].code:
        code = sense + _add_law(channels, controllers, period * channels.dt)
        if not controllers[0].latency:
            block.every_step("control", code + inject, SLOT, order)
            return
        block.every_step("control", code, SLOT, order)
    else:
        channels.add(wanted=0.0, asked=0)
        block.every_step("sense", sense + "wanted = signal\nasked = due", SLOT, order)
        block.contained_objects.append(_python_operation(channels, controllers[0], order + 1))
    block.every_step("inject", WINDOW + inject, SLOT, order + 5)


def _add_law(channels: Channels, controllers: Sequence[Controller], intervals: Floats) -> str:
    gains = channels.preparation.gain[channels.columns]
    values = [
        {name: float(value) for name, value in controller.variables(interval, gain).items()}
        for controller, interval, gain in zip(controllers, intervals, gains, strict=True)
    ]
    given = _LAW_READS | {"target": "signal"}
    law = checked_statements(controllers[0], values[0], "law_", given, "command")
    channels.add_own(values, law)
    channels.add(interval=intervals)
    return law.only_when("due") + _HOLD


def _add_actuators(channels: Channels, controllers: Sequence[Controller], order: int) -> str:
    block, limits = channels.block, [each.limits or (None, None) for each in controllers]
    channels.add(
        low=[-_NO_LIMIT if low is None else low for low, _ in limits],
        high=[_NO_LIMIT if high is None else high for _, high in limits],
        command=0.0,
    )
    if not controllers[0].latency:
        return "stimulus += on*command\n"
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
    return "stimulus += on*arrived\n"


def _add_sensors(channels: Channels, controllers: Sequence[Controller], period: np.ndarray) -> str:
    preparation, columns = channels.preparation, channels.columns
    weights = np.array(
        [
            smoothing(default if c.measurement_filter is None else c.measurement_filter, interval)
            for c, default, interval in zip(
                controllers, preparation.rate_filter[columns], period * channels.dt, strict=True
            )
        ]
    )
    channels.add(
        period=period,
        smoothing=weights,
        # A continuous filter starts at its first sample. One step of spikes says too little.
        first_smoothing=0.0 if preparation.spiking else 1 - weights,
        measured=preparation.resting[columns],
        sensor_sigma=preparation.measurement_sigma[columns],
    )
    channels.block.add_by_trial(
        sensor_key=preparation.keys(["sensor"] * len(columns), channels.sites)
    )
    if preparation.spiking:
        channels.add(total=0.0, counted=0.0)
    return _SENSE.format(reading=_SINCE_LAST_SAMPLE if preparation.spiking else _INSTANT)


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
