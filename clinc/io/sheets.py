"""Rows of cells from a text file, a workbook or a columnar file, whatever the file is named."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc.io.arrays import require_modest_archive
from clinc.io.text import read_text, require_file

Row: TypeAlias = tuple[int, list[str]]
"""A line number and the trimmed cells, without the empty ones at the end."""
HeaderTest: TypeAlias = Callable[[list[str]], bool]

MAX_ROWS = 10**8
_SEPARATORS = ("\t", ";", ",", "|", " ")
_PREVIEW_ROWS = 200
_BULK_CHARACTERS = 2**18
_SIGNATURES = {b"PAR1": "Parquet", b"ARROW1": "Feather", b"FEA1": "Feather", b"\x93NUMPY": "NumPy"}


class Sheet(ABC):
    """A grid of cells. `where` and `unit` word the place of a cell in a message."""

    name = ""
    separator = ""
    unit = "line"
    _preview_rows = _PREVIEW_ROWS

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


class TextSheet(Sheet):
    """Delimited text, split at the separator under which it looks most like a table."""

    def __init__(self, path: Path, is_header: HeaderTest) -> None:
        super().__init__(path)
        text = read_text(path)
        declared = re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text)
        self._text = text[declared.end() :] if declared else text
        fits = {mark: _fit(text[: 2**22], mark, is_header) for mark in _SEPARATORS}
        best = max(fits, key=fits.__getitem__)
        # In a single column there is nothing to split on.
        self.separator = declared[1] if declared else best if fits[best][2] else "\t"

    def rows(self) -> Iterator[Row]:
        try:
            yield from _split(self._text, self.separator)
        except csv.Error as error:
            raise ClincError(
                f"{self.path} is not a table ({error}). Look for an unclosed quote."
            ) from None

    def columns_from(self, line: int) -> list[Any] | None:
        text = self._text
        # Arrow does not skip the spaces before a quote, or between cells that spaces separate.
        padding = ("  ", "\n ") if self.separator == " " else (' "',)
        if len(text) < _BULK_CHARACTERS or any(mark in text for mark in padding):
            return None
        start = 0
        for _ in range(line - 1):
            start = text.index("\n", start) + 1
        width = text.count(self.separator, start, text.find("\n", start)) + 1
        names = [str(k) for k in range(width)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(text[start:].encode()),
                arrow_csv.ReadOptions(column_names=names, block_size=2**24),
                arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values='"' in text),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except ValueError:  # rows of several widths
            return None
        return [pc.utf8_trim_whitespace(column) for column in table.columns]


class ExcelSheet(Sheet):
    """One sheet of an xlsx workbook, with the values that its formulas last had."""

    unit = "row"
    _preview_rows = 40  # every sheet is looked at, and cells are slow to parse

    def __init__(self, path: Path, worksheet: Any, name: str) -> None:
        super().__init__(path)
        self._worksheet, self.name = worksheet, name

    def rows(self) -> Iterator[Row]:
        self._worksheet.reset_dimensions()  # some programs state them wrongly
        try:
            yield from _filled(enumerate(self._worksheet.iter_rows(values_only=True), 1))
        except Exception as error:  # openpyxl lets those of its parsers through
            raise _damaged(self.path, "xlsx", error) from None


class ArrowSheet(Sheet):
    """Named, typed columns, as from Parquet. The names are row 0."""

    unit = "row"

    def __init__(self, path: Path, table: pa.Table, unit: str = "row") -> None:
        super().__init__(path)
        self.table, self.unit = table, unit

    @property
    def header(self) -> list[str]:
        """The columns' names; pandas' unnamed index has none."""
        names = self.table.column_names
        return ["" if name.startswith("__index_level_") else name.strip() for name in names]

    def rows(self) -> Iterator[Row]:
        yield 0, self.header
        for start in range(0, len(self.table), _PREVIEW_ROWS):
            block = (c.to_pylist() for c in self.table.slice(start, _PREVIEW_ROWS).columns)
            yield from _filled(enumerate(zip(*block, strict=True), start + 1))


def format_of(path: Path) -> str:
    """'xlsx', 'Parquet', 'Feather', 'NumPy' or 'text', from a file's first bytes."""
    require_file(path)
    if not path.is_file():  # a pipe can be read only once
        return "text"
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ClincError(f"{path} is an old or locked workbook. Save it as xlsx or CSV.")
    if not start.startswith(b"PK"):
        return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if not zipfile.is_zipfile(path):
        return "text"
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if all(name.endswith(".npy") for name in members):
        return "NumPy"
    if any(name.endswith("workbook.xml") for name in members):
        return "xlsx"
    raise ClincError(
        f"{path} is a zip archive of {listing(members, most=4)}. Unpack it, or save "
        "the table as xlsx or CSV."
    )


def open_sheet(
    path: Path, is_header: HeaderTest, name: str | None, *preferences: Callable[[Sheet], bool]
) -> Sheet:
    """The file's one sheet, or the one called `name`.

    Failing that, the sheets that pass the first of the `preferences` that any passes are the
    candidates, and there must be just one.
    """
    kind = format_of(path)
    if kind != "xlsx":
        if name is not None:
            note(f"{path} has no sheets, so the choice of '{name}' changes nothing.")
        if kind == "NumPy":
            raise ClincError(f"{path} holds NumPy arrays. Give a table, such as CSV or xlsx.")
        return TextSheet(path, is_header) if kind == "text" else _columnar(path, kind)
    sheets = _workbook(path)
    if name is not None:
        return sheets[chosen(name, list(sheets), f"{path} has no sheet")]
    for suits in (*preferences, lambda sheet: bool(sheet.preview)):
        candidates = [title for title, sheet in sheets.items() if suits(sheet)]
        if len(candidates) > 1:
            raise ClincError(
                f"{path} has the sheets {listing(candidates, most=40)}. Choose one with "
                "--sheet (sheet=)."
            )
        if candidates:
            return sheets[candidates[0]]
    raise ClincError(f"{path} has no data. Every sheet is empty.")


def chosen(name: object, choices: Sequence[str], lacking: str) -> str:
    """The choice that a user named, in any letter case and spacing."""
    wanted = str(name).casefold().split()
    matches = [choice for choice in choices if choice == name] or [
        choice for choice in choices if choice.casefold().split() == wanted
    ]
    if len(matches) != 1:
        raise ClincError(f"{lacking} '{name}'. {suggestion(str(name), choices)}")
    return matches[0]


def header_row(rows: Sequence[list[str]], is_header: HeaderTest) -> int:
    """The first row that `is_header` accepts, or else the first of the usual width."""
    width = _usual_width(rows)[0]
    named = [k for k, cells in enumerate(rows) if is_header(cells)]
    named.sort(key=lambda k: len(rows[k]) < width)
    start = (named or [k for k, cells in enumerate(rows) if len(cells) == width])[0]
    while start and len(rows[start - 1]) > width and np.isfinite([*map(number, rows[start])]).all():
        start -= 1  # the header is wider than most rows when its last column is mostly empty
    return start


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


def _filled(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for line, values in rows:
        if cells := _shortened([as_text(value) for value in values]):
            yield line, cells


def _shortened(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if cells := _shortened([cell.strip() for cell in row]):
            yield line, cells
        line = reader.line_num + 1


def _usual_width(rows: Sequence[list[str]]) -> tuple[int, int]:
    return Counter(len(cells) for cells in reversed(rows)).most_common(1)[0]


def _fit(text: str, separator: str, is_header: HeaderTest) -> tuple[bool, bool, float]:
    """How well a separator fits the start of the text."""
    try:
        rows = [cells for _, cells in islice(_split(text, separator), _PREVIEW_ROWS)]
    except csv.Error:
        rows = []
    if not rows:
        return False, False, 0
    (width, times), start = _usual_width(rows), header_row(rows, is_header)
    # Spaces also pad cells and fill titles, so they separate only where nothing else does.
    splits = len(rows[start]) > 1
    regular = splits * (times if width > 1 else 0.1) * (0.25 if separator == " " else 1)
    return splits and any(map(is_header, rows)), splits and start == 0 and separator != " ", regular


def _workbook(path: Path) -> dict[str, Sheet]:
    import openpyxl

    require_modest_archive(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            content = io.BytesIO(path.read_bytes())
            sheets = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
    except Exception as error:
        raise _damaged(path, "xlsx", error) from None
    return {sheet.title: ExcelSheet(path, sheet, sheet.title) for sheet in sheets}


def _columnar(path: Path, kind: str) -> Sheet:
    from pyarrow import feather, parquet

    try:
        with path.open("rb") as file:
            if kind == "Parquet":
                stored = parquet.ParquetFile(file)
                _require_few_rows(path, stored.metadata.num_rows)
            table = stored.read() if kind == "Parquet" else feather.read_table(file)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(path, kind, error) from None
    _require_few_rows(path, len(table))
    # pandas stores its index after the columns, and a matrix has its labels first.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = table.column_names
    return ArrowSheet(
        path, table.select(sorted(range(len(names)), key=lambda k: names[k] not in index))
    )


def _require_few_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise ClincError(
            f"{path} has {rows:,} rows; the limit is {MAX_ROWS:,}. Filter or split it."
        )


def _damaged(path: Path, kind: str, error: Exception) -> ClincError:
    return ClincError(f"{path} is a damaged {kind} file ({error}). Download or save it again.")
