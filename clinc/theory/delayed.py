"""Responses of a linear system with delays, by the discontinuous Galerkin method.

Within a step, each variable is a quadratic. The method damps stiff modes, keeps the charge of
whatever is too brief for a step, and takes any delay. It is of fifth order where delays and
switches fall on the steps, and the step is halved until the result no longer changes.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, note
from clinc._base.machine import require_room
from clinc._base.nodes import positions
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, Seconds
from clinc.experiment.currents import Course
from clinc.models import LinearSystem
from clinc.theory.legendre import derivative, later, polynomials
from clinc.theory.solve import solver
from clinc.theory.variables import pace

_ORDER = 3
_TOLERANCE = 1e-4  # of the peak, between one step and its half
_MAX_STEPS = 2_000_000
_MAX_HALVINGS = 12
_MAX_DENSE = 200  # rows and columns, up to which a sparse product costs more than it saves
_SHORTER = "Shorten the duration, or choose fewer sources."


class Kicks(NamedTuple):
    """Jumps of `size` in a variable, at a time in s, each in one column of the response."""

    time: Floats
    variable: Integers
    column: Integers
    size: Floats


@dataclass(frozen=True, eq=False)
class Disturbance:
    """What moves a system that has always been at rest.

    With `held`, there is a column for each of those cells, in which it listens but does not send.
    """

    kicks: Kicks
    currents: Sequence[Course] = ()
    held: Integers | None = None

    @property
    def columns(self) -> int:
        """The number of responses."""
        return 1 if self.held is None else len(self.held)


def delayed_response(
    system: LinearSystem, given: Disturbance, interval: float, samples: range, watched: Integers
) -> Floats:
    """``[sample, watched, column]`` at these multiples of `interval`; not finite on overflow."""
    require_room(3 * len(samples) * len(watched) * given.columns, _SHORTER, "The response")
    # A longer step could damp a mode that grows, and its half would agree.
    parts, last = max(1, math.ceil(interval * pace(system).swing)), samples[-1]
    if 2 * parts * last > _MAX_STEPS:
        raise ClincError(
            f"With delays, {Seconds(last * interval)} takes {2 * parts * last:,} steps of this "
            f"circuit; the limit is {_MAX_STEPS:,}. Shorten the duration."
        )

    def sampled(parts: int) -> tuple[Floats, Floats]:
        values = np.full((len(samples), len(watched), given.columns), np.nan)
        peak = np.full(given.columns, np.finfo(float).tiny)
        with progress_bar("Integrating with delays") as report, np.errstate(all="ignore"):
            states = _states(system, given, interval / parts, parts * last)
            for k, state in enumerate(islice(states, None, None, parts)):
                if not np.isfinite(state).all():
                    break
                peak = np.maximum(peak, np.abs(state[watched]).max(axis=0))
                if k >= samples.start:
                    values[k - samples.start] = state[watched]
                report(k / (last + 1))
        return values, peak

    fine, _ = sampled(parts)
    for _ in range(_MAX_HALVINGS):
        parts *= 2
        coarse, (fine, peak) = fine, sampled(parts)
        change = (np.abs(fine - coarse) / peak).max()
        if change <= _TOLERANCE or not np.isfinite(fine).all():
            return fine
        if 2 * parts * last > _MAX_STEPS:
            break
    note(f"With its delays, this response is certain only to {change:.2%} of its peak.")
    return fine


def _states(system: LinearSystem, given: Disturbance, step: float, steps: int) -> Iterator[Floats]:
    """Yield ``[variable, column]`` at the start of every step, and at the end of the last."""
    size, columns = system.equations[0].shape[0], given.columns
    now, before = _taps(system, step, steps)
    past = _RecentSteps(before, len(system), columns)
    solve, start = _implicit(system, step, now, given.held), derivative(_ORDER)[1][:, None]
    driven, currents = _currents(system, given.currents, step, steps)
    kicks = _by_step(given.kicks, step)
    state = np.zeros((size, columns))
    for k in range(steps + 1):
        if k in kicks:
            variable, column, jump, spread = kicks[k]
            np.add.at(state, (variable, column), jump)
        yield state
        known = start * state[:, None] + past.received().reshape(size, _ORDER, columns)
        if given.currents:
            known[..., 0] += driven @ currents[k]
        if k in kicks:
            np.add.at(known.swapaxes(1, 2), (variable, column), spread)
        course = solve(known.reshape(-1, columns)).reshape(known.shape)
        state = course.sum(axis=1)
        if given.held is not None:
            course[given.held, :, np.arange(columns)] = 0
        past.add(course[: len(system)])


def _on_steps(time: Floats, step: float) -> tuple[Integers, Floats]:
    """Whole steps, and the fraction of a step that remains."""
    whole, fraction = np.divmod(np.round(np.minimum(time / step, 2 * _MAX_STEPS), 7), 1)
    return whole.astype(np.int64), fraction


def _taps(
    system: LinearSystem, step: float, steps: int
) -> tuple[sparse.csr_array, tuple[sparse.csr_array, sparse.csr_array]]:
    """What the links add to a step from the cells' coefficients in it, and in earlier steps.

    The second is a product, so that links of one source and delay share their signal.
    """
    delays, kind = np.unique(np.minimum(system.delay, (steps + 1) * step), return_inverse=True)
    signals, signal = np.unique(kind * len(system) + system.pre, return_inverse=True)
    require_room(8 * _ORDER**2 * len(signals), "Round the delays to fewer values.", "The past")
    (kind, pre), (whole, fraction) = np.divmod(signals, len(system)), _on_steps(delays, step)
    blocks = later(fraction, _ORDER)[kind].reshape(-1, _ORDER, _ORDER)
    blocks[np.abs(blocks) < 1e-14] = 0
    places = ((whole[kind, None] + [0, 1]) * len(system) + pre[:, None]).ravel()
    shape = _ORDER * len(signals), _ORDER * (whole.max() + 2) * len(system)
    read = sparse.bsr_array((blocks, places, 2 * np.arange(len(signals) + 1)), shape).tocsr()
    read.eliminate_zeros()
    links = sparse.csr_array((system.weight, (system.post, signal)), (len(system), len(signals)))
    passed = sparse.kron(step * system.equations[1] @ links, np.eye(_ORDER), format="csr")
    return passed @ read[:, : _ORDER * len(system)], (passed, read[:, _ORDER * len(system) :])


class _RecentSteps:
    """The cells' recent steps, stored twice over so that they are always in one piece."""

    def __init__(self, taps: Sequence[sparse.csr_array], cells: int, columns: int) -> None:
        self._passed, self._read = (_fastest_form(matrix) for matrix in taps)
        self._depth, self._newest = taps[1].shape[1] // (_ORDER * cells), 0
        require_room(2 * taps[1].shape[1] * columns, _SHORTER, "The past")
        self._ring = np.zeros((2 * self._depth, cells, _ORDER, columns))

    def add(self, course: Floats) -> None:
        self._newest = (self._newest - 1) % self._depth
        self._ring[self._newest :: self._depth] = course

    def received(self) -> Floats:
        recent = self._ring[self._newest : self._newest + self._depth]
        return self._passed @ (self._read @ recent.reshape(-1, recent.shape[-1]))


def _fastest_form(matrix: sparse.csr_array) -> sparse.csr_array | Floats:
    return matrix.toarray() if max(matrix.shape) <= _MAX_DENSE else matrix


def _implicit(
    system: LinearSystem, step: float, now: sparse.csr_array, held: Integers | None
) -> Callable[[Floats], Floats]:
    """Solve for a step's coefficients. Holding a cell changes the matrix by a low rank."""
    own = system.equations[0]
    now.resize((_ORDER * own.shape[0],) * 2)
    change = sparse.kron(sparse.eye_array(own.shape[0]), derivative(_ORDER)[0])
    matrix = (change - step * sparse.kron(own, np.eye(_ORDER)) - now).tocsr()
    solve = solver(matrix, 1 if held is None else len(held))
    if held is None:
        return solve
    rows, column = _ORDER * held[:, None] + np.arange(_ORDER), np.arange(len(held))[:, None]
    through = solve(now[:, rows.ravel()].toarray()).reshape(-1, len(held), _ORDER).swapaxes(0, 1)
    correction = through @ np.linalg.inv(np.eye(_ORDER) + through[column, rows])

    def solve_held(known: Floats) -> Floats:
        uncut = solve(known)
        return uncut - (correction @ uncut[rows, column][..., None])[..., 0].T

    return solve_held


def _currents(
    system: LinearSystem, currents: Sequence[Course], step: float, steps: int
) -> tuple[sparse.csr_array | Floats, Floats]:
    """Where the currents enter, and their coefficients as ``[step, current, coefficient]``."""
    require_room(_ORDER * steps * len(currents), _SHORTER, "The currents")
    table = np.zeros((steps + 1, len(currents), _ORDER))
    for k, current in enumerate(currents):
        whole, fraction = _on_steps(current.times, step)
        on = whole < steps
        rise = np.diff(current.values, prepend=0)[on]
        table[1:, k, 0] = np.cumsum(np.bincount(whole[on], rise, steps))
        np.add.at(table[:, k], whole[on], rise[:, None] * later(fraction[on], _ORDER)[:, 0, :, 0])
    sites = positions([current.node for current in currents], system.nodes)
    return _fastest_form(step * system.equations[1][:, sites]), table


def _by_step(kicks: Kicks, step: float) -> dict[int, tuple[np.ndarray, ...]]:
    """For each step: variables, columns, the jumps at its start, and those within it."""
    whole, fraction = _on_steps(kicks.time, step)
    jump = kicks.size * (fraction == 0)
    spread = (kicks.size - jump)[:, None] * (2 * np.arange(_ORDER) + 1)
    columns = kicks.variable, kicks.column, jump, spread * polynomials(fraction, _ORDER)
    return {k: tuple(each[whole == k] for each in columns) for k in np.unique(whole).tolist()}
