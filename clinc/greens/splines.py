"""Kernels as sums of splines, fitted with a penalty on their roughness."""

import numpy as np
from scipy import fft, linalg
from scipy.interpolate import BSpline

from clinc._base.units import Floats

FEWEST_LAGS = 8
PRECISE = 0.05  # the largest doubt about a gain, or share of one above 1, without a note
STRENGTHS = np.logspace(-14, 1, 46)  # of the penalty, relative to the best-determined component
_RIDGE = 1e-2  # draws a kernel for which there is no evidence to zero


def spline_basis(points: Floats, knots: Floats) -> Floats:
    """Cubic B-splines as ``[point, spline]``; constant beyond the outer knots."""
    padded = np.pad(knots, 3, mode="edge")
    return np.asarray(BSpline.design_matrix(np.clip(points, *knots[[0, -1]]), padded, 3).toarray())


def lag_basis(lags: int, splines: int) -> Floats:
    """Splines over evenly spaced lags, with close knots at short lags, where kernels are fast."""
    if lags <= FEWEST_LAGS:
        return np.eye(lags)
    spread = np.linspace(0, 1, min(splines, lags - 2) - 2)
    knots = (lags - 1) * spread**2 + (len(spread) - 1) * spread * (1 - spread)
    return spline_basis(np.arange(lags, dtype=float), knots)


def roughness(size: int, order: int = 2) -> Floats:
    """The quadratic form of the squared differences between neighbouring coefficients."""
    differences = np.diff(np.eye(size), order, axis=0)
    return np.asarray(differences.T @ differences + _RIDGE * np.eye(size))


def convolved(kernel: Floats, signal: Floats, step: float) -> Floats:
    """∫₀ᵗ kernel(t − q) signal(q) dq by the trapezoid rule, along the first axis.

    The other axes broadcast. A kernel that is shorter than the signal ends in zeros.
    """
    length = len(signal)
    padded = fft.next_fast_len(2 * length, real=True)
    kernel = kernel[:length]
    product = fft.rfft(kernel, padded, axis=0) * fft.rfft(signal, padded, axis=0)
    total = fft.irfft(product, padded, axis=0)[:length] - kernel[0] * signal / 2
    total[: len(kernel)] -= kernel * signal[0] / 2
    return np.asarray(step * total)


class Penalised:
    """Minimisers of |Dc − y|² + λ cᵀPc for any λ, from DᵀD and P."""

    def __init__(self, gram: Floats, penalty: Floats) -> None:
        values, self._vectors = linalg.eigh(gram, penalty)
        self._values = np.maximum(values, 0)[:, None]

    def solve(self, moments: Floats, strength: Floats | float) -> Floats:
        """Coefficients for each column of Dᵀy, at one strength or one for each column."""
        damped = self._values + strength * self._values.max()
        return np.asarray(self._vectors @ (self._vectors.T @ moments / damped))

    def freedom(self, strength: Floats) -> Floats:
        """The effective number of parameters at each strength."""
        return np.asarray((self._values / (self._values + strength * self._values.max())).sum(0))
