"""Making a recording from data in memory: arrays, tables, spikes, monitors and Neo objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from clinc._base.nodes import node_names
from clinc._base.units import Time, duration_of
from clinc.recording.measured import brian, neo, spikes
from clinc.recording.measured.columns import Frame
from clinc.recording.measured.grid import array_dataset
from clinc.recording.measured.reading import Layout, Missing, Reading
from clinc.recording.measured.tables import table_dataset


class FromMemory:
    """The `from_` methods of `Recording`."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.dataset = dataset

    @classmethod
    def from_array(
        cls,
        activity: ArrayLike,
        nodes: Iterable[object],
        *,
        sample: Time | None = None,
        stimulus: ArrayLike | None = None,
        target: ArrayLike | None = None,
        missing: Missing = "refuse",
    ) -> Self:
        """Wrap an array ``[time, node]`` or ``[trial, time, node]``.

        Without `sample`, the interval between rows, they are independent samples. `stimulus` is
        the injected current, in the same shape; `Replay` can play it. `target` is NaN where there
        was no control. Say what was done with `under`. `missing` is as for `read_recording`.
        """
        given = {"activity": activity, "stimulus": stimulus, "target": target}
        dataset = array_dataset(given, node_names(nodes), Reading(sample=sample, missing=missing))
        dataset.attrs.pop("interventions", None)
        return cls(dataset)

    @classmethod
    def from_pandas(
        cls,
        table: pd.DataFrame,
        *,
        layout: Layout | None = None,
        sample: Time | None = None,
        time_unit: Time | None = None,
        missing: Missing = "refuse",
        stimulus: Mapping[str, str] | None = None,
        target: Mapping[str, str] | None = None,
    ) -> Self:
        """Read a table as `read_recording` would. Its index may hold `trial`, `time` and `node`."""
        reading = Reading(layout, sample, time_unit, missing, stimulus, target)
        return cls(table_dataset(Frame(table), reading))

    @classmethod
    def from_spikes(
        cls,
        times: ArrayLike,
        units: ArrayLike,
        *,
        trials: ArrayLike | None = None,
        nodes: Iterable[object] | None = None,
        sample: Time | None = None,
        duration: Time | None = None,
    ) -> Self:
        """Wrap each spike's time, in s, its unit's name and, optionally, its trial.

        Each unit is a node; `nodes` orders them and adds silent ones. Rates are counted in bins of
        `sample`, by default the shortest of 1, 2, 5, 10, … ms that gives at most 2²⁴ values. They
        cover the `duration` from time zero, or by default just the spikes.
        """
        trial = None if trials is None else np.asarray(trials)
        given = spikes.Spikes.of(spikes.times_in(times), np.asarray(units), trial, nodes)
        span = () if duration is None else (0, duration_of(duration, "duration"))
        return cls(spikes.spike_dataset(given, Reading(sample=sample), *span))

    @classmethod
    def from_brian2(
        cls,
        *monitors: Any,
        nodes: Iterable[object] | Mapping[str, ArrayLike | slice] | None = None,
        variable: str | None = None,
        sample: Time | None = None,
    ) -> Self:
        """Read a run's `StateMonitor`, `SpikeMonitor` or `PopulationRateMonitor`s, in SI units.

        `nodes` names the recorded neurons, or the rate monitors; or it maps names to indices, for
        means over populations. `variable` picks one that a state monitor holds. `sample` is the
        width of the bins in which to count spikes, or to average.
        """
        return cls(brian.monitor_dataset(monitors, nodes, variable, Reading(sample=sample)))

    @classmethod
    def from_neo(
        cls,
        data: Any,
        *,
        series: str | None = None,
        sample: Time | None = None,
        missing: Missing = "refuse",
    ) -> Self:
        """Read a Neo block, whose segments are trials; or segments, signals or spike trains.

        `series` is the name of the one signal to read, or ``"units"`` for the spike trains.
        `sample` and `missing` are as for `read_recording`.
        """
        return cls(neo.neo_dataset(data, series, Reading(sample=sample, missing=missing)))
