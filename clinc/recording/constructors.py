"""Making a recording from data in memory: arrays, tables, spikes, monitors, Neo and pynapple."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError
from clinc._base.nodes import node_names
from clinc._base.units import Time, duration_of
from clinc.recording.listed_stimuli import NO_EVENTS, listed_epochs, with_listed
from clinc.recording.measured import brian, neo, spikes
from clinc.recording.measured.columns import Frame
from clinc.recording.measured.grid import array_dataset
from clinc.recording.measured.pynapple import pynapple_dataset
from clinc.recording.measured.reading import Layout, Missing, Reading, require_obeyed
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
        axes: str | Sequence[str] | None = None,
    ) -> Self:
        """Wrap an array ``[time, node]`` or ``[trial, time, node]``, or one with other `axes`.

        Without `sample`, the interval between rows, they are independent samples. `stimulus` is
        the injected current, in the same shape; `Replay` can play it. `target` is NaN where there
        was no control. Say what was done with `under`. `missing` and `axes` are as for
        `read_recording`.
        """
        given = {"activity": activity, "stimulus": stimulus, "target": target}
        reading = Reading(sample=sample, missing=missing, axes=axes)
        dataset = array_dataset(given, node_names(nodes), reading)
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
        node_columns: str | Sequence[str] | None = None,
        quality: str | Sequence[str] | None = None,
    ) -> Self:
        """Read a table as `read_recording` would. Its index may hold `trial`, `time` and `node`."""
        reading = Reading(layout, sample, time_unit, missing, stimulus, target)
        reading = replace(reading, node_columns=node_columns, quality=quality)
        dataset = table_dataset(Frame(table), reading)
        require_obeyed(reading.unheeded())
        return cls(dataset)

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
        quality: str | Sequence[str] | None = None,
        events: str | None = None,
    ) -> Self:
        """Read a Neo block, whose segments are trials; or segments, signals or spike trains.

        `series` is the name of the one signal to read, or ``"units"`` for the spike trains, and
        `events` that of the epochs which hold the stimuli. The rest is as for `read_recording`.
        """
        data = list(data) if isinstance(data, Iterator) else data
        reading = Reading(
            sample=sample, missing=missing, series=series, quality=quality, events=events
        )
        dataset = with_listed(neo.neo_dataset(data, reading), listed_epochs(data), reading)
        require_obeyed(reading.unheeded())
        if events not in (None, NO_EVENTS) and "events" not in reading.taken:
            raise ClincError(f"No epochs '{events}'. For a table of stimuli, use with_events.")
        return cls(dataset)

    @classmethod
    def from_pynapple(
        cls,
        data: Any,
        *,
        sample: Time | None = None,
        missing: Missing = "refuse",
        quality: str | Sequence[str] | None = None,
        by_trial: bool = False,
    ) -> Self:
        """Read pynapple's spikes or samples. Pass an `IntervalSet` of stimuli to `with_events`.

        Parameters
        ----------
        data : TsGroup, Ts, TsdFrame or Tsd
            Times between the intervals of its `time_support` are missing.
        sample, missing, quality
            As for `read_recording`. The labels are those of the metadata.
        by_trial : bool
            Make each interval of the support a trial.

        Returns
        -------
        Recording
        """
        reading = Reading(sample=sample, missing=missing, quality=quality, by_trial=by_trial)
        dataset = pynapple_dataset(data, reading)
        require_obeyed(reading.unheeded())
        return cls(dataset)
