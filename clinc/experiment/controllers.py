"""Feedback laws, and the sensor and actuator that they share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError, plain_fields, read_times, register, require_own_theory
from clinc._base.units import Complexes, Floats, Time, check_fields, duration_of, number, seconds


@dataclass(frozen=True, kw_only=True)
class Controller:
    """A feedback law. Subclass it, as a frozen dataclass, to add one that compiles.

    A subclass sets `code`: Brian statements, one a line, that set the current ``command`` at each
    sample. They may use ``target``, ``measured``, ``interval`` (seconds between samples), ``first``
    (1 at the first sample), the limits ``low`` and ``high``, and the `variables`. A variable that
    the code changes keeps its value until the next sample. No name has a unit. Fields with a string
    default are times.

    Parameters
    ----------
    period : time, optional
        Between samples; the current is held in between. By default one step.
    latency : time
        From a sample to its current.
    measurement_filter : time, optional
        Time constant of a first-order filter on the measurement. By default there is none for a
        continuous model, and a spiking model's rate is filtered with its membrane's τ.
    limits : (low, high), optional
        The actuator's range. Either may be None: ``(0, None)`` can only excite.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Relay(Controller):
    ...     code = "command = strength*sign(target - measured)"
    ...     strength: float = 1.0
    >>> Relay(2.0, period="1ms").variables(interval=1e-3, gain=1.0)
    {'strength': 2.0}
    """

    code: ClassVar[str] = ""
    _needs_design: ClassVar[bool] = False  # its gains are to come from the circuit
    _joint: ClassVar[Any] = None  # a linear law that it shares with the loops at other nodes

    period: Time | None = None
    latency: Time = 0
    measurement_filter: Time | None = None
    limits: tuple[float | None, float | None] | None = None

    def __init_subclass__(cls) -> None:
        register("controller", cls)

    def __post_init__(self) -> None:
        check_fields(
            self, period=duration_of, latency=seconds, measurement_filter=seconds, limits=_limits
        )
        read_times(self)

    def variables(self, interval: float, gain: float) -> dict[str, float]:
        """The parameters and first state that `code` uses; by default, a subclass's own fields.

        `gain` is the activity that the node gains for a unit of current.
        """
        return plain_fields(self, leave_out=[field.name for field in fields(Controller)])

    def transfer(self, s: Complexes, interval: float, gain: float) -> Complexes:
        """The command for an error target − measured of e^{st}, for `predict` and stability.

        The last sample is ``np.exp(-s*interval)`` times this one. Period, latency and filter are
        added for you. Left alone, the law's state must decay or integrate, and not grow.
        """
        raise NoTheoryError(
            f"There is no theory for the controller {type(self).__name__}. Simulate it, or give it "
            "the method transfer."
        )


@dataclass(frozen=True)
class PID(Controller):
    """The current I = kp·e + ki·∫e dt + kd·de/dt, where e = target − measured.

    For a spiking model, the rate error is divided by the node's rate gained per unit of current,
    so that the same gains give the same loop gain in every model.

    Parameters
    ----------
    kp, ki, kd : float
        Without a unit, in 1/s, and in s.
    derivative_filter : time
        Time constant of a first-order filter on de/dt.
    anti_windup : bool
        Stop integrating while the error pushes the current past a limit.
    period, latency, measurement_filter, limits
        As for `Controller`.
    """

    # Replay recomputes stored trials, so the order of operations, and its rounding, must stay.
    code = """
        error = target - measured
        change = (1 - first)*(error - last_error)/interval
        derivative += derivative_smoothing*(change - derivative)
        last_error += error - last_error
        gained = ki*error*interval
        command = kp*error + integral + gained + kd*derivative
        pushing = int((command > high and gained > 0) or (command < low and gained < 0))
        integral += (1 - anti_windup*pushing)*gained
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

    def variables(self, interval: float, gain: float) -> dict[str, float]:
        return {
            **{name: getattr(self, name) / gain for name in ("kp", "ki", "kd")},
            **dict.fromkeys(["integral", "derivative", "last_error"], 0.0),
            "anti_windup": float(self.anti_windup),
            "derivative_smoothing": smoothing(self.derivative_filter, interval),
        }

    def transfer(self, s: Complexes, interval: float, gain: float) -> Complexes:
        difference = -np.expm1(-s * interval) / interval
        derivative = difference * low_pass(self.derivative_filter, s, interval)
        return (self.kp + self.ki / difference + self.kd * derivative) / gain


@dataclass(frozen=True)
class PythonController(Controller):
    """A feedback law written in Python. It runs as a NetworkOperation, so not as C++.

    Parameters
    ----------
    law : callable
        ``law(t, measured, target)`` returns the current. `t` is in seconds; the other two hold one
        value a trial, in the units of the activity.
    period, latency, measurement_filter, limits
        As for `Controller`.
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

    def transfer(self, s: Complexes, interval: float, gain: float) -> Complexes:
        raise NoTheoryError("There is no theory for a controller written in Python. Simulate it.")


def as_controller(value: Any, name: str) -> Controller:
    """A controller as it is, and a function as a `PythonController`."""
    if isinstance(value, type) and issubclass(value, Controller):
        raise ClincError(f"{name} is the class {value.__name__}. Write {value.__name__}(...).")
    controller = value if isinstance(value, Controller) else PythonController(value)
    if not controller.code and not hasattr(controller, "law"):
        raise ClincError(f"{type(value).__name__} has no code. Write its law as Brian statements.")
    return controller


def law_transfer(controller: Controller, s: Complexes, interval: float, gain: float) -> Complexes:
    """`Controller.transfer`, unless it was inherited from a class with another law."""
    require_own_theory(controller, ["transfer"], ["code", "variables"])
    return np.broadcast_to(controller.transfer(s, interval, gain), np.shape(s))


def low_pass(time_constant: Time, s: Complexes, period: float) -> Complexes:
    """The transfer function of a first-order filter that takes a sample every `period`."""
    weight = smoothing(time_constant, period)
    return weight / (1 - (1 - weight) * np.exp(-s * period))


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
