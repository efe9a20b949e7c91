"""Files of graphs, whose edges' attributes are the columns of a table, and nodes' one of cells."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from clinc._base.errors import ClincError
from clinc._base.machine import require_memory
from clinc.io.columnar import ArrowSheet
from clinc.io.connectomes.cells import cell_columns
from clinc.io.connectomes.contents import FOR_GRIDS, Choices, Contents
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.connectomes.labels import distinct
from clinc.io.grid import as_text
from clinc.io.tables import Table, table_of
from clinc.io.text import read_bytes, read_text

Attributes: TypeAlias = dict[str, Any]

_BYTES_PARSED = 30  # in memory, for each byte of the file
_ATTRIBUTE = re.compile(
    r"""'([^']+)': (?:np\.\w+\()?('[^']*'|"[^"]*"|[^,()'"{}\[\]]+)\)?(?:, |$)"""
)


@dataclass
class StoredGraph:
    """Nodes by their id in the file, and edges as (id, id, whether directed, attributes)."""

    nodes: dict[Any, Attributes] = field(default_factory=dict)
    edges: list[tuple[Any, Any, bool, Attributes]] = field(default_factory=list)


def read_graphml(path: Path, choices: Choices) -> Contents:
    """GraphML."""
    import networkx as nx

    content = io.BytesIO(parsable(read_bytes(path)))
    graph = _parsed(path, "GraphML", lambda: nx.read_graphml(content, force_multigraph=True))
    return graph_contents(path, "GraphML", graph, choices, names=["name"])


def read_gml(path: Path, choices: Choices) -> Contents:
    """GML, in which a graph is undirected unless it says otherwise."""
    import networkx as nx

    text = parsable(read_text(path))
    # NetworkX refuses repeated edges unless it is told to expect them.
    text = re.sub(r"^\s*multigraph\s+[01]\b", "", text, count=1, flags=re.MULTILINE)
    text = re.sub(r"^\s*graph\s*\[", "graph [ multigraph 1 ", text, count=1, flags=re.MULTILINE)
    graph = _parsed(path, "GML", lambda: nx.parse_gml(text, label=None))
    return graph_contents(path, "GML", graph, choices, names=["name", "label"])


def read_attribute_list(path: Path, choices: Choices) -> Contents:
    """NetworkX's own list, of lines such as ``A B {'weight': 3}``."""
    graph = StoredGraph()
    for number, line in enumerate(parsable(read_text(path)).split("\n"), 1):
        if not line.strip() or line.startswith("#"):
            continue
        ends, _, data = line.strip().partition("{")
        names = ends.split(ends[-1:] or " ")[:-1]
        if len(names) != 2 or _ATTRIBUTE.sub("", data[:-1]) or not data.endswith("}"):
            raise ClincError(
                f"{path}, line {number}: expected two names and plain attributes, as in "
                "A B {'weight': 3}. Save the graph as GraphML."
            )
        attributes = {key: value.strip("'\"") for key, value in _ATTRIBUTE.findall(data[:-1])}
        graph.nodes |= {name: {} for name in names}
        graph.edges.append((names[0], names[1], True, attributes))
    return graph_contents(path, "NetworkX's list", graph, choices, names=[])


def parsable(content: Any) -> Any:
    """A file's content, if there is room for it as Python objects."""
    require_memory(_BYTES_PARSED * len(content), "Save the edges as a table, in CSV or Parquet.")
    return content


def graph_contents(
    path: Path, kind: str, graph: StoredGraph, choices: Choices, names: list[str]
) -> Contents:
    """Nodes are named by the first attribute of `names` that tells them apart, or else by id."""
    choices.refuse(
        f"{path} is a graph, in {kind}", "sheet", *FOR_GRIDS, "pre_column", "post_column"
    )
    offered = ([as_text(cell.get(key)) for cell in graph.nodes.values()] for key in names)
    nodes = next((n for n in offered if all(n) and distinct(n)), list(map(as_text, graph.nodes)))
    if not graph.edges or not all(nodes) or not distinct(nodes):
        raise ClincError(
            f"{path} has no edges, or its nodes lack ids of their own. Export it again."
        )
    name_of = dict(zip(graph.nodes, nodes, strict=True))
    if strays := [end for edge in graph.edges for end in edge[:2] if end not in name_of]:
        raise ClincError(f"{path} has an edge of '{strays[0]}', which is no node. Export it again.")
    rows = [
        {"pre": name_of[pre], "post": name_of[post]}
        | {key: value for key, value in data.items() if key not in ("id", "key", "pre", "post")}
        for pre, post, _, data in graph.edges
    ]
    two_way = np.array([not directed for _, _, directed, _ in graph.edges])
    if choices.type == "gap" and two_way.any():
        for row, undirected in zip(rows, two_way, strict=True):
            row["type"] = row.get("type") or ("gap" if undirected else "chemical")
    table = _records(path, rows, "edge")
    contents = read_edge_table(table, choices, nodes, two_way=two_way)
    if contents.two_way is not None and choices.type != "gap" and not choices.undirected:
        raise ClincError(
            f"{path} has undirected edges. If they act both ways, pass --undirected "
            "(undirected=True), and if they are gap junctions, --type gap (type=). Otherwise "
            "export it with directions."
        )
    cells = [
        {"node id": name} | cell for name, cell in zip(nodes, graph.nodes.values(), strict=True)
    ]
    contents.cells |= cell_columns(_records(path, cells, "node"), 0)
    contents.layout = f"{kind}, as {contents.layout}"
    return contents


def _parsed(path: Path, kind: str, parse: Callable[[], Any]) -> StoredGraph:
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = parse()
        cell, edge = (dict(graph.graph.get(f"{part}_default", {})) for part in ("node", "edge"))
    except Exception as error:  # NetworkX lets those of its parsers through
        raise ClincError(f"{path} is not valid {kind} ({error}). Export it again.") from None
    directed = graph.is_directed()
    return StoredGraph(
        {node: cell | data for node, data in graph.nodes(data=True)},
        [(pre, post, directed, edge | data) for pre, post, data in graph.edges(data=True)],
    )


def _records(path: Path, records: list[Attributes], unit: str) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    require_memory(8 * len(keys) * len(records), "Save the graph with fewer attributes.")
    columns = {str(key): [as_text(record.get(key)) for record in records] for key in keys}
    try:
        return table_of(ArrowSheet(path, pa.table(columns), unit), bool)
    except UnicodeError as error:
        raise ClincError(f"{path} holds broken text ({error}). Export it again.") from None
