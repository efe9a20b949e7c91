"""Activity and stimuli as tables with a row a sample, and the frequencies of those rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Self

import numpy as np
from scipy import fft, sparse
from scipy.signal import oaconvolve

from clinc._base.machine import CHUNK_VALUES, usable_cores
from clinc._base.units import Floats, Integers

_BAND_RATIO = 1.3
_FEWEST_IN_A_BAND = 6


@dataclass(frozen=True)
class Stretch:
    """Trials of one length from one file.

    `activity` is ``[trial, time, node]``. `drive` has a row for each of those samples and a column
    for each stimulus, whose mean over the interval that begins at the sample it holds.
    """

    activity: Floats
    drive: sparse.csc_array
    file: int

    @property
    def shape(self) -> tuple[int, int]:
        """Trials and samples."""
        return self.activity.shape[0], self.activity.shape[1]

    def trimmed(self) -> Self:
        """Long trials less their last few samples, for a length that transforms much faster."""
        trials, samples = self.shape
        lengths = range(samples, math.ceil(0.99 * samples) - 1, -1)
        length = next((n for n in lengths if fft.next_fast_len(n) == n), samples)
        if length == samples:
            return self
        rows = np.arange(trials * samples).reshape(trials, samples)[:, :length].ravel()
        return replace(self, activity=self.activity[:, :length], drive=self.drive[rows])


class Traces:
    """All stretches, one below the other.

    Each trial has a cosine transform, which has no seam where its ends differ. The transform's rows
    fall into `bands` of frequency, which all trials share.
    """

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self.stretches = list(stretches)
        self.drive = sparse.vstack([each.drive for each in stretches], format="csc")
        self.rows, self.stimuli = self.drive.shape
        self.channels = stretches[0].activity.shape[2]
        ends = np.cumsum([each.drive.shape[0] for each in stretches])
        self._blocks = []  # neighbouring stretches with trials of one length are handled as one
        for samples, alike in groupby(range(len(ends)), lambda k: stretches[k].shape[1]):
            first, *_, last = [*alike] * 2
            self._blocks.append((slice(ends[first - 1] if first else 0, ends[last]), samples))
        self.file = np.repeat([each.file for each in stretches], np.diff(ends, prepend=0))
        self.frequency = np.concatenate(
            [np.tile(np.arange(n) / (2 * n), trials) for trials, n in (s.shape for s in stretches)]
        )
        self.band = _bands(self.frequency)
        counted = np.flatnonzero(self.frequency)  # a trial's mean says nothing
        self.counts = np.bincount(self.band[counted])
        self._means = sparse.csr_array(
            (1 / self.counts[self.band[counted]], (self.band[counted], counted)),
            shape=(len(self.counts), self.rows),
        )
        self._log_frequency = np.log(np.maximum(self.frequency, 1e-300))
        self.centres = self._means @ self._log_frequency

    def reduced(self, channels: Integers, mixing: sparse.csc_array) -> Self:
        """Some channels, under the stimuli that the columns of `mixing` sum."""
        return type(self)(
            [
                replace(each, activity=each.activity[..., channels], drive=each.drive @ mixing)
                for each in self.stretches
            ]
        )

    def chunks(self, columns: int) -> Iterator[slice]:
        """Slices of so many columns, each small enough to work on."""
        size = max(8, 2 * CHUNK_VALUES // self.rows)
        return (slice(k, min(k + size, columns)) for k in range(0, columns, size))

    def trials_of(self, values: Floats) -> Iterator[Floats]:
        """A table as ``[trial, time, column]`` views, one for each length of trial."""
        for span, samples in self._blocks:
            yield values[span].reshape(-1, samples, values.shape[1])

    def activity(self, channels: slice | Integers) -> Floats:
        """Those channels less each trial's mean, with straight lines across missing samples."""
        if self.rows * self.channels <= 2 * CHUNK_VALUES:
            return self._whole_activity[:, channels]
        return _stacked([_bridged(each.activity[..., channels]) for each in self.stretches])

    @cached_property
    def _whole_activity(self) -> Floats:
        return _stacked([_bridged(each.activity) for each in self.stretches])

    @cached_property
    def missing(self) -> float:
        """The share of all samples that are missing."""
        return (
            sum(np.isnan(each.activity).sum() for each in self.stretches)
            / self.rows
            / self.channels
        )

    def steps(self, values: Floats) -> Floats:
        """The change from the sample before; zero at the start of a trial."""
        return _stacked([np.diff(x, axis=1, prepend=x[:, :1]) for x in self.trials_of(values)])

    def transformed(self, values: Floats) -> Floats:
        """The orthonormal cosine transform of each trial."""
        return self._by_trial(fft.dct, values)

    def restored(self, coefficients: Floats) -> Floats:
        """The inverse of `transformed`."""
        return self._by_trial(fft.idct, coefficients)

    def _by_trial(self, transform: Callable[..., Floats], values: Floats) -> Floats:
        workers = usable_cores() if values.size > CHUNK_VALUES else 1
        parts = self.trials_of(values)
        return _stacked([transform(x, axis=1, norm="ortho", workers=workers) for x in parts])

    def filtered(self, values: Floats, gain: Floats) -> Floats:
        """With each row of the transform multiplied by its `gain`."""
        return self.restored(gain[:, None] * self.transformed(values))

    def band_power(self, coefficients: Floats) -> Floats:
        """The mean square in each band, ``[band, column]``."""
        return np.asarray(self._means @ coefficients**2)

    def by_row(self, levels: Floats) -> Floats:
        """Positive levels by band as a smooth function over the rows; zero for a trial's mean."""
        smooth = np.interp(self._log_frequency, self.centres, np.log(levels))
        return np.exp(smooth) * (self.frequency > 0)

    def drive_through(self, kernel: Floats) -> sparse.csc_array:
        """Every stimulus convolved with a kernel that starts at lag zero, within its trial."""
        parts = []
        for stretch in self.stretches:
            columns = [sparse.csc_array((stretch.drive.shape[0], 0))]
            for chunk in self.chunks(self.stimuli):
                drive = stretch.drive[:, chunk]
                columns.append(_convolved(drive, stretch.shape, kernel) if drive.nnz else drive)
            parts.append(sparse.hstack(columns, format="csc"))
        return sparse.vstack(parts, format="csc")


def _convolved(drive: sparse.csc_array, shape: tuple[int, int], kernel: Floats) -> sparse.csc_array:
    lags = np.flatnonzero(kernel)
    if len(lags) * drive.nnz < drive.shape[0] * drive.shape[1]:  # brief pulses, moved one by one
        entries = drive.tocoo()
        inside = entries.row[:, None] % shape[1] + lags < shape[1]
        rows, columns = np.broadcast_arrays(entries.row[:, None] + lags, entries.col[:, None])
        values = entries.data[:, None] * kernel[lags]
        return sparse.csc_array((values[inside], (rows[inside], columns[inside])), drive.shape)
    dense = drive.toarray().reshape(*shape, -1)
    result = oaconvolve(dense, kernel[None, :, None], axes=1)[:, : shape[1]]
    result[np.abs(result) < 1e-12 * np.abs(drive.data).max()] = 0
    return sparse.csc_array(result.reshape(drive.shape))


def _stacked(parts: Sequence[Floats]) -> Floats:
    flat = [part.reshape(-1, part.shape[2]) for part in parts]
    return flat[0] if len(flat) == 1 else np.concatenate(flat)


def _bridged(activity: Floats) -> Floats:
    values, time = np.array(activity, dtype=float), np.arange(activity.shape[1])
    for trial, channel in np.argwhere(np.isnan(values).any(axis=1)):
        trace = values[trial, :, channel]
        known = np.isfinite(trace)
        trace[:] = np.interp(time, time[known], trace[known]) if known.any() else 0
    return values - values.mean(axis=1, keepdims=True)


def _bands(frequency: Floats) -> Integers:
    """Bands that widen with frequency, each with enough rows to measure its power."""
    ordered = np.sort(frequency[frequency > 0])
    edges: list[float] = []
    first = 0
    while True:
        enough = ordered[min(first + _FEWEST_IN_A_BAND, len(ordered)) - 1]
        first = int(np.searchsorted(ordered, max(enough, _BAND_RATIO * ordered[first]), "right"))
        if len(ordered) - first < _FEWEST_IN_A_BAND:
            return np.digitize(frequency, edges)
        edges.append(ordered[first])
