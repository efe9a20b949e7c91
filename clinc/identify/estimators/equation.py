"""One node's equation, xᵢ(ω) = Σⱼ Wᵢⱼ(ω)·xⱼ(ω) + eᵢ(ω), solved by the method of moments.

Each Wᵢⱼ(ω) is a sum of a few given functions with real coefficients. They are chosen so that the
residual is uncorrelated with every instrument (Hansen 1982).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.identify.estimators.instruments import Instrument, response_of
from clinc.identify.estimators.spectra import Spectra

_POOLED_FREEDOM = 60  # behind each estimate of the noise that weights a band


@dataclass(frozen=True)
class Solution:
    """Coefficients as ``[function, input]``, and their covariance in that order, flattened."""

    coefficients: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        """The standard errors of the coefficients."""
        return np.sqrt(np.abs(np.diag(self.covariance))).reshape(self.coefficients.shape)


@dataclass(frozen=True)
class _Term:
    """A segment's share of an equation. Channels are positions in its spectra."""

    spectra: Spectra
    response: int
    inputs: list[int]
    columns: list[int]  # of those inputs in the equation
    signals: list[int]
    rows: Integers  # of those instruments in the equation
    factors: Floats  # [band, instrument]

    def with_signals(self, channels: Sequence[int]) -> Floats:
        """``[band, instrument, channel]``: the products with each instrument."""
        cross = self.spectra.cross[:, np.array(channels)[None], np.array(self.signals)[:, None]]
        return self.factors[..., None] * cross


class Equation:
    """The moments of node `post`, whose inputs are the other sites and perhaps its own current.

    Attributes
    ----------
    inputs : list of int
        The sites in the order of the coefficients; `post` stands for its own current.
    edges : array of bool
        Which of those are other nodes.
    segments : list of int
        The positions of those that it draws on.
    """

    def __init__(
        self, post: int, instruments: Sequence[Instrument], spectra: Sequence[Spectra]
    ) -> None:
        self.post, self.instruments = post, instruments
        self.sites = np.array([item.site for item in instruments])
        self.inputs: list[int] = np.unique(self.sites).tolist()
        self.edges = np.array(self.inputs) != post
        self._owners = 1.0 * (self.sites[:, None] == self.inputs)
        self.segments = sorted({k for item in instruments for k in item.parts})
        self._terms = [self._term(k, spectra[k]) for k in self.segments]
        shape = (len(spectra[0].count), len(instruments))
        self._responses = np.zeros(shape, complex)
        self._design = np.zeros((*shape, len(self.inputs)), complex)
        for term in self._terms:
            self._responses[:, term.rows] += term.with_signals([term.response])[..., 0]
            self._design[:, term.rows[:, None], term.columns] += term.with_signals(term.inputs)
        self.set_noise(np.zeros((shape[0], len(self.inputs))))

    def _term(self, k: int, spectra: Spectra) -> _Term:
        rows = [row for row, item in enumerate(self.instruments) if k in item.parts]
        wanted = [("activity", node) for node in self.inputs]
        if self.post in self.inputs:
            own = "current" if self.post in self.sites[rows] else "none"
            wanted[self.inputs.index(self.post)] = (own, self.post)
        columns = [column for column, channel in enumerate(wanted) if channel in spectra.channels]
        response = response_of(spectra, self.post)
        assert response is not None
        return _Term(
            spectra,
            spectra.channels[response],
            [spectra.channels[wanted[column]] for column in columns],
            columns,
            [spectra.channels[self.instruments[row].channel] for row in rows],
            np.array(rows),
            np.column_stack([self.instruments[row].parts[k] for row in rows]),
        )

    def set_noise(self, transfer: Floats, trusted: Floats | bool = True) -> None:
        """Take as noise what `transfer`, ``[band, input]``, leaves of the response.

        Each band of each segment has its own noise, which is how autocorrelation enters the
        errors. Outside the `trusted` bands the noise is at most the whole response.
        """
        bands, size = self._responses.shape
        self._scatter = np.zeros((bands, size, size), complex)
        self._counts = np.zeros((bands, size))
        total, count = np.zeros((2, bands))
        contrasts = np.array([item.contrast for item in self.instruments])
        for term in self._terms:
            item, gains = term.spectra, transfer[:, term.columns]
            noise, whole = _residual_power(term, gains), item.power[:, term.response]
            noise = np.where(trusted, noise, np.minimum(noise, whole))
            scatter = term.with_signals(term.signals) * term.factors.conj()[:, None]
            scatter *= noise[:, None, None]
            if contrasts[term.rows].any():  # these are correlated with the noise within a segment
                shared = term.with_signals([term.response])
                shared -= term.with_signals(term.inputs) @ gains[..., None]
                shared *= contrasts[term.rows, None]
                scatter += shared * shared.conj().swapaxes(1, 2)
            scatter *= item.density(np.full(bands, item.inflation))[:, None, None]
            self._scatter[:, term.rows[:, None], term.rows] += scatter
            self._counts[:, term.rows] += item.count[:, None] / item.inflation
            total, count = total + noise, count + item.count
        self._weights = _inverse_density(total, count)
        self._variances = np.einsum("bkk->bk", self._scatter).real

    def moments(self, basis: Floats) -> tuple[Floats, Floats]:
        """The response's products with each instrument times each function; and their covariance.

        `basis` is ``[function, band]``, and zero in bands that are left out.
        """
        tests = self._weights * basis.conj()
        pairs = tests[:, None] * tests.conj()
        return (tests @ self._responses).real.ravel(), _blocks(pairs, self._scatter)

    def scores(self, shapes: Floats) -> Floats:
        """``[shape, instrument]``: the squared z-score of the response, under each shape alone."""
        tests = self._weights * shapes.conj()
        variance = np.abs(tests) ** 2 @ self._variances
        return (tests @ self._responses).real ** 2 / np.maximum(variance, 1e-300)

    def solve(self, basis: Floats, precision: Floats | None = None) -> Solution:
        """The coefficients of the functions in `basis`, under a prior about zero if it is given."""
        moments, scatter = self.moments(basis)
        whiten = _whitener(scatter)
        design = whiten @ _blocks((self._weights * basis.conj())[:, None] * basis, self._design)
        prior = 0 if precision is None else np.diag(precision.ravel())
        covariance = _inverse(design.T @ design + prior)
        coefficients = covariance @ design.T @ (whiten @ moments)
        return Solution(coefficients.reshape(len(basis), -1), covariance)

    def misfits(self, basis: Floats, shapes: Floats) -> Floats:
        """The χ² left in the moments of `basis` if all inputs have one shape, for each shape."""
        moments, scatter = self.moments(basis)
        whiten = _whitener(scatter)
        tests = (self._weights * basis.conj()) * shapes[:, None]
        designs = np.tensordot(tests, self._design, 1).real
        designs = whiten @ designs.reshape(len(shapes), len(moments), -1)
        explained = (whiten @ moments) @ np.linalg.qr(designs).Q
        return np.sum((whiten @ moments) ** 2) - np.sum(explained**2, axis=1)

    def shares(self, shape: Floats) -> Floats:
        """``[band, input]``: the share of each band in what is known of each input."""
        variance = self._variances @ self._owners
        variance *= np.abs(self._weights * shape)[:, None] ** 2
        return variance / np.maximum(variance.sum(axis=0), 1e-300)

    def freedom(self, shape: Floats) -> Floats:
        """The degrees of freedom in each input's standard error (Satterthwaite 1946)."""
        counts = np.maximum(self._counts @ self._owners, 1e-9)
        return 1 / np.maximum(np.sum(self.shares(shape) ** 2 / counts, axis=0), 1e-300)


def _residual_power(term: _Term, gains: Floats) -> Floats:
    cross, whole = term.spectra.cross, term.spectra.power[:, term.response]
    among = cross[:, np.array(term.inputs)[:, None], term.inputs]
    fitted = np.einsum("bi,bij,bj->b", gains, among, gains.conj()).real
    shared = np.sum(cross[:, term.response, term.inputs] * gains.conj(), axis=1).real
    return np.maximum(whole - 2 * shared + fitted, 1e-12 * whole)


def _inverse_density(total: Floats, count: Floats) -> Floats:
    """1 / (total / count), after pooling neighbouring bands that hold little."""
    above = np.cumsum(count[::-1])[::-1] - count
    last = max(count.sum() // _POOLED_FREEDOM - 1, 0)
    group = np.minimum(above // _POOLED_FREEDOM, last).astype(int)
    pooled = np.bincount(group, total)[group]
    return np.bincount(group, count)[group] / np.where(pooled > 0, pooled, np.inf)


def _blocks(pairs: Floats, matrices: Floats) -> Floats:
    """The block matrix whose block (a, b) is Re Σ pairs[a, b, band]·matrices[band]."""
    size, (bands, rows, _) = len(pairs), matrices.shape
    blocks = (pairs.reshape(-1, bands) @ matrices.reshape(bands, -1)).real
    return blocks.reshape(size, size, rows, -1).swapaxes(1, 2).reshape(size * rows, -1)


def _whitener(covariance: Floats) -> Floats:
    """M with M·covariance·Mᵀ = 1, apart from directions without variance, which it drops."""
    scale = 1 / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(scale[:, None] * covariance * scale)
    return (vectors / np.sqrt(np.where(values > 1e-10, values, np.inf))).T * scale


def _inverse(information: Floats) -> Floats:
    """The inverse, which is huge but finite along what the data say nothing about."""
    scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-100))
    unit = scale[:, None] * information * scale + 1e-13 * np.eye(len(scale))
    return scale[:, None] * np.linalg.inv(unit) * scale
