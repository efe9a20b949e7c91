"""The whole fly brain as Shiu et al. (2024) give it.

Their table of connections refers to neurons by index, which is the row in their completeness table.
"""

from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError, note
from clinc.circuit.edges import edge_records
from clinc.io.connectomes.cells import cell_columns
from clinc.io.connectomes.columns import column_named
from clinc.io.connectomes.contents import MAX_NODES, CellColumns, Choices, Contents
from clinc.io.sheets import open_sheet
from clinc.io.tables import Table, table_of
from clinc.recording.measured.columns import simplified

_INDICES = ("presynapticindex", "postsynapticindex")
_IDS = ("presynapticid", "postsynapticid")
_SIGNED = "excitatoryxconnectivity"


def is_shiu(table: Table, choices: Choices) -> bool:
    """Whether a table has their columns, and the user has chosen neither ends nor rows."""
    named = choices.given("pre_column", "post_column", "only")
    return not named and {*_INDICES, _SIGNED} <= set(map(simplified, table.header))


def read_shiu(table: Table, choices: Choices) -> Contents:
    """Signed synapse counts between neurons, which are named by id and ordered by index."""
    where = table.sheet.where
    column = {simplified(name): k for k, name in enumerate(table.header)}
    ends = [_indices(table, column[name]) for name in _INDICES]
    used = np.union1d(*map(_distinct, ends))
    ids = _ids(table, [column[name] for name in _IDS], ends) if column.keys() >= {*_IDS} else {}
    cells: CellColumns = {}
    listed = None if choices.cells is None else _completeness(choices.cells, required=not ids)
    if listed is not None:
        nodes = _neurons(listed, ids, used[-1], where)
        cells = cell_columns(listed, 0)
    else:
        nodes = [ids.get(k, str(k)) for k in used.tolist()]
        advice = "Pass the completeness table with --cells (cells=)."
        if not ids:
            note(f"{where} has no ids, so its neurons are named by index. {advice}")
        if len(used) <= used[-1]:
            ends = [np.searchsorted(used, end) for end in ends]
            note(f"{where} lacks the neurons that have no connections. {advice}")

    if choices.weight_column == "none":
        weights, title = np.ones(len(table)), "1 for each row"
    else:
        title = choices.weight_column or table.header[column[_SIGNED]]
        place = column_named(table, title)
        weights, title = table.numbers(place), f"'{table.header[place]}'"
    edges = edge_records(ends[0], ends[1], weights)
    layout = f"{len(table):,} connections as in Shiu et al. (2024): weight from {title}"
    named = listed is not None
    return Contents(
        where, layout, nodes, edges, edges[:0].copy(), cells=cells, named_by_cells=named
    )


def _indices(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    with np.errstate(invalid="ignore"):
        indices = values.astype(np.int32)
    if (bad := (indices != values) | (indices < 0) | (indices >= MAX_NODES)).any():
        row = int(bad.argmax())
        problem = f"{table.header[column]} is {values[row]:g}, expected a row number from 0."
        raise table.error(row, problem)
    return indices


def _distinct(indices: np.ndarray) -> np.ndarray:
    seen = np.zeros(indices.max() + 1, bool)
    seen[indices] = True
    return np.flatnonzero(seen)


def _ids(table: Table, columns: list[int], ends: list[np.ndarray]) -> dict[int, str]:
    """The id of each index, which must be the same wherever the index stands."""
    ids: dict[int, str] = {}
    remedy = "Download the table again, or name the ends with --pre-column and --post-column."
    for column, indices in zip(columns, ends, strict=True):
        if table.is_integer(column):  # compared as they are, which is quicker than as names
            codes, names = table.cells[column].to_numpy(), None
        else:
            codes, names = table.coded_names(column)
        code_of = np.zeros(indices.max() + 1, codes.dtype)
        code_of[indices] = codes
        present = _distinct(indices)
        texts = [names[code] if names else str(code) for code in code_of[present].tolist()]
        found = dict(zip(present.tolist(), texts, strict=True))
        if (code_of[indices] != codes).any() or any(ids.get(k, n) != n for k, n in found.items()):
            raise ClincError(f"{table.sheet.where} gives one index several ids. {remedy}")
        ids |= found
    if len(set(ids.values())) < len(ids):
        raise ClincError(f"{table.sheet.where} gives one id several indices. {remedy}")
    return ids


def _completeness(path: Path, required: bool) -> Table | None:
    """Where the connections have ids, the table of cells may be another, such as one of types."""

    def is_header(cells: list[str]) -> bool:
        return "completed" in map(simplified, cells)

    sheet = open_sheet(path, is_header, None)
    if required or any(is_header(cells) for _, cells in sheet.preview[:2]):
        return table_of(sheet, is_header)
    return None


def _neurons(table: Table, ids: dict[int, str], last: int, where: str) -> list[str]:
    """Those in the first column, which must agree with the connections' own ids."""
    nodes = table.names(0)
    remedy = "Give the completeness table of the same release, with its rows in their order."
    if last >= len(nodes):
        raise ClincError(
            f"{table.sheet.where} has {len(nodes):,} neurons, but {where} has the index {last:,}. "
            f"{remedy}"
        )
    for index, name in ids.items():
        if nodes[index] != name:
            problem = f"the id is {nodes[index]}, but index {index} is {name} in {where}."
            raise table.error(index, f"{problem} {remedy}")
    return nodes
