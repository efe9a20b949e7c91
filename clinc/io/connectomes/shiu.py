"""The whole fly brain as Shiu et al. (2024) give it.

Their table of connections refers to neurons by index, which is the row in their completeness table.
"""

from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError, note
from clinc.circuit.edges import edge_records
from clinc.io.connectomes.cells import cell_columns
from clinc.io.connectomes.columns import column_named
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.tables import Table, read_table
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
    used = np.union1d(*(np.flatnonzero(np.bincount(end)) for end in ends))
    ids = _ids(table, [column[name] for name in _IDS], ends) if column.keys() >= {*_IDS} else {}
    cells = {}
    if choices.cells is not None:
        nodes, listed = _completeness(choices.cells, ids, used[-1], where)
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
    named = choices.cells is not None
    return Contents(
        where, layout, nodes, edges, edges[:0].copy(), cells=cells, named_by_cells=named
    )


def _indices(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    indices = values.clip(0, 2**24).astype(np.int32)
    if (bad := indices != values).any():
        row = int(bad.argmax())
        problem = f"{table.header[column]} is {values[row]:g}, expected a row number from 0."
        raise table.error(row, problem)
    return indices


def _ids(table: Table, columns: list[int], ends: list[np.ndarray]) -> dict[int, str]:
    """The id of each index, which must be the same wherever the index stands."""
    ids: dict[int, str] = {}
    remedy = "Download the table again, or name the ends with --pre-column and --post-column."
    for column, indices in zip(columns, ends, strict=True):
        codes, names = table.coded_names(column)
        code_of = np.full(indices.max() + 1, -1, np.int32)
        code_of[indices] = codes
        found = {k: names[code_of[k]] for k in np.flatnonzero(code_of >= 0).tolist()}
        if (code_of[indices] != codes).any() or any(ids.get(k, n) != n for k, n in found.items()):
            raise ClincError(f"{table.sheet.where} gives one index several ids. {remedy}")
        ids |= found
    if len(set(ids.values())) < len(ids):
        raise ClincError(f"{table.sheet.where} gives one id several indices. {remedy}")
    return ids


def _completeness(
    path: Path, ids: dict[int, str], last: int, where: str
) -> tuple[list[str], Table]:
    """The neurons in the first column, which must agree with the connections' own ids."""
    table = read_table(path, lambda cells: "completed" in map(simplified, cells))
    nodes = table.names(0)
    remedy = "Give the completeness table of the same release, with its rows in their order."
    if last >= len(nodes):
        raise ClincError(
            f"{path} has {len(nodes):,} neurons, but {where} has the index {last:,}. {remedy}"
        )
    for index, name in ids.items():
        if nodes[index] != name:
            problem = f"the id is {nodes[index]}, but index {index} is {name} in {where}."
            raise table.error(index, f"{problem} {remedy}")
    return nodes, table
