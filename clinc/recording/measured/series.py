"""Named time series, as Neo, NWB and Brian2 hold them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.nodes import node_names
from clinc._base.units import Floats
from clinc.recording.measured.columns import Frame
from clinc.recording.measured.grid import gridded
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.spikes import Spikes
from clinc.recording.measured.wide import wide_arrays


@dataclass(frozen=True)
class Series:
    """``values[time, channel]``, at times in s. A `drive` may have a clock of its own.

    One that is `averaged` gives its mean over each sample if it is faster, and so loses no pulse.
    """

    name: str
    channels: Sequence[str]
    time: Floats
    values: Floats
    drive: bool = False
    averaged: bool = False

    def at(self, time: Floats) -> Floats:
        """Each value holds until the next; NaN outside the series."""
        step = np.median(np.diff(self.time)) if len(self.time) > 1 else np.inf
        slack = 1e-6 * min(step, 1)
        rows = np.searchsorted(self.time, time + slack) - 1
        inside = (rows >= 0) & (time + slack < self.time[-1] + step)
        values, interval = self.values[rows], np.median(np.diff(time)) if len(time) > 1 else 0
        if self.averaged and step < 0.9 * interval:
            first, last = (np.searchsorted(self.time, time + lag - slack) for lag in (0, interval))
            sums = np.cumsum(np.r_[0 * self.values[:1], self.values], axis=0)
            means = (sums[last] - sums[first]) / np.maximum(last - first, 1)[:, None]
            values = np.where(np.isfinite(means) & (last > first)[:, None], means, values)
        return np.where(inside[:, None], values, np.nan)


def series_dataset(trials: Sequence[Sequence[Series]], reading: Reading) -> xr.Dataset:
    """Put each trial's series side by side, and read their channels as a table's columns."""
    clocks, tables = zip(*map(_side_by_side, trials), strict=True)
    table = pd.concat(tables, ignore_index=True)
    arrays, nodes = wide_arrays(Frame(table), range(table.shape[1]), reading)
    trial = np.repeat(np.arange(len(clocks)), [len(clock) for clock in clocks])
    return gridded(arrays, nodes, trial, np.concatenate(clocks), reading)


def with_spikes(dataset: xr.Dataset, spikes: Spikes) -> xr.Dataset:
    """Keep the spikes of a recording's nodes beside their activity."""
    if strangers := sorted(set(spikes.unit_node) - set(dataset["node"].values)):
        raise ClincError(f"There are spikes of {listing(strangers)}, but no other activity.")
    return dataset.merge(spikes.variables())


def _side_by_side(trial: Sequence[Series]) -> tuple[Floats, pd.DataFrame]:
    measured = [series for series in trial if not series.drive]
    if not measured or not all(len(series.time) for series in trial):
        raise ClincError("There are no samples of activity.")
    time = measured[0].time
    for series in measured:
        if len(series.time) != len(time) or not np.allclose(series.time, time, rtol=0, atol=1e-7):
            raise ClincError(
                f"'{measured[0].name}' and '{series.name}' were sampled at different times. Read "
                "one of them, with --series (series=)."
            )
    values = np.hstack([series.at(time) if series.drive else series.values for series in trial])
    names = node_names(name for series in trial for name in series.channels)
    return time, pd.DataFrame(values, columns=names, copy=False)
