"""Arrays whose shape is known before their values are read."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, ClincWarning, listing
from clinc._base.machine import require_room

MAX_PARTS = 10**6  # arrays in one file, each name in a cell among them
MAX_DEPTH = 32
SAVE_LESS = "Save the part that you need as a file of its own."


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. Text has the dtype kind 'U'."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], Any]
    is_sparse: bool = False

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of values, with the zeros of a sparse matrix."""
        return math.prod(self.shape)

    def read(self) -> Any:
        """A NumPy array, or a `scipy.sparse.csc_array` if that is what was saved."""
        return self.load() if self.is_sparse else self.dense()

    def dense(self) -> np.ndarray:
        """A NumPy array, if there is room for one."""
        require_room(self.size * max(self.dtype.itemsize / 8, 1), SAVE_LESS, f"'{self.name}'")
        return self.load().toarray() if self.is_sparse else self.load()


class Variables(dict[str, StoredArray]):
    """Arrays by name. `unreadable` names the objects, such as MATLAB's tables, that are not."""

    def __init__(self, kind: str = "") -> None:
        super().__init__()
        self.kind = kind
        self.unreadable: list[str] = []

    def add(self, name: str, values: Any) -> None:
        """Enter an array that is in memory already."""
        if is_sparse := sparse.issparse(values):
            values = sparse.csc_array(values)
            values.check_format()  # SciPy trusts the indices
        self[name] = StoredArray(name, values.shape, values.dtype, lambda: values, is_sparse)

    def add_cell(self, name: str, shape: tuple[int, ...], items: Sequence["Variables"]) -> None:
        """Enter a cell, from what each element holds under the name `element_names` gave it."""
        names = element_names(name, shape)
        plain = [item[key] for key, item in zip(names, items, strict=True) if key in item]
        kinds = {array.dtype.kind == "U" for array in plain if array.size}
        single = all(array.size == 1 or (not array.size and kinds == {True}) for array in plain)
        if len(plain) == len(items) and len(kinds) == 1 and single:
            values = [array.dense().item() if array.size else "" for array in plain]
            self.add(name, np.reshape(values, shape))
            return
        for item in items:
            self.update(item)
            self.unreadable += item.unreadable

    def hint(self) -> str:
        """A sentence, after a space, on what could not be read; empty if all could."""
        if not self.unreadable:
            return ""
        if self.kind == "NumPy":
            return (
                f" {listing(self.unreadable, most=4)} holds Python objects, which are unsafe to "
                "load. Save arrays of numbers or of text, as from np.array(names, dtype=str)."
            )
        return (
            f" Objects such as {listing(self.unreadable, most=4)} cannot be read. In MATLAB, "
            "convert strings with cellstr and tables with table2struct(t, 'ToScalar', true)."
        )


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """The names of the elements of a cell or struct array, row by row."""
    if sum(length > 1 for length in shape) <= 1:
        return [f"{name}/{k + 1}" for k in range(math.prod(shape))]
    return [f"{name}/{','.join(str(k + 1) for k in index)}" for index in np.ndindex(shape)]


def require_few_parts(parts: int, depth: int = 0) -> None:
    """Refuse a file that would take too long to look through."""
    if parts > MAX_PARTS or depth > MAX_DEPTH:
        raise ClincError(
            f"There are more than {MAX_PARTS:,} arrays, or they are nested over {MAX_DEPTH} deep, "
            f"which is the limit. {SAVE_LESS}"
        )


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library's parser raises into a `ClincError`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(?!clinc)")
            yield
    except (ClincError, ClincWarning):
        raise
    except Exception as error:
        cause = str(error)[:200] or type(error).__name__
        raise ClincError(
            f"{path} is damaged, or not {kind} ({cause}). Download or save it again."
        ) from None
