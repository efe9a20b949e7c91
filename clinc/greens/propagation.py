"""The free response of a linear system in which a source is held, for many sources at once.

Each column has its own source, whose variable still listens but no longer sends. That is the
exclusion μ ≠ j in Eq 2, and it leaves in the source's own row what returns to it.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers, Seconds
from clinc.greens.grid import require_room
from clinc.greens.system import System

# The (2, 3) Padé approximant of exp(z), as the real part of Σ weight/(pole − z). It is of fifth
# order and damps stiff modes.
_NUMERATOR, _DENOMINATOR = np.poly1d([3, 24, 60]), np.poly1d([-1, 9, -36, 60])
_ROOTS = sorted(_DENOMINATOR.roots, key=np.imag)
_FRACTIONS = [
    (pole, -copies * _NUMERATOR(pole) / _DENOMINATOR.deriv()(pole))
    for pole, copies in ((_ROOTS[1].real, 1), (_ROOTS[2], 2))
]
_PADE_REACH = 0.2  # rate × step
_HEUN_REACH = 0.01
_MAX_HEUN_STEPS = 2_000_000
_MAX_DENSE = 1000


def stepper(system: System, sources: Integers, step: float) -> Callable[[Floats], Floats]:
    """A function that advances each column by `step`, without delays.

    Cutting a source changes the matrix by rank one, so one factorisation serves every source.
    """
    cut, own = system.coupling()[:, sources].toarray(), (sources, np.arange(len(sources)))
    terms = []
    for pole, weight in _FRACTIONS:
        solve = _solver(system.shifted(pole / step), many=len(sources) > 20)
        through = solve(cut)
        terms.append((weight / step, solve, through / (1 + through[own])))

    def advance(state: Floats) -> Floats:
        result = np.zeros_like(state)
        for weight, solve, correction in terms:
            uncut = solve(state)
            result += (weight * (uncut - correction * uncut[own])).real
        return result

    return advance


def free_response(
    system: System, sources: Integers, state: Floats, lags: Floats
) -> Iterator[Floats]:
    """Yield the state at each lag, from its value at the first.

    A step may exceed a mode's time constant only once that mode has died away.
    """
    yield state
    current = 0.0
    for lag, step in zip(lags, np.diff(lags), strict=False):
        if not math.isclose(step, current, rel_tol=1e-6):
            parts = 1 if lag else math.ceil(step * system.fastest / _PADE_REACH)
            current, advance = step, stepper(system, sources, step / parts)
        for _ in range(parts):
            state = advance(state)
        yield state


def delayed_response(system: System, sources: Integers, lags: Floats) -> Iterator[Floats]:
    """Yield the response to an impulse from each source, at evenly spaced lags.

    It jumps at every delay, so Heun's method integrates the continuous response to a step, and the
    equation itself gives the derivative.
    """
    parts = math.ceil(lags[1] * system.fastest / _HEUN_REACH)
    step, total = lags[1] / parts, parts * (len(lags) - 1)
    if total > _MAX_HEUN_STEPS:
        raise ClincError(
            f"With delays, {Seconds(lags[-1])} takes {total:,} steps of this circuit; the limit is "
            f"{_MAX_HEUN_STEPS:,}. Shorten the duration."
        )
    lag = np.minimum(np.round(system.delay / step, 9), total + 2)
    past = _Past(system, lag, sources)
    edge, column = np.nonzero(system.pre[:, None] == sources)
    cell, shape = system.post[edge] * len(sources) + column, (system.size, len(sources))

    def from_sources(share: Floats) -> Floats:
        return np.bincount(cell, system.gain[edge] * share, math.prod(shape)).reshape(shape)

    state = np.zeros(shape)
    for k in range(total + 1):
        slope = past.slope(state)
        if k % parts == 0:
            yield slope + from_sources(k >= lag[edge])
        received = step * from_sources(np.clip(k + 1 - lag[edge], 0, 1))
        past.advance()
        state = state + received + step / 2 * (slope + past.slope(state + received + step * slope))


class _Past:
    """Recent states, stored twice over so that the newest `depth` are always in one piece."""

    def __init__(self, system: System, lag: Floats, sources: Integers) -> None:
        whole, size = lag.astype(np.int64), system.size
        self._depth, self._now = int(whole.max()) + 2, 0
        require_room(2 * self._depth * size * len(sources), "Choose fewer sources.")
        self._ring = np.zeros((2, self._depth, size, len(sources)))
        self._rates, self._own = system.rates[:, None], (sources, np.arange(len(sources)))
        weights = np.concatenate([1 - (lag - whole), lag - whole]) * np.tile(system.gain, 2)
        columns = np.concatenate([whole, whole + 1]) * size + np.tile(system.pre, 2)
        self._matrix = sparse.csr_array(
            (weights, (np.tile(system.post, 2), columns)), shape=(size, self._depth * size)
        )

    def advance(self) -> None:
        self._now = (self._now - 1) % self._depth

    def slope(self, state: Floats) -> Floats:
        """The derivative, with `state` stored as the present."""
        sent = state.copy()
        sent[self._own] = 0
        self._ring[:, self._now] = sent
        size, columns = state.shape
        recent = self._ring.reshape(-1, columns)[self._now * size :][: self._depth * size]
        return np.asarray(self._matrix @ recent - self._rates * state)


def _solver(matrix: sparse.csc_array, many: bool) -> Callable[[Floats], Floats]:
    """Solve for real columns; by the inverse where there are `many` and it is small."""
    if not many or matrix.shape[0] > _MAX_DENSE:
        return splu(matrix).solve
    inverse = np.linalg.inv(matrix.toarray())
    if np.isrealobj(inverse):
        return lambda columns: inverse @ columns
    real, imaginary = inverse.real.copy(), inverse.imag.copy()
    return lambda columns: real @ columns + 1j * (imaginary @ columns)
