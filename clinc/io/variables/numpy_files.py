"""NumPy's own files, read without pickle."""

import math
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from clinc._base.machine import require_room
from clinc.io.variables.stored import SAVE_LESS, StoredArray, Variables, refusing_damage


def collect(path: Path, found: Variables) -> None:
    """Enter the arrays of an npz file; an npy file's one array is named after the file."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"PK":
            _add(path, None, file, found)
            return
        with zipfile.ZipFile(file) as archive:
            for member in archive.namelist():
                with archive.open(member) as stream:
                    _add(path, member, stream, found)


def _add(path: Path, member: str | None, file: IO[bytes], found: Variables) -> None:
    name = member.removesuffix(".npy") if member else path.stem
    short = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if short else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        found.unreadable.append(name)
        return
    for column in dtype.names or [None]:
        key, kind = (name, dtype) if column is None else (f"{name}/{column}", dtype[column])
        plain = np.dtype(f"U{kind.base.itemsize}") if kind.base.kind == "S" else kind.base
        load = partial(_load, path, member, column, math.prod(shape) * dtype.itemsize)
        found[key] = StoredArray(key, shape + kind.shape, plain, load)


def _load(path: Path, member: str | None, column: str | None, size: int) -> np.ndarray:
    require_room(size / 8, SAVE_LESS, f"'{member or path.name}'")
    with refusing_damage(path, "NumPy"), ExitStack() as stack:
        source = (
            zipfile.Path(stack.enter_context(zipfile.ZipFile(path)), member) if member else path
        )
        stream = stack.enter_context(source.open("rb"))
        values = npy.read_array(stream, allow_pickle=False)
        values = values if column is None else values[column]
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
