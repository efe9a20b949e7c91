"""Delimited tables as people save them: any separator, titles, padding and decimal commas."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from clinc.errors import ClincError
from clinc.io.text import read_text
from clinc.units import Floats

_SEPARATORS = ("\t", ";", ",", "|", " ")
_PREVIEW_ROWS = 200
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_SPACED = re.compile(r"(?<=\d)[ \xa0\u202f'](?=\d{3}\b)")


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, column by column, with the line on which each row starts."""

    path: Path
    header: list[str]
    columns: list[Sequence[str]]
    lines: list[int]
    separator: str

    def error(self, row: int, problem: str) -> ClincError:
        """An error that names the file and line of a row."""
        return ClincError(f"{self.path}, line {self.lines[row]}: {problem}")

    def names(self, column: int) -> list[str]:
        """A column of names, none of them empty."""
        cells = self.columns[column]
        if "" in cells:
            raise self.error(cells.index(""), f"{self.header[column]} is empty, expected a name.")
        return [unguarded(cell) for cell in cells]

    def numbers(self, column: int, blank: str = "") -> Floats:
        """A column of finite numbers; an empty cell is read as `blank`."""
        cells = [cell or blank for cell in self.columns[column]]
        if not (joined := "\n".join(cells)).isascii() or any(mark in joined for mark in ", '"):
            cells = self._with_decimal_points(column, cells)
        elif self.separator == ";":
            self._refuse_grouping_dots(column)
        values = np.fromiter(map(_number, cells), dtype=float, count=len(cells))
        for row in np.flatnonzero(~np.isfinite(values))[:1]:
            found = f"'{cell}'" if (cell := self.columns[column][row]) else "empty"
            raise self.error(row, f"{self.header[column]} is {found}, expected a number.")
        return values

    def _refuse_grouping_dots(self, column: int) -> None:
        """Where other columns have decimal commas, 1.234 may well be a thousand and more."""
        cells = self.columns[column]
        dotted = [row for row, cell in enumerate(cells) if "." in cell]
        if not dotted or not all(
            _GROUPED.fullmatch(cells[row].replace(".", ",")) for row in dotted
        ):
            return
        if any(re.fullmatch(r"[-+]?\d*,\d+", cell) for other in self.columns for cell in other):
            raise self._ambiguous(column, dotted[0], "dot")

    def _ambiguous(self, column: int, row: int, mark: str) -> ClincError:
        return self.error(
            row,
            f"{self.header[column]} is '{self.columns[column][row]}', where the {mark} could mark "
            "decimals or thousands. Save the numbers without thousands separators, and with one "
            "kind of decimal mark.",
        )

    def _with_decimal_points(self, column: int, cells: list[str]) -> list[str]:
        cells = [_SPACED.sub("", cell.replace("\u2212", "-")) for cell in cells]
        commas = [
            row for row, cell in enumerate(cells) if re.fullmatch(r"[-+\d.,eE]*,[-+\d.,eE]*", cell)
        ]
        may_group = self.separator != ";" and all(_GROUPED.fullmatch(cells[row]) for row in commas)
        if commas and (may_group or any("." in cell for cell in cells)):
            raise self._ambiguous(column, commas[0], "comma")
        return [cell.replace(",", ".") for cell in cells]


def read_table(path: Path, is_header: Callable[[list[str]], bool]) -> Table:
    """Read from the first row that `is_header` accepts, or else from the first of full width."""
    text = read_text(path)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text)
    if declared:
        text = text[declared.end() :]
    separators = [declared[1]] if declared else _SEPARATORS
    layouts = {mark: _layout(text, mark, is_header) for mark in separators}
    separator = max(layouts, key=lambda mark: layouts[mark][0])
    if layouts[separator][0][2] == 0 and not declared:  # one column, so nothing to split on
        separator = "\t"
    try:
        rows = list(islice(_rows(text, separator), layouts[separator][1], None))
    except csv.Error as error:
        raise ClincError(f"{path} is not a table ({error}). Look for an unclosed quote.") from None
    if len(rows) < 2:
        raise ClincError(
            f"{path} has no data. Expected a row of column names, then rows of values."
        )
    header = rows[0][1]
    body = [(line, cells) for line, cells in rows[1:] if cells != header or not is_header(cells)]
    for line, cells in body:
        if len(cells) > len(header):
            raise ClincError(
                f"{path}, line {line}: {len(cells)} cells, but the header on line {rows[0][0]} has "
                f"{len(header)}. Quote cells that hold the separator, and name every column."
            )
        cells.extend([""] * (len(header) - len(cells)))
    columns = list(zip(*(cells for _, cells in body), strict=True)) or [()] * len(header)
    kept = [k for k, name in enumerate(header) if name or any(columns[k])]
    lines = [line for line, _ in body]
    return Table(path, [header[k] for k in kept], [columns[k] for k in kept], lines, separator)


def simplified(name: str) -> str:
    """A column's name without case, spaces or punctuation: 'Delay (ms)' is 'delayms'."""
    return re.sub(r"[\W_]+", "", name.casefold())


def guarded(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    """Undo `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _number(cell: str) -> float:
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        return np.nan


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with its line number and without empty cells at its end."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells
        line = reader.line_num + 1


def _layout(
    text: str, separator: str, is_header: Callable[[list[str]], bool]
) -> tuple[tuple[bool, bool, float], int]:
    """How well a separator fits the start of the text, and the row of the header under it."""
    try:
        rows = [cells for _, cells in islice(_rows(text[: 2**22], separator), _PREVIEW_ROWS)]
    except csv.Error:
        rows = []
    if not rows:
        return (False, False, 0), 0
    width, times = Counter(len(cells) for cells in reversed(rows)).most_common(1)[0]
    named = [k for k, cells in enumerate(rows) if is_header(cells)]
    named.sort(key=lambda k: len(rows[k]) < width)
    full = [k for k, cells in enumerate(rows) if len(cells) == width]
    start = (named or full)[0]
    while (
        start and len(rows[start - 1]) > width and np.isfinite([*map(_number, rows[start])]).all()
    ):
        start -= 1  # the header is wider than most rows when its last column is mostly empty
    # Spaces also pad cells and fill titles, so they separate only where nothing else does.
    splits = len(rows[start]) > 1
    regular = splits * (times if width > 1 else 0.1) * (0.25 if separator == " " else 1)
    return (bool(named) and splits, splits and start == 0 and separator != " ", regular), start
