"""Cross-correlograms of every ordered pair of spike trains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clinc._base.compiled import kernel
from clinc._base.errors import ClincError
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers, Seconds
from clinc.recording import Recording

_TICK, _COARSEST_TICK = 0.5e-3, 2e-3
_FINE_REACH, _REACH, _WIDE_BIN = 10e-3, 30e-3, 2e-3
_BAND = np.arange(40, 250, 10)  # Hz, in which a synapse's onset stands out


@dataclass(frozen=True)
class Lags:
    """Bins of lags: a `tick` wide up to 10 ms, and wider to 30 ms. Lag zero is in none."""

    tick: float

    @property
    def bin_of(self) -> Integers:
        """The bin of each whole lag, from the most negative; -1 for lag zero."""
        fine, group = round(_FINE_REACH / self.tick), round(_WIDE_BIN / self.tick)
        wide = round((_REACH - _FINE_REACH) / (group * self.tick))
        side = np.r_[np.arange(fine), fine + np.arange(wide * group) // group]
        return np.r_[side[-1] - side[::-1], -1, side[-1] + 1 + side]

    @property
    def times(self) -> Floats:
        """Each whole lag, in s."""
        return (np.arange(len(self.bin_of)) - len(self.bin_of) // 2) * self.tick

    @property
    def widths(self) -> Floats:
        """The ticks in each bin."""
        return self.sums(np.ones(len(self.bin_of)))

    def sums(self, values: Floats) -> Floats:
        """From values at whole lags, their sum in each bin."""
        return np.bincount(self.bin_of + 1, values)[1:]


@dataclass(frozen=True)
class Correlograms:
    """``counts[pre, post, bin]``, from ``triggers[pre, post]`` presynaptic spikes.

    `dispersion` is the variance of a pair's counts over that of Poisson counts, and at least 1.
    """

    lags: Lags
    counts: Floats
    triggers: Floats
    dispersion: Floats


def count_coincidences(
    recordings: Sequence[Recording], nodes: Sequence[str], report: Report
) -> Correlograms:
    """Sum over recordings. A node under ideal control has no inputs, so is no `post` there."""
    grids = [_grid(recording.dataset["spike_time"].values) for recording in recordings]
    grid = max(grids)
    if grid > _COARSEST_TICK * 1.01:
        raise ClincError(
            f"The spike times lie on a grid of {Seconds(grid)}, and a correlogram needs "
            f"{Seconds(_COARSEST_TICK)} or finer. Use the granger method."
        )
    lags, size = Lags(max(round(_TICK / grid), 1) * grid if grid else _TICK), len(nodes)
    bin_of = lags.bin_of
    counts = np.zeros((size, size, len(lags.widths)), dtype=np.float32)
    own, triggers, totals = np.zeros((size, len(bin_of))), np.zeros((size, size)), np.zeros(size)
    for k, recording in enumerate(recordings):
        ticks, node = _ticks(recording, nodes, lags, grids[k])
        fired = np.bincount(node, minlength=size)
        listens = (fired > 0) & ~np.isin(nodes, _clamped(recording))
        for pre, spikes in enumerate(
            np.split(np.argsort(node, kind="stable"), fired.cumsum()[:-1])
        ):
            row = _around(spikes, ticks, node, size, len(bin_of) // 2)
            own[pre] += row[pre]
            counts[pre, listens] += row[listens] @ (bin_of[:, None] == range(counts.shape[2]))
            report((k + pre / size) / len(recordings))
        triggers += np.outer(fired, listens)
        totals += fired
    return Correlograms(lags, counts, triggers, _dispersion(own, totals, lags))


def _grid(times: Floats) -> float:
    """The step of a clock on which all the times lie; 0 if it is too fine to matter."""
    gaps = np.diff(np.sort(times))
    gaps = gaps[gaps > _TICK / 50]
    if len(gaps) < 100 or gaps.min() < _TICK / 12:
        return 0.0
    step = float(f"{gaps[gaps < 1.5 * gaps.min()].mean():.6g}")
    multiples = gaps[gaps < 50 * step] / step
    on_grid = np.abs(multiples - np.rint(multiples)) < 0.1
    return step if on_grid.mean() > 0.95 and len(multiples) >= 20 else 0.0


def _ticks(
    recording: Recording, nodes: Sequence[str], lags: Lags, grid: float
) -> tuple[Integers, Integers]:
    """Each spike's tick and node, in order of time, with the trials set far apart."""
    dataset = recording.dataset
    time, trial = dataset["spike_time"].values, pd.factorize(dataset["spike_trial"].values)[0]
    ticks = np.floor((time - time.min(initial=np.inf) + grid / 2) / lags.tick).astype(np.int64)
    ticks += trial * (ticks.max(initial=0) + len(lags.bin_of))
    node = pd.Index(nodes).get_indexer(dataset["unit_node"].values)[dataset["spike_unit"].values]
    order = np.argsort(ticks, kind="stable")
    return ticks[order], node[order].astype(np.int64)


def _clamped(recording: Recording) -> list[str]:
    throughout = [item for item in recording.interventions if item.window == (0, np.inf)]
    return [node for item in throughout for node, share in item.clamped.items() if share == 1]


@kernel()
def _around(spikes: Integers, ticks: Integers, node: Integers, size: int, reach: int) -> Floats:
    """``[node, lag]``: the other spikes within `reach` ticks of these."""
    counts = np.zeros((size, 2 * reach + 1))
    for spike in spikes:
        other = spike + 1
        while other < len(ticks) and ticks[other] - ticks[spike] <= reach:
            counts[node[other], reach + ticks[other] - ticks[spike]] += 1
            other += 1
        other = spike - 1
        while other >= 0 and ticks[spike] - ticks[other] <= reach:
            counts[node[other], reach + ticks[other] - ticks[spike]] += 1
            other -= 1
    return counts


def _dispersion(own: Floats, totals: Floats, lags: Lags) -> Floats:
    """Bartlett's formula: the mean product of two trains' spectra, each 1 for a Poisson train."""
    taper = np.hanning(own.shape[1])
    excess = (own - np.average(own, axis=1, weights=1 - taper)[:, None]) * taper
    waves = np.cos(2 * np.pi * np.outer(lags.times, _BAND))
    spectra = np.maximum(1 + excess @ waves / np.maximum(totals, 1)[:, None], 0)
    return np.maximum(spectra @ spectra.T / len(_BAND), 1)
