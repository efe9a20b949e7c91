"""Tables in files: those with named columns, those of Inscopix and ImageJ, and bare numbers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc.io.columnar import ColumnarSheet
from clinc.io.grid import Sheet, number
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
        evidence = _evidence_of_names(table, [float(name) for name in names])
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


def _evidence_of_names(table: Table, names: Sequence[float]) -> int:
    """2 if the first row can hardly be a sample, 1 if it is unlike the others, and 0 otherwise."""
    found = [numbers_or_none(table, k) for k in range(len(table.header))]
    columns = [column for column in found if column is not None]
    if len(columns) < len(found) or not names:
        return 2
    if not table.header[0] and np.array_equal(columns[0], range(len(table))):  # pandas's index
        return 2
    body = np.nan_to_num(np.column_stack(columns[-len(names) :]))
    counts = len(names) > 1 and names[0] < 2 and bool(np.all(np.diff(names) == 1))
    fractional = bool(np.mean(body != np.rint(body)) > 0.5)
    if rises_evenly(np.r_[names[0], body[:, 0]]):  # a clock that starts in this row
        return 0
    if counts and fractional:
        return 2
    beyond = min(names) > 2 * np.abs(body).max() + 10 or (counts and max(names) > body.max() + 1)
    return int(beyond or (fractional and len(names) > 1) or (counts and len(names) > 3))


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
    numbers = np.array([number(cell.replace(",", ".").replace("\u2212", "-")) for cell in top])
    worded = sum(cell.lower() not in _ABSENT for cell in np.array(top)[np.isnan(numbers)])
    timed = time_unit_of(corner) is not None
    labelled = not corner or timed or stem(corner) in NODE
    counted = not is_number(corner) and rises_evenly(numbers, least=3)
    labels = {}
    if not (isinstance(sheet, ColumnarSheet) or labelled or counted or worded > len(top) / 2):
        table = _without_header(sheet, table)
    elif not worded and not is_number(corner) and (timed or np.any(np.diff(numbers) != 1)):
        labels[corner if timed else "time"] = numbers
    first = numbers_or_none(table, 0)
    numbered = first is not None and len(first) > 3 and np.array_equal(first, range(len(first)))
    if labelled or first is None or numbered:
        labels["names"] = np.array(table.names(0))
        table = replace(table, header=table.header[1:], cells=table.cells[1:])
    if not table.header:
        raise ClincError("There are names, but no samples.")
    return _bare_matrix(table, reading, **labels)
