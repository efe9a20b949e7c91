"""Time courses for currents and targets. Their clock starts with their intervention."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import plain_fields, read_times, register
from clinc._base.machine import require_room
from clinc._base.units import (
    DEFAULT_DT,
    Floats,
    Time,
    check_fields,
    duration_of,
    non_negative,
    number,
    steps,
    whole_steps,
)


class Draws(NamedTuple):
    """Independent Gaussian draws about a signal's average, each held for `hold` or for a step."""

    variance: float
    hold: Time | None


@dataclass(frozen=True, eq=False)
class Signal:
    """A current or target over time. Subclass it, as a frozen dataclass, to add one.

    A subclass sets `code` and defines `average`. The code is Brian statements, one a line, that set
    ``signal`` on every step. They may use the `variables`, ``time`` (seconds since the intervention
    began), ``elapsed`` (the same in steps) and ``keyed_normal(key, n)``, the n-th standard normal
    draw of this trial. No name has a unit. Fields with a string default are times.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Sine(Signal):
    ...     code = "signal = amplitude*sin(2*pi*time/cycle)"
    ...     amplitude: float = 1.0
    ...     cycle: str = "100ms"
    ...
    ...     def average(self, resting):
    ...         return 0.0
    >>> Sine(cycle="20ms").variables(dt=1e-4, resting=0.0)
    {'amplitude': 1.0, 'cycle': 0.02}
    """

    code: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        inherited = getattr(super(cls, cls), "code", "")
        if inherited and vars(cls).keys() & {"code", "variables"}:
            raise ClincError(
                f"{cls.__name__} changes the code of another signal, whose average and course "
                "would then be wrong. Subclass Signal itself."
            )
        register("signal", cls)

    def __post_init__(self) -> None:
        read_times(self)

    def variables(self, dt: float, resting: float) -> dict[str, float]:
        """The values that `code` uses, with steps of `dt` seconds; by default, the fields.

        `resting` is the node's resting activity for a target, and zero for a current.
        """
        return plain_fields(self)

    def average(self, resting: float) -> float:
        """The long-run mean, which is what `predict` takes of a signal that is not `Gaussian`."""
        raise ClincError(f"{type(self).__name__} has no method average(resting). Add one.")

    def course(self, duration: float, trial: int) -> tuple[ArrayLike, ArrayLike]:
        """The times in s, rising from 0, at which the signal changes, and its value from each on.

        Only the analyses that integrate for themselves ask: linear responses, Green's functions
        and reduced networks. A smooth signal gives its means over short steps.
        """
        raise ClincError(
            f"{type(self).__name__} has no method course(duration, trial), so only simulate "
            "takes it. Add one, or pass its values as a Waveform."
        )

    @property
    def _draws(self) -> Draws | None:
        """Given only if the signal is nothing but its average and such draws."""
        return None

    @property
    def _is_constant(self) -> bool:
        return self._draws is not None and not self._draws.variance

    @property
    def _table(self) -> Floats | None:
        """Stored values, ``[trial, column]``. The code then sets ``column``, not ``signal``."""
        return None

    @property
    def _duration(self) -> float:
        """Seconds after which the signal ends its intervention."""
        return math.inf

    @property
    def _times(self) -> dict[str, Time | None]:
        """By name, the times that space the signal's changes; None is every step."""
        return {"step": None}

    @property
    def _lowest(self) -> float:
        """The least level at which the signal can stay for long."""
        return -math.inf


@dataclass(frozen=True, kw_only=True)
class Gaussian(Signal):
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

    code = """
        held = keyed_normal(key, elapsed // hold)
        signal = level + deviation*held
    """

    mean: float | None = None
    variance: float = 1.0
    hold: Time | None = None

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        check_fields(self, mean=number, variance=non_negative, hold=duration_of)

    def variables(self, dt: float, resting: float) -> dict[str, float]:
        hold = whole_steps(self.hold or dt, dt)
        return {"level": self.average(resting), "deviation": math.sqrt(self.variance), "hold": hold}

    def average(self, resting: float) -> float:
        return resting if self.mean is None else self.mean

    @property
    def _draws(self) -> Draws:
        return Draws(self.variance, self.hold)

    @property
    def _times(self) -> dict[str, Time | None]:
        return {"hold": self.hold} if self.variance or self.hold else {}

    @property
    def _lowest(self) -> float:
        return self.average(0.0)


@dataclass(frozen=True)
class Pulse(Signal):
    """``baseline + amplitude`` for `width`, then `baseline`; again every `period`, if given."""

    code = "signal = level + amplitude*int(elapsed % cycle < width)"

    amplitude: float
    width: Time
    period: Time | None = None
    baseline: float = 0.0

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        check_fields(self, amplitude=number, width=duration_of, period=duration_of, baseline=number)
        if self.period is not None and float(self.period) < float(self.width):
            raise ClincError(
                f"The pulse's width {self.width} is longer than its period {self.period}."
            )

    def variables(self, dt: float, resting: float) -> dict[str, float]:
        width, cycle = whole_steps(self.width, dt), whole_steps(self.period or math.inf, dt)
        return {"level": self.baseline, "amplitude": self.amplitude, "width": width, "cycle": cycle}

    def average(self, resting: float) -> float:
        duty = float(self.width) / float(self.period or math.inf)
        return self.baseline + self.amplitude * duty

    def course(self, duration: float, trial: int) -> tuple[Floats, Floats]:
        onsets = multiples(float(self.period), duration) if self.period else np.zeros(1)
        times = np.add.outer(onsets, [0, float(self.width)]).ravel()
        return times, np.tile([self.baseline + self.amplitude, self.baseline], len(onsets))

    @property
    def _times(self) -> dict[str, Time | None]:
        return {"width": self.width, "period": self.period or 0}

    @property
    def _lowest(self) -> float:
        return self.baseline + min(self.amplitude, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Waveform(Signal):
    """Any time course: value k holds over [k·`hold`, (k + 1)·`hold`).

    Parameters
    ----------
    values : array
        One row for all trials, or ``[trial, time]``; trials cycle through the rows.
    hold : time
    repeat : bool
        Start again at the end. Otherwise the intervention ends with its waveform.
    """

    code = "column = (elapsed // hold) % length"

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

    def variables(self, dt: float, resting: float) -> dict[str, float]:
        return {"length": self.values.shape[1], "hold": whole_steps(self.hold, dt)}

    def average(self, resting: float) -> float:
        return float(self.values.mean())

    def course(self, duration: float, trial: int) -> tuple[Floats, Floats]:
        times = multiples(float(self.hold), duration)
        return times, np.resize(self.values[trial % len(self.values)], len(times))

    @property
    def _table(self) -> Floats:
        return self.values

    @property
    def _duration(self) -> float:
        return math.inf if self.repeat else self.values.shape[1] * float(self.hold)

    @property
    def _times(self) -> dict[str, Time | None]:
        return {"hold": self.hold}

    @property
    def _lowest(self) -> float:
        return float(self.values.min())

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


def as_signal(value: Any, name: str) -> Signal:
    """A signal as it is, and a number as a constant."""
    if isinstance(value, Signal):
        return value
    if np.iterable(value) or callable(value):
        raise ClincError(
            f"{name} must be a number or a Signal, such as Gaussian, Pulse or Waveform. "
            "Wrap an array in Waveform, and a function in Waveform.from_function."
        )
    return Gaussian(mean=number(value, name), variance=0)


def multiples(interval: float, duration: float) -> Floats:
    """0, `interval`, … up to and including `duration`."""
    count = math.floor(duration / interval + 1e-6) + 1
    require_room(8 * count, "It changes too often: hold it for longer.", "The current")
    return np.arange(count) * interval


def _rows(values: Any, name: str) -> Floats:
    try:
        rows = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise ClincError(f"The waveform's {name} must be numbers, in rows of one length.") from None
    if rows.ndim != 2 or rows.size == 0 or not np.isfinite(rows).all():
        raise ClincError(f"The waveform's {name} must be finite, in one row or one row a trial.")
    rows.flags.writeable = False
    return rows
