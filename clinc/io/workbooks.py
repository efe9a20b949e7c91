"""The sheets of Excel's workbooks, new and old."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError
from clinc.io.arrays import require_modest_archive
from clinc.io.grid import Row, Sheet, damaged, filled_rows
from clinc.io.text import read_bytes


class XlsxSheet(Sheet):
    """One sheet of an xlsx workbook, with the values that its formulas last had."""

    unit = "row"
    _preview_rows = 40  # every sheet is looked at, and cells are slow to parse

    def __init__(self, path: Path, worksheet: Any) -> None:
        super().__init__(path)
        self._worksheet, self.name = worksheet, worksheet.title

    def rows(self) -> Iterator[Row]:
        self._worksheet.reset_dimensions()  # some programs state them wrongly
        try:
            yield from filled_rows(enumerate(self._worksheet.iter_rows(values_only=True), 1))
        except Exception as error:  # openpyxl lets those of its parsers through
            raise damaged(self.path, "xlsx", error) from None


class XlsSheet(Sheet):
    """One sheet of a workbook from Excel 2003 or before."""

    unit = "row"

    def __init__(self, path: Path, worksheet: Any) -> None:
        super().__init__(path)
        self._worksheet, self.name = worksheet, worksheet.name

    def rows(self) -> Iterator[Row]:
        return filled_rows(enumerate((map(_value, row) for row in self._worksheet.get_rows()), 1))


def open_xlsx(path: Path) -> dict[str, Sheet]:
    """The sheets by name."""
    import openpyxl

    require_modest_archive(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            content = io.BytesIO(path.read_bytes())
            sheets = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
    except Exception as error:
        raise damaged(path, "xlsx", error) from None
    return {sheet.title: XlsxSheet(path, sheet) for sheet in sheets}


def open_xls(path: Path) -> dict[str, Sheet]:
    """The sheets by name."""
    import xlrd

    content = bytes(read_bytes(path))
    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
    except Exception as error:  # xlrd lets those of its parsers through
        raise ClincError(
            f"{path} is a locked or damaged workbook, or another Office document ({error}). Save "
            "the table as xlsx or CSV, without a password."
        ) from None
    return {sheet.name: XlsSheet(path, sheet) for sheet in book.sheets()}


def _value(cell: Any) -> Any:
    """The format stores errors, truth values and dates as numbers, which they are not."""
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#ERROR!")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return f"the date {cell.value:g}"
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
