"""Recordings reduced to covariance matrices: one for independent samples, else one a band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clinc._base.errors import note
from clinc._base.units import Floats, Seconds
from clinc.identify.bayes.channels import Observed, Roles, TooShortError
from clinc.identify.bayes.timescale import timescale
from clinc.identify.segments import smoothness
from clinc.recording.spectra import Fourier, cosine_taper

BANDS = 8
_RESOLVED = 3  # samples in a timescale
_SPARE_LINES = 4  # Fourier coefficients in a band, beyond one for each channel
_CUTOFF = 4.5  # rad per timescale: a membrane passes 85% of its information below that
# The model describes sampled dynamics and spikes to about 1%. Counting no more samples than can
# resolve that keeps its small errors from passing for weak edges.
MOST_SAMPLES = 10_000
# A share of each channel's power, added to the data and to the model alike. In a band it is about
# as large as the error of taking W for constant there, which would otherwise decide under strong
# stimuli. For independent samples it only keeps duplicated channels from being singular.
_BAND_RIDGE, _RIDGE = 1e-2, 1e-6


@dataclass(frozen=True)
class Moments:
    """The sufficient statistics of one recording.

    Attributes
    ----------
    covariance : array
        ``[band, channel, channel]``; a cross-spectral density for time series.
    counts : array
        The number of independent real samples behind each band.
    samples, sample
        The recording's number of samples, and their interval in s.
    frequency : array or None
        ``[band, node]``: where in the band a node's power lies, as a share of the cutoff.
    floor : array or None
        Each node's power at the highest frequencies, which bounds its measurement noise.
    errors : array or None
        ``[band, seen, seen]``: if only the responses to the inputs count, the covariance of all
        else, which is then left out of `covariance` and taken as it is.
    spilt : tuple
        The nodes that the inputs are known to reach, besides their sites.
    """

    roles: Roles
    covariance: Floats
    counts: Floats
    samples: int
    sample: float | None
    frequency: Floats | None = None
    floor: Floats | None = None
    errors: Floats | None = None
    spilt: tuple[int, ...] = ()

    @property
    def spectral(self) -> bool:
        """Whether these are bands of a time series."""
        return self.frequency is not None

    @property
    def power(self) -> Floats:
        """``[band, channel]``: the variances."""
        return np.einsum("bii->bi", self.covariance).real

    @property
    def sharpness(self) -> Floats:
        """``[band, 1, 1]``: one over the standard error of a unit variance."""
        return np.sqrt(self.counts / 2)[:, None, None]

    @cached_property
    def ridge(self) -> Floats:
        """``[band, channel, channel]``: what is added to the data and to the model alike."""
        power, seen = self.power, len(self.roles.seen)
        ridge = (_BAND_RIDGE if self.spectral else _RIDGE) * power + 1e-9 * power.mean(axis=0)
        ridge = (ridge + 1e-30)[..., None] * np.eye(power.shape[1], dtype=self.covariance.dtype)
        if self.errors is not None:
            ridge[:, :seen, :seen] += self.errors
        return ridge

    @cached_property
    def regressed(self) -> tuple[Floats, Floats]:
        """A regression's gains ``[band, seen, input]``, and the power left ``[band, node]``."""
        gains, left = self._regression(self.covariance + self.ridge)
        power = np.einsum("bii->bi", left).real
        unexplained = np.repeat(np.median(power, axis=1)[:, None], len(self.roles.kept), axis=1)
        unexplained[:, self.roles.seen] = power
        return gains, unexplained

    def responses_only(self) -> "Moments":
        """With nothing assumed of the ongoing activity."""
        seen, covariance = len(self.roles.seen), self.covariance.copy()
        left = self._regression(covariance + 1e-6 * self.ridge)[1]
        covariance[:, :seen, :seen] += self.ridge[:, :seen, :seen] * 1e-6 - left
        return replace(self, covariance=covariance, floor=None, errors=left)

    def _regression(self, covariance: Floats) -> tuple[Floats, Floats]:
        seen = len(self.roles.seen)
        cross = covariance[:, seen:, :seen]
        gains = np.linalg.solve(covariance[:, seen:, seen:], cross).conj().swapaxes(1, 2)
        return gains, covariance[:, :seen, :seen] - gains @ cross


@dataclass(frozen=True)
class Statistics:
    """Recordings that share a model, with each node in units of its `scale`.

    `span` is the timescale of the coupling in s, and zero for independent samples.
    """

    moments: tuple[Moments, ...]
    scale: Floats
    span: float

    @cached_property
    def seen(self) -> list[int]:
        """The nodes that some recording shows."""
        return sorted({int(k) for moments in self.moments for k in moments.roles.seen})

    @cached_property
    def ongoing(self) -> Floats:
        """``[band, node]``: each node's power apart from the inputs, where least was done to it."""
        power = np.full((len(self.moments[0].counts), len(self.scale)), np.nan)
        disturbance = np.full(len(self.scale), np.inf)
        for moments in self.moments:
            roles = moments.roles
            here = 2.0 * (1 - roles.kept) + roles.driven + roles.driven.mean() / 2
            calmer = roles.seen[here[roles.seen] < disturbance[roles.seen]]
            power[:, calmer], disturbance[calmer] = moments.regressed[1][:, calmer], here[calmer]
        return np.where(np.isnan(power), np.nanmedian(power, axis=1, keepdims=True), power)

    @property
    def responses_only(self) -> bool:
        """Whether the ongoing activity is left out."""
        return self.moments[0].errors is not None

    def by_regime(self) -> list["Statistics"]:
        """Split by what was done to unrecorded nodes, which changes the paths through them."""
        unseen = ~np.isin(range(len(self.scale)), self.seen)
        regimes: dict[tuple, list[Moments]] = {}
        for moments in self.moments:
            roles = moments.roles
            key = *roles.driven[unseen], *roles.kept[unseen], *roles.silent[unseen]
            regimes.setdefault(key, []).append(moments)
        if len(regimes) == 1:
            return [self]
        parts = (replace(self, moments=tuple(regimes[key])) for key in sorted(regimes)[::-1])
        return [regime for part in parts for regime in part.by_regime()]

    @property
    def cutoff(self) -> float:
        """The highest frequency that is fitted, in Hz."""
        return _CUTOFF / (2 * np.pi * self.span)

    @property
    def coarse(self) -> bool:
        """Whether these are time series, sampled too slowly to show the coupling's speed."""
        return any(self.span < _RESOLVED * (moments.sample or 0) for moments in self.moments)


def summarise(recordings: Sequence[Observed]) -> list[Statistics]:
    """The statistics of the independent samples and those of the time series, if there are any."""
    groups = []
    if static := [channels for channels in recordings if channels.sample is None]:
        scale = _scale(static)
        groups.append(
            Statistics(tuple(_independent(channels, scale) for channels in static), scale, 0)
        )
    if series := [channels for channels in recordings if channels.sample is not None]:
        scale, span = _scale(series), timescale(series)
        if span:
            span = min(span, max(_longest_span(channels) for channels in series))
            # Staying below a quarter of the sampling rate keeps clear of most aliasing.
            span = max(span, 2 * _CUTOFF / np.pi * max(c.sample or 0 for c in series))
            moments = _banded(series, scale, Statistics((), scale, span).cutoff)
        else:
            moments = tuple(_independent(channels, scale, MOST_SAMPLES) for channels in series)
        groups.append(Statistics(moments, scale, span))
    return [regime for group in groups for regime in group.by_regime()]


def capped(counts: Floats, most: float = MOST_SAMPLES) -> Floats:
    """Counts whose sum approaches `most` and never passes it."""
    return counts / np.hypot(1, counts.sum() / most)


def _scale(recordings: Sequence[Observed]) -> Floats:
    """Each node's smallest standard deviation, if possible while nothing was done to it."""
    spread = np.full((2, len(recordings[0].roles.kept)), np.inf)
    for channels in recordings:
        seen = channels.roles.seen
        sizes = np.sqrt(np.mean(channels.values[channels.present] ** 2, axis=0))[: len(seen)]
        np.minimum.at(spread, (channels.roles.driven[seen].astype(int), seen), sizes)
    scale = np.where(np.isfinite(spread[0]), *spread)
    return np.where(np.isfinite(scale), scale, np.median(scale[np.isfinite(scale)]))


def _standardised(channels: Observed, scale: Floats) -> Floats:
    """Inputs have units of their own, and get unit variance."""
    seen = channels.roles.seen
    inputs = channels.values[channels.present][:, len(seen) :].std(axis=0)
    return channels.values / np.append(scale[seen], np.where(inputs > 0, inputs, 1))


def _independent(channels: Observed, scale: Floats, most: float = np.inf) -> Moments:
    values = _standardised(channels, scale)
    rows = values[channels.present]
    count = len(rows) - np.sum(np.abs(values.sum(axis=1)).max(axis=1) < 1e-6).clip(1)
    covariance = rows.T @ rows / count
    if (repeats := _repeats(values[..., : len(channels.roles.seen)], len(rows))) > 1:
        note(
            f"Successive rows of {channels.label} are correlated, so each {repeats:.2g} count as "
            "one sample. If they are a time series, give their time, in trials of 16 or more."
        )
    counts = np.array([max(count / repeats, values.shape[2] + 2)])
    return Moments(
        channels.roles, covariance[None], capped(counts, most), len(rows), channels.sample
    )


def _repeats(values: Floats, rows: int) -> float:
    """How many rows are worth one independent sample (Bartlett's formula, for AR(1))."""
    length = values.shape[1]
    lagged = min(smoothness(values).max() * length / max(length - 1, 1), 0.9999)
    return (1 + lagged**2) / (1 - lagged**2) if lagged > max(0.2, 5 / np.sqrt(rows)) else 1.0


def _longest_span(channels: Observed) -> float:
    """The longest timescale at which a recording fills half of the bands."""
    duration = channels.present.sum() * (channels.sample or 0)
    return _CUTOFF * duration / (np.pi * BANDS * (channels.values.shape[2] + _SPARE_LINES))


def _banded(series: Sequence[Observed], scale: Floats, cutoff: float) -> tuple[Moments, ...]:
    bands = BANDS
    for channels in series:
        duration = channels.values.shape[1] * (channels.sample or 0)
        lines = int(cutoff * duration)
        usable = int(
            lines * channels.present.mean(axis=1).sum() / (channels.values.shape[2] + _SPARE_LINES)
        )
        if not (bands := min(bands, lines, usable)):
            raise TooShortError(
                f"The nodes are coupled over about {Seconds(f'{0.5 / cutoff:.2g}')}, and "
                f"{channels.label} is too short to show that. Record for longer, or leave it out."
            )
    return tuple(_spectral(channels, scale, cutoff, bands) for channels in series)


def _spectral(channels: Observed, scale: Floats, cutoff: float, bands: int) -> Moments:
    """Whittle's approximation: Fourier coefficients are independent complex Gaussians."""
    assert channels.sample is not None
    seen, length = channels.roles.seen, channels.values.shape[1]
    # The taper also hides the transient at the start of a trial.
    taper = cosine_taper(length, ramp=min(length / 4, 1 / (cutoff * channels.sample)))
    fourier = Fourier(_standardised(channels, scale), channels.sample, taper * channels.present)
    shares, power = fourier.frequency / cutoff, fourier.power[:, : len(seen)] + 1e-300
    groups = np.array_split(np.flatnonzero((shares > 0) & (shares <= 1 + 1e-9)), bands)
    edges = np.cumsum([1, *map(len, groups)])

    frequency, floor = np.empty((bands, len(scale))), np.zeros(len(scale))
    for centres, lines in zip(frequency, groups, strict=True):
        centres[:] = shares[lines].mean()
        centres[seen] = shares[lines] @ power[lines] / power[lines].sum(axis=0)
    floor[seen] = power[3 * len(power) // 4 :].mean(axis=0)
    counts = capped(2 * np.diff(edges) * fourier.windows / fourier.inflation)
    size = int(channels.present.sum()), channels.sample
    return Moments(channels.roles, fourier.band_cross(edges), counts, *size, frequency, floor)
