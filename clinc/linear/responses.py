"""Exact responses to currents that are constant between switches, by the matrix exponential.

Nothing here uses eigenvectors, so defective matrices need no care.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers, Seconds
from clinc.experiment.interventions import Intervention, OpenLoop
from clinc.experiment.signals import Gaussian, Pulse, Waveform

MAX_VALUES = 2**28  # in a response, and in the table of its currents
_MAX_DENSE_NODES = 600
_TICK = 1e-12  # s. Times are counted in whole ticks, so that equal ones compare equal.
_MAX_SECONDS = 1e6

Advance = Callable[[Floats, int], Floats]


def ticks(time: float) -> int:
    """A time in whole ticks."""
    if time > _MAX_SECONDS or 0 < time < 1e3 * _TICK:
        raise ClincError(f"A response takes times from 1 ns to 10⁶ s, found {Seconds(time)}.")
    return round(time / _TICK)


def known_currents(interventions: Sequence[Intervention]) -> list[OpenLoop]:
    """The interventions, if each is a current whose time course is known beforehand."""
    for item in interventions:
        if not isinstance(item, OpenLoop):
            raise ClincError(
                f"A linear response takes OpenLoop currents, found {type(item).__name__}. Use "
                "simulate, or pass a recorded stimulus as a Waveform."
            )
        if isinstance(item.current, Gaussian) and item.current.variance:
            raise ClincError(
                f"The current at '{item.node}' is random. Give a number, Pulse or Waveform, or use "
                "predict for the statistics of the response."
            )
    return [item for item in interventions if isinstance(item, OpenLoop)]


def switches(item: OpenLoop, end: int) -> Integers:
    """The ticks before `end` at which a current may change."""
    signal, (start, stop) = item.signal, _window(item, end)
    period, offsets = 0, [0]
    if isinstance(signal, Waveform):
        period = ticks(float(signal.hold))
    elif isinstance(signal, Pulse):
        period = ticks(float(signal.period or 0))
        offsets.append(ticks(float(signal.width)))
    if period and (stop - start) // period > MAX_VALUES // 8:
        raise ClincError(f"The current at '{item.node}' changes too often. Hold it for longer.")
    cycles = np.arange(start, stop, period or end + 1)
    times = np.append(np.add.outer(cycles, offsets), stop)
    return times[times < end]


def current_at(item: OpenLoop, times: Integers, trial: int) -> Floats:
    """A current over the intervals that begin at these ticks."""
    signal, (start, stop) = item.signal, _window(item, times[-1] + 1)
    since = times - start
    if isinstance(signal, Waveform):
        row = signal.values[trial % len(signal.values)]
        values = row[since // ticks(float(signal.hold)) % len(row)]
    elif isinstance(signal, Pulse):
        phase = since % ticks(float(signal.period)) if signal.period else since
        values = signal.baseline + signal.amplitude * (phase < ticks(float(signal.width)))
    else:
        values = np.full(len(times), signal.average(0.0))
    return np.where((times >= start) & (times < stop), values, 0.0)


def propagator(matrix: sparse.csr_array, inputs: sparse.csr_array) -> Advance:
    """A function that advances the state (V, I) by some ticks, under V̇ = A·V + B·I and İ = 0."""
    system = sparse.hstack([matrix, inputs], format="csr")
    system.resize(system.shape[1], system.shape[1])
    if matrix.shape[0] > _MAX_DENSE_NODES:
        return lambda state, span: expm_multiply(system * (span * _TICK), state)
    step = lru_cache(32)(lambda span: _exponential(system * (span * _TICK)))
    return lambda state, span: step(span) @ state


def integrate(
    advance: Advance,
    initial: Floats,
    times: Integers,
    currents: Floats,
    sample: int,
    kept: Integers,
    report: Report,
) -> Floats:
    """``[sample, kept node]``, from `currents` ``[time, input]`` that hold between `times`."""
    activity = np.empty((times[-1] // sample + 1, len(kept)))
    state, activity[0] = np.append(initial, currents[0]), initial[kept]
    with np.errstate(over="ignore", invalid="ignore"):
        for k, (start, stop) in enumerate(pairwise(times.tolist())):
            state[len(initial) :] = currents[k]
            state = advance(state, stop - start)
            if not np.isfinite(state).all():
                raise UnstableCircuitError(
                    f"Activity overflows by {Seconds(stop * _TICK)}. Scale the weights down, or "
                    "shorten the duration."
                )
            if stop % sample == 0:
                activity[stop // sample] = state[kept]
            report(k / len(times))
    return activity


def _window(item: OpenLoop, end: int) -> tuple[int, int]:
    start, stop = (end if time >= end * _TICK else ticks(time) for time in item.window)
    return start, stop


def _exponential(matrix: sparse.csr_array) -> Floats:
    """e^matrix by Taylor's series and squaring.

    Padé's method solves a system, which can leave rounding where the graph has no path. A chain
    of high gain amplifies that false feedback without limit.
    """
    halvings = max(0, math.frexp(abs(matrix).sum(axis=0).max())[1])
    small = matrix / 2.0**halvings
    term = total = np.eye(matrix.shape[0])
    for order in range(1, 20):
        term = small @ term / order
        total = total + term
    return np.linalg.matrix_power(total, 2**halvings)
