"""MATLAB 7.3, which is HDF5 with the axes reversed, and with references for cells and structs."""

from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from clinc.io.variables.hdf5 import read_dataset, require_readable
from clinc.io.variables.stored import StoredArray, Variables, element_names, require_few_parts

_SMALL = 2**10  # values; cheaper to read at once than to open the file again


def collect(path: Path, found: Variables) -> None:
    """Enter the file's variables."""
    parts = count()

    def add(name: str, item: Any, into: Variables) -> None:
        require_few_parts(next(parts), name.count("/"))
        kind = _class_of(item)
        if "MATLAB_object_decode" in item.attrs or kind == "function_handle":
            into.unreadable.append(name)
        elif "MATLAB_sparse" in item.attrs:
            into.add(name, _sparse(item))
        elif isinstance(item, h5py.Group):
            for field, member in _members(item).items():
                if _class_of(member) or not _holds_references(member):
                    add(f"{name}/{field}", member, into)
                    continue
                for key, element in _elements(name, member):  # a field of a struct array
                    add(f"{key}/{field}", element, into)
        elif item.attrs.get("MATLAB_empty"):
            into.add(name, np.empty((0, 0), str if kind == "char" else float))
        elif _holds_references(item):
            cells = []
            for key, element in _elements(name, item):
                cells.append(Variables())
                add(key, element, cells[-1])
            into.add_cell(name, item.shape[::-1], cells)
        elif kind == "char":
            rows = np.atleast_2d(_values(item).T).astype("<u2")
            texts = [row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows]
            into.add(name, np.array(texts, dtype=str))
        elif item.dtype.kind not in "biuf":
            into.unreadable.append(name)
        elif item.size <= _SMALL:
            into.add(name, _values(item).T)
        else:
            load = partial(_transposed, path, item.name)
            into[name] = StoredArray(name, item.shape[::-1], item.dtype, load)

    with h5py.File(path) as file:
        for name, item in _members(file).items():
            add(name, item, found)


def _class_of(item: Any) -> str:
    kind = item.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _members(group: Any) -> dict[str, Any]:
    """Without MATLAB's own bookkeeping, and without links, which could lead to other files."""
    names = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in names if not name.startswith("#")}


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _elements(name: str, item: Any) -> Any:
    require_few_parts(item.size)
    file, references = item.file, _values(item).T
    targets = (file[reference] for reference in references.flat)
    return zip(element_names(name, references.shape), targets, strict=True)


def _values(item: Any) -> np.ndarray:
    require_readable(item)
    return np.asarray(item[()])


def _transposed(path: Path, name: str) -> np.ndarray:
    return read_dataset(path, name).T


def _sparse(group: Any) -> sparse.csc_array:
    parts = {name: _values(item).ravel() for name, item in _members(group).items()}
    starts = parts["jc"].astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in parts:  # all zeros
        return sparse.csc_array(shape)
    return sparse.csc_array((parts["data"], parts["ir"].astype(np.int64), starts), shape)
