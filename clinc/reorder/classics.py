"""The methods that Borst & Leibold (2023) compare. Each gives the position of every node."""

from itertools import chain, permutations

import numpy as np
from scipy.sparse import csgraph

from clinc._base.errors import ClincError
from clinc._base.units import Integers
from clinc.reorder.graph import Graph, ranks

_DAMPING = 0.85
_BRUTE_FORCE_NODES = 10


def cuthill_mckee(graph: Graph) -> Integers:
    """Reverse Cuthill-McKee: a narrow band about the diagonal, whatever the directions.

    The band is as narrow from either end, so each connected part runs the way with less feedback.
    """
    rank = np.argsort(csgraph.reverse_cuthill_mckee(graph.matrix))
    parts, part = csgraph.connected_components(graph.matrix, connection="weak")
    excess = graph.weight * np.where(graph.backward(rank), 1, -1)
    turned = np.bincount(part[graph.pre], excess, parts) > 0
    return ranks(np.where(turned[part], -rank, rank), part)


def pagerank(graph: Graph) -> Integers:
    """By weighted PageRank, with the most important node last."""
    sent = graph.matrix.sum(axis=1)
    share = np.divide(_DAMPING, sent, out=np.zeros(graph.size), where=sent > 0)
    importance = np.full(graph.size, 1 / graph.size)
    received = graph.matrix.T
    for _ in range(170):  # 0.85 to this power is 1e-12
        importance = received @ (importance * share)
        importance += (1 - importance.sum()) / graph.size
    return ranks(importance)


def tarjan(graph: Graph) -> Integers:
    """Strongly connected components in topological order, each in depth-first order."""
    return graph.arranged(graph.depth_first())


def modified_tarjan(graph: Graph) -> Integers:
    """As `tarjan`, with each component rotated to where it has the least backward weight."""
    rank, inner = tarjan(graph), graph.recurrent()
    # Moving a component's first node to its end turns round every edge of that node.
    turned = inner.matrix.sum(axis=1) - inner.matrix.sum(axis=0)
    order = np.argsort(rank)
    cuts = np.flatnonzero(np.diff(graph.component[order])) + 1
    rotated = [
        np.roll(nodes, -np.argmin(np.cumsum(turned[nodes]) - turned[nodes]))
        for nodes in np.split(order, cuts)
    ]
    return np.argsort(np.concatenate(rotated))


def brute_force(graph: Graph) -> Integers:
    """The best of all permutations."""
    if graph.size > _BRUTE_FORCE_NODES:
        raise ClincError(
            f"Brute force takes at most {_BRUTE_FORCE_NODES} nodes, and this circuit has "
            f"{graph.size}. The method 'exact' gives the same optimum."
        )
    every = np.fromiter(chain.from_iterable(permutations(range(graph.size))), np.int8)
    positions = every.reshape(-1, graph.size).T.copy()
    costs = np.zeros(positions.shape[1])
    for pre, post, weight in zip(graph.pre, graph.post, graph.weight, strict=True):
        costs += weight * (positions[pre] > positions[post])
    return positions[:, np.argmin(costs)].astype(np.int64)
