"""What is known of each cell: its type, to group by, and its transmitter, to sign by."""

import re
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc.io.connectomes.columns import TRANSMITTER
from clinc.io.connectomes.contents import CellColumns, Contents
from clinc.io.tables import Table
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
_TYPE = re.compile(r"(cell|neuron|primary)?(type|class)")


def cell_columns(table: Table, key: int) -> CellColumns:
    """Every column of a table of cells, but for the one with their names."""
    codes, names = table.coded_names(key)
    others = ((k, name) for k, name in enumerate(table.header) if k != key)
    return {name: partial(property_of, table, names, [(codes, k)]) for k, name in others}


def property_of(
    table: Table, names: list[str], columns: list[tuple[np.ndarray, int]]
) -> dict[str, str]:
    """Each node's value, from pairs of each row's index into `names` and a column of values."""
    known: dict[str, str] = {}
    for nodes, column in columns:
        values, texts = table.coded(column)
        pairs = pd.Series(nodes.astype(np.int64) * len(texts) + values)
        for row in np.flatnonzero(~pairs.duplicated()):
            name, text = names[nodes[row]], texts[values[row]]
            if name and text not in ("", "nan") and known.setdefault(name, text) != text:
                problem = (
                    f"{table.header[column]} of '{name}' is '{text}', but was '{known[name]}'."
                )
                raise table.error(row, f"{problem} Give each cell one.")
    return known


def values_in(contents: Contents, column: str) -> dict[str, str]:
    """Each node's value in the column of cells that has this name."""
    for name, read in contents.cells.items():
        if simplified(name) == simplified(column):
            return read()
    if contents.cells:
        raise ClincError(
            f"The cells have no column '{column}'. {suggestion(column, contents.cells)}"
        )
    raise ClincError(
        f"{contents.where} does not give its cells' '{column}'. Pass a table of cells with that "
        "column, with --cells (cells=)."
    )


def type_column(contents: Contents) -> str | None:
    """The first column of cells that is called like their type."""
    return next((name for name in contents.cells if _TYPE.fullmatch(simplified(name))), None)


def sign_edges(contents: Contents, inhibitory: Iterable[str]) -> None:
    """Make the directed edges negative where the transmitter is one of `inhibitory`."""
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
    weights = contents.edges["weight"]
    np.copysign(weights, -1, out=weights, where=negative[codes])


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
