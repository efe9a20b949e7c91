"""clinc's own netCDF files."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.machine import require_memory
from clinc._base.units import Seconds
from clinc.io.recording_writer import FORMAT_VERSION
from clinc.io.variables import refusing_damage
from clinc.io.variables.hdf5 import require_readable
from clinc.recording import Recording
from clinc.recording.dataset import timed
from clinc.recording.listed_stimuli import NO_EVENTS
from clinc.recording.measured.gaps import without_gaps
from clinc.recording.measured.reading import Reading


def read(path: Path, reading: Reading) -> xr.Dataset:
    """The recording as it was saved, with any missing samples, unless the options change it."""
    with refusing_damage(path, "netCDF-4"):
        _require_ours_and_modest(path)
        dataset = xr.load_dataset(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
        del dataset.attrs["format_version"]
        stored = Recording(dataset)
        repr(stored), stored.spikes, stored.events  # damage shows here, not in a later analysis
        if stored.activity.dtype.kind not in "biuf":
            raise TypeError("the activity is not numbers")
    dataset, spikes = stored.dataset, stored.dataset.attrs.get("source") == "spikes"
    reading.confirm("spikes" if spikes else "wide")
    if reading.events == NO_EVENTS:
        dataset = dataset.drop_dims("event", errors="ignore")
    if reading.interval and stored.sample is None:
        time = np.round(np.arange(dataset.sizes["time"]) * reading.interval, 12)
        dataset = timed(dataset, time, reading.interval)
    if reading.missing == "interpolate":
        dataset = without_gaps(dataset, reading.missing)
    if stored.sample is None or reading.interval in (None, stored.sample):
        return dataset
    return Recording(dataset).binned(Seconds(reading.interval or 0)).dataset


def _require_ours_and_modest(path: Path) -> None:
    with h5py.File(path) as file:
        if "format_version" not in file.attrs:
            raise ClincError(
                f"{path} was not written by clinc. Load it with xarray and use "
                "Recording.from_array."
            )
        if (version := np.asarray(file.attrs["format_version"]).item()) != FORMAT_VERSION:
            raise ClincError(
                f"{path} has format version {version}, and this clinc reads {FORMAT_VERSION}. "
                "Upgrade clinc."
            )
        if not all(isinstance(file.get(name, getlink=True), h5py.HardLink) for name in file):
            raise ValueError("it links to other data")
        arrays = [item for item in file.values() if isinstance(item, h5py.Dataset)]
        for item in arrays:
            require_readable(item)
        require_memory(sum(item.nbytes for item in arrays), "Load a part of it with xarray.")
