"""Cross-spectra: windows, tapers, Fourier coefficients and their sums over bands."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from clinc._base.units import Floats, Integers


class Fourier:
    """The Fourier coefficients of centred ``[window, time, channel]`` values.

    X(f) = Σₜ w(t)·x(t)·e^{−2πift}·√(Δ/Σw²), so that the mean of X·X* over windows is the two-sided
    spectral density, for the sample interval Δ. The taper w is ``[time]``; or ``[window, time]``,
    with zero at missing samples; or ``[taper, 1, time]``, which repeats each window for each.

    Attributes
    ----------
    coefficients : array
        ``[window, line, channel]``
    frequency : array
        Of each line, in Hz.
    inflation : float
        The factor by which the taper raises the variance of a sum over a band.
    """

    def __init__(self, values: Floats, sample: float, taper: Floats | None = None) -> None:
        length = values.shape[1]
        taper = np.ones(length) if taper is None else taper
        energy = np.mean(taper**2)
        coefficients = fft.rfft(values * taper[..., None], axis=-2)
        coefficients *= np.sqrt(sample / (length * energy))
        self.coefficients = coefficients.reshape(-1, *coefficients.shape[-2:])
        self.frequency = fft.rfftfreq(length, sample)
        self.inflation = float(np.mean(taper**4) / energy**2)

    @property
    def windows(self) -> int:
        """The number of coefficients at each line."""
        return len(self.coefficients)

    @cached_property
    def power(self) -> Floats:
        """``[line, channel]``: each channel's spectral density."""
        return np.mean(np.abs(self.coefficients) ** 2, axis=0)

    def band_power(self, edges: Integers) -> Floats:
        """``[band, channel]``: the mean density over the lines from each edge up to the next."""
        return np.add.reduceat(self.power[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None]

    def band_cross(self, edges: Integers, partners: int | None = None) -> Floats:
        """``[band, a, b]``: likewise for a·b*, with only the first `partners` channels as b."""
        channels = self.coefficients.shape[2]
        partners = channels if partners is None else partners
        cross = np.empty((len(edges) - 1, channels, partners), complex)
        for band, (first, last) in enumerate(pairwise(edges)):
            rows = self.coefficients[:, first:last].reshape(-1, channels)
            cross[band] = rows.T @ rows[:, :partners].conj() / len(rows)
        return cross


def windows_of(values: Floats, size: int) -> Floats:
    """``[trial, time, channel]`` as consecutive windows; samples after the last are left out."""
    return values[:, : values.shape[1] // size * size].reshape(-1, size, values.shape[2])


def cosine_taper(length: int, ramp: float, margin: float = 0.5) -> Floats:
    """Ones, with ends that rise as sin² over `ramp` samples, from zero at `margin` outside."""
    from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + margin
    return np.sin(np.pi / 2 * np.minimum(from_end / ramp, 1)) ** 2


def slepian_tapers(length: int, half_bandwidth: float) -> Floats:
    """``[taper, 1, time]``: the 2·NW − 1 tapers that leak least outside ±NW lines."""
    from scipy.signal.windows import dpss  # slow to import

    return dpss(length, half_bandwidth, int(2 * half_bandwidth) - 1)[:, None]
