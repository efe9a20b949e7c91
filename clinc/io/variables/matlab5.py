"""MATLAB 5 to 7.2. SciPy parses these, but trusts the sizes and types that they state."""

import math
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse
from scipy.io import matlab

from clinc._base.machine import require_room
from clinc.io.variables.stored import SAVE_LESS, Variables, element_names, require_few_parts

# The format's codes for the types of elements, and for the classes of arrays.
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800
_BLOCK = 2**20


def collect(path: Path, found: Variables) -> None:
    """Enter the file's variables."""
    with path.open("rb") as file:
        survey = _Survey(file)
        survey.run()
        file.seek(0)
        stored = matlab.loadmat(file, variable_names=survey.names)
    found.unreadable += survey.objects
    for name in survey.names:
        _add(name, stored[name], found)


def _add(name: str, value: Any, found: Variables) -> None:
    if sparse.issparse(value):
        found.add(name, value)
    elif type(value) is not np.ndarray:
        found.unreadable.append(name)
    elif value.dtype.names:
        keys = [name] if value.size == 1 else element_names(name, value.shape)
        for key, element in zip(keys, value.flat, strict=True):
            for field in value.dtype.names:
                _add(f"{key}/{field}", element[field], found)
    elif value.dtype == object:
        cells = [Variables() for _ in value.flat]
        for key, item, cell in zip(
            element_names(name, value.shape), value.flat, cells, strict=True
        ):
            if item is not None:  # a struct without fields
                _add(key, item, cell)
        found.add_cell(name, value.shape, cells)
    else:
        found.add(name, np.char.rstrip(value) if value.dtype.kind == "U" else value)


class _Survey:
    """A pass over the file's tags, which keeps no values, to see that it is sound and will fit."""

    def __init__(self, file: BinaryIO) -> None:
        self.names: list[str] = []
        self.objects: list[str] = []
        self._file, self._order = file, "<" if file.read(128).endswith(b"IM") else ">"
        self._inflater: Any = None
        self._values = self._parts = self._position = 0

    def run(self) -> None:
        while tag := self._file.read(8):
            kind, size = struct.unpack(f"{self._order}II", tag)
            following = self._file.tell() + size
            self._inflater = zlib.decompressobj() if kind == _COMPRESSED else None
            if self._inflater:
                kind, size = struct.unpack(f"{self._order}II", self._read(8))
            _expect(kind == _MATRIX and size > 0)
            name, is_object = self._matrix(size, 0)
            if name and not name.startswith("__"):
                (self.objects if is_object else self.names).append(name)
            self._file.seek(following)

    def _matrix(self, size: int, depth: int) -> tuple[str, bool]:
        """Pass over an array. Return its name, and whether it is an object."""
        self._parts += 1
        require_few_parts(self._parts, depth)
        if not size:
            return "", False
        end = self._position + size
        flags = struct.unpack(f"{self._order}II", self._plain())[0]
        kind = flags & 0xFF
        shape = (
            [1] if kind == _OPAQUE else np.frombuffer(self._plain(), f"{self._order}i4").tolist()
        )
        _expect(0 < len(shape) <= 32 and min(shape) >= 0)
        name, length = self._plain().decode("latin-1"), math.prod(shape)
        if kind in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE):
            require_few_parts(length)
            for _ in range(self._fields(kind) * length):
                tag, inner = struct.unpack(f"{self._order}II", self._read(8))
                _expect(tag == _MATRIX)
                self._matrix(inner, depth + 1)
        else:
            self._count(0 if kind == _SPARSE else math.prod(filter(None, shape)) * bool(length))
            _expect(kind != _CHAR or length > 0 or max(shape) < _BLOCK)
            for _ in range(1 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX and kind != _CHAR)):
                self._plain(keep=False, allowed=0 if kind == _SPARSE else 8 * length)
        _expect(self._position <= end + 7)
        return name, kind in (_OBJECT, _FUNCTION, _OPAQUE)

    def _fields(self, kind: int) -> int:
        """Pass over the names of a class and its fields. Return the arrays in each element."""
        for _ in range({_OBJECT: 1, _OPAQUE: 2}.get(kind, 0)):
            self._plain()
        if kind not in (_STRUCT, _OBJECT):
            return 1
        (width,) = struct.unpack(f"{self._order}I", self._plain())
        return len(self._plain()) // width

    def _plain(self, keep: bool = True, allowed: int = 0) -> bytes:
        """An element of numbers or text. Bytes beyond those `allowed` count towards the limit."""
        tag = self._read(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        _expect(kind & 0xFFFF in _PLAIN)
        if kind >> 16:  # up to four bytes are packed into the tag
            return tag[4 : 4 + (kind >> 16)]
        padded = size + -size % 8
        if keep:
            _expect(size <= _BLOCK)
            return self._read(padded)[:size]
        self._count(max(size - allowed, 0) // 8)
        for start in range(0, padded, _BLOCK):
            self._read(min(_BLOCK, padded - start))
        return b""

    def _count(self, values: int) -> None:
        self._values += values
        require_room(self._values, SAVE_LESS, "The file")

    def _read(self, size: int) -> bytes:
        self._position += size
        data = b"" if self._inflater else self._file.read(size)
        while self._inflater and len(data) < size and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(2**12)
            more = self._inflater.decompress(packed, size - len(data))
            _expect(bool(packed or more))
            data += more
        _expect(len(data) > size - 8)  # some programs leave out the last padding
        return data


def _expect(sound: bool) -> None:
    if not sound:
        raise ValueError("its parts do not fit together")
