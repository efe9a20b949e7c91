"""Cross-spectra of segments, summed over narrow bands that all segments share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from clinc._base.units import Floats
from clinc.identify.segments import Segment, centred, moves
from clinc.recording.spectra import Fourier, cosine_taper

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

    def evoked(self, node: int) -> float:
        """The root mean square of what the recorded signals add to a node's activity."""
        own, total = self.channels["activity", node], 0.0
        by_chance = 2 * self.inflation * self.density(self.power[:, own]).sum()
        for (kind, site), k in self.channels.items():
            if kind == ("target" if site in self.segment.loops else "current"):
                power = np.maximum(self.power[:, k], 1e-300)
                explained = np.sum(np.abs(self.cross[:, own, k]) ** 2 / power) - by_chance
                if (kind, site) == ("current", node):  # its mean acts with about the same gain
                    current = self.segment.currents[node]
                    explained *= np.nanmean(current**2) / np.nanvar(current)
                total += explained
        return float(np.sqrt(max(total, 0) / (self.count.sum() * (self.segment.sample or 1))))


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
    partners = len(order) - len(others)
    cross = np.zeros((len(omega), len(order), partners), complex)
    power, count, inflation = np.zeros(cross.shape[:2]), np.zeros(len(omega)), 1.0
    if segment.sample is None:
        rows = values[np.isfinite(values).all(axis=2)]
        offsets = rows - rows.mean(axis=0)
    else:
        offsets, fourier = _transformed(values, segment.sample)
        lines = fourier.frequency[1 : (values.shape[1] + 1) // 2]
        octaves = np.log2(2 * np.pi * lines / omega[1])
        band_of = np.clip(1 + np.round(octaves * _BANDS_PER_OCTAVE).astype(int), 1, len(omega) - 1)
        bands, sizes = np.unique(band_of, return_counts=True)
        edges, inflation = np.cumsum([1, *sizes]), fourier.inflation
        count[bands] = 2 * sizes * fourier.windows
        cross[bands] = count[bands, None, None] * fourier.band_cross(edges, partners)
        power[bands] = count[bands, None] * fourier.band_power(edges)
    cross[0], power[0] = offsets.T @ offsets[:, :partners], np.sum(offsets**2, axis=0)
    count[0] = len(offsets) - 1
    channels = {key: k for k, key in enumerate(order)}
    return Spectra(segment, channels, cross, power, count, inflation)


def _traces(segment: Segment) -> dict[Channel, Floats]:
    activity = segment.activity
    traces = {("activity", k): activity[..., k] for k in range(activity.shape[2])}
    traces |= {("current", k): trace for k, trace in segment.currents.items() if moves(trace)}
    for k, target in segment.targets.items():
        if moves(target):
            traces["target", k] = target
        share = segment.loops[k].effectiveness
        if share <= _MOST_EFFECTIVE:
            traces["free", k] = (activity[..., k] - share * target) / (1 - share)
    return traces


def _transformed(values: Floats, sample: float) -> tuple[Floats, Fourier]:
    """The trials' means, scaled as coefficients at frequency zero; and the rest."""
    _bridge(values)
    present = np.asarray(np.isfinite(values).all(axis=2))
    used = present.any(axis=1)
    values, present = values[used], present[used]
    length, lengths = values.shape[1], present.sum(axis=1)
    values, means = centred(values, present, each_trial=True)
    offsets = (means - np.average(means, axis=0, weights=lengths))[:, 0]
    taper = cosine_taper(length, (length + 1) * min(0.25, _RAMP / length), margin=1)
    return offsets * np.sqrt(lengths * sample)[:, None], Fourier(values, sample, taper * present)


def _bridge(values: Floats) -> None:
    """Interpolate over short gaps, in place. Blanking them would spread slow power to all bands."""
    for trial, channel in np.argwhere(np.isnan(values).any(axis=1)):
        trace = values[trial, :, channel]
        known, lost = np.flatnonzero(np.isfinite(trace)), np.flatnonzero(np.isnan(trace))
        gaps = np.diff(known, prepend=-np.inf, append=np.inf)[np.searchsorted(known, lost)] - 1
        if (short := lost[gaps <= _LONGEST_BRIDGE]).size:
            trace[short] = np.interp(short, known, trace[known])
