"""What is known of each cell: its type, to group by, and its transmitter, to sign by."""

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc.io.connectomes.columns import TRANSMITTER
from clinc.io.connectomes.contents import CellColumns, Contents
from clinc.io.tables import Table, read_table
from clinc.recording.measured.columns import simplified

INHIBITORY = ("GABA", "glutamate", "histamine")
"""As in the fly, where glutamate and histamine open chloride channels."""
_SPELLINGS = {
    "acetylcholine": "ach|chol",
    "gaba": "gaba",
    "glutamate": "glu",
    "glycine": "gly",
    "histamine": "his",
    "dopamine": "da$|dop",
    "serotonin": "ser|5ht",
    "octopamine": "oa$|oct",
    "tyramine": "tyr",
}
_NODE = re.compile(r"(pt)?(root|body|node|neuron|cell|skeleton|sk)?(id)?|name")


def read_cells(path: Path, nodes: list[str]) -> CellColumns:
    """A table with a row for each cell, whose id is in the column that holds most of `nodes`."""
    table = read_table(path, lambda cells: len(cells) > 1 and any(map(_names_nodes, cells)))
    known = set(nodes)
    shared = [len(known.intersection(table.coded(k)[1])) for k in range(len(table.header))]
    if not any(shared):
        raise ClincError(
            f"No column of {path} holds the circuit's nodes, such as {listing(nodes[:3], 'or')}. "
            "Give the table of cells from the same release as the connections."
        )
    return cell_columns(table, int(np.argmax(shared)))


def cell_columns(table: Table, key: int) -> CellColumns:
    """Every column of a table of cells, but for the one with their names."""
    others = ((k, name) for k, name in enumerate(table.header) if k != key)
    return {name: partial(property_of, table, [(key, k)]) for k, name in others}


def property_of(table: Table, columns: list[tuple[int, int]]) -> dict[str, str]:
    """Each node's value, from pairs of a column of nodes and a column of values."""
    known: dict[str, str] = {}
    for key, column in columns:
        (nodes, names), (values, texts) = table.coded_names(key), table.coded(column)
        for row in np.sort(np.unique(nodes * len(texts) + values, return_index=True)[1]):
            name, text = names[nodes[row]], texts[values[row]]
            if text not in ("", "nan") and known.setdefault(name, text) != text:
                problem = (
                    f"{table.header[column]} of '{name}' is '{text}', but was '{known[name]}'."
                )
                raise table.error(row, f"{problem} Give each cell one.")
    return known


def groups_in(contents: Contents, column: str) -> dict[str, str]:
    """Each node's group, from the column of cells that has this name."""
    for name, read in contents.cells.items():
        if simplified(name) == simplified(column):
            return read()
    if contents.cells:
        raise ClincError(f"No column '{column}' to group by. {suggestion(column, contents.cells)}")
    raise ClincError(
        f"{contents.where} does not give its cells' '{column}'. Pass a table of cells with that "
        "column, with --cells (cells=)."
    )


def signed(contents: Contents, inhibitory: Iterable[str]) -> np.ndarray:
    """The directed edges, negative where the transmitter is one of `inhibitory`."""
    codes, spellings = _transmitters(contents)
    released = [_transmitter(text) for text in spellings]
    for name in inhibitory:
        if _transmitter(name) not in {*released, *_SPELLINGS}:
            known = sorted({*released, *_SPELLINGS} - {""})
            raise ClincError(f"No transmitter '{name}'. {suggestion(name, known)}")
    negative = np.isin(released, [_transmitter(name) for name in inhibitory])
    rows = np.bincount(codes, minlength=len(released))
    sides = [
        listing(sorted({spellings[k] or "(none)" for k in np.flatnonzero(side & (rows > 0))}))
        for side in (negative, ~negative)
    ]
    note(
        f"Took as inhibitory: {sides[0] or 'nothing'}. Left as they are: {sides[1] or 'nothing'}. "
        "Choose with --inhibitory (inhibitory=)."
    )
    edges = contents.edges.copy()
    edges["weight"] = np.where(negative[codes], -np.abs(edges["weight"]), edges["weight"])
    return edges


def _transmitters(contents: Contents) -> tuple[np.ndarray, list[str]]:
    columns = [name for name in contents.cells if TRANSMITTER.fullmatch(simplified(name))]
    if len(columns) > 1:
        raise ClincError(f"{listing(columns)} could each be the transmitter. Keep one.")
    if columns:
        of_node = contents.cells[columns[0]]()
        spellings, codes = np.unique(
            [of_node.get(n, "") for n in contents.nodes], return_inverse=True
        )
        return codes[contents.edges["pre"]], spellings.tolist()
    if contents.transmitters is None:
        raise ClincError(
            f"{contents.where} has no column such as 'transmitter' or 'nt_type' to take signs "
            "from. Add one, or pass a table of cells that has one, with --cells (cells=)."
        )
    return contents.transmitters


def _transmitter(text: str) -> str:
    key = simplified(text)
    return next((name for name, start in _SPELLINGS.items() if re.match(start, key)), key)


def _names_nodes(cell: str) -> bool:
    return bool(cell and _NODE.fullmatch(simplified(cell)))
