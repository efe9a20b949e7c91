"""Time courses for currents and targets. Their clock starts with their intervention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.units import (
    DEFAULT_DT,
    Floats,
    Time,
    check_fields,
    duration_of,
    non_negative,
    number,
    steps,
)


@dataclass(frozen=True, kw_only=True)
class Gaussian:
    """Independent draws from N(`mean`, `variance`), each held for `hold`.

    Parameters
    ----------
    mean : float, optional
        By default zero for a current, and the node's resting activity for a target.
    variance : float
    hold : time, optional
        By default one step. A current redrawn that often adds only ``variance·dt/2τ`` to the
        variance of a membrane, so hold it for about τ or longer.
    """

    mean: float | None = None
    variance: float = 1.0
    hold: Time | None = None

    def __post_init__(self) -> None:
        check_fields(self, mean=number, variance=non_negative, hold=duration_of)

    __repr__ = brief_repr


@dataclass(frozen=True)
class Pulse:
    """``baseline + amplitude`` for `width`, then `baseline`; again every `period`, if given."""

    amplitude: float
    width: Time
    period: Time | None = None
    baseline: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self, amplitude=number, width=duration_of, period=duration_of, baseline=number)
        if self.period is not None and float(self.period) < float(self.width):
            raise ClincError(
                f"The pulse's width {self.width} is longer than its period {self.period}."
            )

    __repr__ = brief_repr


@dataclass(frozen=True, eq=False, repr=False)
class Waveform:
    """Any time course: value k holds over [k·`hold`, (k + 1)·`hold`).

    Parameters
    ----------
    values : array
        One row for all trials, or ``[trial, time]``; trials cycle through the rows.
    hold : time
    repeat : bool
        Start again at the end. Otherwise the intervention ends with its waveform.
    """

    values: Floats
    hold: Time
    repeat: bool = False

    def __post_init__(self) -> None:
        check_fields(self, values=_rows, hold=duration_of)

    @classmethod
    def from_function(
        cls, function: Callable[[Floats], ArrayLike], duration: Time, hold: Time = DEFAULT_DT
    ) -> "Waveform":
        """Tabulate `function`, which takes an array of times in seconds."""
        step = duration_of(hold, "hold")
        times = np.arange(steps(duration_of(duration, "duration"), step, "duration")) * step
        values = np.asarray(function(times))
        return cls(values if values.ndim else np.full(len(times), values), step)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Waveform)
            and (self.hold, self.repeat) == (other.hold, other.repeat)
            and np.array_equal(self.values, other.values)
        )

    def __repr__(self) -> str:
        rows, length = self.values.shape
        size = f"{rows} × {length}" if rows > 1 else length
        return f"Waveform(<{size} values>, '{self.hold}'{', repeat=True' * bool(self.repeat)})"


Signal: TypeAlias = Gaussian | Pulse | Waveform


def as_signal(value: Any, name: str) -> Signal:
    """A signal as it is, and a number as a constant."""
    if isinstance(value, Signal):
        return value
    if np.iterable(value) or callable(value):
        raise ClincError(
            f"{name} must be a number, Gaussian, Pulse or Waveform. "
            "Wrap an array in Waveform, and a function in Waveform.from_function."
        )
    return Gaussian(mean=number(value, name), variance=0)


def average(signal: Signal, resting: float) -> float:
    """The long-run mean of a signal; `resting` stands in for a mean that was not given."""
    if isinstance(signal, Waveform):
        return float(signal.values.mean())
    if isinstance(signal, Pulse):
        duty = float(signal.width) / float(signal.period or np.inf)
        return signal.baseline + signal.amplitude * duty
    return resting if signal.mean is None else signal.mean


def _rows(values: Any, name: str) -> Floats:
    try:
        rows = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise ClincError(f"The waveform's {name} must be numbers, in rows of one length.") from None
    if rows.ndim != 2 or rows.size == 0 or not np.isfinite(rows).all():
        raise ClincError(f"The waveform's {name} must be finite, in one row or one row a trial.")
    rows.flags.writeable = False
    return rows
