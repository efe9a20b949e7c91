"""Activating and silencing chosen cells of the `Cells` model."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.nodes import cell_names
from clinc._base.units import Floats, Seconds, Time, check_fields, non_negative, seconds_array
from clinc.experiment.interventions import Intervention, Kicks
from clinc.models import NodeModel

DEFAULT_RATE = 150.0
_RATE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*\*?\s*(k?hz)?\s*", re.I)


@dataclass(frozen=True)
class _AtCells(Intervention):
    nodes: str | Iterable[str]
    start: Time = field(default=0, kw_only=True)
    stop: Time | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, nodes=cell_names)

    @property
    def sites(self) -> tuple[str, ...]:
        return cast(tuple[str, ...], self.nodes)

    @property
    def injected(self) -> tuple[str, ...]:
        return ()

    def _check_model(self, model: NodeModel) -> None:
        if not model._has_cells:
            raise ClincError(
                f"{type(self).__name__} acts on single cells, which the {model.kind} model lacks. "
                "Use the model Cells (--model cells), or else OpenLoop or ClosedLoop."
            )


@dataclass(frozen=True, eq=False)
class Activate(_AtCells):
    """Make cells fire, by kicks to their voltage that come at random or at given times.

    A kick adds the model's `kick_mV` to V, so the cell fires on the next step. One that comes in
    the step of a spike is lost, so 100 Hz gives 99. While this is on, the cells have no refractory
    period. They still get their synaptic input.

    Parameters
    ----------
    nodes : str, or several
    rate : str or float
        In Hz. On each step, each cell gets a kick with the probability rate × dt.
    times : sequence of float, optional
        In place of a rate: seconds from the start of the trial, the same for each cell and trial.
        A kick at t comes in step round(t/dt), and a step has at most one.
    start, stop : time, optional
        It acts over [start, stop); by default, the whole trial.

    Examples
    --------
    >>> Activate(["A", "B"], rate="0.2kHz", stop="500ms")
    Activate(('A', 'B'), rate=200.0, stop='500ms')
    """

    kind = "activation"

    rate: Any = "150Hz"
    times: ArrayLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, rate=_hertz, times=_kick_times)
        if self.times is not None and self.rate != DEFAULT_RATE:
            raise ClincError("Give a rate or times, not both. For both, use two Activate.")

    @property
    def _kicks(self) -> Kicks:
        if self.times is None:
            return Kicks(self.rate, np.zeros(0))
        return Kicks(0.0, np.asarray(self.times))

    def _check_timing(self, dt: float) -> None:
        super()._check_timing(dt)
        if self._kicks.rate * dt > 1 + 1e-9:
            raise ClincError(
                f"The rate is {self.rate:g} Hz, but steps of {Seconds(dt)} allow at most "
                f"{1 / dt:g}. Lower it, or use a smaller dt."
            )

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Activate)
            and (self.nodes, self.window) == (other.nodes, other.window)
            and self._kicks.rate == other._kicks.rate
            and np.array_equal(self._kicks.times, other._kicks.times)
        )

    def __hash__(self) -> int:
        return hash((self.nodes, self.window))

    def __repr__(self) -> str:
        if self.times is None:
            return brief_repr(self)
        rest = brief_repr(Activate(self.nodes, start=self.start, stop=self.stop))
        return rest.replace(", rate=150.0", f", times=<{np.size(self.times)} values>")


@dataclass(frozen=True)
class Silence(_AtCells):
    """Cut the output of cells: their outgoing weights are zero. They still fire, and are counted.

    Parameters
    ----------
    nodes : str, or several
    start, stop : time, optional
        Spikes that would arrive in [start, stop) are lost; by default, in the whole trial.

    Examples
    --------
    >>> Silence("A", start="200ms")
    Silence(('A',), start='200ms')
    """

    kind = "silencing"
    _silences = True

    __repr__ = brief_repr


def _hertz(value: Any, name: str) -> float:
    if isinstance(value, str):
        match = _RATE.fullmatch(value)
        if match is None:
            raise ClincError(f"{name} is '{value}', expected a rate such as '150Hz'.")
        value = float(match[1]) * (1e3 if (match[2] or "").lower() == "khz" else 1)
    return non_negative(value, name)


def _kick_times(value: Any, name: str) -> Floats:
    """Bare numbers are seconds here, as the times of spikes are."""
    has_units = hasattr(value, "dim") or np.asarray(value).dtype.kind not in "iuf"
    times = np.array(seconds_array(value, name) if has_units else value, dtype=float, ndmin=1)
    if times.ndim != 1 or not np.all(np.isfinite(times) & (times >= 0)):
        raise ClincError(f"{name} must be one list of seconds, each finite and not negative.")
    times.sort()
    times.flags.writeable = False
    return times
