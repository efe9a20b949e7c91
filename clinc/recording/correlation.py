"""Correlations of samples, some of which may be missing, and the labelled forms they take."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.units import Floats

_ROUNDING = 1e-12  # relative


def correlation_from(covariance: pd.DataFrame) -> pd.DataFrame:
    """rᵢⱼ = Σᵢⱼ/√(Σᵢᵢ Σⱼⱼ). A node that never varies has r = 0 with every other."""
    deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
    deviation[deviation == 0] = np.inf
    matrix = np.clip(covariance.to_numpy() / np.outer(deviation, deviation), -1, 1)
    np.fill_diagonal(matrix, 1)
    return pd.DataFrame(matrix, index=covariance.index, columns=covariance.columns)


def lag_series(values: Floats, sample: float, pre: str, post: str) -> pd.Series:
    """Label values at lags that run symmetrically about zero."""
    lags = np.round((np.arange(len(values)) - len(values) // 2) * sample, 12)
    return pd.Series(values, index=pd.Index(lags, name="lag"), name=f"{pre}->{post}")


def centred(values: Floats) -> Floats:
    """``[trial, time, …]`` less its mean over trials and time. Missing samples stay NaN."""
    if values.shape[0] * values.shape[1] < 2:
        raise ClincError("A covariance needs at least two samples.")
    mean = values.mean(axis=(0, 1))
    if np.isnan(mean).any():
        mean = np.nansum(values, axis=(0, 1)) / np.maximum((values == values).sum(axis=(0, 1)), 1)
    # Rounding must not turn a constant into a tiny signal that correlates with others.
    return (values - mean) * varies(values, axis=(0, 1))


def varies(values: Floats, axis: int | tuple[int, ...] | None = None) -> np.ndarray:
    """Whether the samples along `axis` differ by more than rounding, missing ones aside."""
    values = np.asarray(values, dtype=float)
    low, high = (extreme.reduce(values, axis, initial=np.nan) for extreme in (np.fmin, np.fmax))
    return high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def pair_moments(activity: Floats, nodes: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The covariance and the correlation of each pair, over the samples that both have."""
    values = centred(activity).reshape(-1, len(nodes))
    absent = np.isnan(values)
    if not absent.any():
        covariance = pd.DataFrame(values.T @ values / (len(values) - 1), nodes, nodes)
        return covariance, correlation_from(covariance)
    values[absent], known = 0, (~absent).astype(float)
    counts, sums = known.T @ known, values.T @ known
    if np.any(counts < 2):
        first, second = np.argwhere(counts < 2)[0]
        pair = f"'{nodes[first]}'" + f" and '{nodes[second]}'" * int(first != second)
        raise ClincError(f"Fewer than two samples have {pair}, so there is no covariance.")
    products = values.T @ values - sums * sums.T / counts
    squares = (values**2).T @ known
    spread = squares - sums**2 / counts
    spread[spread <= 1e-12 * squares] = np.inf
    r = np.clip(products / np.sqrt(spread * spread.T), -1, 1)
    np.fill_diagonal(r, 1)
    return pd.DataFrame(products / (counts - 1), nodes, nodes), pd.DataFrame(r, nodes, nodes)


def lagged_correlation(first: Floats, second: Floats, reach: int) -> Floats:
    """corr(first(t), second(t + lag)) of ``[trial, time]`` arrays, at lags of ±`reach` samples.

    It is NaN at a lag for which every pair of samples lacks one.
    """
    from scipy.signal import fftconvolve

    def summed(early: Floats, late: Floats) -> Floats:
        middle = early.shape[1] - 1
        return fftconvolve(late, early[:, ::-1], axes=1).sum(axis=0)[middle + shifts]

    shifts = np.arange(-reach, reach + 1)
    first, second = centred(first), centred(second)
    pairs = len(first) * (first.shape[1] - np.abs(shifts))
    if np.isnan(first).any() or np.isnan(second).any():
        pairs = np.rint(summed(np.isfinite(first) * 1.0, np.isfinite(second) * 1.0))
    if not pairs.any():
        return np.full(len(shifts), np.nan)
    scale = np.nanstd(first) * np.nanstd(second) or 1
    products = summed(np.nan_to_num(first), np.nan_to_num(second))
    return products / (scale * np.where(pairs > 0, pairs, np.nan))
