"""Handing a connectome's file to the reader of its format, and a sheet to that of its layout."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from clinc._base.errors import ClincError
from clinc.io.connectomes import arrays, columns, graphs, lists
from clinc.io.connectomes.contents import FOR_TABLES, Choices, Contents, NotAMatrixError
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.connectomes.formats import connectome_format
from clinc.io.connectomes.frames import WIDEST_TABLE, MatrixFrame, find_matrix
from clinc.io.connectomes.gexf import read_gexf
from clinc.io.connectomes.market import read_matrix_market
from clinc.io.connectomes.matrices import read_matrix
from clinc.io.connectomes.pajek import read_pajek
from clinc.io.connectomes.shiu import is_shiu, read_shiu
from clinc.io.connectomes.tvb import read_tvb
from clinc.io.grid import Sheet
from clinc.io.sheets import open_sheet
from clinc.io.tables import table_of

_IF_A_MATRIX = (
    "If it is a matrix, pass --rows pre or --rows post (rows=), for the cells in its rows."
)
_TITLE_ROWS = 50


def read_file(path: Path, choices: Choices) -> Contents:
    """Read an edge table or a matrix, in any format."""
    readers = {
        "table": _read_sheet,
        "NumPy": arrays.read_numpy,
        "MATLAB": arrays.read_matlab,
        "HDF5": arrays.read_hdf5,
        "Matrix Market": read_matrix_market,
        "TVB": read_tvb,
        "GraphML": graphs.read_graphml,
        "GML": graphs.read_gml,
        "NetworkX": graphs.read_attribute_list,
        "GEXF": read_gexf,
        "Pajek": read_pajek,
    }
    return readers[connectome_format(path)](path, choices)


def _read_sheet(path: Path, choices: Choices) -> Contents:
    is_header = partial(columns.is_header, choices=choices)
    sheet = open_sheet(
        path,
        lambda cells: is_header(cells) or not cells[0],
        choices.sheet,
        partial(_has_connections, choices=choices),
    )
    if frame := _matrix_on(sheet, choices):
        return read_matrix(sheet, frame, choices)
    if _has_header(sheet, choices):
        choices.refuse(f"{sheet.where} is an edge table, not a matrix", "rows")
        if choices.labels != "columns":
            choices.refuse(f"{sheet.where} is an edge table with a header", "labels")
        table = table_of(sheet, is_header)
        return (read_shiu if is_shiu(table, choices) else read_edge_table)(table, choices)
    if not sheet.preview:
        raise ClincError(f"{sheet.where} has no data. Expected an edge table or a matrix.")
    if "%MatrixMarket" in sheet.preview[0][1][0]:  # its line of sizes would pass for an edge
        raise ClincError(f"{sheet.where} is Matrix Market. Give it as a file that starts with %%.")
    if choices.rows or choices.labels in ("both", "rows"):
        choices.refuse(f"{sheet.where} cannot be a matrix and an edge table", *FOR_TABLES)
        raise NotAMatrixError(
            f"{sheet.where} is not a matrix that clinc can make out. Expected numbers with a label "
            "on each row and column, or else a square of them; say which have labels with --labels "
            "(labels=). For an edge table, leave out --rows and --labels."
        )
    return _read_unnamed(sheet, choices)


def _read_unnamed(sheet: Sheet, choices: Choices) -> Contents:
    """A sheet that names no ends and is not plainly a matrix: a list, if all else is ruled out."""
    listed = lists.survey(sheet, choices)
    as_matrix = _matrix_on(sheet, replace(choices, rows="pre"))
    is_square = as_matrix is not None and as_matrix.is_square
    is_plain = listed.ends_at is not None and not is_square
    if is_plain or (choices.pre_column and choices.post_column):
        return lists.read_list(sheet, listed, choices)
    advice = lists.what_to_state(sheet, listed), *_matrix_advice(sheet, choices, as_matrix)
    raise ClincError(" ".join(advice))


def _matrix_advice(sheet: Sheet, choices: Choices, as_matrix: MatrixFrame | None) -> list[str]:
    """Only the options that would give a matrix."""
    if as_matrix and (
        as_matrix.is_square or not any(map(columns.describes_edges, as_matrix.labels))
    ):
        return [_IF_A_MATRIX]
    return [
        f"If it is a matrix with names in its first {line}, pass --labels {axis} --rows pre "
        "(or post)."
        for axis, line in (("columns", "row"), ("rows", "column"))
        if not choices.labels and _matrix_on(sheet, replace(choices, rows="pre", labels=axis))
    ]


def _has_connections(sheet: Sheet, choices: Choices) -> bool:
    try:
        return _has_header(sheet, choices) or _matrix_on(sheet, choices) is not None
    except ClincError:  # a matrix that can be read in two ways
        return True


def _has_header(sheet: Sheet, choices: Choices) -> bool:
    """Whether a row names both ends. Columns given by number are for `lists` to place."""
    rows = [cells for _, cells in sheet.preview[:_TITLE_ROWS]]
    if any(columns.is_header(cells, Choices()) for cells in rows):
        return True
    named = [name for name in (choices.pre_column, choices.post_column) if name]
    found = next((k for k, cells in enumerate(rows) if columns.is_header(cells, choices)), None)
    if found is None or all(name.isdecimal() for name in named):
        return False
    listed = lists.survey(sheet, choices)  # the user may have named the cells of the first edge
    return listed.header is not None or listed.start != found


def _matrix_on(sheet: Sheet, choices: Choices) -> MatrixFrame | None:
    if choices.given(*FOR_TABLES):
        return None
    if not _has_header(sheet, choices):
        return find_matrix(sheet, choices)
    # Cells may be called 'pre' and 'post' too, but then they also label the rows.
    frame = find_matrix(sheet, replace(choices, rows=None, labels=None))
    if frame is None or not columns.is_header(frame.labels, choices):
        return None
    if frame.is_square and len(frame.labels) > WIDEST_TABLE:
        return frame
    below = (cells for line, cells in sheet.preview if line > frame.line)
    labels = [row[frame.column] for row in below if row[frame.column :]]
    return frame if columns.is_header(labels, choices) else None
