"""The folder in which Kilosort and Phy keep sorted spikes."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.units import number
from clinc.io.recordings.folders import folders_with, numbers_in
from clinc.io.tables import read_table
from clinc.io.text import read_text
from clinc.recording.measured.columns import simplified
from clinc.recording.measured.quality import accepted, quality_columns, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.spikes import Spikes, in_seconds, spike_dataset

_UNITS = ("spike_clusters.npy", "spike_templates.npy")  # with and without Phy's merges and splits
_LABELS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_RATE = re.compile(
    r"^sample_rate\s*=\s*(?:[\w.]+\()?([\d_]+\.?\d*(?:[eE]\+?\d+)?)\)?\s*(#.*)?$", re.M
)


def folders_in(path: Path) -> list[Path]:
    """The sorter's folders at or just below `path`, or around one of their files."""
    found = folders_with(path, "spike_times.npy", {"params.py", *_UNITS})
    return [folder for folder in found if any((folder / name).is_file() for name in _UNITS)]


def read(path: Path, reading: Reading) -> xr.Dataset:
    """Each cluster is a node, named by its id."""
    folder, *others = folders_in(path)
    if others:
        raise ClincError(f"There are the sortings {listing([folder, *others])}. Name one folder.")
    ids = next(numbers_in(folder / name) for name in _UNITS if (folder / name).is_file()).ravel()
    times = numbers_in(folder / "spike_times.npy").ravel().astype(float)
    counts = bool(np.all(times == np.rint(times)))
    tick = reading.tick(_tick(folder / "params.py") if counts else None)
    spikes = Spikes.of(in_seconds(times, len(np.unique(ids)), tick), ids)
    names, labels = list(spikes.unit_node), _labels(folder)
    kept = accepted(names, [labels.get(name, "") for name in names] if labels else None, reading)
    return with_left_out(spike_dataset(spikes.only(kept), reading), names, kept)


def _tick(params: Path) -> float | None:
    """From the one line of `params.py` that matters. The file is never run."""
    found = _RATE.findall(read_text(params)) if params.is_file() else []
    if not found:
        return None
    return 1 / number(float(found[-1][0].replace("_", "") or 0), "sample_rate", low=1e-6)


def _labels(folder: Path) -> dict[str, str]:
    """Each cluster's label: the curator's if there are any, or else the sorter's."""
    for path in (folder / name for name in _LABELS):
        if not path.is_file() or "\n" not in read_text(path).strip():
            continue
        table = read_table(path, lambda cells: bool(quality_columns(cells)))
        ids = [k for k, name in enumerate(table.header) if simplified(name) in ("clusterid", "id")]
        if not ids or not (columns := quality_columns(table.header)):
            raise ClincError(f"{path} has {listing(table.header)}, expected cluster_id and group.")
        for name in columns:
            if any(labels := table.texts(table.header.index(name))):
                return dict(zip(table.names(ids[0]), labels, strict=True))
    return {}
