"""Recordings as netCDF, which keeps everything, and as CSV, which keeps the activity."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from clinc.circuit import node_names
from clinc.errors import ClincError, listing, note
from clinc.io.atomic import PathLike, atomic_file, require_free
from clinc.io.tables import Table, guarded, read_table, simplified, unguarded
from clinc.io.text import require_file
from clinc.progress import progress_bar
from clinc.recording import Recording

FORMAT_VERSION = 1
_SECONDS_PER = {"": 1.0, "s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
_TIME_COLUMNS = {f"time{unit}": factor for unit, factor in _SECONDS_PER.items()}
_DIGIT = re.compile(r"\d")
_CSV_CHUNK = 50_000


def write_recording(recording: Recording, path: PathLike, *, overwrite: bool = False) -> None:
    """Save a recording, whole or not at all.

    A ``.nc`` file keeps everything. A ``.csv`` file keeps the activity to full precision, in the
    columns `trial`, `time` (s) and one for each node.
    """
    path = Path(path)
    require_writable(path, recording.nodes, overwrite)
    with atomic_file(path, overwrite) as staged:
        if path.suffix.lower() == ".csv":
            _write_csv(recording, staged)
        else:
            dataset = recording.dataset.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
            repetitive = ["stimulus", "target", "spike_time", "spike_trial", "spike_unit"]
            repetitive += ["activity"] * (recording.activity.attrs.get("units") == "Hz")
            encoding = {
                name: {"zlib": True, "complevel": 1}
                for name in repetitive
                if name in dataset and dataset[name].size
            }
            dataset.to_netcdf(staged, engine="h5netcdf", encoding=encoding)


def read_recording(path: PathLike) -> Recording:
    """Read a netCDF recording, or a table with a column per node.

    A table may have the columns `trial` and `time` (s). Without `time`, its rows are independent
    samples. It counts as passive until `Recording.under` says otherwise.
    """
    path = Path(path)
    require_file(path)
    signature = b""
    if path.is_file():  # a pipe can be read only once
        with path.open("rb") as file:
            signature = file.read(4)
    if signature == b"\x89HDF" or path.suffix.lower() == ".nc":
        return _read_netcdf(path)
    frame = _frame(read_table(path, lambda cells: any(map(_is_axis, cells))))
    try:
        return Recording.from_pandas(frame)
    except ClincError as error:
        raise ClincError(f"{path}: {error}") from None


def require_writable(path: Path, nodes: Sequence[str], overwrite: bool) -> None:
    """Refuse, before any work, a file that `write_recording` would refuse."""
    if path.suffix.lower() not in (".nc", ".csv"):
        raise ClincError(f"Cannot tell the format of {path}. End the name in .nc or .csv.")
    require_free(path, overwrite)
    if path.suffix.lower() == ".csv":
        csv_header(nodes, timed=True)


def csv_header(nodes: Sequence[str], timed: bool) -> str:
    """The first line of a recording as CSV."""
    if taken := [node for node in nodes if _is_axis(node) or node != node.strip()]:
        raise ClincError(
            f"CSV cannot hold a node named {listing(taken)}: it would not read back as that node. "
            "Rename it, or save as .nc."
        )
    line = io.StringIO()
    plain = all(re.fullmatch(r"[\w.-]+", node) for node in nodes)
    writer = csv.writer(
        line, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
    )
    writer.writerow(["trial", *["time"] * timed, *map(guarded, nodes)])
    return line.getvalue()


def _write_csv(recording: Recording, path: Path) -> None:
    table, timed = recording.to_pandas(), recording.time is not None
    if table.index.levels[0].dtype.kind not in "iuf":
        table = table.rename(index=lambda label: guarded(str(label)), level="trial")
    table = table if timed else table.droplevel(1)
    with path.open("w", encoding="utf-8", newline="") as file, progress_bar("Writing") as report:
        file.write(csv_header(recording.nodes, timed))
        for start in range(0, len(table), _CSV_CHUNK):
            table.iloc[start : start + _CSV_CHUNK].to_csv(file, header=False, lineterminator="\n")
            report(start / len(table))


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


def _is_axis(name: str) -> bool:
    return simplified(name) in ("trial", *_TIME_COLUMNS)


def _frame(table: Table) -> pd.DataFrame:
    numeric = [
        name for name in table.header if re.fullmatch(r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?", name, re.I)
    ]
    if len(numeric) == len(table.header):
        if not all(name.isdigit() for name in numeric):
            raise ClincError(f"{table.path} starts with numbers. Add a row that names the columns.")
        note(f"{table.path}: took the first row, {listing(numeric)}, for the names of the nodes.")
    names, columns = [], []
    for k, name in enumerate(table.header):
        key = simplified(name)
        if not name:
            if k or not all(cell.isdigit() for cell in table.columns[0]):
                raise ClincError(f"{table.path}: column {k + 1} has no name. Name it or remove it.")
            note(
                f"{table.path}: left out the first column, which has no name and numbers the rows."
            )
        elif key == "trial":
            labels = table.names(k)
            whole = all(re.fullmatch(r"-?\d{1,15}(\.0*)?", label) for label in set(labels))
            names.append("trial")
            columns.append(table.numbers(k).astype(np.int64) if whole else np.array(labels, object))
        elif not _is_axis(name) and not any(map(_DIGIT.search, table.columns[k])):
            note(f"{table.path}: left out the column '{name}', which holds no numbers.")
        else:
            if key.startswith("time") and key not in _TIME_COLUMNS:
                note(f"{table.path}: read '{name}' as a node. A column of times is named 'time'.")
            names.append("time" if key in _TIME_COLUMNS else unguarded(name))
            columns.append(table.numbers(k) * _TIME_COLUMNS.get(key, 1.0))
    try:
        return pd.DataFrame(dict(zip(node_names(names), columns, strict=True)))
    except ClincError as error:
        raise ClincError(f"{table.path}: {error}") from None
