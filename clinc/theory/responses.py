"""The response of a linear system to currents that are constant between switches.

Without delays it is exact, by the matrix exponential. Nothing here uses eigenvectors, so defective
matrices need no care.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.machine import require_room
from clinc._base.nodes import positions
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, Seconds
from clinc.experiment.currents import Course
from clinc.models import LinearSystem
from clinc.theory.delayed import Disturbance, Kicks, delayed_response
from clinc.theory.variables import characteristic

_MAX_DENSE_NODES = 600
_TICK = 1e-12  # s. Times are counted in whole ticks, so that equal ones compare equal.
_MAX_SECONDS = 1e6


def driven_response(
    system: LinearSystem,
    initial: Floats,
    currents: Sequence[Course],
    interval: float,
    samples: int,
    watched: Integers,
) -> Floats:
    """``[sample, watched]``, where the variables jump from rest to `initial` at time 0."""
    if interval < 1e3 * _TICK or interval * (samples - 1) > _MAX_SECONDS:
        found = interval if interval < 1e3 * _TICK else interval * (samples - 1)
        raise ClincError(f"A response takes times from 1 ns to 10⁶ s, found {Seconds(found)}.")
    if system.delay.any():
        moved = np.flatnonzero(initial)
        given = Disturbance(Kicks(0.0 * moved, moved, 0 * moved, initial[moved]), currents)
        values = delayed_response(system, given, interval, range(samples), watched)[..., 0]
    else:
        values = np.full((samples, len(watched)), np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            for k, state in enumerate(_exactly(system, initial, currents, interval, samples)):
                if not np.isfinite(state).all():
                    break
                values[k] = state[watched]
    if np.isnan(values[-1, 0]):
        raise UnstableCircuitError(
            f"Activity overflows by {Seconds(np.isnan(values[:, 0]).argmax() * interval)}. Scale "
            "the weights down, or shorten the duration."
        )
    return values


def _exactly(
    system: LinearSystem, state: Floats, currents: Sequence[Course], interval: float, samples: int
) -> Iterator[Floats]:
    """Yield the state at each sample, having stopped at every switch on the way."""
    sample, size = round(interval / _TICK), len(state)
    switches = (each.times[each.times < interval * (samples - 1)] / _TICK for each in currents)
    ticks = [sample * np.arange(samples), *(each.round().astype(np.int64) for each in switches)]
    times = np.unique(np.concatenate(ticks))
    times = times[times <= ticks[0][-1]]
    require_room(len(times) * len(currents), "Hold them for longer.", "The table of currents")
    table = np.array([each.at(times * _TICK) for each in currents]).reshape(-1, len(times))
    sites = positions([each.node for each in currents], system.nodes)
    advance = _propagator(-characteristic(system, 0), system.equations[1][:, sites])
    state = np.append(state, table[:, 0])
    yield state
    with progress_bar("Computing the response") as report:
        for k, (start, stop) in enumerate(pairwise(times.tolist())):
            state[size:] = table[:, k]
            state = advance(state, stop - start)
            if stop % sample == 0:
                yield state
            report(k / len(times))


def _propagator(
    matrix: sparse.csr_array, inputs: sparse.csr_array
) -> Callable[[Floats, int], Floats]:
    """A function that advances the state (x, I) by some ticks, under ẋ = A·x + B·I and İ = 0."""
    system = sparse.hstack([matrix, inputs], format="csr")
    system.resize(system.shape[1], system.shape[1])
    if matrix.shape[0] > _MAX_DENSE_NODES:
        return lambda state, span: expm_multiply(system * (span * _TICK), state)
    step = lru_cache(32)(lambda span: _exponential(system * (span * _TICK)))
    return lambda state, span: step(span) @ state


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
