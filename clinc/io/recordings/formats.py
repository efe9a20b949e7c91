"""Which reader a path is for, by what marks each format."""

from collections.abc import Callable
from pathlib import Path

import h5py
import xarray as xr

from clinc._base.errors import ClincError
from clinc.io.recordings import arrays, neo_files, netcdf, nwb, phy, suite2p, tables
from clinc.io.sheets import format_of
from clinc.io.text import require_file
from clinc.io.variables import container_of, refusing_damage
from clinc.recording.measured.reading import Reading

Reader = Callable[[Path, Reading], xr.Dataset]

_PICKLE = "a pickle, which can run code, so clinc never opens one. Save the arrays as npz"
_MOVIE = "a movie or an image. Extract the cells' traces first, as with suite2p"
_WITH_NEO = "Load it with Neo, and use Recording.from_neo"
_NOT_READ = {
    **dict.fromkeys([".pkl", ".pickle", ".joblib"], _PICKLE),
    **dict.fromkeys([".tif", ".tiff", ".avi", ".mp4", ".sbx"], _MOVIE),
    **dict.fromkeys([".rds", ".rdata", ".rda"], "in R's own format. Save it with write.csv"),
    **dict.fromkeys(
        [".pl2", ".kwik", ".mcd"], f"in a format that clinc does not open. {_WITH_NEO}"
    ),
    ".isxd": "in Inscopix's own format. Export the cell traces as CSV",
}


def reader_of(path: Path) -> Reader:
    """The reader of a file or folder."""
    if reader := own_reader_of(path):
        return reader
    if path.suffix.lower() in (".npz", ".npy", ".mat", ".h5", ".hdf5") or container_of(path):
        return arrays.read
    kind = format_of(path)
    if kind == "text" and path.suffix.lower() in (".bin", ".dat", ".raw") and _is_binary(path):
        raise ClincError(f"{path} holds raw samples, without their layout. {_WITH_NEO}.")
    return arrays.read if kind == "NumPy" else tables.read


def own_reader_of(path: Path) -> Reader | None:
    """The reader of a format that only recordings have; None for tables and plain arrays."""
    for module in (phy, suite2p):
        if module.folders_in(path):
            return module.read
    if path.is_dir():
        if neo_files.io_of(path):
            return neo_files.read
        raise ClincError(
            f"{path} is a folder, and not one of Kilosort, Phy, suite2p or a system that Neo "
            "reads. Give the name of a file."
        )
    require_file(path)
    suffix, marks = path.suffix.lower(), _hdf5_marks(path)
    if suffix in _NOT_READ:
        raise ClincError(f"{path} is {_NOT_READ[suffix]}.")
    if suffix == ".nwb" or "nwb_version" in marks:
        return nwb.read
    if suffix == ".nc" or {"format_version", "activity"} <= marks:
        return netcdf.read
    return neo_files.read if neo_files.io_of(path) else None


def _is_binary(path: Path) -> bool:
    """Text has no control characters, but for the zeros of UTF-16 and its like."""
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        start = file.read(2**12)
    return not start.startswith(b"\x1f\x8b") and sum(0 < byte < 9 for byte in start) > 8


def _hdf5_marks(path: Path) -> set[str]:
    """The names at the top of an HDF5 file."""
    if path.suffix.lower() in (".nc", ".nwb") or container_of(path) != "HDF5":
        return set()
    with refusing_damage(path, "HDF5"), h5py.File(path) as file:
        return {*file, *file.attrs}
