"""The graph that is ordered: positive weights, one edge a pair and direction, no self-loops."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays
from clinc.reorder.kernels import finishing_ranks


@dataclass(frozen=True)
class Graph:
    """Edges sorted by `pre`. An order is given as ranks: the position of each node."""

    size: int
    pre: Integers
    post: Integers
    weight: Floats

    @classmethod
    def of(cls, circuit: Circuit, weighted: bool) -> Graph:
        """The sizes of a circuit's directed edges, or 1 for each connected pair."""
        pre, post, weight, _ = edge_arrays(circuit)
        other = pre != post
        shape = len(circuit), len(circuit)
        matrix = sparse.csr_array((np.abs(weight[other]), (pre[other], post[other])), shape)
        return cls._from_matrix(matrix if weighted else matrix.sign())

    @classmethod
    def _from_matrix(cls, matrix: sparse.csr_array) -> Graph:
        edges = matrix.sorted_indices().tocoo()
        pre, post = (end.astype(np.int64) for end in edges.coords)
        return cls(matrix.shape[0], pre, post, edges.data)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The ``[pre, post]`` matrix, as SciPy's graph routines take it, in the edges' order."""
        starts = np.searchsorted(self.pre, np.arange(self.size + 1)).astype(np.int32)
        content = self.weight, self.post.astype(np.int32), starts
        return sparse.csr_array(content, shape=(self.size, self.size))

    @cached_property
    def component(self) -> Integers:
        """A label for each node, shared by those that can reach each other."""
        return csgraph.connected_components(self.matrix, connection="strong")[1].astype(np.int64)

    def only(self, kept: np.ndarray) -> Graph:
        """The graph with some of its edges."""
        return Graph(self.size, self.pre[kept], self.post[kept], self.weight[kept])

    def compact(self) -> tuple[Graph, Integers]:
        """The graph on the nodes that have edges, and those nodes."""
        used = np.zeros(self.size, bool)
        used[self.pre] = used[self.post] = True
        index = np.cumsum(used) - 1
        nodes = np.flatnonzero(used)
        return Graph(len(nodes), index[self.pre], index[self.post], self.weight), nodes

    def net(self) -> tuple[Graph, float]:
        """The graph with reciprocal edges cancelled, and the feedback that this takes out.

        One edge of a reciprocal pair points backward in any order, so only their difference counts.
        """
        mutual = self.matrix.minimum(self.matrix.T)
        return self._from_matrix(self.matrix - mutual), float(mutual.sum()) / 2

    def recurrent(self) -> Graph:
        """The edges that lie on a cycle."""
        return self.only(self.component[self.pre] == self.component[self.post])

    def backward(self, rank: Integers) -> np.ndarray:
        """Which edges point against an order."""
        return rank[self.pre] > rank[self.post]

    def cost(self, rank: Integers) -> float:
        """The backward weight of an order."""
        return float(self.weight[self.backward(rank)].sum())

    def by_component(self, edge_values: Floats) -> Floats:
        """Sums over the edges that leave the nodes of each component."""
        return np.bincount(self.component[self.pre], edge_values, self.component.max() + 1)

    def depth_first(self) -> Integers:
        """The order in which a depth-first search leaves the nodes, reversed."""
        return self.size - 1 - finishing_ranks(self.matrix.indptr, self.matrix.indices)

    def arranged(self, within: np.ndarray) -> Integers:
        """Components one after another with every edge between them forward, each by `within`."""
        first = np.full(self.component.max() + 1, self.size)
        np.minimum.at(first, self.component, self.depth_first())
        return ranks(within, first[self.component])


def ranks(*keys: np.ndarray) -> Integers:
    """The position of each node when sorted by the keys, the last of them first."""
    rank = np.empty(len(keys[0]), np.int64)
    rank[np.lexsort(keys)] = np.arange(len(rank))
    return rank


def recombined(graph: Graph, first: Integers, second: Integers) -> Integers:
    """An order at least as good as either, from the better one wherever they differ.

    Without the edges that both orders give up, the graph falls into small components, and each
    can follow either order whatever the others do.
    """
    lost = graph.backward(first), graph.backward(second)
    contested = graph.only(~(lost[0] & lost[1]))
    inside = contested.component[contested.pre] == contested.component[contested.post]
    change = contested.backward(second).astype(float) - contested.backward(first)
    take_second = contested.by_component(contested.weight * change * inside) <= 0
    return contested.arranged(np.where(take_second[contested.component], second, first))
