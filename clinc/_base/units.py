"""Times, physical amounts and numbers as users write them, checked and turned into floats."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clinc._base.errors import ClincError

Time: TypeAlias = str | SupportsFloat
"""A Brian quantity (``2*ms``) or a string (``"2ms"``)."""
Floats: TypeAlias = NDArray[Any]  # of float64; NumPy's stubs lose that in linear algebra
Complexes: TypeAlias = NDArray[Any]
Integers: TypeAlias = NDArray[np.int64]

_UNITS = {"us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "msecond": 1e-3, "min": 60.0}
_UNITS |= dict.fromkeys(["s", "sec", "second", "seconds"], 1.0)
_FACTOR = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*"  # what precedes a unit
_TIME = re.compile(_FACTOR + r"([^\W\d]*)\s*")
_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}
_AMOUNT = re.compile(_FACTOR + r"(\w?)([VASFm])\s*")
_DIMENSIONS = {"V": (2, 1, -3, -1), "A": (0, 0, 0, 1), "S": (-2, -1, 3, 2), "F": (-2, -1, 4, 2)}
_DIMENSIONS["m"] = (1, 0, 0, 0)
_GRID_TOLERANCE = 1e-6  # of a step
MAX_STEPS = 2**40


class Seconds(float):
    """A time whose unit has been checked. It is a float, in seconds."""

    def __repr__(self) -> str:
        return f"{self * 1e3:.12g}ms" if abs(self) < 1 else f"{float(self):.12g}s"


DEFAULT_DT = Seconds(1e-4)
DEFAULT_SAMPLE = Seconds(1e-3)


def seconds(value: Time, name: str, *, positive: bool = False, signed: bool = False) -> Seconds:
    """Read a time, which is not negative unless `signed`. Only zero needs no unit."""
    if isinstance(value, Seconds):
        amount = float(value)
    elif isinstance(value, str):
        amount = _parse_time(value, name)
    elif _second_power(value) == 1 and np.size(value) == 1:  # type: ignore[arg-type]
        amount = np.asarray(value).item()
    elif isinstance(value, int | float | np.number):
        amount = _bare(float(value), name)
    else:
        raise ClincError(f"{name} is {value!r}, expected a time such as '2ms' or 2*ms.")
    if not math.isfinite(amount) or (amount < 0 and not signed) or (positive and amount == 0):
        wanted = "above zero" if positive else "that is finite" if signed else "of zero or more"
        raise ClincError(f"{name} is {Seconds(amount)}, expected a time {wanted}.")
    # 0.1*ms and "0.1ms" differ in the last bit; they must name the same simulation.
    return rounded(amount)


def rounded(time: float, digits: int = 15) -> Seconds:
    """A computed time to so many significant digits; by default, just without its round-off."""
    return Seconds(f"{time:.{digits}g}")


def duration_of(value: Time, name: str) -> Seconds:
    """Read a time above zero."""
    return seconds(value, name, positive=True)


def seconds_array(value: Any, name: str) -> Floats:
    """Read one time, or an array of them, as seconds."""
    if _second_power(value) == 1:
        return np.asarray(value, dtype=float)
    if isinstance(value, str) or not np.iterable(value):
        return np.asarray(seconds(value, name))
    return np.array([seconds_array(item, name) for item in value], dtype=float)


def steps(time: Time, dt: float, name: str) -> int:
    """The whole number of steps in a checked time, or an error with the nearest that work."""
    exact = float(time) / dt
    if exact > MAX_STEPS:
        raise ClincError(
            f"{name} is {Seconds(time)}, which is {exact:.3g} steps of {Seconds(dt)}; the limit "
            f"is {MAX_STEPS:.3g}. Shorten it or use a larger dt."
        )
    if not on_grid(exact) or (exact > 0 and round(exact) == 0):
        nearest = [str(Seconds(k * dt)) for k in (math.floor(exact), math.ceil(exact)) if k]
        raise ClincError(
            f"{name} is {Seconds(time)}, which is not a whole number of steps of {Seconds(dt)}. "
            f"Use {' or '.join(nearest)}, or a step that divides it."
        )
    return round(exact)


def whole_steps(time: Time, dt: float) -> int:
    """The steps in a time that `steps` has passed, or more than any run has in an infinite one."""
    return round(min(float(time) / dt, 2**62))


def on_grid(exact_steps: Any) -> Any:
    """Whether a count of steps is whole, up to round-off."""
    return np.abs(exact_steps - np.round(exact_steps)) <= _GRID_TOLERANCE + 1e-14 * exact_steps


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf) -> float:
    """Read a finite number within bounds. A rate may be given in Hz."""
    try:
        if isinstance(value, str | bool) or _second_power(value) not in (0, -1):
            raise TypeError
        amount = float(value)
    except (TypeError, ValueError):
        raise ClincError(f"{name} is {value!r}, expected a plain number.") from None
    if not (math.isfinite(amount) and low <= amount <= high):
        wanted = "a finite number"
        if math.isfinite(low):
            wanted = f"{low:g} to {high:g}" if math.isfinite(high) else f"{low:g} or more"
        raise ClincError(f"{name} is {amount:g}, expected {wanted}.")
    return amount


def non_negative(value: Any, name: str) -> float:
    """Read a finite number of zero or more."""
    return number(value, name, low=0)


def count(value: Any, name: str, low: int = 1) -> int:
    """Read a whole number."""
    try:
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        if not isinstance(whole, bool) and operator.index(whole) >= low:
            return operator.index(whole)
    except TypeError:
        pass
    raise ClincError(f"{name} is {value!r}, expected a whole number of {low} or more.")


def amount_in(unit: str, value: Any, name: str) -> float:
    """Read ``"0.5nA"``, a Brian quantity, or a number that is in `unit` already, such as pA."""
    prefix, base = _PREFIXES[unit[0]], unit[1]
    if isinstance(value, str):
        match = _AMOUNT.fullmatch(value.replace("−", "-"))
        if not match or match[2] not in _PREFIXES or match[3] != base:
            raise ClincError(f"{name} is '{value}', expected a number and a unit, as in '1{unit}'.")
        return number(float(match[1]) * 10.0 ** (_PREFIXES[match[2]] - prefix), name)
    if hasattr(getattr(value, "dim", None), "get_dimension"):
        if tuple(map(value.dim.get_dimension, ("m", "kg", "s", "A"))) != _DIMENSIONS[base]:
            raise ClincError(f"{name} is {value}, expected a quantity that converts to {unit}.")
        return number(float(value) * 10.0**-prefix, name)
    return number(value, name)


def check_fields(instance: Any, **readers: Callable[[Any, str], Any]) -> None:
    """Replace fields of a frozen dataclass by their checked values; optional ones stay None."""
    for name, read in readers.items():
        value = getattr(instance, name)
        if value is not None or instance.__dataclass_fields__[name].default is not None:
            object.__setattr__(instance, name, read(value, name))


def _parse_time(text: str, name: str) -> float:
    match = _TIME.fullmatch(text)
    if match and not match[2]:
        return _bare(float(match[1]), name)
    if not match or match[2].lower() not in _UNITS:
        raise ClincError(f"{name} is '{text}', expected a time in us, ms, s or min, such as '2ms'.")
    return float(match[1]) * _UNITS[match[2].lower()]


def _bare(amount: float, name: str) -> float:
    if amount != 0:
        raise ClincError(
            f"{name} is {amount:g}, a time without a unit. "
            f"Did you mean '{amount:g}ms' or '{amount:g}s'?"
        )
    return 0.0


def _second_power(value: Any) -> float | None:
    """The power of seconds in a Brian quantity: 0 for a plain value, None for other units."""
    dimensions = getattr(value, "dim", None)
    if dimensions is None or not hasattr(dimensions, "get_dimension"):
        return 0
    if any(dimensions.get_dimension(base) for base in ("m", "kg", "A", "K", "mol", "cd")):
        return None
    return float(dimensions.get_dimension("s"))
