"""Tables as people save them: any format and separator, titles, padding and decimal commas."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from clinc._base.display import counted
from clinc._base.errors import ClincError, note
from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Integers
from clinc.io.codes import as_array, encoded
from clinc.io.columnar import ColumnarSheet
from clinc.io.grid import Row, Sheet, as_text, number
from clinc.io.sheets import HeaderTest, header_row, open_sheet

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_SPACED = re.compile(r"(?<=\d)[ \xa0\u202f'](?=\d{3}\b)")
_AS_FLOAT = re.compile(r"\d+\.0+|\d\.\d{6,}e\+0[0-6]|\d\.\d{15,}e\+(0\d|1[0-4])")
_ROUNDED_ID = re.compile(r"\d[.,]\d+[eE]\+(1[1-9]|2\d)")
_MISSING = frozenset(["", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null", "none", "-", "."])


@dataclass(frozen=True)
class Table:
    """Named Arrow columns, of trimmed text or of the type that the file gave them."""

    sheet: Sheet
    header: list[str]
    cells: Sequence[Any]
    line_of: Callable[[int], int]

    def __len__(self) -> int:
        return self.sheet.length if isinstance(self.sheet, ColumnarSheet) else len(self.cells[0])

    def error(self, row: int, problem: str) -> ClincError:
        """An error that names the file and line of a row."""
        return self.sheet.error(self.line_of(int(row)), problem)

    def is_integer(self, column: int) -> bool:
        """Whether the file stores a column as integers, none of them missing."""
        return pa.types.is_integer(self.cells[column].type) and not self.cells[column].null_count

    def coded(self, column: int) -> tuple[Integers, list[str]]:
        """The distinct texts of a column, and each row's index into them."""
        values = self.cells[column]
        if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
            values = pa.array(map(as_text, values.to_pylist()), pa.string())
        try:
            codes, distinct = encoded(values)
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise ClincError(
                f"{self.sheet.where}: '{self.header[column]}' holds neither text nor numbers "
                f"({error}). Save it as one of those."
            ) from None
        return codes, list(map(str if self.is_integer(column) else as_text, distinct))

    def texts(self, column: int) -> list[str]:
        """A column as text; cells may be empty."""
        return _spread(*self.coded(column))

    def coded_names(self, column: int) -> tuple[Integers, list[str]]:
        """As `coded`, for names: none is empty, and none an id that lost its last digits."""
        codes, names = self.coded(column)
        if self.is_integer(column):
            return codes, names
        floating = pa.types.is_floating(self.cells[column].type)
        names = plain_ids(names)
        for code, name in enumerate(names):
            if problem := name_problem("" if floating and name == "nan" else name):
                raise self.error(int(np.argmax(codes == code)), f"{self.header[column]} {problem}")
        return codes, [unguarded(name) for name in names]

    def names(self, column: int) -> list[str]:
        """A column of names, none of them empty."""
        return _spread(*self.coded_names(column))

    def numbers(self, column: int, *, blank: str = "", missing: bool = False) -> Floats:
        """A column of finite numbers. An empty cell is read as `blank`.

        With `missing`, empty cells and the likes of NA give NaN.
        """
        plain = self._plain_numbers(column)
        if plain is not None and np.all(np.isfinite(plain) | (missing & np.isnan(plain))):
            return plain
        texts = self.texts(column)
        if plain is not None and blank:  # a typed column has NaN for an empty cell
            texts = ["" if text == "nan" else text for text in texts]
        absent = np.array([missing and is_missing(text or blank) for text in texts], bool)
        cells = ["" if gone else text or blank for text, gone in zip(texts, absent, strict=True)]
        if not (joined := "\n".join(cells)).isascii() or any(mark in joined for mark in ", '"):
            cells = self._with_decimal_points(column, cells)
        elif self.sheet.separator == ";":
            self._refuse_grouping_dots(column, cells)
        values = np.fromiter(map(number, cells), dtype=float, count=len(cells))
        if (bad := ~np.isfinite(values) & ~absent).any():
            row = int(bad.argmax())
            found = f"'{texts[row]}'" if texts[row] else "empty"
            raise self.error(row, f"{self.header[column]} is {found}, expected a number.")
        return values

    def _plain_numbers(self, column: int) -> Floats | None:
        values = self.cells[column]
        if self.sheet.separator == ";" and pc.any(pc.match_substring(values, ".")).as_py():
            return None
        if self.is_integer(column):
            return as_array(values, float)
        try:
            return np.array(values.cast(pa.float64(), safe=False), dtype=float)
        except pa.ArrowException:
            return None

    def _refuse_grouping_dots(self, column: int, cells: list[str]) -> None:
        """Where other columns have decimal commas, 1.234 may well be a thousand and more."""
        dotted = [row for row, cell in enumerate(cells) if "." in cell]
        if not dotted or not all(
            _GROUPED.fullmatch(cells[row].replace(".", ",")) for row in dotted
        ):
            return
        commas = (pc.match_substring_regex(other, r"^[-+]?\d*,\d+$") for other in self.cells)
        mixed = any(cell and "." not in cell for cell in cells)
        # Nothing that writes 3 as '3' writes 1.2 as '1.200'.
        padded = mixed and any(cells[row].endswith("0") for row in dotted)
        if padded or any(pc.any(found).as_py() for found in commas):
            raise self._ambiguous(column, dotted[0], "dot")
        if mixed:
            note(f"{self.sheet.where}: took the dot in '{cells[dotted[0]]}' for a decimal point.")

    def _ambiguous(self, column: int, row: int, mark: str) -> ClincError:
        return self.error(
            row,
            f"{self.header[column]} is '{self.cells[column][row]}', where the {mark} could mark "
            "decimals or thousands. Save the numbers without thousands separators, and with one "
            "kind of decimal mark.",
        )

    def _with_decimal_points(self, column: int, cells: list[str]) -> list[str]:
        cells = [_SPACED.sub("", cell.replace("\u2212", "-")) for cell in cells]
        commas = [
            row for row, cell in enumerate(cells) if re.fullmatch(r"[-+\d.,eE]*,[-+\d.,eE]*", cell)
        ]
        may_group = self.sheet.separator != ";" and all(
            _GROUPED.fullmatch(cells[row]) for row in commas
        )
        if commas and (may_group or any("." in cell for cell in cells)):
            raise self._ambiguous(column, commas[0], "comma")
        return [cell.replace(",", ".") for cell in cells]


def read_table(path: Path, is_header: HeaderTest, sheet: str | None = None) -> Table:
    """Read from the first row that `is_header` accepts, or else from the first of full width.

    Of a workbook's sheets, take the one named, or the only one that holds such a table.
    """

    def has_header(candidate: Sheet) -> bool:
        return any(is_header(cells) for _, cells in candidate.preview)

    return table_of(open_sheet(path, is_header, sheet, has_header, has_numbers), is_header)


def table_of(
    sheet: Sheet,
    is_header: HeaderTest,
    header: list[str] | None = None,
    *,
    start: int | None = None,
    ragged: bool = False,
) -> Table:
    """The table on a sheet. Give `header` for one that has no row of names.

    `start` is the table's first row in the preview, if that is known. With `ragged`, cells beyond
    the header join the last column, with a note.
    """
    if isinstance(sheet, ColumnarSheet):
        if not sheet.length:
            raise _no_data(sheet)
        return Table(sheet, sheet.header, sheet.columns, lambda row: row + 1)
    if not sheet.preview:
        raise _no_data(sheet)
    rows = [cells for _, cells in sheet.preview]
    start = header_row(rows, is_header) if start is None else start
    first, top = sheet.preview[start]
    names, repeats = header or top, header is None and is_header(top)
    if header is None and _has_row_numbers(sheet, top, rows[start + 1 :]):
        names = ["", *top]

    def body() -> Iterator[Row]:
        for line, cells in sheet.rows():
            if line >= first + (header is None) and not (repeats and cells == top):
                yield line, cells

    columns = None if len(top) != len(names) else sheet.columns_from(first)
    if columns is not None and not any(map(_has_text, columns[len(names) :])):
        columns = [column[header is None :] for column in columns[: len(names)]]
        columns = _without_rows(columns, [""] * len(names), *[top] * repeats)
    else:
        even = _evened(sheet, body(), len(names)) if ragged else body()
        columns = _transposed(sheet, even, len(names), first)
    if not len(columns[0]):
        raise _no_data(sheet)
    kept = [k for k, name in enumerate(names) if name or _has_text(columns[k])]
    return Table(
        sheet,
        [names[k] for k in kept],
        [columns[k] for k in kept],
        lambda row: next(islice(body(), row, None))[0],
    )


def has_numbers(sheet: Sheet) -> bool:
    """Whether several of the first rows hold a number, as those of a legend seldom do."""
    return sum(any(map(is_number, cells)) for _, cells in sheet.preview) > 1


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return math.isfinite(number(cell.replace(",", ".").replace("\u2212", "-")))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says as much."""
    return cell.lower() in _MISSING


def plain_ids(names: list[str]) -> list[str]:
    """Names as whole numbers, if all of them are ids that passed through floats."""
    if not all(_AS_FLOAT.fullmatch(name) and float(name).is_integer() for name in names):
        return names
    return [f"{float(name):.0f}" if "e" in name else name.partition(".")[0] for name in names]


def name_problem(name: str) -> str | None:
    """Why a cell cannot be a name, to follow the name of its column; None if it can."""
    if not name:
        return "is empty, expected a name."
    if _ROUNDED_ID.fullmatch(name):
        return (
            f"is '{name}', an id that lost its last digits when it was stored as a decimal "
            "number. Export the table again with the ids as text or as integers."
        )
    return None


def guarded(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unguarded(cell: str) -> str:
    """Undo `guarded`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _has_row_numbers(sheet: Sheet, top: list[str], body: list[list[str]]) -> bool:
    """R's write.table numbers the rows, and has no cell above those numbers."""
    numbers = [cells[0] for cells in body]
    if sheet.separator == ",":  # where an extra cell may as well come from a decimal comma
        numbered = len(body) > 2 and numbers == [str(k + 1) for k in range(len(body))]
    else:
        numbered = "".join(numbers).isdecimal() and len(set(numbers)) == len(body)
    return numbered and all(len(cells) == len(top) + 1 for cells in body)


def _evened(sheet: Sheet, rows: Iterator[Row], width: int) -> Iterator[Row]:
    long = []
    for line, cells in rows:
        if len(cells) > width:
            long.append(line)
            cells = [*cells[: width - 1], ", ".join(cells[width - 1 :])]
        yield line, cells
    if long:
        note(
            f"{sheet.where}: {counted(len(long), 'row')}, from {sheet.unit} {long[0]}, with more "
            "cells than the header. Joined them to the last column; check the columns before it."
        )


def _spread(codes: Integers, texts: list[str]) -> list[str]:
    return np.array(texts, dtype=object)[codes].tolist()


def _has_text(column: Any) -> bool:
    return bool(pc.any(pc.not_equal(column, "")).as_py())


def _without_rows(columns: list[Any], *unwanted: Sequence[str]) -> list[Any]:
    for cells in unwanted:
        differs = np.zeros(len(columns[0]), bool)
        for column, cell in zip(columns, cells, strict=True):
            differs |= np.asarray(pc.not_equal(column, cell))
        if not differs.all():
            columns = [column.filter(differs) for column in columns]
    return columns


def _transposed(sheet: Sheet, rows: Iterator[Row], width: int, first: int) -> list[Any]:
    """Columns from rows, a block at a time, since Python's strings take much more room."""
    blocks = []
    while block := list(islice(rows, CHUNK_VALUES // width + 1)):
        for line, cells in block:
            if len(cells) > width:
                raise sheet.error(
                    line,
                    f"{len(cells)} cells, but the header on {sheet.unit} {first} has {width}. "
                    "Quote cells that hold the separator, and name every column.",
                )
            cells.extend([""] * (width - len(cells)))
        columns = zip(*(cells for _, cells in block), strict=True)
        blocks.append([pa.array(column, pa.string()) for column in columns])
    return [pa.chunked_array([block[k] for block in blocks], pa.string()) for k in range(width)]


def _no_data(sheet: Sheet) -> ClincError:
    return ClincError(
        f"{sheet.where} has no data. Expected a row of column names, then rows of values."
    )
