"""The named arrays of a MATLAB, HDF5 or NumPy file."""

from pathlib import Path

import h5py

from clinc._base.errors import ClincError
from clinc.io.text import require_file
from clinc.io.variables import hdf5, matlab5, matlab73, numpy_files
from clinc.io.variables.stored import StoredArray, Variables, refusing_damage

__all__ = ["StoredArray", "Variables", "container_of", "read_variables", "refusing_damage"]


def container_of(path: Path) -> str | None:
    """'MATLAB' or 'HDF5', from a file's first bytes; None for anything else."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        start = file.read(128)
    if start[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or start.startswith(b"MATLAB 7.3 MAT"):
        return "MATLAB"
    if start.startswith(b"# Created by Octave"):
        raise ClincError(f"{path} is in Octave's own format. Save it with: save -v7")
    return "HDF5" if h5py.is_hdf5(path) else None


def read_variables(path: Path) -> Variables:
    """Every array of numbers or of text, under a name such as ``data/traces``.

    Slashes lead into groups, structs and cells. The elements of cells and struct arrays count from
    1, as in ``units/3/times``, or ``trains/3,2`` in two dimensions. A cell of names is one array
    of text. Shapes are those that MATLAB shows; whole numbers may come in any type that holds them.
    """
    require_file(path)
    with path.open("rb") as file:
        is_numpy = file.read(6).startswith((b"\x93NUMPY", b"PK"))
    kind = container_of(path) or ("NumPy" if is_numpy else None)
    if kind is None:
        raise ClincError(
            f"{path} is damaged, or not a file of NumPy, HDF5 or MATLAB 5 to 7.3. Save it again; "
            "in MATLAB, with -v7."
        )
    found = Variables(kind)
    reader = {"HDF5": hdf5, "NumPy": numpy_files}.get(kind)
    reader = reader or (matlab73 if h5py.is_hdf5(path) else matlab5)
    with refusing_damage(path, kind):
        reader.collect(path, found)
    return found
