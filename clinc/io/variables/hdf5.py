"""Plain HDF5: datasets, the columns of tables, and attributes that hold numbers or text."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.variables.stored import (
    SAVE_LESS,
    StoredArray,
    Variables,
    refusing_damage,
    require_few_parts,
)

_TEXT = np.dtype("U8")  # a guess at the length, for the limit on size
_OF_THE_LIBRARY = {"CLASS", "NAME", "TITLE", "VERSION", "FLAVOR", "DIMENSION_LIST"}


def collect(path: Path, found: Variables) -> None:
    """Enter what the file holds. Links to other files are not followed."""

    def visit(name: str, item: Any) -> None:
        require_few_parts(len(found), name.count("/"))
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            _add_dataset(path, name, item, found)
        for key in item.attrs.keys() - _OF_THE_LIBRARY:
            stored = item.attrs.get_id(key)
            if stored.shape is not None and _plain_type(stored.dtype) is not None:
                found.add(f"{name}/{key}".lstrip("/"), _decoded(np.asarray(item.attrs[key])))

    with h5py.File(path) as file:
        file.visititems(visit)
        visit("", file)


def require_readable(item: Any) -> None:
    """Refuse a dataset that is too large, or whose values are in other files."""
    if item.external or item.is_virtual:
        raise ClincError(f"'{item.name}' only points to other files. Save its values in this one.")
    values = max(math.prod(item.shape or ()), math.prod(item.chunks or ()))
    require_room(values * max(item.dtype.itemsize / 8, 1), SAVE_LESS, f"'{item.name}'")


def read_dataset(path: Path, name: str, column: str | None = None) -> np.ndarray:
    """A dataset's values, or those of one of its columns."""
    with refusing_damage(path, "HDF5"), h5py.File(path) as file:
        require_readable(item := file[name])
        return _decoded(np.asarray(item[()] if column is None else item[column]))


def _add_dataset(path: Path, name: str, item: Any, found: Variables) -> None:
    if item.dtype.names:
        for column in item.dtype.names:
            key, kind = f"{name}/{column}", item.dtype[column]
            if (plain := _plain_type(kind.base)) is not None:
                load = partial(read_dataset, path, name, column)
                found[key] = StoredArray(key, item.shape + kind.shape, plain, load)
    elif (plain := _plain_type(item.dtype)) is not None:
        found[name] = StoredArray(name, item.shape, plain, partial(read_dataset, path, name))
    elif h5py.check_vlen_dtype(item.dtype) is not None and item.ndim == 1:  # rows of any length
        require_few_parts(len(found) + len(item))
        require_readable(item)
        for k, row in enumerate(item[()]):
            found.add(f"{name}/{k}", row)
    else:
        found.unreadable.append(name)


def _plain_type(dtype: np.dtype) -> np.dtype | None:
    if h5py.check_string_dtype(dtype):
        return np.dtype(f"U{dtype.itemsize}") if dtype.kind == "S" else _TEXT
    return dtype if dtype.kind in "biufc" else None


def _decoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "OS":
        return values
    texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.flat]
    return np.array(texts, dtype=str).reshape(values.shape)
