"""Whether samples are fast enough for the order of events to show which node drives which."""

import numpy as np
from scipy import stats

from clinc._base.units import Floats
from clinc.identify.estimators.correlation import _whitened
from clinc.identify.estimators.estimates import Check
from clinc.identify.estimators.pool import Pool
from clinc.identify.segments import smoothness

_MOST_LAGS = 64
_SAMPLES_A_LAG = 100
_CHANCE = 0.01  # of taking noise for dependence within a sample
_WIDEST_BLUR = 4  # memories over which a sensor may spread a peak at lag zero


def sampling_check(data: Pool) -> Check:
    """Whether the dependence between nodes lies between samples, rather than within one.

    An edge that the samples resolve puts the whitened cross-correlation c of its pair on one side
    of lag zero. One that they do not gives a peak at zero, which a slow sensor and its noise blur
    to both sides. So the power Σc² on one side is compared with c(0)² and 2·Σc(k)·c(−k).
    """
    c, samples = _cross_correlations(data)
    first, second = np.triu_indices(len(data.nodes), 1)
    typical = np.median([smoothness(segment.centred()) for segment in data.segments])
    memory = 1 / np.clip(1 - typical, 1 / _MOST_LAGS, 1)  # in samples
    # An edge lasts about as long as a node's memory, so sums over lags keep it and lose noise.
    starts = np.arange(0, len(c) - 1, max(int(memory / 2), 1))
    widths = np.diff(starts, append=len(c) - 1)[:, None, None]
    sums = np.add.reduceat(c[1:], starts) / np.sqrt(widths)
    zero, after, before = c[0, first, second], sums[:, first, second], sums[:, second, first]

    # Partial correlations count an input that all nodes share once, rather than for each pair.
    partial = _partial(c[0])[first, second]
    at_zero = min(np.sum(zero**2), np.sum(partial**2)) - zero.size / samples
    lagged = np.sum(after**2 + before**2) - 2 * after.size / samples
    # Without a peak at zero to blur, power on both sides is an edge in each direction.
    most = _WIDEST_BLUR * memory * np.maximum(zero**2 - 2 / samples, 0)
    blurred = max(np.sum(np.clip(2 * np.sum(after * before, axis=0), -most, most)), 0)
    # An edge's power falls with the sample interval, and that of a common input does not.
    within, between = at_zero / (2 * memory - 1) + blurred, lagged - blurred
    noise = 2 * np.sqrt(after.size) / samples  # the standard deviation of `lagged`
    by_chance = stats.chi2.sf(samples * np.sum(zero**2), zero.size) > _CHANCE
    if by_chance or between > max(within, 3 * noise):
        return Check("sampling", True, "Nothing shows that the samples are too slow for lags.")
    detail = (
        "The nodes depend on each other within a sample rather than from one sample to the next, "
        "as when samples or the sensor are slower than the coupling, or a common input dominates. "
        "Granger's test then gives false edges and directions. Sample faster, or stimulate."
    )
    return Check("sampling", False, detail)


def _partial(correlation: Floats) -> Floats:
    precision = np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation)))
    return precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))


def _cross_correlations(data: Pool) -> tuple[Floats, int]:
    """``[lag, post, pre]`` from lag zero on, after whitening; and the number of samples."""
    whitened = [_whitened(segment) for segment in data.segments]
    samples = max(sum(int(white.any(axis=2).sum()) for white in whitened), 1)
    lags = data.longest_lag(None, int(np.clip(samples // _SAMPLES_A_LAG, 2, _MOST_LAGS)))
    products = np.zeros((lags + 1, len(data.nodes), len(data.nodes)))
    for white in whitened:
        for lag in range(min(lags + 1, white.shape[1])):
            earlier = white[:, : white.shape[1] - lag]
            products[lag] += np.tensordot(white[:, lag:], earlier, ([0, 1], [0, 1]))
    scale = np.sqrt(np.maximum(np.diag(products[0]), 1e-150))
    return products / np.outer(scale, scale), samples
