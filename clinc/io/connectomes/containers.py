"""Connectomes in NumPy's files and in GraphML."""

import io
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from scipy import sparse

from clinc._base.errors import ClincError, listing, note
from clinc.io.arrays import read_arrays
from clinc.io.columnar import ArrowSheet
from clinc.io.connectomes.cells import cell_columns
from clinc.io.connectomes.columns import is_header, paired_columns
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.connectomes.matrices import matrix_contents
from clinc.io.grid import as_text
from clinc.io.sheets import chosen
from clinc.io.tables import Table, name_problem, table_of
from clinc.io.text import read_bytes
from clinc.recording.measured.columns import simplified

_NAMES = ("nodes", "names", "labels", "neurons", "cells", "ids", "nodenames", "nodeids")


def read_numpy(path: Path, choices: Choices) -> Contents:
    """A dense or SciPy-sparse matrix, or arrays such as `pre`, `post` and `weight`."""
    arrays = read_arrays(path)
    key = next((key for key in arrays if simplified(key) in _NAMES and arrays[key].ndim == 1), None)
    names = None if key is None else _names(path, key, arrays.pop(key))
    columns = {name: array for name, array in arrays.items() if array.ndim == 1}
    if choices.sheet is None and is_header(list(columns), choices):
        return read_edge_table(_edge_arrays(path, columns, names), choices, names)

    title, matrix = _matrix(path, arrays, choices.sheet)
    if matrix.shape[0] != matrix.shape[1] or (names and len(names) != matrix.shape[0]):
        raise ClincError(
            f"{path}: '{title}' has the shape {matrix.shape}. Expected a square matrix"
            + (f", with a row for each of the {len(names)} names." if names else ".")
        )
    if not np.isfinite(matrix.data).all():
        k = np.isfinite(matrix.data).argmin()
        raise ClincError(
            f"{path}: {title}[{matrix.row[k]}, {matrix.col[k]}] is {matrix.data[k]}, expected a "
            "number. Write 0 where there is no edge."
        )
    if names is None:
        note(f"{path} has no array 'nodes', so its nodes are numbered from 0.")
        names = [str(k) for k in range(matrix.shape[0])]
    return matrix_contents(str(path), title, matrix, [names, names], choices)


def is_graphml(path: Path) -> bool:
    """Whether a file is GraphML, by its name or its first lines."""
    if ".graphml" in path.name.casefold():
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return b"<graphml" in file.read(2000)


def read_graphml(path: Path, choices: Choices) -> Contents:
    """Read the edges' attributes as the columns of a table, and the nodes' as one of cells."""
    import networkx as nx

    content = io.BytesIO(read_bytes(path))
    try:
        graph = nx.read_graphml(content, force_multigraph=True)
    except (ElementTree.ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise ClincError(f"{path} is not valid GraphML ({error}). Export it again.") from None
    cells = [graph.graph.get("node_default", {}) | data for _, data in graph.nodes(data=True)]
    # igraph numbers its nodes, and keeps their names in an attribute.
    named = [as_text(cell.get("name")) for cell in cells]
    names = named if all(named) and len(set(named)) == len(named) else list(map(as_text, graph))
    name_of = dict(zip(graph, names, strict=True))
    edges = [
        {"pre": name_of[pre], "post": name_of[post]} | graph.graph.get("edge_default", {}) | data
        for pre, post, data in graph.edges(data=True)
    ]
    if not graph.is_directed():
        if choices.type != "gap":
            raise ClincError(
                f"{path} is undirected. If it holds gap junctions, pass --type gap (type=); "
                "otherwise export it with directions."
            )
        edges = [edge | {"type": "gap"} for edge in edges]
    contents = read_edge_table(_records(path, edges, "edge", skip="id"), choices, names)
    nodes = [{"node id": name} | cell for name, cell in zip(names, cells, strict=True)]
    contents.cells |= cell_columns(_records(path, nodes, "node"), 0)
    return contents


def _records(path: Path, records: list[dict[str, Any]], unit: str, skip: str = "") -> Table:
    keys = dict.fromkeys(key for record in records for key in record if key != skip)
    columns = {key: [as_text(record.get(key)) for record in records] for key in keys}
    return table_of(ArrowSheet(path, pa.table(columns), unit), bool)


def _names(path: Path, key: str, array: np.ndarray) -> list[str]:
    names = [as_text(name) for name in array.tolist()]
    for k, name in enumerate(names):
        if problem := name_problem(name):
            raise ClincError(f"{path}: {key}[{k}] {problem}")
    return names


def _edge_arrays(path: Path, columns: dict[str, np.ndarray], names: list[str] | None) -> Table:
    if len({len(array) for array in columns.values()}) > 1:
        sizes = ", ".join(f"'{key}' {len(array)}" for key, array in columns.items())
        raise ClincError(f"{path}: the arrays of the edges differ in length: {sizes}.")
    keys = list(columns)
    ends = [keys[k[0]] for pair in paired_columns(keys).values() for k in pair.values()][:2]
    if names and ends and all(columns[end].dtype.kind in "iu" for end in ends):
        numbers = np.union1d(*(columns[end] for end in ends))
        if not set(map(str, numbers)) <= set(names):  # then they are positions among the names
            if numbers[0] < 0 or numbers[-1] >= len(names):
                raise ClincError(f"{path}: {listing(ends)} hold neither names nor their positions.")
            columns = columns | {end: np.array(names)[columns[end]] for end in ends}
    try:
        return table_of(ArrowSheet(path, pa.table(columns)), bool)
    except pa.ArrowException as error:
        raise ClincError(f"{path}: the arrays must hold real numbers or text ({error}).") from None


def _matrix(
    path: Path, arrays: dict[str, np.ndarray], sheet: str | None
) -> tuple[str, sparse.coo_array]:
    if {"format", "shape", "data"} <= arrays.keys():
        try:
            return "matrix", sparse.coo_array(sparse.load_npz(path), dtype=float)
        except (ValueError, KeyError) as error:
            raise ClincError(f"{path} is a damaged sparse matrix ({error}).") from None
    titles = [
        key for key, array in arrays.items() if array.ndim == 2 and array.dtype.kind in "biuf"
    ]
    if not titles:
        raise ClincError(
            f"{path} holds {listing(arrays) or 'no arrays'}. Expected a square matrix, or the "
            "arrays pre, post and weight."
        )
    if sheet is None and len(titles) > 1:
        raise ClincError(
            f"{path} has the matrices {listing(titles)}. Choose one with --sheet (sheet=)."
        )
    title = titles[0] if sheet is None else chosen(sheet, titles, f"{path} has no matrix")
    return title, sparse.coo_array(arrays[title].astype(float))
