"""The cell traces that Inscopix exports, under a second header that says which were accepted."""

from dataclasses import replace

import xarray as xr

from clinc.io.tables import Table
from clinc.recording.measured.columns import simplified
from clinc.recording.measured.quality import accepted, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.tables import table_dataset


def is_status(cell: str) -> bool:
    """Whether this is the first cell of the second header."""
    return simplified(cell) == "timescellstatus"


def wrote(table: Table) -> bool:
    """Whether the table is such an export."""
    return is_status(str(table.cells[0][0]))


def read(table: Table, reading: Reading) -> xr.Dataset:
    """The cells that were not rejected."""
    names, cells = table.header[1:], table.cells[1:]
    kept = accepted(names, [str(column[0]) for column in cells], reading)
    chosen = kept.nonzero()[0]
    body = replace(
        table,
        header=["time (s)", *(names[k] for k in chosen)],
        cells=[column[1:] for column in (table.cells[0], *(cells[k] for k in chosen))],
        line_of=lambda row: table.line_of(row + 1),
    )
    return with_left_out(table_dataset(body, reading), names, kept)
