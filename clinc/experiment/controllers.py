"""Feedback laws, and the sensor and actuator that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.units import Floats, Time, check_fields, duration_of, number, seconds


@dataclass(frozen=True, kw_only=True)
class Feedback:
    """What every controller has; see `PID` for the parameters."""

    period: Time | None = None
    latency: Time = 0
    measurement_filter: Time | None = None
    limits: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        check_fields(
            self, period=duration_of, latency=seconds, measurement_filter=seconds, limits=_limits
        )


@dataclass(frozen=True)
class PID(Feedback):
    """The current I = kp·e + ki·∫e dt + kd·de/dt, where e = target − measured.

    For a spiking model, the rate error is divided by the node's rate gained per unit of current,
    so that the same gains give the same loop gain in every model.

    Parameters
    ----------
    kp, ki, kd : float
        Without a unit, in 1/s, and in s.
    period : time, optional
        Between samples; the current is held in between. By default one step.
    latency : time
        From a sample to its current.
    measurement_filter : time, optional
        Time constant of a first-order filter on the measurement. By default there is none for a
        continuous model, and a spiking model's rate is filtered with its membrane's τ.
    derivative_filter : time
        Time constant of a first-order filter on de/dt.
    limits : (low, high), optional
        The actuator's range. Either may be None: ``(0, None)`` can only excite.
    anti_windup : bool
        Stop integrating while the error pushes the current past a limit.
    """

    kp: float = 0.0
    ki: float = 0.0
    kd: float = 0.0
    derivative_filter: Time = 0
    anti_windup: bool = True

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, kp=number, ki=number, kd=number, derivative_filter=seconds)


@dataclass(frozen=True)
class PythonController(Feedback):
    """A feedback law written in Python. It runs as a NetworkOperation, so not as C++.

    Parameters
    ----------
    law : callable
        ``law(t, measured, target)`` returns the current. `t` is in seconds; the other two hold one
        value a trial, in the units of the activity.
    period, latency, measurement_filter, limits
        As for `PID`.
    """

    law: Callable[[float, Floats, Floats], ArrayLike]

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.law):
            raise ClincError(
                f"The controller is {self.law!r}, expected PID(...) or a function of "
                "(t, measured, target)."
            )


def smoothing(time_constant: Time, period: float) -> float:
    """The weight of a new sample in a first-order filter: 1 − exp(−period/time_constant)."""
    return -math.expm1(-period / float(time_constant)) if float(time_constant) else 1.0


def _limits(value: Any, name: str) -> tuple[float | None, float | None]:
    try:
        given = [None if end is None or abs(end) == math.inf else end for end in value]
        low, high = (None if end is None else number(end, name) for end in given)
    except (TypeError, ValueError):
        raise ClincError(f"{name} is {value!r}, expected a pair (low, high).") from None
    if low is not None and high is not None and low >= high:
        raise ClincError(f"{name} is ({low:g}, {high:g}), but the lower must come first.")
    return low, high
