"""Open-loop currents as steps in time, for the analyses that integrate for themselves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import DEFAULT_DT, Floats
from clinc.experiment import noise
from clinc.experiment.interventions import Intervention, checked, stream_names
from clinc.experiment.signals import Signal, multiples


@dataclass(frozen=True, eq=False)
class Course:
    """A current into `node` that has ``values[k]`` from ``times[k]`` on, in s; the first is 0."""

    node: str
    times: Floats
    values: Floats

    def at(self, times: Floats) -> Floats:
        """The current over the intervals that begin at these times."""
        just_after = times * (1 + 1e-14) + 1e-12  # so that round-off cannot put off a change
        return self.values[np.searchsorted(self.times, just_after, side="right") - 1]

    def means(self, edges: Floats) -> Floats:
        """The mean between each of the times `edges` and the next, which keeps a pulse's charge."""
        times = np.append(self.times, max(edges[-1], self.times[-1]))
        charge = np.append(0, np.cumsum(self.values * np.diff(times)))
        return np.diff(np.interp(edges, times, charge)) / np.diff(edges)


def open_loops(given: Any, nodes: Sequence[str], remedy: str) -> tuple[Intervention, ...]:
    """One intervention or several, if each is a current that does not depend on the activity."""
    items = checked(given, nodes)
    for item in items:
        if item.signal is None or item.controlled:
            raise ClincError(f"This takes OpenLoop currents, found {type(item).__name__}. {remedy}")
    return items


def trials_needed(items: Sequence[Intervention]) -> int:
    """The most rows that a waveform has."""
    tables = [item.signal._table for item in items if item.signal]
    return max((len(table) for table in tables if table is not None), default=1)


def courses(
    items: Sequence[Intervention],
    duration: float,
    trial: int = 0,
    seed: int | None = None,
    dt: float = DEFAULT_DT,
) -> list[Course]:
    """The currents of `open_loops` in one trial, up to and including `duration`.

    A random current has the draws that `simulate` would give it with this `seed` and `dt`.
    Without a seed it is refused.
    """
    found = []
    for item, stream in zip(items, stream_names(items), strict=True):
        start, stop = item.window
        span = max(min(stop, duration) - start, 0)
        for node in item.injected:
            assert item.signal
            keys = None if seed is None else noise.keys(seed, stream, [node], np.array([trial]))
            times, values = _changes(item.signal, span, trial, keys, dt)
            on = start + times < stop
            times, values = np.append(0, start + times[on]), np.append(0, values[on])
            if stop < np.inf:
                times, values = np.append(times, stop), np.append(values, 0)
            found.append(Course(node, times, values))
    return found


def _changes(
    signal: Signal, span: float, trial: int, keys: Any, dt: float
) -> tuple[Floats, Floats]:
    if signal._is_constant:
        return np.zeros(1), np.array([signal.average(0.0)])
    if signal._draws is None:
        times, values = (
            np.array(part, dtype=float, ndmin=1) for part in signal.course(span, trial)
        )
        rising = times.size and times[0] == 0 and np.all(np.diff(times) > -1e-9)
        if times.shape != values.shape or not rising or not np.isfinite(values).all():
            raise ClincError(
                f"{type(signal).__name__}.course must give times that rise from 0, and a finite "
                "value for each."
            )
        return np.maximum.accumulate(times), values
    if keys is None:
        raise ClincError(
            f"The current {signal!r} is random. Give a number, Pulse or Waveform, or use simulate "
            "for a trial of it, or predict for the statistics of the response."
        )
    times = multiples(float(signal._draws.hold or dt), span)
    draws = noise.keyed_normal(keys[0], np.arange(len(times)))
    return times, signal.average(0.0) + np.sqrt(signal._draws.variance) * draws
