"""Neurodata Without Borders: sorted units, or time series and stimuli."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc._base.machine import require_room
from clinc._base.nodes import node_names
from clinc._base.units import Floats
from clinc.recording.measured.columns import DRIVE
from clinc.recording.measured.neo import neuro_module
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, shared_span_dataset, spike_dataset
from clinc.recording.measured.wide import drive_columns

_NAME_COLUMNS = ("unit_name", "name", "channel_name", "label")


def is_nwb(path: Path) -> bool:
    """Whether an HDF5 file says that it is NWB."""
    try:
        with h5py.File(path) as file:
            return "nwb_version" in file.attrs
    except OSError:
        return False


def nwb_dataset(path: Path, series: str | None, reading: Reading) -> xr.Dataset:
    """The series that is named; or else the units, or the only activity that there is."""
    with _opened(path) as file:
        measured, stimuli = _time_series(file)
        units = file.units is not None and "spike_times" in file.units.colnames and len(file.units)
        choices = [*measured, *["units"] * bool(units)]
        if not choices:
            raise ClincError("There are neither units nor time series of numbers.")
        if series is not None:
            require_known(series, choices, "series")
        if units and series in (None, "units"):
            if measured and series is None:
                note(f"Read the units. For {listing(measured, 'or')}, name it with --series.")
            _note_unused(list(stimuli))
            return _unit_dataset(file.units, reading)
        return _series_dataset(measured, stimuli, series, reading)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    pynwb = neuro_module("pynwb")
    with ExitStack() as stack:
        try:
            with warnings.catch_warnings(action="ignore"):  # about versions of the schema
                file = stack.enter_context(pynwb.NWBHDF5IO(path, "r")).read()
        except Exception as error:  # pynwb lets those of h5py and hdmf through
            raise ClincError(f"{path} is damaged, or not NWB 2 ({str(error)[:200]}).") from None
        try:
            yield file
        except OSError as error:
            raise ClincError(f"Cannot read the data of {path} ({error}).") from None


def _time_series(file: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Measured series and stimuli, by name; where names repeat, by their container's too."""
    pynwb = neuro_module("pynwb")
    events = (pynwb.ecephys.SpikeEventSeries, pynwb.misc.IntervalSeries)
    found = [
        item
        for root in (*file.acquisition.values(), *file.processing.values(), *file.stimulus.values())
        for item in root.all_children()
        if isinstance(item, pynwb.TimeSeries) and not isinstance(item, events)
        if item.data.ndim in (1, 2) and item.data.size and item.data.dtype.kind in "biuf"
    ]
    names = [item.name for item in found]
    measured: dict[str, Any] = {}
    stimuli: dict[str, Any] = {}
    for item in found:
        stimulus = file.stimulus.get(item.name) is item
        alone = stimulus or names.count(item.name) == 1
        name = item.name if alone else f"{item.parent.name}/{item.name}"
        (stimuli if stimulus else measured)[name] = item
    return measured, stimuli


def _series_dataset(
    measured: dict[str, Any], stimuli: dict[str, Any], chosen: str | None, reading: Reading
) -> xr.Dataset:
    """Series of one channel are nodes, or a node's stimulus or target, by their names."""
    single = {
        name for name, item in (measured | stimuli).items() if item.data.shape[1:] in [(), (1,)]
    }
    matrices = [name for name in measured if name not in single]
    if chosen is None and len(matrices) > 1:
        raise ClincError(f"The activity could be {listing(matrices, 'or')}. Choose with --series.")
    names = [chosen] if chosen else matrices or list(measured)
    channels = {name: [name] if name in single else _channels(measured[name]) for name in names}
    columns = list(
        dict.fromkeys([c for group in channels.values() for c in group] + sorted(single))
    )
    drives = {c for kind in DRIVE for c in drive_columns(kind, columns, reading).values()} & single
    _note_unused([name for name in stimuli if name not in drives])
    if chosen is None and (unused := [n for n in measured if n not in {*names, *drives}]):
        note(f"Read {listing(names)}, and left out {listing(unused)}.")
    activity = [name for name in names if name not in drives]
    trial = [_series(measured[name], channels[name], False) for name in activity]
    trial += [_series((measured | stimuli)[name], [name], True) for name in sorted(drives)]
    dataset = series_dataset([trial], reading)
    if len(units := {measured[name].unit for name in activity}) == 1:
        dataset["activity"].attrs["units"] = units.pop()
    return dataset


def _series(item: Any, channels: list[str], drive: bool) -> Series:
    require_room(len(item.data) * len(channels), "Load a part with pynwb, and use from_array.")
    values = np.asarray(item.get_data_in_units(), dtype=float).reshape(len(item.data), -1)
    if item.timestamps is not None:
        time: Floats = np.asarray(item.timestamps[:], dtype=float)
    else:
        time = float(item.starting_time) + np.arange(len(values)) / float(item.rate or np.nan)
    if values.shape != (len(time), len(channels)) or not np.isfinite(time).all():
        raise ClincError(
            f"'{item.name}' has data of shape {item.data.shape}, but {np.isfinite(time).sum()} "
            f"times and {len(channels)} channels. Time must be its first dimension."
        )
    return Series(item.name, channels, time, values, drive)


def _channels(item: Any) -> list[str]:
    region = getattr(item, "electrodes", None) or getattr(item, "rois", None)
    if region is None:
        return as_names(range(item.data.shape[1]))
    names = _row_names(region.table)
    return [names[row] for row in region.data[:]]


def _row_names(table: Any) -> list[str]:
    """From a column of distinct names, or else the ids."""
    for column in (name for name in _NAME_COLUMNS if name in table.colnames):
        names = as_names(table[column][:])
        if all(names) and len(set(names)) == len(names):
            return names
    return as_names(table.id[:])


def _unit_dataset(units: Any, reading: Reading) -> xr.Dataset:
    index = units["spike_times"]
    sizes = np.diff(np.asarray(index.data[:], dtype=np.int64), prepend=0)
    unit = np.repeat(np.arange(len(sizes)), sizes)
    time = np.asarray(index.target.data[:], dtype=float)
    spikes = Spikes(time, unit, node_names(_row_names(units)), np.zeros_like(unit))
    if "obs_intervals" not in units.colnames:
        return spike_dataset(spikes, reading)
    observed = [np.reshape(spans, (-1, 2)) for spans in units["obs_intervals"][:] if len(spans)]
    if any(np.any(spans[1:, 0] > spans[:-1, 1]) for spans in observed):
        note("The pauses between the units' observation intervals count as silence.")
    return shared_span_dataset(spikes, np.array([[s.min(), s.max()] for s in observed]), reading)


def _note_unused(stimuli: list[str]) -> None:
    if stimuli:
        note(f"Left out the stimulus {listing(stimuli)}, which is assigned to no node.")
