"""Connectomes among the named arrays of NumPy, MATLAB and HDF5 files."""

import difflib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy import sparse

from clinc._base.errors import ClincError, listing, note
from clinc._base.machine import require_room
from clinc.io.columnar import ArrowSheet
from clinc.io.connectomes.adjacency import square_contents
from clinc.io.connectomes.columns import is_header, paired_columns
from clinc.io.connectomes.contents import FOR_GRIDS, Choices, Contents
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.connectomes.formats import not_read
from clinc.io.connectomes.labels import distinct
from clinc.io.grid import as_text
from clinc.io.sheets import chosen
from clinc.io.tables import Table, name_problem, table_of
from clinc.io.variables import StoredArray, Variables, read_variables, refusing_damage
from clinc.recording.measured.columns import simplified

_NAMES = ("nodes", "names", "labels", "neurons", "cells", "ids", "nodenames", "nodeids")


def read_numpy(path: Path, choices: Choices) -> Contents:
    """An npy or npz file, also as `scipy.sparse.save_npz` writes it."""
    found = read_variables(path)
    if found.unreadable:
        raise ClincError(f"{path}:{found.hint()}")
    if {"format", "shape", "data"} <= found.keys():
        choices.refuse(f"{path} holds one sparse matrix", "sheet")
        return square_contents(str(path), "matrix", _sparse(path, found), None, choices)
    return _connectome(path, found, choices, first=0)


def read_matlab(path: Path, choices: Choices) -> Contents:
    """A MATLAB file, in which positions count from 1."""
    return _connectome(path, read_variables(path), choices, first=1)


def read_hdf5(path: Path, choices: Choices) -> Contents:
    """Plain HDF5, or that of The Virtual Brain."""
    found = read_variables(path)
    leaves = set(map(_leaf, found))
    if leaves & {"source_node_id", "node_type_id"}:
        raise not_read(path, "SONATA")
    if any(name.startswith("neuroml/") for name in found):
        raise not_read(path, "NeuroML")
    if leaves & {"nwb_version", "pandas_version"}:
        raise not_read(path, "NWB" if "nwb_version" in leaves else "an HDF store of pandas")
    if {"weights", "tract_lengths", "region_labels"} <= found.keys():
        choices = replace(choices, rows=choices.rows or "post", sheet=choices.sheet or "weights")
    return _connectome(path, found, choices, first=0)


def _connectome(path: Path, found: Variables, choices: Choices, first: int) -> Contents:
    """The arrays `pre`, `post` and `weight`; or else a square matrix, or an array of edges."""
    vectors = {name: array for name, array in found.items() if _is_vector(array)}
    matrices = [name for name, array in found.items() if _is_matrix(array)]
    groups = dict.fromkeys(name.rpartition("/")[0] for name in vectors)
    members = {g: [name for name in vectors if name.rpartition("/")[0] == g] for g in groups}
    tables = [g for g, names in members.items() if is_header(list(map(_leaf, names)), choices)]
    squares = [name for name in matrices if len(set(found[name].shape)) == 1]
    if choices.sheet is not None:
        title = _chosen_array(path, choices.sheet, [*filter(None, tables), *matrices])
    elif len(candidates := tables or squares or matrices) == 1:
        title = candidates[0]
    elif candidates:
        raise ClincError(
            f"{path} has the matrices {listing(candidates, most=40)}. Choose one with --sheet "
            "(sheet=)."
        )
    else:
        held = ", ".join(f"'{name}' {array.shape}" for name, array in list(found.items())[:8])
        raise ClincError(
            f"{path} holds {held or 'no arrays'}. Expected a square matrix, or the arrays pre, "
            f"post and weight.{found.hint()}"
        )

    key = next((name for name in vectors if simplified(_leaf(name)) in _NAMES), None)
    if title in tables:
        columns = {_leaf(name): _values(vectors[name]) for name in members[title] if name != key}
    elif title not in squares and _lists_edges(found[title]):
        roles = ["pre", "post", "weight"][: found[title].shape[1]]
        columns = dict(zip(roles, found[title].dense().T, strict=True))
        note(f"{path}: took the columns of '{title}' to be {listing(roles)}.")
    else:
        return _matrix_contents(path, found, title, choices)
    choices.refuse(f"{path} lists edges, and is no matrix", *FOR_GRIDS)
    names = None if key is None else _names(path, vectors[key])
    return read_edge_table(_edge_table(path, columns, names, first), choices, names)


def _matrix_contents(path: Path, found: Variables, title: str, choices: Choices) -> Contents:
    """The matrix, with the names that have its length. Other such lists describe the cells."""
    size = found[title].shape[0]
    fitting = {name: a for name, a in found.items() if _is_vector(a) and a.size == size}
    called = [name for name in found if _is_vector(found[name]) and _is_called_names(name)]
    texts = [n for n, a in fitting.items() if a.dtype.kind in "US" and distinct(_texts(a))]
    lists = [name for name in called if name in fitting] or texts or called[:1]
    # Of several, as for several matrices, the one that is called most like the matrix.
    lists.sort(key=lambda name: -difflib.SequenceMatcher(None, name, title).ratio())
    if len(lists) > 1:
        note(f"{path}: took the names from '{lists[0]}', not {listing(lists[1:], 'or')}.")
    names = _names(path, found[lists[0]]) if lists else None
    if names is None and found.unreadable:
        note(f"{path}:{found.hint()}")
    contents = square_contents(str(path), title, found[title].read(), names, choices)
    contents.layout = f"'{title}', {contents.layout}"
    contents.cells = {
        _leaf(name): partial(_by_node, contents.nodes, array) for name, array in fitting.items()
    }
    return contents


def _chosen_array(path: Path, name: str, titles: list[str]) -> str:
    inside = [title for title in titles if _leaf(title) == name]
    if name not in titles and len(inside) == 1:
        return inside[0]
    return chosen(
        name.replace(".", "/") if name not in titles else name, titles, f"{path} has no matrix"
    )


def _edge_table(
    path: Path, columns: dict[str, np.ndarray], names: list[str] | None, first: int
) -> Table:
    longest = max(map(len, columns.values()))
    columns = {key: array for key, array in columns.items() if len(array) > 1 or longest == 1}
    if len({len(array) for array in columns.values()}) > 1:
        sizes = ", ".join(f"'{key}' {len(array)}" for key, array in columns.items())
        raise ClincError(f"{path}: the arrays of the edges differ in length: {sizes}.")
    keys = list(columns)
    ends = [keys[k[0]] for pair in paired_columns(keys).values() for k in pair.values()][:2]
    if names and ends and all(_are_whole(columns[end]) for end in ends):
        places = {end: columns[end].astype(np.int64) for end in ends}
        numbers = np.union1d(*places.values())
        if not set(map(str, numbers)) <= set(names):  # then they are positions among the names
            if numbers[0] < first or numbers[-1] >= len(names) + first:
                raise ClincError(f"{path}: {listing(ends)} hold neither names nor their positions.")
            columns |= {end: pa.array(names).take(places[end] - first) for end in ends}
    try:
        return table_of(ArrowSheet(path, pa.table(columns)), bool)
    except pa.ArrowException as error:
        raise ClincError(f"{path}: the arrays must hold real numbers or text ({error}).") from None


def _sparse(path: Path, found: Variables) -> sparse.coo_array:
    require_room(sum(array.size for array in found.values()), "Save a part of it.", str(path))
    with refusing_damage(path, "sparse matrix"):
        matrix = sparse.load_npz(path)
        if hasattr(matrix, "check_format"):  # SciPy trusts the indices
            matrix.check_format()
        if matrix.dtype.kind not in "biuf" or matrix.ndim != 2:
            raise ValueError("it is not a matrix of real numbers")
        return sparse.coo_array(matrix)


def _names(path: Path, array: StoredArray) -> list[str]:
    names = _texts(array)
    for k, name in enumerate(names):
        if problem := name_problem(name):
            raise ClincError(f"{path}: {array.name}[{k}] {problem}")
    return names


def _by_node(nodes: list[str], array: StoredArray) -> dict[str, str]:
    return dict(zip(nodes, _texts(array), strict=True))


def _texts(array: StoredArray) -> list[str]:
    return [as_text(value) for value in _values(array).tolist()]


def _values(array: StoredArray) -> np.ndarray:
    return array.dense().ravel()


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _is_called_names(name: str) -> bool:
    return simplified(_leaf(name)) in _NAMES


def _is_vector(array: StoredArray) -> bool:
    return array.ndim in (1, 2) and array.size == max(array.shape) > 0


def _is_matrix(array: StoredArray) -> bool:
    return array.ndim == 2 and min(array.shape) > 1 and array.dtype.kind in "biuf"


def _lists_edges(array: StoredArray) -> bool:
    """Whether there are two columns of ids, and at most one more."""
    is_narrow = array.shape[1] <= 3 < array.shape[0] and not array.is_sparse
    return is_narrow and _are_whole(array.dense()[:, :2])


def _are_whole(values: np.ndarray) -> bool:
    if values.dtype.kind != "f":
        return values.dtype.kind in "iu"
    return bool(np.all((np.abs(values) < 2**53) & (values == np.round(values))))
