"""Whether a path holds a recording, for a command that would take a circuit too."""

import warnings
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError
from clinc.io.connectomes.columns import paired_columns
from clinc.io.connectomes.formats import connectome_format
from clinc.io.grid import number
from clinc.io.recordings import arrays, companions, formats, imagej, inscopix, tables
from clinc.io.recordings.spike_arrays import looks_like_spikes
from clinc.io.variables import Variables, read_variables
from clinc.recording.measured.columns import is_header, time_unit_of

_LONG = 4  # times as many samples as nodes, which no matrix of connections has


def is_recording(path: Path, sheet: str | None) -> bool:
    """Whether anything marks it as one, such as its format, its times or its shape."""
    if not (path.is_file() or path.is_dir()):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):  # the reader will repeat them
            reader = formats.reader_of(path)
            if reader is arrays.read:
                return _in_arrays(read_variables(path))
            return reader is not tables.read or _in_table(path, sheet)
    except ClincError:
        return False


def _in_arrays(found: Variables) -> bool:
    if paired_columns([companions.leaf(name) for name in found]):
        return False
    parts = list(arrays.candidates(found))
    if parts and any(companions.is_time(name) and found[name].size > 1 for name in found):
        return True
    matrices = [found[part.name] for part in parts if part.name in found]
    matrices = [array for array in matrices if not companions.is_vector(array)]
    if any(len(set(array.shape)) < array.ndim for array in matrices):  # square, so connections
        return False
    if parts and companions.stated_interval(found, parts[0].name):
        return True
    if any(part.evidence > arrays.Evidence.SHAPE and part.name != "data" for part in parts):
        return True
    return any(
        a.ndim > 2 or _are_samples(companions.floats(a)) for a in matrices if not a.is_sparse
    )


def _in_table(path: Path, name: str | None) -> bool:
    if connectome_format(path) != "table":  # a dense Matrix Market file is one long column
        return False
    sheet = tables.sheet_of(path, name)
    rows = [cells for _, cells in sheet.preview]
    if not rows or any(map(paired_columns, rows[:5])):
        return False
    for cells in rows[:20]:
        timed = any(time_unit_of(cell) is not None for cell in cells) or "trial" in cells
        if (timed and is_header(cells)) or inscopix.is_status(cells[0]) or imagej.is_header(cells):
            return True
    width = len(rows[-1])
    body = [list(map(number, cells)) for cells in rows[1:] if len(cells) == width]
    return len(body) > _LONG * width and _are_samples(np.array(body))


def _are_samples(values: np.ndarray) -> bool:
    """A list of edges has whole numbers, or names, in two of its columns."""
    values = values if len(values) >= values.shape[1] else values.T
    if len(values) <= _LONG * values.shape[1] or np.isnan(values).all(axis=0).any():
        return False
    whole = np.all(np.isnan(values) | (values == np.rint(values)), axis=0)
    return bool(whole.sum() < 2) or looks_like_spikes(values)
