"""Gephi's GEXF. NetworkX's reader drops the type of an edge, and refuses mixed directions."""

from pathlib import Path
from xml.etree import ElementTree

from clinc._base.errors import ClincError
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.connectomes.graphs import Attributes, StoredGraph, graph_contents, parsable
from clinc.io.text import read_bytes

_DIRECTIONS = ("directed", "undirected", "mutual")


def read_gexf(path: Path, choices: Choices) -> Contents:
    """A graph that does not change in time. An edge is undirected and of weight 1 by default."""
    try:
        element = ElementTree.fromstring(bytes(parsable(read_bytes(path)))).find("{*}graph")
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise ClincError(f"{path} is not valid GEXF ({error}). Export it again.") from None
    if element is None or element.find(".//{*}attvalue[@start]") is not None:
        raise ClincError(f"{path} has no graph, or one that changes in time. Export one moment.")
    graph = StoredGraph()
    titles, defaults = _declared(element, "node")
    for node in element.iterfind(".//{*}node"):
        graph.nodes[node.get("id")] = (
            {"label": node.get("label")} | defaults | _values(node, titles)
        )
    titles, defaults = _declared(element, "edge")
    usual = element.get("defaultedgetype", "undirected").lower()
    for edge in element.iterfind(".//{*}edge"):
        data = defaults | _values(edge, titles)
        data.pop("networkx_key", None)
        data["weight"] = edge.get("weight", data.get("weight", 1))
        direction = edge.get("type", usual).lower()
        if direction not in _DIRECTIONS:  # NetworkX writes an attribute 'type' here
            data["type"], direction = direction, usual
        data |= {key: edge.get(key) for key in ("kind", "label") if edge.get(key)}
        ends = edge.get("source"), edge.get("target")
        graph.edges.append((*ends, direction != "undirected", data))
        if direction == "mutual" and ends[0] != ends[1]:
            graph.edges.append((*ends[::-1], True, data))
    return graph_contents(path, "GEXF", graph, choices, names=["label"])


def _declared(graph: ElementTree.Element, part: str) -> tuple[dict[str, str], Attributes]:
    """The title of each attribute by its id, and the defaults by title."""
    declared = graph.findall(f"{{*}}attributes[@class='{part}']/{{*}}attribute")
    titles = {item.get("id", ""): item.get("title") or item.get("id", "") for item in declared}
    defaults = {titles[item.get("id", "")]: item.findtext("{*}default") for item in declared}
    return titles, {title: value for title, value in defaults.items() if value is not None}


def _values(element: ElementTree.Element, titles: dict[str, str]) -> Attributes:
    values = element.iterfind("{*}attvalues/{*}attvalue")
    given = {item.get("for") or item.get("id", ""): item.get("value") for item in values}
    return {titles.get(key, key): value for key, value in given.items()}
