"""Cross-correlograms of every ordered pair of spike trains, outside the pulses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clinc._base.compiled import kernel
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.spikes.trains import Trains, deviations, grouped, on_grid

_FINE_REACH, _REACH, _WIDE_BIN = 10e-3, 30e-3, 2e-3
_CHUNK = 200
_CLOSE_BIN, _CLOSE_REACH = 0.1e-3, 3e-3
# A double count is a peak narrower than a synapse's: its width and its furthest lag, in s.
_NEEDLES = ((0.2e-3, 1.6e-3), (0.4e-3, 1.4e-3), (0.7e-3, 1.3e-3))


@dataclass(frozen=True)
class Lags:
    """Bins of lags: a `tick` wide up to 10 ms, and wider to 30 ms."""

    tick: float

    @property
    def fine(self) -> int:
        """The number of bins of one tick on each side of lag zero."""
        return round(_FINE_REACH / self.tick)

    @cached_property
    def bin_of(self) -> Integers:
        """The bin of each whole lag, from the most negative."""
        group = round(_WIDE_BIN / self.tick)
        wide = round((_REACH - _FINE_REACH) / (group * self.tick))
        side = 1 + np.r_[np.arange(self.fine), self.fine + np.arange(wide * group) // group]
        return side[-1] + np.r_[-side[::-1], 0, side]

    @cached_property
    def times(self) -> Floats:
        """Each whole lag, in s."""
        return (np.arange(len(self.bin_of)) - len(self.bin_of) // 2) * self.tick

    @cached_property
    def pooling(self) -> Floats:
        """``[lag, bin]``: sums values at whole lags into the bins."""
        return np.eye(self.bin_of[-1] + 1)[self.bin_of]

    @cached_property
    def widths(self) -> Floats:
        """The ticks in each bin."""
        return self.pooling.sum(axis=0)

    @cached_property
    def places(self) -> Integers:
        """Each bin's place, counted from that of lag zero."""
        return np.arange(len(self.widths)) - len(self.widths) // 2

    def baseline(self, counts: Floats) -> Floats:
        """The typical count in a tick within 10 ms, whatever peaks and troughs there are."""
        near = np.sort(counts[..., np.abs(self.places) <= self.fine], axis=-1)
        return near[..., self.fine // 2 : -(self.fine // 2)].mean(axis=-1)


@dataclass(frozen=True)
class Correlograms:
    """``counts[pre, post, bin]``, from ``triggers[pre, post]`` presynaptic spikes."""

    lags: Lags
    counts: Floats
    triggers: Floats
    own: Floats  # [node, lag]: its further spikes around each of its spikes, beyond chance
    doubled: Floats  # [pre, post]: the furthest lag, in s, of spikes counted in both; or 0


def chunks(pairs: Integers) -> list[Integers]:
    """The pairs, in parts whose working arrays stay in the processor's cache."""
    return [pairs[start : start + _CHUNK] for start in range(0, len(pairs), _CHUNK)]


def count_coincidences(trains: Trains, report: Report) -> Correlograms:
    """Sum over the stretches between pulses. A node under ideal control is no `post` there."""
    lags, size, free = Lags(trains.tick), len(trains.nodes), trains.stretch >= 0
    time, node, source = trains.time[free], trains.node[free], trains.source_at(trains.time[free])
    ticks = np.floor((time + trains.grid / 2) / lags.tick).astype(np.int64)
    ticks += trains.stretch[free] * len(lags.times)  # no pair of spikes spans a pulse
    fired = np.zeros(trains.clamped.shape)
    np.add.at(fired, (source, node), 1)
    listens, exposure = (fired > 0) & ~trains.clamped, _exposure(trains, lags)
    heard, step = listens[source, node], on_grid(_CLOSE_BIN, trains.grid)
    counts = np.zeros((size, size, len(lags.widths)), dtype=np.float32)
    own, doubled = np.zeros((size, len(lags.times))), np.zeros((size, size))
    for pre, spikes in enumerate(grouped(node, size)):
        reaches = len(lags.times) // 2, round(_CLOSE_REACH / step)
        row, close = _around(spikes, ticks, time / step, node, heard, size, *reaches)
        row /= exposure
        own[pre], counts[pre] = row[pre] / max(len(spikes), 1), row @ lags.pooling
        doubled[pre] = _needles(close, lags.baseline(counts[pre]) * step / lags.tick, step)
        report(pre / size)
    np.fill_diagonal(doubled, 0)
    taper = np.hanning(own.shape[1])
    own = (own - np.average(own, axis=1, weights=1 - taper)[:, None]) * taper
    triggers = np.maximum(fired.T @ listens - trains.unheard(), 0)
    return Correlograms(lags, counts, triggers, own, np.maximum(doubled, doubled.T))


def _exposure(trains: Trains, lags: Lags) -> Floats:
    """The share of the time at which a lag does not lead out of its stretch."""
    if trains.stretches is trains.spans or not trains.stretches.size:
        return np.ones(len(lags.times))
    return 1 - np.abs(lags.times) / np.diff(trains.stretches).mean()


@kernel()
def _around(
    spikes: Integers,
    ticks: Integers,
    steps: Floats,
    node: Integers,
    heard: np.ndarray,
    size: int,
    reach: int,
    close_reach: int,
) -> tuple[Floats, Floats]:
    """``[node, lag]``: the other spikes around these, by ticks, and close by in finer steps."""
    counts, close = np.zeros((size, 2 * reach + 1)), np.zeros((size, 2 * close_reach + 1))
    for spike in spikes:
        for way in (-1, 1):
            other = spike + way
            while 0 <= other < len(ticks) and abs(ticks[other] - ticks[spike]) <= reach:
                if heard[other] or node[other] == node[spike]:
                    counts[node[other], reach + ticks[other] - ticks[spike]] += 1
                    lag = round(steps[other] - steps[spike] + 0.01)  # no ties on a clock's grid
                    if abs(lag) <= close_reach:
                        close[node[other], close_reach + lag] += 1
                other += way
    return counts, close


def _needles(close: Floats, expected: Floats, step: float) -> Floats:
    """For each row, the end of the furthest narrow peak at a positive lag; or 0."""
    zero, furthest = close.shape[1] // 2, np.zeros(len(close))
    for width, limit in _NEEDLES:
        bins = max(round(width / step), 1)
        sums = np.lib.stride_tricks.sliding_window_view(close, bins, axis=1).sum(axis=2)
        lasts = np.arange(bins, int(limit / step + 0.01) + 1)
        starts, chance = zero + lasts - bins + 1, bins * expected[:, None]
        peak, flank = sums[:, starts], np.maximum(sums[:, starts - bins], sums[:, starts + bins])
        tall = (deviations(peak, chance) > 4.5) & (peak > 1.5 * chance)
        narrow = flank - chance < 0.25 * (peak - chance)
        furthest = np.maximum(furthest, (tall * narrow * lasts * step).max(axis=1, initial=0))
    return furthest
