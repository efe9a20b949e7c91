"""A matrix and its labels as edges, whatever file they came from."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, listing, note
from clinc._base.nodes import match_names
from clinc.circuit.edges import edge_records
from clinc.io.connectomes.contents import FOR_TABLES, Choices, Contents, holds_gaps, numbered_nodes
from clinc.io.connectomes.directions import IF_UNDIRECTED, is_triangular


def square_contents(
    where: str, title: str, matrix: Any, names: list[str] | None, choices: Choices
) -> Contents:
    """An array, dense or sparse, whose rows and columns are the same nodes."""
    choices.refuse(f"{where} holds a matrix of nothing but weights", *FOR_TABLES, "labels")
    size = matrix.shape[0]
    if matrix.shape != (size, size) or (names and len(names) != size):
        raise ClincError(
            f"{where}: '{title}' has the shape {matrix.shape}. Expected a square matrix"
            + (f", with a row for each of the {len(names)} names." if names else ".")
        )
    nodes = names or numbered_nodes(size, where)
    if not names and choices.cells is None:
        note(
            f"{where} has no names, so its nodes are numbered from 0. A list of their names goes "
            "in --cells (cells=)."
        )
    if not sparse.issparse(matrix):  # without a dense copy in floats
        places = np.nonzero(matrix)
        matrix = sparse.coo_array((matrix[places].astype(float), places), shape=matrix.shape)
    contents = matrix_contents(where, title, matrix.astype(float), [nodes, nodes], choices)
    return replace(contents, numbered=not names)


def matrix_contents(
    where: str, title: str, matrix: Any, axes: list[list[str]], choices: Choices
) -> Contents:
    """A sparse matrix with the labels of its rows and columns; `title` is its name in the file."""
    rows, columns = _matched(where, *axes)
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    # A name on one axis alone, with no connection, may as well be a heading or a footnote.
    used = {rows[k] for k in np.unique(entries.row)} | {columns[k] for k in np.unique(entries.col)}
    used |= set(rows) & set(columns)
    names = [name for name in dict.fromkeys(rows + columns) if name]
    index = {name: k for k, name in enumerate(name for name in names if name in used)}
    ends = [
        np.array([index.get(name, -1) for name in labels], np.int64)[positions]
        for labels, positions in ((rows, entries.row), (columns, entries.col))
    ]
    pre, post = ends[::-1] if choices.rows == "post" else ends
    records = _finite(where, edge_records(pre, post, entries.data), list(index))

    layout = f"a matrix of {len(rows):,} rows and {len(columns):,} columns"
    if holds_gaps(title, choices):
        edges, gaps, layout = records[:0], records, f"{layout}, of gap junctions"
    else:
        edges, gaps = records, records[:0]
        if not choices.undirected:
            layout += f", with {choices.rows or 'pre'}synaptic cells in the rows"
            _note_direction(where, records, len(index), set(rows) == set(columns), choices)
    if unused := [name for name in names if name not in used]:
        layout += f"; without {listing(unused, most=10)}, unconnected and on one axis only"
    return Contents(where, layout, list(index), edges, gaps)


def _matched(where: str, rows: list[str], columns: list[str]) -> tuple[list[str], list[str]]:
    """The columns' labels spelt as the rows spell them."""
    for labels in (rows, columns):
        if repeated := [label for label, times in Counter(labels).items() if label and times > 1]:
            raise ClincError(f"{where}: the label '{repeated[0]}' repeats. Give each cell its own.")
    spelling = match_names(filter(None, columns), rows, where)
    columns = [spelling.get(label, label) for label in columns]
    strays = sorted(set(rows) ^ set(columns) - {""})
    if len(rows) == len(columns) and 0 < len(strays) <= len(rows):
        note(f"{where}: {listing(strays)} each label a row or a column only. Check the spelling.")
    elif len(rows) == len(columns) and strays:
        note(
            f"{where}: the rows and the columns are mostly different cells. If they are the same "
            "under other names, pass --labels rows or --labels columns (labels=)."
        )
    return rows, columns


def _finite(where: str, records: np.ndarray, nodes: list[str]) -> np.ndarray:
    """A diagonal or a whole triangle may be missing; elsewhere, a missing weight is not a zero."""
    missing, side = np.isnan(records["weight"]), np.sign(records["post"] - records["pre"])
    triangle = len(nodes) * (len(nodes) - 1) // 2
    unused = [s for s in (-1, 1) if np.count_nonzero(missing & (side == s)) == triangle > 1]
    records = records[~(missing & np.isin(side, [0, *unused[:1]]))]
    if (bad := ~np.isfinite(records["weight"])).any():
        pre, post, _, weight = records[bad.argmax()]
        raise ClincError(
            f"{where}: the weight from '{nodes[pre]}' to '{nodes[post]}' is "
            f"{'missing' if np.isnan(weight) else weight}, expected a number. Write 0 where there "
            "is no edge."
        )
    return records


def _note_direction(
    where: str, edges: np.ndarray, size: int, is_square: bool, choices: Choices
) -> None:
    pre, post = edges["pre"], edges["post"]
    weights = sparse.csr_array((edges["weight"], (pre, post)), shape=(size, size))
    unstated = choices.undirected is None and is_square
    # Whoever states the rows expects a direction, so then only a well-filled triangle is noted.
    if unstated and is_triangular(pre, post, fewest=3 if choices.rows is None else size):
        note(f"{where} is triangular, so no connection is returned. {IF_UNDIRECTED}")
    if choices.rows is not None:
        return
    if unstated and np.any(pre != post) and not (weights != weights.T).nnz:
        note(
            f"{where} is symmetric, so each connection acts both ways. Say so with --undirected "
            "(undirected=True), or pass --type gap if they are gap junctions."
        )
    else:
        note(f"{where}: took the rows to be presynaptic. If not, pass --rows post (rows=).")
