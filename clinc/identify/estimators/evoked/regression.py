"""Every channel's response to every stimulus, by least squares weighted by frequency.

A channel y with its sensor's decay undone is z = y + κ·Δy, where κ = a/(1 − a) for a decay of a per
sample. The response of z is brief, and is written as a sum of tents: triangles on the lags 0, 1, 2,
4, 8, …, each of area 1. Since z is linear in κ, all channels share one design.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.signal import lfilter

from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.evoked.traces import Traces

_RIDGE = 1e-9  # so that stimuli which cannot be told apart get huge errors
_STRONG = 0.2  # the relative error of a decay
_CLEAR = 4.0  # standard errors of a response that is used to measure a decay


def peak_of(tent: int) -> int:
    """The lag at which a tent is highest."""
    return 2 ** (tent - 1) if tent > 0 else tent


def tent_kernel(tent: int) -> Floats:
    """A tent's height at each lag from zero."""
    corners = [peak_of(tent - 1), peak_of(tent), peak_of(tent + 1)]
    heights = np.interp(np.arange(corners[2]), corners, [0, 1, 0])
    return heights / heights.sum()


class Design:
    """The stimuli through each tent, made when first needed."""

    def __init__(self, traces: Traces) -> None:
        self.traces = traces
        self._columns: list[sparse.csr_array] = []

    def tents(self, count: int) -> list[sparse.csr_array]:
        """``[row, stimulus]`` for each of the first tents."""
        for tent in range(len(self._columns), count):
            self._columns.append(self.traces.drive_through(tent_kernel(tent)).tocsr())
        return self._columns[:count]


@dataclass(frozen=True)
class Decays:
    """κ of each channel with its variance, and how the coefficients change with it."""

    kappa: Floats
    variance: Floats
    slopes: Floats


class Regression:
    """A fit of so many `tents`, with each row of the cosine transform multiplied by `whitening`.

    Coefficients are ``[tent × stimulus, channel]``.
    """

    def __init__(self, design: Design, tents: int, whitening: Floats, report: Report) -> None:
        self.traces, self.tents, self.whitening = design.traces, tents, whitening
        self._columns = design.tents(tents)
        self._factor = self._factored_gram(lambda fraction: report(0.6 * fraction))
        traces, size = self.traces, tents * self.traces.stimuli
        self._products = np.empty((2, size, traces.channels))
        self._squares = np.empty((2, 2, traces.channels))
        for chunk in traces.chunks(traces.channels):
            level = traces.activity(chunk)
            both = level, traces.steps(level)
            for k, weighted in enumerate(map(self.weighted, both)):
                self._products[k, :, chunk] = self._correlated(weighted)
                self._squares[k, :, chunk] = [np.sum(weighted * each, axis=0) for each in both]
            report(0.6 + 0.4 * chunk.stop / traces.channels)
        self._solutions = np.array([self._solve(products) for products in self._products])

    def weighted(self, values: Floats) -> Floats:
        """Whitened twice, so that a plain product with other values is a weighted one."""
        return self.traces.filtered(values, self.whitening**2)

    def coefficients(self, kappa: Floats) -> Floats:
        """Those of z."""
        return self._solutions[0] + kappa * self._solutions[1]

    def combined(self, coefficients: Floats, weights: Floats) -> Floats:
        """``[channel, stimulus]``: the tents summed with these weights; with ones, the area."""
        return np.tensordot(weights, coefficients.reshape(self.tents, self.traces.stimuli, -1), 1).T

    def solver(self, weights: Floats) -> Floats:
        """``[tent × stimulus, stimulus]``: what `predicted` turns into the weights of the samples
        in those sums."""
        return self._solve(np.kron(weights[:, None], np.eye(self.traces.stimuli)))

    def predicted(self, coefficients: Floats) -> Floats:
        """``[row, column]`` from coefficients for some columns, which may be sparse."""
        size = self.traces.stimuli
        parts = (x @ coefficients[k * size : (k + 1) * size] for k, x in enumerate(self._columns))
        total = sum(parts)
        return total.toarray() if sparse.issparse(total) else total  # type: ignore[union-attr,return-value]

    def fitted(self, coefficients: Floats, kappa: Floats) -> Floats:
        """The same for y: with each column's decay."""
        values = np.ascontiguousarray(self.predicted(coefficients))
        for trials in self.traces.trials_of(values):
            for k, each in enumerate(kappa):
                trials[..., k] = lfilter([1], [1 + each, -each], trials[..., k])
        return values

    def inflation(self) -> Floats:
        """The variance of each stimulus's area, over what it would be without the other stimuli."""
        alone = np.linalg.solve(self._own_blocks, np.ones(self.tents)).sum(axis=1)
        return self.area_variance / alone

    def inflation_over(self, tents: int) -> Floats:
        """The variance of each area, over that with only the first `tents`."""
        size, ones = tents * self.traces.stimuli, np.ones(tents)
        sums = np.kron(ones[:, None], np.eye(self.traces.stimuli))
        fewer = linalg.cho_solve((self._factor[0][:size, :size], self._factor[1]), sums)
        return self.area_variance / np.sum(sums * fewer, axis=0)

    def residuals(self, kappa: Floats, chunk: slice | Integers) -> Floats:
        """Of z, ``[row, channel]``."""
        level = self.traces.activity(chunk)
        fitted = self.predicted(self.coefficients(kappa)[:, chunk])
        return level + kappa[chunk] * self.traces.steps(level) - fitted

    def unexplained(self, values: Floats) -> Floats:
        """Any values less their fit."""
        return values - self.predicted(self._solve(self._correlated(self.weighted(values))))

    def decays(self, kappa: Floats, noise: Floats) -> Decays:
        """Each channel's κ from its own responses, given a rough one; NaN if it has none.

        The noise in Δy would bias least squares, so the change of the fitted response is its
        instrument. `noise` is the whitened power of each channel's residuals, by band.
        """
        traces, coefficients = self.traces, self.coefficients(kappa)
        clear = np.abs(self.combined(coefficients, np.ones(self.tents))) ** 2
        clear = clear > _CLEAR**2 * np.outer(self._mean_squares(kappa), self.area_variance)
        kept = coefficients * np.tile(clear.T, (self.tents, 1))
        found, variance = np.full((2, traces.channels), np.nan)
        slopes = np.zeros_like(coefficients)
        for chunk in traces.chunks(traces.channels):
            fitted = self.fitted(sparse.csr_array(kept[:, chunk]), kappa[chunk])
            whitened = self.whitening[:, None] * traces.transformed(traces.steps(fitted))
            instrument = traces.restored(self.whitening[:, None] * whitened)
            products = self._correlated(instrument)
            slopes[:, chunk] = self._solve(products)
            level = traces.activity(chunk)
            with_level, with_step = (
                np.sum(instrument * each, axis=0) - np.sum(products * solution[:, chunk], axis=0)
                for each, solution in zip(
                    [level, traces.steps(level)], self._solutions, strict=True
                )
            )
            power = traces.band_power(whitened) * traces.counts[:, None]
            own = power.sum(axis=0) - np.sum(products * slopes[:, chunk], axis=0)
            with np.errstate(divide="ignore", invalid="ignore"):
                level_of_noise = np.sum(power * noise[:, chunk], axis=0) / power.sum(axis=0)
                variance[chunk] = level_of_noise / np.abs(own)
                # A weak instrument would drift to least squares, so it takes the expected slope.
                strong = variance[chunk] < (_STRONG * (1 + kappa[chunk])) ** 2
                moment = with_level + kappa[chunk] * with_step
                found[chunk] = kappa[chunk] - moment / np.where(strong, with_step, own)
        return Decays(found, variance, slopes)

    def _mean_squares(self, kappa: Floats) -> Floats:
        mix = np.array([np.ones_like(kappa), kappa])
        total = np.einsum("ac,abc,bc->c", mix, self._squares, mix)
        products = self._products[0] + kappa * self._products[1]
        explained = np.sum(products * self.coefficients(kappa), axis=0)
        return np.abs(total - explained) / self.traces.rows

    @cached_property
    def area_variance(self) -> Floats:
        """Of each stimulus's area, under whitened noise of variance 1."""
        ones = np.ones(self.tents)
        return np.diag(self.combined(self.solver(ones), ones))

    def _correlated(self, values: Floats) -> Floats:
        return np.vstack([columns.T @ values for columns in self._columns])

    def _solve(self, products: Floats) -> Floats:
        return linalg.cho_solve(self._factor, products, check_finite=False)

    def _factored_gram(self, report: Report) -> tuple[Floats, bool]:
        size = self.traces.stimuli
        gram = np.zeros((self.tents * size,) * 2)
        for late, columns in enumerate(self._columns):
            by_column = columns.tocsc()
            for chunk in self.traces.chunks(size):
                weighted = self.weighted(by_column[:, chunk].toarray(order="C"))
                where = slice(late * size + chunk.start, late * size + chunk.stop)
                for early in range(late + 1):
                    gram[early * size : (early + 1) * size, where] = (
                        self._columns[early].T @ weighted
                    )
                report((where.stop / len(gram)) ** 2)
        diagonal = np.diag(gram)
        np.fill_diagonal(gram, diagonal + _RIDGE * np.maximum(diagonal, 1e-6 * diagonal.max()))
        blocks = np.triu(np.einsum("asbs->sab", gram.reshape(self.tents, size, self.tents, size)))
        self._own_blocks = blocks + np.triu(blocks, 1).swapaxes(1, 2)
        return linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
