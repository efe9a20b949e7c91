"""Telling which layout a connectome's file has."""

from functools import partial
from pathlib import Path

from clinc._base.errors import note
from clinc.io.connectomes import columns
from clinc.io.connectomes.containers import is_graphml, read_graphml, read_numpy
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.connectomes.frames import MatrixFrame, find_frame, find_square
from clinc.io.connectomes.matrices import read_matrix
from clinc.io.connectomes.shiu import is_shiu, read_shiu
from clinc.io.grid import Sheet
from clinc.io.sheets import HeaderTest, format_of, open_sheet
from clinc.io.tables import is_number, table_of


def read_file(path: Path, choices: Choices) -> Contents:
    """Read an edge table or a matrix, in any format."""
    if format_of(path) == "NumPy":
        return read_numpy(path, choices)
    if is_graphml(path):
        return read_graphml(path, choices)
    is_header = partial(columns.is_header, choices=choices)

    def has_connections(sheet: Sheet) -> bool:
        return _has_header(sheet, is_header) or _frame(sheet, is_header, choices) is not None

    sheet = open_sheet(
        path, lambda cells: is_header(cells) or not cells[0], choices.sheet, has_connections
    )
    if frame := _frame(sheet, is_header, choices):
        return read_matrix(sheet, frame, choices)
    if choices.rows is not None:
        note(f"{sheet.where} is not a matrix, so --rows changes nothing.")
    header = None
    if not _has_header(sheet, is_header) and _is_bare_list(sheet):
        header = ["pre", "post", "weight"]
        note(f"{sheet.where} has no header. Took its columns to be pre, post and weight.")
    table = table_of(sheet, is_header, header)
    return (read_shiu if is_shiu(table, choices) else read_edge_table)(table, choices)


def _has_header(sheet: Sheet, is_header: HeaderTest) -> bool:
    return any(is_header(cells) for _, cells in sheet.preview[:50])


def _frame(sheet: Sheet, is_header: HeaderTest, choices: Choices) -> MatrixFrame | None:
    if choices.pre_column or choices.post_column or choices.weight_column:
        return None
    frame = find_frame(sheet, stated=choices.rows is not None)
    if not _has_header(sheet, is_header):
        return frame or find_square(sheet, stated=choices.rows is not None)
    # Cells may be called 'pre' and 'post' too, but then they also label the rows.
    if frame is None or not is_header(frame.labels):
        return None
    below = (cells for line, cells in sheet.preview if line > frame.line)
    return frame if is_header([row[frame.column] for row in below if row[frame.column :]]) else None


def _is_bare_list(sheet: Sheet) -> bool:
    rows = [cells for _, cells in sheet.preview]
    if not rows or not all(len(cells) == 3 and is_number(cells[2]) for cells in rows):
        return False
    # Three rows of three numbers could as well be a matrix.
    return len(rows) != 3 or not all(is_number(cell) for cells in rows for cell in cells)
