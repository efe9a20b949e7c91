"""Pajek's networks. NetworkX's reader loses the arcs of a file that also has edges."""

import re
from pathlib import Path

from clinc._base.errors import ClincError
from clinc.io.connectomes.contents import Choices, Contents, numbered_nodes
from clinc.io.connectomes.graphs import Attributes, StoredGraph, graph_contents, parsable
from clinc.io.text import read_text

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_VERTEX = re.compile(r"[0-9]{1,18}")
_LISTS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_KEPT = ("type", "delay_ms", "transmitter", "nt_type")  # the rest say how to draw


def read_pajek(path: Path, choices: Choices) -> Contents:
    """Vertices, and then arcs, undirected edges, lists of either, or a matrix of arcs."""
    graph, section, relation, row = StoredGraph(), "", {}, 0
    for number, line in enumerate(parsable(read_text(path)).split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(line)]
        if not words or line.lstrip().startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                relation = {"relation": words[-1]} if words[1:] and words[1][:1] == ":" else {}
                _begin(graph, words, str(path))
            elif section == "*vertices":
                graph.nodes[_vertex(graph, words[0])] = {"label": (words[1:] or words)[0]}
            elif section in _LISTS:
                row += 1
                for pre, post, data in _edges(graph, section, words, row):
                    graph.edges.append((pre, post, "edges" not in section, relation | data))
        except ClincError as error:
            raise ClincError(f"{path}, line {number}: {error}") from None
    for vertex, cell in graph.nodes.items():
        cell.setdefault("label", vertex)
    return graph_contents(path, "Pajek", graph, choices, names=["label"])


def _begin(graph: StoredGraph, words: list[str], where: str) -> None:
    section = words[0].lower()
    if section in ("*network", "*vertices") and graph.edges:
        raise ClincError("a second network or a partition begins. Save the one network alone.")
    if section == "*vertices" and words[1:] and _VERTEX.fullmatch(words[1]):
        graph.nodes = {int(k) + 1: {} for k in numbered_nodes(int(words[1]), where)}
    elif section not in ("*network", *_LISTS):
        raise ClincError(f"found '{words[0]}', expected *Vertices with a count, *Arcs or *Edges.")


def _edges(
    graph: StoredGraph, section: str, words: list[str], row: int
) -> list[tuple[int, int, Attributes]]:
    if section == "*matrix":
        if len(words) != len(graph.nodes):
            raise ClincError(f"{len(words)} numbers, expected one for each vertex.")
        return [(row, k, {"weight": word}) for k, word in enumerate(words, 1) if word != "0"]
    if section.endswith("list"):
        pre, *others = (_vertex(graph, word) for word in words)
        return [(pre, post, {"weight": 1}) for post in others]
    if len(words) < 2:
        raise ClincError("expected the numbers of two vertices.")
    weighted = (len(words) > 2 and not words[2].isalpha()) or words[2:3] in (["nan"], ["inf"])
    pairs = words[2 + weighted :]
    data = {key: value for key, value in zip(pairs[::2], pairs[1::2], strict=False) if key in _KEPT}
    weight = {"weight": words[2] if weighted else 1}
    return [(_vertex(graph, words[0]), _vertex(graph, words[1]), weight | data)]


def _vertex(graph: StoredGraph, word: str) -> int:
    if not _VERTEX.fullmatch(word) or int(word) not in graph.nodes:
        raise ClincError(f"found '{word}', expected a vertex from 1 to {len(graph.nodes)}.")
    return int(word)
