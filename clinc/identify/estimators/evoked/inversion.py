"""From responses to weights. R = G·(1 − W)⁻¹·D for diagonal gains G and D, so the rows of M = R⁻¹,
each divided by its diagonal, are those of 1 − G·W·G⁻¹."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clinc._base.machine import CHUNK_VALUES
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.evoked.areas import Areas
from clinc.identify.estimators.evoked.responses import Responses

_MISFIT = 0.01  # of an area: what the tents and one decay miss, however long the recording
_REFINEMENTS = 4


@dataclass(frozen=True)
class Weights:
    """``[post, pre]`` over all channels; the columns of channels without a stimulus are NaN.

    `direct` leaves out paths through stimulated cells, and `total` includes all paths. `trend` is
    the change of `direct` from the first half of a stimulus's trials to the second.
    """

    direct: Floats
    direct_error: Floats
    total: Floats
    total_error: Floats
    trend: Floats
    freedom: Floats
    covariance: Floats
    """Of the ongoing activity, at the frequencies that the stimuli probe."""


def invert(
    responses: Responses, areas: Areas, stimuli: Integers, sites: Integers, report: Report
) -> Weights:
    """Weights out of the channels `sites`, each of which one of the `stimuli` reaches alone."""
    # Each channel in units of its noise, and each stimulus in those that move its cell by 1.
    units = np.median(areas.errors[:, stimuli], axis=1)
    own = areas.values[sites, stimuli] / units[sites]
    scale = np.outer(units, own)
    total, errors = areas.values[:, stimuli] / scale, areas.errors[:, stimuli] / np.abs(scale)
    inverse, debiased = _sparse_inverse(total, errors, sites)
    direct = -debiased[:, sites] / np.diag(debiased)[:, None]
    rows = inverse / np.diag(inverse)[:, None]  # turns channels into each node's own input
    columns = inverse[np.ix_(sites, sites)]  # turns stimuli into one that moves a single site

    noise = _Noise(responses, areas, responses.fit.solver(areas.weights)[:, stimuli] / own, units)
    direct_variance, trend = noise.of_direct(rows, columns, direct, sites)
    report(0.7)
    direct_variance += _MISFIT**2 * rows**2 @ total**2 @ columns**2
    total_variance = noise.of_total(total, sites) + (_MISFIT * total) ** 2
    for doubt in areas.doubts:
        change = doubt.change[:, stimuli] / scale
        direct_variance += _spread(rows**2 * doubt.variance, change @ columns, direct, sites)
        total_variance += doubt.variance[:, None] * change**2
        total_variance += doubt.variance[sites] * (total * np.diag(change[sites])) ** 2

    def by_pair(values: Floats) -> Floats:
        whole = np.full((len(units), len(units)), np.nan)
        whole[:, sites] = values
        np.fill_diagonal(whole, np.nan)
        return whole

    ratio = units[:, None] / units
    return Weights(
        direct=by_pair(direct) * ratio,
        direct_error=by_pair(np.sqrt(direct_variance)) * ratio,
        total=by_pair(total) * ratio,
        total_error=by_pair(np.sqrt(total_variance)) * ratio,
        trend=by_pair(trend) * ratio,
        freedom=by_pair(noise.freedom),
        covariance=noise.covariance * np.outer(units, units),
    )


def _sparse_inverse(total: Floats, errors: Floats, sites: Integers) -> tuple[Floats, Floats]:
    """The inverse with only its clear entries, and with all of them.

    Among many cells, the noise of all the absent responses would swamp a plain inverse. One step of
    Newton's method from a sparse one has errors of second order in what that leaves out.
    """
    size = len(total)
    response, variance = np.eye(size), np.zeros((size, size))
    response[:, sites], variance[:, sites] = total, errors**2
    clear = 2 * np.log(size)  # in variances; noise seldom exceeds it anywhere in a row
    inverse = np.linalg.pinv(response * (response**2 > clear * variance))
    for _ in range(_REFINEMENTS):
        debiased = 2 * inverse - inverse @ response @ inverse
        kept = debiased**2 > clear * inverse**2 @ variance @ inverse**2
        inverse = debiased * (kept | np.eye(size, dtype=bool))
    return inverse, 2 * inverse - inverse @ response @ inverse


def _spread(squares: Floats, effects: Floats, direct: Floats, sites: Integers) -> Floats:
    """Σₖ squares[i, k]·(effects[k, j] + direct[i, j]·effects[k, i])², by post i and site j."""
    total = squares @ effects**2
    with_own = squares[sites] * effects.T
    total[sites] += 2 * direct[sites] * (with_own @ effects)
    total[sites] += direct[sites] ** 2 * np.sum(with_own * effects.T, axis=1, keepdims=True)
    return total


class _Noise:
    """Each area is a weighted sum of samples, so its variance is Σ weight²·residual².

    The residuals are first filtered to the frequencies that those weights have. Firing makes cells
    noisier, so their square is taken during a stimulus or over all time, whichever gives more.
    """

    def __init__(self, responses: Responses, areas: Areas, solver: Floats, units: Floats) -> None:
        fit, traces = responses.fit, responses.fit.traces
        spectrum = responses.spectrum_of(solver)
        emphasis = traces.by_row(np.maximum(spectrum / traces.counts, 1e-300))
        emphasis *= traces.rows / emphasis.sum() / (1 - min(responses.fitted_away(spectrum), 0.9))
        self._filtered_twice = spectrum @ traces.band_power(np.sqrt(emphasis)[:, None])[:, 0]
        self._weights = np.empty((traces.rows, solver.shape[1]), np.float32)
        self._residuals = np.empty((traces.rows, traces.channels), np.float32)
        for chunk in traces.chunks(solver.shape[1]):
            self._weights[:, chunk] = traces.filtered(
                fit.predicted(solver[:, chunk]), fit.whitening
            )
        for chunk in traces.chunks(traces.channels):
            residuals = (
                fit.residuals(responses.decays.kappa, chunk)
                / (areas.gains[chunk].T * units[chunk])[traces.file]
            )
            self._residuals[:, chunk] = traces.filtered(
                residuals, fit.whitening * np.sqrt(emphasis)
            )
        self.covariance = (self._residuals.T @ self._residuals).astype(float) / traces.rows
        self._overlap = (self._weights.T @ self._weights).astype(float)
        fourth = sum(
            np.sum(np.square(weights**2), axis=0, dtype=float) for weights, _ in self._pieces()
        )
        duty = np.diag(self._overlap) ** 2 / fourth / traces.rows
        self.freedom = np.minimum(12 * duty, 1) / np.sum(spectrum**2 / traces.counts)

    def _pieces(self) -> Iterator[tuple[Floats, Floats]]:
        size = max(1, CHUNK_VALUES // self._residuals.shape[1])
        for start in range(0, len(self._weights), size):
            span = slice(start, start + size)
            yield self._weights[span], self._residuals[span]

    def of_direct(
        self, rows: Floats, columns: Floats, direct: Floats, sites: Integers
    ) -> tuple[Floats, Floats]:
        """The variance of the direct weights, and their change between two halves."""
        overlap = columns.T @ self._overlap @ columns
        local, trend, seen = np.zeros_like(direct), np.zeros_like(direct), np.zeros(len(sites))
        for weights, residuals in self._pieces():
            weights, inputs = (
                weights @ columns.astype(np.float32),
                residuals @ rows.T.astype(np.float32),
            )
            local += _spread(inputs.T**2, weights, direct, sites)
            so_far = seen + np.cumsum(weights**2, axis=0)
            trend += (
                2
                * inputs.T
                @ (weights * np.where(so_far > np.diag(overlap) / 2, np.float32(1), -1))
            )
            seen = so_far[-1]
        steady = np.tile(np.diag(overlap), (len(direct), 1))
        steady[sites] += (
            2 * direct[sites] * overlap + direct[sites] ** 2 * np.diag(overlap)[:, None]
        )
        steady *= np.sum(rows @ self.covariance * rows, axis=1, keepdims=True)
        return np.maximum(steady, local), trend / np.sqrt(self._filtered_twice)

    def of_total(self, total: Floats, sites: Integers) -> Floats:
        """The variance of R[i, j] − total[i, j]·R[j, j]."""
        local = np.zeros_like(total)
        for weights, residuals in self._pieces():
            with_own = weights**2 * residuals[:, sites]
            local += residuals.T**2 @ weights**2 - 2 * total * (residuals.T @ with_own)
            local += total**2 * np.sum(with_own * residuals[:, sites], axis=0)
        power = np.diag(self.covariance)
        steady = power[:, None] - 2 * total * self.covariance[:, sites] + total**2 * power[sites]
        return np.maximum(np.maximum(steady * np.diag(self._overlap), local), 0)
