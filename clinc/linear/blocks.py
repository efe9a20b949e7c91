"""The strongly connected components of a circuit.

Edges between components move no eigenvalue, so leaving them out removes the Jordan blocks of
feedforward chains.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from clinc._base.units import Floats, Integers
from clinc.linear.balance import log_units
from clinc.linear.solve import components

MAX_DENSE_NODES = 1500


@dataclass(frozen=True, eq=False)
class Block:
    """One component's part of A = U(coupling − leak)U⁻¹, where U is the diagonal of units."""

    members: Integers
    post: Integers
    pre: Integers
    coupling: Floats
    leak: Floats
    log_unit: Floats

    def __len__(self) -> int:
        return len(self.members)

    @property
    def shift(self) -> float:
        """The least leak. Adding it to the diagonal keeps weak weights from being rounded away."""
        return float(self.leak.min())

    @property
    def excitatory(self) -> bool:
        """Whether no node inhibits another, which makes the slowest mode real."""
        return bool(np.all(self.coupling[self.post != self.pre] >= 0))

    def dense(self) -> Floats:
        """The balanced matrix plus `shift`."""
        matrix = np.diag(self.shift - self.leak)
        matrix[self.post, self.pre] += self.coupling
        return matrix

    def csr(self) -> sparse.csr_array:
        """The balanced matrix plus `shift`, stored sparsely."""
        ends = self.post.astype(np.int32), self.pre.astype(np.int32)
        coupling = sparse.csr_array((self.coupling, ends), shape=(len(self), len(self)))
        return (coupling + sparse.diags_array(self.shift - self.leak)).tocsr()


def split(weights: sparse.csr_array, tau: Floats) -> tuple[Integers, list[Block]]:
    """The nodes that are components by themselves, and a block for each other component."""
    label, edges = components(weights), weights.tocoo()
    inside = np.flatnonzero(label[edges.row] == label[edges.col])
    inside = inside[np.argsort(label[edges.row[inside]], kind="stable")]
    post, pre, weight = edges.row[inside], edges.col[inside], edges.data[inside]
    order, sizes = np.argsort(label, kind="stable"), np.bincount(label)
    first_node = np.append(0, np.cumsum(sizes))
    first_edge = np.searchsorted(label[post], np.arange(len(sizes) + 1))
    local = np.argsort(order) - first_node[label]
    blocks = []
    for (start, stop), own in zip(pairwise(first_node), pairwise(first_edge), strict=True):
        if stop - start > 1:
            members, span = order[start:stop], slice(*own)
            ends, coupling = (local[post[span]], local[pre[span]]), weight[span] / tau[post[span]]
            blocks.append(_balanced(members, *ends, coupling, 1 / tau[members]))
    return np.flatnonzero(sizes[label] == 1), blocks


def _balanced(
    members: Integers, post: Integers, pre: Integers, coupling: Floats, leak: Floats
) -> Block:
    between = post != pre
    log_unit = log_units(post[between], pre[between], coupling[between], len(members))
    balanced = coupling * np.exp(log_unit[pre] - log_unit[post])
    return Block(members, post, pre, balanced, leak, log_unit)
