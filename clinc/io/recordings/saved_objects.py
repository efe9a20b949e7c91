"""Files of arrays that are another library's object: those of pynapple, Neo and pandas."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc.io.recordings import neo_files
from clinc.io.recordings.companions import floats, leaf
from clinc.io.variables import Variables, refusing_damage
from clinc.recording.measured.pynapple import sampled_dataset, trains_dataset
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names


def reader_of(arrays: Variables) -> Callable[[Path, Variables, Reading], xr.Dataset] | None:
    """The reader for the library that saved these, if one did."""
    if any(leaf(name) == "pandas_type" for name in arrays):
        raise ClincError(
            "This is pandas's own HDF5 format, which holds pickles. Save the table with to_parquet "
            "or to_csv, or load it yourself and use Recording.from_pandas."
        )
    if arrays.kind == "MATLAB" and any(name.startswith("block/segments/") for name in arrays):
        return lambda path, _, reading: neo_files.read(path, reading, "NeoMatlabIO")
    return _pynapple if {"t", "start", "end", "type"} <= arrays.keys() else None


def _pynapple(path: Path, arrays: Variables, reading: Reading) -> xr.Dataset:
    """Its metadata, and the columns' names if they are text, are pickles."""
    with refusing_damage(path, "pynapple"):
        time = floats(arrays["t"]) * (reading.tick(1.0) or 1)
        support = np.column_stack([floats(arrays[name]) for name in ("start", "end")])
        if "d" in arrays and "index" not in arrays:
            values = floats(arrays["d"]).reshape(len(time), -1)
            names = arrays["columns"].dense() if "columns" in arrays else range(values.shape[1])
            if "columns" in arrays.unreadable:
                note("The nodes are numbered, since their names are pickled. Use from_pynapple.")
            return sampled_dataset(time, values, as_names(names), support, None, reading)
        unit = arrays["index"].dense() if "index" in arrays else np.zeros(len(time), int)
        keys = arrays["keys"].dense() if "keys" in arrays else np.unique(unit)
        trains = dict(zip(as_names(keys), (time[unit == key] for key in keys), strict=True))
        return trains_dataset(trains, support, None, reading)
