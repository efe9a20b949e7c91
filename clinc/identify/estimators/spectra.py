"""Cross-spectra of segments, summed over narrow bands that all segments share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import fft
from scipy.signal import windows

from clinc._base.units import Floats
from clinc.identify.estimators.segments import Segment
from clinc.recording.correlation import varies

Channel: TypeAlias = tuple[str, int]
"""A kind and a node: "activity", "target", "current", or "free" for the uncontrolled output."""

_BANDS_PER_OCTAVE = 6
_RAMP = 100  # samples over which each end of a trial is tapered
_LONGEST_BRIDGE = 5  # missing samples
_MOST_EFFECTIVE = 0.9  # beyond this, too little of a node's own output is left to recover


@dataclass(frozen=True)
class Spectra:
    """Sums of products of a segment's Fourier coefficients, as densities.

    Independent samples, and the means of trials, fall in the band at frequency zero.

    Attributes
    ----------
    channels : dict
        The position of each channel. The activity of nodes that no experiment touched comes last.
    cross : array
        ``[band, a, b]``: Σ a·b*, without those last channels as b.
    power : array
        ``[band, a]``: Σ |a|².
    count : array
        The real degrees of freedom in each band.
    inflation : float
        The factor by which tapers and gaps raise the variance of these sums.
    """

    segment: Segment
    channels: dict[Channel, int]
    cross: Floats
    power: Floats
    count: Floats
    inflation: float

    def density(self, total: Floats) -> Floats:
        """A sum over each band, for each degree of freedom."""
        return total / np.maximum(self.count, 1e-9)


def band_centres(segments: Sequence[Segment]) -> Floats:
    """Angular frequencies: zero, then evenly in octaves from the longest trial to Nyquist's."""
    series = [(s.sample, s.activity.shape[1]) for s in segments if s.sample]
    if not series:
        return np.zeros(1)
    lowest = 2 * np.pi / max(sample * length for sample, length in series)
    highest = np.pi / min(sample for sample, _ in series)
    steps = np.arange(max(np.log2(highest / lowest), 0) * _BANDS_PER_OCTAVE + 1)
    return np.append(0.0, lowest * 2 ** (steps / _BANDS_PER_OCTAVE))


def spectra_of(segment: Segment, omega: Floats, sites: Sequence[int]) -> Spectra:
    """The cross-spectra of every channel with the signals and the activity at `sites`."""
    traces = _traces(segment)
    others = [key for key in traces if key[0] == "activity" and key[1] not in sites]
    order = [*(key for key in traces if key not in others), *others]
    values = np.stack([traces[key] for key in order], axis=-1)
    if segment.sample is None:
        rows = values[np.isfinite(values).all(axis=2)]
        bands, inflation = {0: (rows - rows.mean(axis=0), len(rows) - 1.0)}, 1.0
    else:
        bands, inflation = _fourier_bands(values, segment.sample, omega)
    kept = len(order) - len(others)
    cross = np.zeros((len(omega), len(order), kept), complex)
    power, count = np.zeros((len(omega), len(order))), np.zeros(len(omega))
    for band, (rows, freedom) in bands.items():
        cross[band] = rows.T @ rows[:, :kept].conj()
        power[band], count[band] = np.sum(np.abs(rows) ** 2, axis=0), freedom
    channels = {key: k for k, key in enumerate(order)}
    return Spectra(segment, channels, cross, power, count, inflation)


def _traces(segment: Segment) -> dict[Channel, Floats]:
    activity = segment.activity
    traces = {("activity", k): activity[..., k] for k in range(activity.shape[2])}
    traces |= {("current", k): trace for k, trace in segment.currents.items() if varies(trace)}
    for k, target in segment.targets.items():
        if varies(target):
            traces["target", k] = target
        share = segment.loops[k].effectiveness
        if share <= _MOST_EFFECTIVE:
            traces["free", k] = (activity[..., k] - share * target) / (1 - share)
    return traces


def _fourier_bands(
    values: Floats, sample: float, omega: Floats
) -> tuple[dict[int, tuple[Floats, float]], float]:
    """Each band's coefficients as ``[row, channel]`` with their freedom; and the inflation."""
    _bridge(values)
    present = np.asarray(np.isfinite(values).all(axis=2, keepdims=True))
    used = present.any(axis=(1, 2))
    values, present = np.where(present, values, 0.0)[used], present[used]
    length, lengths = values.shape[1], present.sum(axis=1)
    means = values.sum(axis=1) / lengths
    taper = present * windows.tukey(length + 2, min(0.5, 2 * _RAMP / length))[1:-1, None]
    energy = np.mean(taper**2)
    coefficients = fft.rfft((values - means[:, None]) * taper, axis=1)
    coefficients *= np.sqrt(2 * sample / (length * energy))

    offsets = (means - np.average(means, axis=0, weights=lengths[:, 0])) * np.sqrt(lengths * sample)
    bands = {0: (offsets, len(offsets) - 1.0)}
    harmonics = np.arange(1, (length + 1) // 2)
    octaves = np.log2(2 * np.pi * harmonics / (length * sample) / omega[1])
    band_of = np.clip(1 + np.round(octaves * _BANDS_PER_OCTAVE).astype(int), 1, len(omega) - 1)
    for band, first, size in zip(*np.unique(band_of, True, False, True), strict=True):
        rows = coefficients[:, 1 + first : 1 + first + size].reshape(-1, values.shape[2])
        bands[band] = (rows, 2.0 * len(rows))
    return bands, float(np.mean(taper**4) / energy**2)


def _bridge(values: Floats) -> None:
    """Interpolate over short gaps, in place. Blanking them would spread slow power to all bands."""
    for trial, channel in np.argwhere(np.isnan(values).any(axis=1)):
        trace = values[trial, :, channel]
        known, lost = np.flatnonzero(np.isfinite(trace)), np.flatnonzero(np.isnan(trace))
        gaps = np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, lost)] - 1
        if (short := lost[gaps <= _LONGEST_BRIDGE]).size:
            trace[short] = np.interp(short, known, trace[known])
