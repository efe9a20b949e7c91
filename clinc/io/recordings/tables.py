"""Tables in files: those with named columns, those of Inscopix and ImageJ, and bare numbers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc.io.columnar import ColumnarSheet
from clinc.io.grid import Sheet
from clinc.io.recordings import imagej, inscopix
from clinc.io.recordings.matrices import matrix_dataset, rises_evenly
from clinc.io.sheets import format_of, open_sheet
from clinc.io.tables import Table, has_numbers, is_number, table_of, unguarded
from clinc.io.variables import Variables
from clinc.recording.measured.columns import NODE, is_header, numbers_or_none, stem, time_unit_of
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.tables import table_dataset
from clinc.recording.measured.wide import measurements

_ABSENT = ("", "na", "nan")


def read(path: Path, reading: Reading) -> xr.Dataset:
    """Read the table in a text file, a workbook or a columnar file."""
    sheet = sheet_of(path, reading.take("sheet") if format_of(path) in ("xlsx", "xls") else None)
    table = table_of(sheet, _is_header)
    table = replace(table, header=list(map(unguarded, table.header)))
    if reading.axes == ("node", "time"):
        return _row_per_node(sheet, table, reading)
    if inscopix.wrote(table):
        return inscopix.read(table, reading)
    if reading.layout is None and imagej.is_header(table.header):
        return imagej.read(table, reading)
    if _first_row_is_data(table, reading):
        return _bare_matrix(_without_header(sheet, table), reading)
    if reading.axes == ("time", "node"):
        reading = replace(reading, layout=reading.layout or "wide")
        reading.take("axes")
    return table_dataset(table, reading)


def sheet_of(path: Path, name: str | None) -> Sheet:
    """The sheet that is named, or the only one that holds a recording."""

    def has_header(sheet: Sheet) -> bool:
        return any(_is_header(cells) for _, cells in sheet.preview)

    return open_sheet(path, _is_header, name, has_header, has_numbers)


def _is_header(cells: list[str]) -> bool:
    return is_header(cells) and not inscopix.is_status(cells[0])


def _first_row_is_data(table: Table, reading: Reading) -> bool:
    """Numbers in the first row may be the nodes' names, as pandas writes them, or a sample."""
    header = table.header
    if isinstance(table.sheet, ColumnarSheet) or not all(
        is_number(c) or c.lower() in _ABSENT for c in header
    ):
        return False
    names = header[1:] if not header[0] else header  # after the corner above pandas's index
    could_name = all(name.isdecimal() for name in names) and len(set(names)) == len(names)
    if could_name and reading.layout != "spikes":
        evidence = _evidence_of_names(table, [int(name) for name in names])
        if evidence > (reading.axes is not None) or (reading.layout == "wide" and not reading.axes):
            note(f"Took the first row, {listing(names)}, for the names of the nodes.")
            return False
    if reading.axes or reading.layout == "spikes":
        return True
    raise ClincError(
        "The table starts with numbers. Add a row that names the columns; or say what it holds, "
        "with --axes time,node or --axes node,time (axes=), or --layout spikes for times and units"
        + (". If the first row does name the nodes, use --layout wide." if could_name else ".")
    )


def _evidence_of_names(table: Table, names: Sequence[int]) -> int:
    """2 if the first row can hardly be a sample, 1 if it is unlike the others, and 0 otherwise."""
    columns = [numbers_or_none(table, k) for k, name in enumerate(table.header) if name]
    if any(column is None for column in columns) or max(names, default=0) > 1e300:
        return 2
    body = np.column_stack(columns)  # type: ignore[arg-type]
    known = np.nan_to_num(body)
    counts = len(names) > 1 and names[0] < 2 and bool(np.all(np.diff(names) == 1))
    fractional = bool(np.mean(known != np.rint(known)) > 0.5)
    if not table.header[0] and np.array_equal(numbers_or_none(table, 0), np.arange(len(table))):  # type: ignore[arg-type]
        return 2
    if counts and fractional:
        return 2
    if rises_evenly(np.r_[float(names[0]), body[:, 0]]):  # a clock that starts in this row
        return 0
    beyond = min(names) > 2 * np.abs(known).max() + 10
    return int(
        beyond or (fractional and len(names) > 2) or (counts and max(names) > known.max() + 1)
    )


def _without_header(sheet: Sheet, table: Table) -> Table:
    width = max(len(table.header), *(len(cells) for _, cells in sheet.preview))
    return table_of(sheet, lambda cells: False, [f"column {k + 1}" for k in range(width)])


def _bare_matrix(table: Table, reading: Reading, **labels: np.ndarray) -> xr.Dataset:
    gaps = reading.missing != "refuse" or reading.layout == "spikes"
    arrays = Variables()
    columns = [measurements(table, k, gaps) for k in range(len(table.header))]
    arrays.add("the table", np.column_stack(columns))
    for name, values in labels.items():
        arrays.add(name, values)
    return matrix_dataset(arrays, "the table", reading)


def _row_per_node(sheet: Sheet, table: Table, reading: Reading) -> xr.Dataset:
    """The first column may hold the names, and the first row the times."""
    corner, *top = table.header
    numbers = np.array([float(c.replace(",", ".").replace("−", "-")) for c in top if is_number(c)])
    worded = sum(not is_number(cell) and cell.lower() not in _ABSENT for cell in top) > len(top) / 2
    labelled = not corner or stem(corner) in NODE or time_unit_of(corner) is not None
    labels = {}
    if isinstance(sheet, ColumnarSheet) or worded or labelled or rises_evenly(numbers, least=3):
        if len(numbers) == len(top) and not np.all(np.diff(numbers) == 1):
            labels[corner if time_unit_of(corner) is not None else "time"] = numbers
    else:
        table = _without_header(sheet, table)
    if labelled or numbers_or_none(table, 0) is None:
        labels["names"] = np.array(table.names(0))
        table = replace(table, header=table.header[1:], cells=table.cells[1:])
    elif is_number(corner) and labels:
        labels["time"] = np.r_[float(corner.replace(",", ".").replace("−", "-")), numbers]
    if not table.header:
        raise ClincError("There are names, but no samples.")
    return _bare_matrix(table, reading, **labels)
