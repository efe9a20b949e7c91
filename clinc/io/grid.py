"""A grid of cells, which is what every file of a table is first read into."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the trimmed cells, without the empty ones at the end."""
PREVIEW_ROWS = 200


class Sheet(ABC):
    """A grid of cells. `where` and `unit` word the place of a cell in a message."""

    name = ""
    separator = ""
    unit = "line"
    _preview_rows = PREVIEW_ROWS

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def where(self) -> str:
        """The file, and the sheet if it has several."""
        return f"{self.path}, sheet '{self.name}'" if self.name else str(self.path)

    @cached_property
    def preview(self) -> list[Row]:
        """The first rows."""
        return list(islice(self.rows(), self._preview_rows))

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Each row that holds anything."""

    def columns_from(self, line: int) -> list[Any] | None:
        """The Arrow columns from this line on, if there is a faster way to them than `rows`."""
        return None

    def error(self, line: int, problem: str) -> ClincError:
        """An error that names a line."""
        return ClincError(f"{self.where}, {self.unit} {line}: {problem}")


def number(cell: str) -> float:
    """A cell with a decimal point as a number; NaN for anything else."""
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        return np.nan


def as_text(value: Any) -> str:
    """A typed cell as a text file would hold it."""
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        # Past 15 digits the last are not to be trusted, and the exponent shows it.
        return str(int(value)) if abs(value) < 1e15 else f"{value:.16e}"
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return unicodedata.normalize("NFC", text).strip()


def filled_rows(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    """Numbered rows of typed cells as text, without the empty rows."""
    for line, values in rows:
        if cells := shortened([as_text(value) for value in values]):
            yield line, cells


def shortened(cells: list[str]) -> list[str]:
    """A row without the empty cells at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def damaged(path: Path, kind: str, error: object) -> ClincError:
    """The error for a file that its format's library cannot read."""
    return ClincError(f"{path} is a damaged {kind} file ({error}). Download or save it again.")
