"""The traces that suite2p extracts: a folder for each plane, or `Fall.mat`."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, require_known
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.io.recordings.folders import folders_with, numbers_in
from clinc.io.variables import Variables
from clinc.recording.measured.grid import gridded
from clinc.recording.measured.quality import accepted, labels_in, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note

_NEUROPIL = 0.7  # suite2p's own default
_TRACES = {"F": "Fneu", "F_chan2": "Fneu_chan2", "Fneu": None, "Fneu_chan2": None, "spks": None}
_MARKS = ("Fneu.npy", "iscell.npy")
Plane = tuple[Collection[str], Callable[[str], np.ndarray]]
"""The names of a plane's arrays, and a way to load each."""


def folders_in(path: Path) -> list[Path]:
    """The planes at or just below `path`, or around one of their files."""
    found = folders_with(path, "F.npy", {"ops.npy", "iscell.npy", *(f"{n}.npy" for n in _TRACES)})
    found = [folder for folder in found if any((folder / name).is_file() for name in _MARKS)]
    return [folder for folder in found if folder.name != "combined"] or found


def read(path: Path, reading: Reading) -> xr.Dataset:
    """Cells are named by their row in `F`, after the plane if there are several: 'plane1_7'."""
    folders = folders_in(path)
    if len({folder.parent for folder in folders}) > 1:
        raise ClincError("There are several runs of suite2p here. Name the folder of one.")
    if reading.sample is None:
        raise ClincError(
            "suite2p keeps the frame rate in a pickle, ops.npy, which is unsafe to load. State the "
            "rate of one plane with --sample, as in 30Hz (sample='30Hz')."
        )
    if path.stem in _TRACES and path.is_file() and reading.series is None:
        reading = replace(reading, series=path.stem)
    combined = folders[0].with_name("combined") / "iscell.npy"
    planes = [_plane(folder) for folder in folders]
    if len(planes) == 1:
        return _dataset(planes, [""], reading)
    if combined.is_file():  # curation in the combined view is saved only there
        return _dataset([_plane(combined.parent)], [""], reading)
    return _dataset(planes, [f"{folder.name}_" for folder in folders], reading)


def is_saved_in(arrays: Variables) -> bool:
    """Whether these are the variables of `Fall.mat`."""
    return {"F", "Fneu", "iscell"} <= arrays.keys()


def from_variables(arrays: Variables, reading: Reading) -> xr.Dataset:
    """The one plane of `Fall.mat`."""
    return _dataset([(arrays, lambda name: arrays[name].dense())], [""], reading)


def _plane(folder: Path) -> Plane:
    names = {file.stem for file in folder.glob("*.npy")}
    return names, lambda name: numbers_in(folder / f"{name}.npy")


def _dataset(planes: Sequence[Plane], prefixes: Sequence[str], reading: Reading) -> xr.Dataset:
    series = reading.take("series") or "F"
    require_known(series, [n for n in _TRACES if all(n in names for names, _ in planes)], "series")
    if reading.axes == ("node", "time"):
        reading.take("axes")
    share = 0.0
    if all(_TRACES[series] in names for names, _ in planes):
        share = _NEUROPIL if reading.take("neuropil") is None else reading.neuropil or 0
        if reading.neuropil is None:
            note(f"Took {series} less {share} times {_TRACES[series]}; --neuropil sets that share.")
    traces = [_traces(load, series, share) for _, load in planes]
    nodes = [f"{p}{k}" for p, rows in zip(prefixes, traces, strict=True) for k in range(len(rows))]
    kept = accepted(nodes, _labels(planes, traces), reading)
    frames = min(rows.shape[1] for rows in traces)
    if max(rows.shape[1] for rows in traces) > frames + 1:  # the last volume may be incomplete
        raise ClincError("The planes have unequal numbers of frames. Name the folder of one.")
    if len(planes) > 1:
        note(f"Took the frames of the {len(planes)} planes as simultaneous.")
    require_room(frames * len(nodes), "Name the folder of one plane.")
    values = np.vstack([rows[:, :frames] for rows in traces])[kept].T
    dataset = gridded({"activity": values}, np.array(nodes)[kept].tolist(), None, None, reading)
    return with_left_out(dataset, nodes, kept)


def _traces(load: Callable[[str], np.ndarray], series: str, share: float) -> Floats:
    own = load(series)
    around = load(_TRACES[series] or series) if share else own
    if (
        own.ndim != 2
        or around.shape != own.shape
        or {own.dtype.kind, around.dtype.kind} - set("iuf")
    ):
        raise ClincError(
            f"{series} has shape {own.shape}, and its neuropil {around.shape}. Expected numbers, "
            "with a row for each ROI in both. Run suite2p's extraction again."
        )
    return own - share * around.astype(float) if share else own.astype(float)


def _labels(planes: Sequence[Plane], traces: Sequence[Floats]) -> list[str] | None:
    if not all("iscell" in names for names, _ in planes):
        note("There is no iscell.npy, so every ROI counts as a cell.")
        return None
    labels = []
    for (_, load), rows in zip(planes, traces, strict=True):
        flags = load("iscell")
        found = labels_in({"iscell": flags}) if flags.ndim in (1, 2) and flags.size else None
        if found is None or len(found) != len(rows):
            raise ClincError(
                f"iscell has shape {flags.shape}, expected 0 or 1 for each of {len(rows)} ROIs. "
                "Save it again from suite2p."
            )
        labels += found
    return labels
