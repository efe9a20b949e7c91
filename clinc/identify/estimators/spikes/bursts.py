"""A unit's own intervals repeat each peak of a correlogram at other lags, as side lobes."""

import numpy as np
from scipy.linalg import solve_toeplitz

from clinc._base.units import Floats, Integers
from clinc.identify.estimators.spikes.coincidences import Correlograms, Lags

_BAND = np.arange(40, 250, 10)  # Hz, in which a synapse's onset stands out
_SHORTEST_INTERVAL, _BURST = 2.5e-3, 10e-3  # s
_BURSTING = 0.05  # spikes beyond chance within that time of a spike
_FEWEST_SPIKES = 100
_LEAST_POWER = 0.2  # of a Poisson train's; keeps filters stable for a unit that fires like a clock


class Bursts:
    """For each node, matrices ``[node, bin, bin]`` that act on a correlogram less its baseline.

    Attributes
    ----------
    bursting : array of bool
    later, earlier : array
        Give the side lobes that follow a peak, and those that precede it.
    dispersion : array
        ``[pre, post]``: the variance of whitened counts over that of Poisson counts.
    """

    def __init__(self, found: Correlograms) -> None:
        lags, own = found.lags, found.own
        soon = (lags.times > 0) & (lags.times <= _BURST)
        self.bursting = own[:, soon].clip(0).sum(axis=1) > _BURSTING
        self.bursting &= found.triggers.max(axis=1) >= _FEWEST_SPIKES
        self.later = _spreading(own * (lags.times > 0), lags)
        self.earlier = self.later[:, ::-1, ::-1].copy()
        filters, self._power = np.zeros(own.shape), np.ones(len(own))
        filters[:, own.shape[1] // 2] = 1
        for node in np.flatnonzero(self.bursting):
            filters[node, lags.times > 0], self._power[node] = _prediction(
                own[node, lags.times >= 0]
            )
        self._whitening = _spreading(filters, lags)
        self._echo = _spreading(-filters * (lags.times >= _SHORTEST_INTERVAL), lags)
        self._synaptic = (lags.places > 0) & (lags.places <= lags.fine)
        self.dispersion = _dispersion(np.where(self.bursting[:, None], 0, own), lags)
        self.dispersion *= np.outer(self._power, self._power)

    def whitened(self, excess: Floats, pre: Integers, post: Integers) -> Floats:
        """``excess[pair, …, bin]`` as if each train had lost the spikes that its past predicts.

        That makes the noise white, and leaves a synapse no side lobe ahead of its onset (Haugh's
        prewhitening). The result is in the scale of the counts.
        """
        if not self.bursting.any():
            return excess
        return excess @ self._whitening[post] @ self._whitening[pre, ::-1, ::-1]

    def echoes(self, excess: Floats, pre: Integers, post: Integers) -> Floats:
        """``[pair, 2, bin]``: the side lobes that may follow a whitened ``excess[pair, bin]``.

        Those of `pre` remain, and those of `post` do unless its evoked spikes burst like others.
        """
        peak = (excess * self._synaptic)[:, None]
        return np.concatenate([peak @ self._echo[pre], peak @ self._echo[post]], axis=1)

    def single(self, excess: Floats, pre: Integers) -> Floats:
        """From a whitened ``excess[pair, bin]``, that which single spikes of `pre` would give."""
        return (excess[:, None] @ self._whitening[pre])[:, 0] / self._power[pre, None]


def _dispersion(own: Floats, lags: Lags) -> Floats:
    """``[pre, post]``: the variance of a pair's counts over that of Poisson counts; at least 1.

    By Bartlett's formula, it is the mean product of the two trains' spectra.
    """
    spectra = np.maximum(1 + own @ np.cos(2 * np.pi * np.outer(lags.times, _BAND)), 0)
    return np.maximum(spectra @ spectra.T / len(_BAND), 1)


def _prediction(own: Floats) -> tuple[Floats, float]:
    """The filter that subtracts a train's prediction from its past, and the power that is left."""
    covariance = own + (np.arange(len(own)) == 0)
    covariance[0] += max(_LEAST_POWER - np.fft.hfft(covariance, 8 * len(own)).min(), 0)
    weights = solve_toeplitz(covariance[:-1], covariance[1:])
    return -weights, covariance[0] - weights @ covariance[1:]


def _spreading(kernels: Floats, lags: Lags) -> Floats:
    """Convolution with each kernel, between bins. Beyond its ends a correlogram stays level."""
    size = len(lags.times)
    sources = (np.arange(size) - np.arange(size)[:, None] + size // 2).clip(0, size - 1)
    shifts = (lags.pooling / lags.widths)[sources].mT @ lags.pooling
    return np.tensordot(kernels, shifts, 1).astype(np.float32)
