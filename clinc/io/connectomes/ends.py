"""The cells at the two ends of each row of an edge table."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clinc._base.errors import listing, note
from clinc.io.connectomes.columns import paired_columns
from clinc.io.tables import Table, is_missing

# What can tell two cells of one name apart. A synapse's place or compartment cannot.
_OF_A_CELL = re.compile(
    r"side|hemisphere|(cell|neuron)?(type|class|index|idx|number)|population|pop|group|layer|area|"
    r"region|channel|tetrode|shank|electrode|probe|(pt)?(root|body|neuron|cell|skeleton)?id"
)


@dataclass(frozen=True)
class Ends:
    """Each row's cells, as indices into their names, and the columns that gave those."""

    names: list[str]
    pre: np.ndarray
    post: np.ndarray
    columns: list[int]


def read_ends(table: Table, pre: int, post: int, *, join: bool) -> Ends:
    """With `join`, a name that stands for several cells gains the column that tells them apart."""
    ends = Ends(*_shared_codes(table, pre, post, names=True), [pre, post])
    for stem, sides in paired_columns(table.header).items() if join else ():
        columns = [sides["pre"][0], sides["post"][0]]
        if _OF_A_CELL.fullmatch(stem) and pre not in columns:
            ends = _split_by(table, ends, columns)
    return ends


def _shared_codes(
    table: Table, pre: int, post: int, names: bool
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The distinct texts of two columns, and each column as indices into them."""
    index: dict[str, int] = {}
    coded = []
    for column in (pre, post):
        codes, texts = table.coded_names(column) if names else table.coded(column)
        places = np.array([index.setdefault(text, len(index)) for text in texts], np.int32)
        coded.append(places[codes])
    return list(index), coded[0], coded[1]


def _split_by(table: Table, ends: Ends, columns: list[int]) -> Ends:
    values, *sides = _shared_codes(table, columns[0], columns[1], names=False)
    cells, codes = np.concatenate([ends.pre, ends.post]), np.concatenate(sides)
    stated = ~np.array(list(map(is_missing, values)))[codes]
    usual = np.zeros(len(ends.names), np.int32)
    usual[cells[stated]] = codes[stated]
    if not (differs := stated & (usual[cells] != codes)).any():
        return ends
    joined, pairs = pd.factorize(cells.astype(np.int64) * len(values) + codes)
    parts = zip(*np.divmod(pairs, len(values)), strict=True)
    names = [f"{ends.names[cell]} {values[value]}".strip() for cell, value in parts]
    titles = listing(table.header[k] for k in columns)
    example = differs.argmax()
    note(
        f"{table.sheet.where}: '{ends.names[cells[example]]}' is several cells, which {titles} "
        f"tell apart, so the nodes have names such as '{names[joined[example]]}'. To merge them, "
        "name the ends with --pre-column and --post-column (pre_column=, …)."
    )
    pre, post = np.split(joined.astype(np.int32), 2)
    return Ends(names, pre, post, ends.columns + columns)
