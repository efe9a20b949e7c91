"""Neurodata Without Borders: units, time series or patch-clamp sweeps, with their stimuli."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc.io.recordings.nwb import sweeps
from clinc.io.recordings.nwb.series import activity_dataset, time_series
from clinc.io.recordings.nwb.stimuli import aimed_series, listed_stimuli
from clinc.io.recordings.nwb.tables import quality_of, ragged, row_names, spans_of
from clinc.io.variables import refusing_damage
from clinc.recording.listed_stimuli import with_listed
from clinc.recording.measured.neo import neuro_module
from clinc.recording.measured.quality import accepted, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.sessions import observed_dataset
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes


def read(path: Path, reading: Reading) -> xr.Dataset:
    """The series that is named; or else the units, or the only activity that there is."""
    pynwb = neuro_module("pynwb")
    reading.tick(1.0)  # the schema has every time in seconds
    with refusing_damage(path, "NWB 2"), pynwb.NWBHDF5IO(path, "r") as stream:
        return _dataset(stream.read(), reading)


def _dataset(file: Any, reading: Reading) -> xr.Dataset:
    measured, stimuli = time_series(file)
    units = file.units is not None and "spike_times" in file.units.colnames and len(file.units)
    protocols = sweeps.protocols(measured, stimuli, reading)
    choices = [*protocols, *measured, *["units"] * bool(units)]
    if not choices:
        raise ClincError("There are neither units nor time series of numbers.")
    if (series := reading.take("series")) is not None:
        require_known(series, choices, "series")
    trials = None if file.trials is None or not reading.take("by_trial") else spans_of(file.trials)
    invalid = spans_of(file.invalid_times)
    if units and series in (None, "units"):
        if measured and series is None:
            others = listing(protocols or measured, "or")
            note(f"Read the units. For {others}, name it with --series.")
        table, dataset = file.units, _unit_dataset(file.units, reading, invalid, trials)
        single = {name: item for name, item in (measured | stimuli).items() if item.data.ndim == 1}
        nodes = list(dataset["node"].values)
        aimed, traced = aimed_series(nodes, single, reading), set[str]()
        columns = row_names(table)
    elif protocols and series in (None, *protocols):
        if trials is not None:
            raise ClincError("Each sweep is a trial already. Leave out --by-trial (by_trial=).")
        return sweeps.sweep_dataset(file, protocols, series, stimuli, invalid, reading)
    else:
        read = activity_dataset(measured, stimuli, series, reading, invalid, trials)
        dataset, table, columns, aimed, traced, trials = read
    if file.trials is not None and len(file.trials) and trials is None:
        note(
            f"Read the session whole. To cut it into its {len(file.trials):,} trials, use "
            "--by-trial (by_trial=True)."
        )
    unused = {name: item for name, item in stimuli.items() if name not in traced}
    listed = listed_stimuli(file, unused, aimed, table, columns)
    return with_listed(dataset, listed, reading, trials)


def _unit_dataset(
    units: Any, reading: Reading, invalid: np.ndarray, trials: np.ndarray | None
) -> xr.Dataset:
    names = row_names(units)
    kept = accepted(names, quality_of(units), reading)
    spikes = Spikes.of_trains(dict(zip(names, ragged(units["spike_times"]), strict=True)))
    observed = {}
    if "obs_intervals" in units.colnames:
        for name, keep, spans in zip(names, kept, ragged(units["obs_intervals"]), strict=True):
            if keep and len(spans):
                observed[name] = spans.reshape(-1, 2).astype(float)
    dataset = observed_dataset(spikes.only(kept), observed, reading, invalid, trials)
    return with_left_out(dataset, names, kept)
