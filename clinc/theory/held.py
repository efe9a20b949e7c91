"""The free response of a linear system in which a source is held, for many sources at once.

Each column has its own source, which still listens but no longer sends. That leaves in the
source's own row what returns to it.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse

from clinc._base.errors import UnstableCircuitError
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers
from clinc.models import LinearSystem
from clinc.theory.delayed import Disturbance, Kicks, delayed_response
from clinc.theory.solve import solver
from clinc.theory.variables import characteristic, coupling, pace

# The (2, 3) Padé approximant of exp(z), as the real part of Σ weight/(pole − z). It is what a step
# of `delayed_response` comes to without delays.
_NUMERATOR, _DENOMINATOR = np.poly1d([3, 24, 60]), np.poly1d([-1, 9, -36, 60])
_ROOTS = sorted(_DENOMINATOR.roots, key=np.imag)
_FRACTIONS = [
    (pole, -copies * _NUMERATOR(pole) / _DENOMINATOR.deriv()(pole))
    for pole, copies in ((_ROOTS[1].real, 1), (_ROOTS[2], 2))
]
_PADE_REACH = 0.2  # rate × step


def held_response(
    system: LinearSystem, sources: Integers, targets: Integers, lags: Floats
) -> Floats:
    """``[lag, target, source]`` after an impulse in each source's activity.

    The lags start at 0. Where their spacing changes, they are a multiple of the new one.
    """
    values = np.empty((len(lags), len(targets), len(sources)))
    if not system.delay.any():
        states = free_response(system, sources, coupling(system)[:, sources].toarray(), lags)
        with progress_bar("Green's functions") as report:
            for k, state in enumerate(states):
                values[k] = state[targets]
                report(k / len(lags))
        return values
    link, column = np.nonzero(system.pre[:, None] == sources)
    hit = sparse.coo_array(system.equations[1][:, system.post[link]])
    link, column = link[hit.col], column[hit.col]
    kicks = Kicks(system.delay[link], hit.row, column, hit.data * system.weight[link])
    gaps = np.diff(lags)
    changes = np.flatnonzero(~np.isclose(gaps[1:], gaps[:-1], rtol=1e-3, atol=0)) + 1
    for first, last in pairwise([0, *changes, len(gaps)]):
        interval = (lags[last] - lags[first]) / (last - first)
        samples = range(round(lags[first] / interval), round(lags[last] / interval) + 1)
        values[first : last + 1] = delayed_response(
            system, Disturbance(kicks, held=sources), interval, samples, targets
        )
    if np.isnan(values[-1]).any():
        raise UnstableCircuitError("The response overflows. Shorten the duration.")
    return values


def stepper(system: LinearSystem, sources: Integers, step: float) -> Callable[[Floats], Floats]:
    """A function that advances each column by `step`, without delays.

    Cutting a source changes the matrix by rank one, so one factorisation serves every source.
    """
    cut, own = coupling(system)[:, sources].toarray(), (sources, np.arange(len(sources)))
    terms = []
    for pole, weight in _FRACTIONS:
        solve = solver(characteristic(system, pole / step), len(sources))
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
    system: LinearSystem, sources: Integers, state: Floats, lags: Floats
) -> Iterator[Floats]:
    """Yield the state at each lag, from its value at the first.

    A step may exceed a mode's time constant only once that mode has died away.
    """
    yield state
    current = 0.0
    for lag, step in zip(lags, np.diff(lags), strict=False):
        if not math.isclose(step, current, rel_tol=1e-6):
            parts = 1 if lag else math.ceil(step * pace(system).fastest / _PADE_REACH)
            current, advance = step, stepper(system, sources, step / parts)
        for _ in range(parts):
            state = advance(state)
        yield state
