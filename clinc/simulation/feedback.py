"""Controllers as Brian operations: sense, decide, and inject after the latency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import NetworkOperation, second

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.errors import ClincError
from clinc.experiment.controllers import PID, PythonController, smoothing
from clinc.simulation.channels import SLOT, WINDOW, Channels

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
_PID = """
    error = signal - measured
    change = (due - first)*(error - last_error)/interval
    derivative += due*derivative_smoothing*(change - derivative)
    last_error += due*(error - last_error)
    gained = ki*error*interval
    wanted = kp*error + integral + gained + kd*derivative
    pushing = int((wanted > high and gained > 0) or (wanted < low and gained < 0))
    integral += due*(1 - anti_windup*pushing)*gained
    command = due*clip(wanted, low, high) + (1 - due)*command
"""


def add_controllers(channels: Channels, controllers: Sequence[Any], order: int) -> None:
    """Schedule controllers of one type, all with or all without latency, from `order` on."""
    block, preparation = channels.block, channels.preparation
    period = channels.steps([controller.period for controller in controllers])
    intervals = period * channels.dt
    sense = channels.code + _add_sensors(channels, controllers, period)
    limits = [controller.limits or (None, None) for controller in controllers]
    channels.add(
        low=[-_NO_LIMIT if low is None else low for low, _ in limits],
        high=[_NO_LIMIT if high is None else high for _, high in limits],
        command=0.0,
    )
    delayed = bool(controllers[0].latency)
    inject = f"stimulus += on*{'arrived' if delayed else 'command'}\n"

    if isinstance(controllers[0], PID):
        gain = preparation.gain[channels.columns]
        channels.add(
            **{name: [getattr(c, name) for c in controllers] / gain for name in ("kp", "ki", "kd")},
            **dict.fromkeys(["integral", "derivative", "last_error"], 0.0),
            interval=intervals,
            anti_windup=[float(pid.anti_windup) for pid in controllers],
            derivative_smoothing=[
                smoothing(pid.derivative_filter, interval)
                for pid, interval in zip(controllers, intervals, strict=True)
            ],
        )
        block.every_step("control", sense + _PID + ("" if delayed else inject), SLOT, order)
        if not delayed:
            return
    else:
        channels.add(wanted=0.0, asked=0)
        block.every_step("sense", sense + "wanted = signal\nasked = due", SLOT, order)
        block.contained_objects.append(_python_operation(channels, controllers[0], order + 1))

    if delayed:
        channels.add(arrived=0.0)
        rows = np.arange(len(block))
        latency = np.tile([float(c.latency) for c in controllers], preparation.copies)
        block.contained_objects.append(
            DelayedCoupling(
                *(block, "command", block, "arrived"),
                i=rows,
                j=rows,
                delay=latency * second,
                when=SLOT,
                order=order + 3,
                name=f"{block.name}_latency",
            )
        )
    block.every_step("inject", WINDOW + inject, SLOT, order + 5)


def _add_sensors(channels: Channels, controllers: Sequence[Any], period: np.ndarray) -> str:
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


def _python_operation(channels: Channels, controller: PythonController, order: int) -> Any:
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
