"""The strongly connected components of a circuit, each rescaled so that its modes are accurate.

Edges between components move no eigenvalue, so leaving them out removes the Jordan blocks of
feedforward chains. Inside a component, a long chain with weak feedback is still nearly defective.
Measuring each node in a unit of its own, chosen to make the matrix as small as possible, cures
that. LAPACK's own balancing compares only neighbours, and stops far too early on such chains.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from clinc.linear.solve import components, is_thin
from clinc.units import Floats, Integers

MAX_DENSE_NODES = 1500
_NEWTON_STEPS = 60
_FAINTEST = 1e-11  # a floor on the relative squares that keeps Newton's equations solvable
_SETTLED = 0.05  # the change in any log(unit) below which balancing stops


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
    size, between = len(members), post != pre
    log_unit = np.zeros(size)
    # A large graph that is not thin has short paths, along which little imbalance builds up.
    if size <= MAX_DENSE_NODES or is_thin(sparse.csr_array((coupling, (post, pre)))):
        log_unit = _log_units(post[between], pre[between], np.log(np.abs(coupling[between])), size)
    balanced = coupling * np.exp(log_unit[pre] - log_unit[post])
    return Block(members, post, pre, balanced, leak, log_unit)


def _log_units(post: Integers, pre: Integers, log_size: Floats, nodes: int) -> Floats:
    """The x that minimises the convex Σ exp 2(log|aᵢⱼ| + xⱼ − xᵢ), by Newton's method."""

    def squares(x: Floats) -> tuple[Floats, float]:
        """The squared entries relative to the largest, and the logarithm of their true sum."""
        exponent = 2 * (log_size + x[pre] - x[post])
        relative = np.exp(exponent - exponent.max())
        return relative, exponent.max() + np.log(relative.sum())

    # Least squares on the logarithms is already the answer for a ring or a two-way chain.
    guess = _potential(post, pre, np.ones(len(pre)), log_size, nodes)
    x = min(guess, np.zeros(nodes), key=lambda start: squares(start)[1])
    for _ in range(_NEWTON_STEPS):
        relative = squares(x)[0]
        step = _potential(post, pre, relative + _FAINTEST, relative / 2, nodes)
        if np.abs(step).max() < _SETTLED:
            return x + step
        tried = [x + length * step for length in (0, 8, 2, 1, 1 / 4, 1 / 32)]
        best = min(tried, key=lambda point: squares(point)[1])
        if best is tried[0]:
            break
        x = best
    return x


def _potential(post: Integers, pre: Integers, weight: Floats, flow: Floats, nodes: int) -> Floats:
    """Solve L·x = inflow − outflow, for the Laplacian L of the edges taken both ways."""
    net = np.bincount(post, flow, nodes) - np.bincount(pre, flow, nodes)
    degree = np.bincount(post, weight, nodes) + np.bincount(pre, weight, nodes)
    degree[degree.argmax()] *= 2  # grounds one node
    if nodes > MAX_DENSE_NODES:
        links = sparse.csc_array((weight, (post, pre)), shape=(nodes, nodes))
        return spsolve((sparse.diags_array(degree) - links - links.T).tocsc(), net)
    links = np.zeros((nodes, nodes))
    links[post, pre] = weight
    return np.linalg.solve(np.diag(degree) - links - links.T, net)
