"""Writing a recording, as netCDF or CSV."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.progress import progress_bar
from clinc.experiment.attached import is_attached
from clinc.io.atomic import PathLike, atomic_file, require_free
from clinc.io.tables import guarded
from clinc.recording import Recording
from clinc.recording.measured.columns import is_axis
from clinc.recording.measured.source import note

FORMAT_VERSION = 1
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
            if recording.events is not None:
                note(f"{path} does not hold the events. Save Recording.events too, or use .nc.")
            _write_csv(recording, staged)
        else:
            dataset = recording.dataset.drop_encoding().assign_attrs(format_version=FORMAT_VERSION)
            repetitive = ["stimulus", "target", "spike_time", "spike_trial", "spike_unit"]
            repetitive += ["activity"] * (recording.activity.attrs.get("units") == "Hz")
            repetitive += [str(name) for name in dataset.data_vars if is_attached(name)]
            encoding = {
                name: {"zlib": True, "complevel": 1}
                for name in repetitive
                if name in dataset and dataset[name].size
            }
            staged.write_bytes(_as_netcdf(dataset, encoding))


def _as_netcdf(dataset: xr.Dataset, encoding: dict[str, Any]) -> bytes:
    """Made in memory, because HDF5 crashes the process when a write to disk fails."""
    import h5netcdf

    with h5netcdf.File(image := io.BytesIO(), "w") as file:
        dataset.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=encoding)
    return image.getvalue()


def require_writable(path: Path, nodes: Sequence[str], overwrite: bool) -> None:
    """Refuse, before any work, a file that `write_recording` would refuse."""
    if path.suffix.lower() not in (".nc", ".csv"):
        raise ClincError(f"Cannot tell the format of {path}. End the name in .nc or .csv.")
    require_free(path, overwrite)
    if path.suffix.lower() == ".csv":
        csv_header(nodes, timed=True)


def csv_header(nodes: Sequence[str], timed: bool) -> str:
    """The first line of a recording as CSV."""
    if taken := [node for node in nodes if is_axis(node) or node != node.strip()]:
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
