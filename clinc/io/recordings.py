"""Reading a recording from a file."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.units import Seconds, Time
from clinc.io.arrays import read_arrays
from clinc.io.atomic import PathLike
from clinc.io.events import read_events
from clinc.io.nwb import is_nwb, nwb_dataset
from clinc.io.recording_writer import FORMAT_VERSION
from clinc.io.sheets import format_of
from clinc.io.tables import read_table, unguarded
from clinc.io.text import require_file
from clinc.recording import Recording
from clinc.recording.measured.arrays import arrays_dataset
from clinc.recording.measured.columns import is_header
from clinc.recording.measured.reading import Layout, Missing, Reading
from clinc.recording.measured.source import concerning, note
from clinc.recording.measured.tables import table_dataset


def read_recording(
    path: PathLike,
    *,
    layout: Layout | None = None,
    sheet: str | None = None,
    series: str | None = None,
    sample: Time | None = None,
    time_unit: Time | None = None,
    missing: Missing = "refuse",
    stimulus: Mapping[str, str] | None = None,
    target: Mapping[str, str] | None = None,
    events: Any = None,
) -> Recording:
    """Read a table (CSV, xlsx, Parquet, Feather), NumPy arrays, NWB, or clinc's own netCDF.

    A table may have the columns `trial` and `time`. Without a time, its rows are independent
    samples. It counts as passive unless it has columns such as `B_stimulus` or `B_target`, or
    `events`, or until `Recording.under` says otherwise. Of the options, netCDF needs none.

    Parameters
    ----------
    layout : {"wide", "long", "spikes"}, optional
        A column per node; a row per node and sample; or spike times. By default it is detected.
    sheet : str, optional
        Of a workbook.
    series : str, optional
        The time series of an NWB file, ``"units"`` for its spikes; or the array of an npz file.
    sample : time or rate, optional
        The interval between rows, if they have no times. If they have, their means are taken over
        bins of this width. Spikes are counted in such bins.
    time_unit : str, optional
        Of times that do not state one: ``"ms"``, or the rate of a clock, ``"30kHz"``. Otherwise s.
    missing : {"refuse", "keep", "interpolate"}
        For empty cells, dropped rows and shorter trials. Those that are kept are NaN.
    stimulus, target : mapping of node to column, optional
        The current that a node received, and the target at which it was held.
    events : path or table, optional
        The stimuli, a row each, as for `Recording.with_events`.
    """
    reading = Reading(layout, sample, time_unit, missing, stimulus, target)
    return read_with(Path(path), reading, sheet, series, events)


def read_with(
    path: Path, reading: Reading, sheet: str | None, series: str | None, events: Any = None
) -> Recording:
    """`read_recording`, with its options gathered."""
    if events is None:
        return _read(path, reading, sheet, series)
    in_file = isinstance(events, str | os.PathLike)
    table = read_events(Path(events)) if in_file else events
    recording = _read(path, reading, sheet, series)
    with concerning(events if in_file else path):
        if recording.events is not None:
            note(f"These events replace those that {path} holds.")
        if reading.tick not in (None, 1):
            note("--time-unit is for the recording alone: events that state no unit are in s.")
        return recording.with_events(table)


def _read(path: Path, reading: Reading, sheet: str | None, series: str | None) -> Recording:
    require_file(path)
    signature = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            signature = file.read(4)
    with concerning(path):
        if path.suffix.lower() == ".nwb" or (signature == b"\x89HDF" and is_nwb(path)):
            return Recording(nwb_dataset(path, series, reading))
        if signature == b"\x89HDF" or path.suffix.lower() == ".nc":
            stored = _read_netcdf(path)
            as_saved = reading.interval is None or stored.sample in (None, reading.interval)
            return stored if as_saved else stored.binned(Seconds(reading.interval or 0))
        if path.suffix.lower() in (".npz", ".npy") or format_of(path) == "NumPy":
            return Recording(arrays_dataset(read_arrays(path), series, reading))
        table = read_table(path, is_header, sheet)
        _require_names(table.header)
        table = replace(table, header=list(map(unguarded, table.header)))
        return Recording(table_dataset(table, reading))


def _read_netcdf(path: Path) -> Recording:
    try:
        dataset = xr.load_dataset(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError, KeyError, RuntimeError):
        raise ClincError(f"{path} is damaged, or is not a netCDF-4 file.") from None
    version = dataset.attrs.pop("format_version", None)
    if version is None:
        raise ClincError(
            f"{path} was not written by clinc. Load it with xarray and use Recording.from_array."
        )
    if version != FORMAT_VERSION:
        raise ClincError(
            f"{path} has format version {version}, and this clinc reads {FORMAT_VERSION}. "
            "Upgrade clinc."
        )
    return Recording(dataset)


def _require_names(header: Sequence[str]) -> None:
    if all(re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", name, re.I) for name in header):
        if not all(name.isdigit() for name in header):
            raise ClincError("The table starts with numbers. Add a row that names the columns.")
        note(f"Took the first row, {listing(header)}, for the names of the nodes.")
