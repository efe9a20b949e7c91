"""Rows of cells from a text file, a workbook or a columnar file, whatever the file is named."""

import csv
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc.io.columnar import open_columnar
from clinc.io.grid import PREVIEW_ROWS, Row, Sheet, damaged, number, shortened
from clinc.io.text import read_text, require_file
from clinc.io.workbooks import open_xls, open_xlsx

HeaderTest: TypeAlias = Callable[[list[str]], bool]

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"^ *[#%]+(?: +(.*))?$", re.MULTILINE)
_BULK_CHARACTERS = 2**18
_SIGNATURES = {
    b"PAR1": "Parquet",
    b"ARROW1": "Feather",
    b"FEA1": "Feather",
    b"\x93NUMPY": "NumPy",
    b"\xd0\xcf\x11\xe0": "xls",
}


class TextSheet(Sheet):
    """Delimited text, split at the separator under which it looks most like a table.

    Lines that start with ``#`` or ``%`` and a space are comments.
    """

    def __init__(self, path: Path, is_header: HeaderTest) -> None:
        super().__init__(path)
        text = read_text(path)
        declared = re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text)
        text = text[declared.end() :] if declared else text
        commented = "#" in text or "%" in text
        self._text = _COMMENT.sub("", text) if commented else text
        fits = {mark: _fit(self._text[: 2**22], mark, is_header) for mark in _SEPARATORS}
        best = max(fits, key=fits.__getitem__)
        # In a single column there is nothing to split on.
        self.separator = declared[1] if declared else best if fits[best][2] else "\t"
        if len(self._text) < len(text):
            self._review_comments(text, is_header)

    def _review_comments(self, text: str, is_header: HeaderTest) -> None:
        """NumPy writes its header as a comment. And a row that was commented out is named."""
        first, top = next(self.rows(), (0, []))
        start = _start_of(first, text)
        if self.separator != " ":
            rows = (c[0] for c in _COMMENT.finditer(text, start) if self.separator in c[0])
            if row := next(rows, None):
                note(f"{self.path}: left out the comments among the rows, such as '{row[:60]}'.")
        above = [comment for comment in _COMMENT.finditer(text, 0, start) if comment[1]]
        if not above or is_header(top):
            return
        names = [name.strip() for name in above[-1][1].split(self.separator.strip(" ") or None)]
        # A sentence can have as many words as there are columns.
        listed = self.separator != " " and len(names) > 1 and any(number(c) >= 0 for c in top)
        if len(names) == len(top) and (listed or is_header(names)):
            place = _start_of(text.count("\n", 0, above[-1].start()) + 1, self._text)
            self._text = self._text[:place] + above[-1][1] + self._text[place:]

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
        start = _start_of(line, text)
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


def format_of(path: Path) -> str:
    """'xlsx', 'xls', 'Parquet', 'Feather', 'NumPy' or 'text', from a file's first bytes."""
    require_file(path)
    if not path.is_file():  # a pipe can be read only once
        return "text"
    with path.open("rb") as file:
        start = file.read(8)
    if not start.startswith(b"PK"):
        return next((kind for mark, kind in _SIGNATURES.items() if start.startswith(mark)), "text")
    if not zipfile.is_zipfile(path):
        return "text"
    members = zip_members(path)
    if all(name.endswith(".npy") for name in members):
        return "NumPy"
    if any(name.endswith("workbook.xml") for name in members):
        return "xlsx"
    raise ClincError(
        f"{path} is a zip archive of {listing(members, most=4)}. Unpack it, or save "
        "the table as xlsx or CSV."
    )


def zip_members(path: Path) -> list[str]:
    """The names of the files in a zip archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise damaged(path, "zip", error) from None


def open_sheet(
    path: Path, is_header: HeaderTest, name: str | None, *preferences: Callable[[Sheet], bool]
) -> Sheet:
    """The file's one sheet, or the one called `name`.

    Failing that, the sheets that pass the first of the `preferences` that any passes are the
    candidates, and there must be just one.
    """
    kind = format_of(path)
    if kind not in ("xlsx", "xls"):
        if name is not None:
            raise ClincError(f"{path} has no sheets. Leave out --sheet (sheet=).")
        if kind == "NumPy":
            raise ClincError(f"{path} holds NumPy arrays. Give a table, such as CSV or xlsx.")
        return TextSheet(path, is_header) if kind == "text" else open_columnar(path, kind)
    sheets = open_xlsx(path) if kind == "xlsx" else open_xls(path)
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


def _start_of(line: int, text: str) -> int:
    start = 0
    for _ in range(line - 1):
        start = text.index("\n", start) + 1
    return start


def _split(text: str, separator: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        if cells := shortened([cell.strip() for cell in row]):
            yield line, cells
        line = reader.line_num + 1


def _usual_width(rows: Sequence[list[str]]) -> tuple[int, int]:
    return Counter(len(cells) for cells in reversed(rows)).most_common(1)[0]


def _fit(text: str, separator: str, is_header: HeaderTest) -> tuple[bool, bool, float]:
    """How well a separator fits the start of the text."""
    try:
        rows = [cells for _, cells in islice(_split(text, separator), PREVIEW_ROWS)]
    except csv.Error:
        rows = []
    if not rows:
        return False, False, 0
    (width, times), start = _usual_width(rows), header_row(rows, is_header)
    # Spaces also pad cells and fill titles, so they separate only where nothing else does.
    splits = len(rows[start]) > 1
    regular = splits * (times if width > 1 else 0.1) * (0.25 if separator == " " else 1)
    return splits and any(map(is_header, rows)), splits and start == 0 and separator != " ", regular
