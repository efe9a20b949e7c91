"""Correlation, partial correlation and lagged cross-correlation, tested at their effective size."""

import numpy as np
from scipy import fft, linalg, stats

from clinc._base.errors import ClincError, listing
from clinc._base.progress import Report
from clinc._base.units import Floats
from clinc.identify.estimators.estimates import CONFIDENCE, Estimates, Settings
from clinc.identify.estimators.pool import Pool
from clinc.identify.segments import Segment

_DEFAULT_LAGS = 50
_WHITENING_ORDER = 30


def correlation(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Pearson's r over all recordings, each about its own mean."""
    return _symmetric(data, settings, np.eye(len(data.nodes)), sign=1, given=0)


def partial_correlation(data: Pool, settings: Settings, report: Report) -> Estimates:
    """The correlation of each pair given all other nodes: −Pᵢⱼ/√(Pᵢᵢ·Pⱼⱼ), with P = Σ⁻¹."""
    size, samples = len(data.nodes), sum(int(s.complete.sum()) for s in data.segments)
    if samples < size + len(data.segments) + 3:
        raise ClincError(
            f"Partial correlation of {size} nodes needs more than {samples} samples. Record for "
            "longer, or keep fewer nodes."
        )
    products = sum(_gram(segment.centred()) for segment in data.segments)
    scale = np.sqrt(np.maximum(np.diag(products), 1e-300))
    values, vectors = np.linalg.eigh(products / np.outer(scale, scale))
    if values[0] < 1e-10:
        tied = np.array(data.nodes)[np.abs(vectors[:, 0]) > 1e-3]
        raise ClincError(
            f"{listing(tied)} are copies or sums of each other, so they have no partial "
            "correlation. Leave one out."
        )
    # The columns of x·P correlate as the residuals do, with the opposite sign.
    mixing = (vectors / values) @ vectors.T / np.outer(scale, scale)
    return _symmetric(data, settings, mixing, sign=-1, given=size - 2)


def cross_correlation(data: Pool, settings: Settings, report: Report) -> Estimates:
    """The largest correlation of `post` with the past of `pre`, and its lag, after whitening both.

    Whitening (Haugh 1976) leaves a peak at the delay, where raw signals have a broad hump after it.
    """
    sample, size = data.interval("cross-correlation"), len(data.nodes)
    lags = data.longest_lag(settings.max_lag, _DEFAULT_LAGS)
    products = np.zeros((lags, size, size))
    post_power, pre_power, variance = np.zeros((3, size, size))
    for k, segment in enumerate(data.segments, 1):
        white, free = _whitened(segment), np.ones((size, 1))
        free[list(segment.loops)] = 0
        for lag in range(1, min(lags + 1, white.shape[1])):
            products[lag - 1] += free * np.tensordot(white[:, lag:], white[:, :-lag], ([0, 1],) * 2)
        power, count = np.sum(white**2, axis=(0, 1)), max(white.any(axis=2).sum(), 1)
        # What whitening leaves of slow structure, or bursts that coincide, widen the null.
        squares = np.maximum(_gram(_cosines(white) ** 2), np.outer(power, power) / count)
        variance += free * squares
        post_power += free * power[:, None]
        pre_power += free * power
        report(k / len(data.segments))
    peak = np.abs(products).argmax(axis=0)
    best = np.take_along_axis(products, peak[None], axis=0)[0]
    estimates = Estimates(size)
    estimates.weight = best / np.sqrt(np.maximum(post_power * pre_power, 1e-300))
    estimates.score = np.abs(estimates.weight)
    estimates.delay = (peak + 1) * sample
    single = 2 * stats.norm.sf(np.abs(best) / np.sqrt(np.maximum(variance, 1e-300)))
    estimates.p = stats.binom.sf(0, lags, single)  # the chance of such a peak at any lag
    np.fill_diagonal(estimates.p, np.nan)
    for post, reason in data.never_free().items():
        estimates.withdraw(post, reason)
    estimates.present = settings.significant(estimates.p)
    return estimates


def _symmetric(data: Pool, settings: Settings, mixing: Floats, sign: int, given: int) -> Estimates:
    size = len(data.nodes)
    products, variance = np.zeros((2, size, size))
    for segment in data.segments:
        values = segment.centred() @ mixing
        own = _gram(values)
        products += own
        independent = np.outer(np.diag(own), np.diag(own)) / (segment.complete.sum() - 1)
        # Bartlett's (1935) variance under independence, as a sum over frequencies.
        variance += _gram(_spread(segment, mixing, sign < 0)) if segment.sample else independent
    scale = np.maximum(np.outer(np.diag(products), np.diag(products)), 1e-300)
    r = np.clip(sign * products / np.sqrt(scale), -1 + 1e-15, 1 - 1e-15)
    freedom = np.maximum(scale / np.maximum(variance, 1e-300) - 1 - given, 1e-3)
    estimates = Estimates(size)
    estimates.weight, estimates.score = r, np.abs(r)
    half = stats.norm.isf((1 - CONFIDENCE) / 2) / np.sqrt(np.maximum(freedom - 1, 1e-3))
    estimates.low, estimates.high = (np.tanh(np.arctanh(r) + step) for step in (-half, half))
    estimates.p = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
    found = settings.significant(np.where(np.tri(size, k=-1), estimates.p, np.nan))
    estimates.present = found | found.T
    estimates.reason[estimates.present] = "the pair is linked, in a direction that r does not show"
    return estimates


def _spread(segment: Segment, mixing: Floats, fitted: bool) -> Floats:
    """Squared coefficients. A `fitted` mixing shrinks those of high leverage, which is undone."""
    raw = _cosines(segment.centred())
    mixed = raw @ mixing
    leverage = np.sum(raw * mixed, axis=2, keepdims=True) if fitted else 0
    return mixed**2 / np.maximum(1 - leverage, 1e-3)


def _gram(values: Floats) -> Floats:
    rows = values.reshape(-1, values.shape[-1])
    return rows.T @ rows


def _cosines(values: Floats) -> Floats:
    """Nearly independent coefficients of each trial, with the same sums of products."""
    return fft.dct(values, axis=1, norm="ortho")


def _whitened(segment: Segment) -> Floats:
    """What each node's own past does not predict; zero where that past is incomplete."""
    values, complete = segment.centred(), segment.complete
    runs = complete.sum() / np.sum(np.diff(complete, axis=1, prepend=False) & complete)
    order = int(np.clip(runs // 8, 1, _WHITENING_ORDER))
    usable = np.lib.stride_tricks.sliding_window_view(complete, order + 1, axis=1).all(axis=2)
    white = np.zeros((*usable.shape, values.shape[2]))
    for node in range(values.shape[2]):
        rows = np.lib.stride_tricks.sliding_window_view(values[..., node], order + 1, axis=1)[
            usable
        ]
        gram = rows.T @ rows
        fit = linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], cond=1e-13)[0]
        white[usable, node] = rows[:, -1] - rows[:, :-1] @ fit
    return white
