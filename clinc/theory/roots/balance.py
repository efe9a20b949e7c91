"""Units for the nodes in which a recurrent matrix is as small, and so as normal, as possible.

A long chain with weak feedback is nearly defective, and rounding scatters its eigenvalues. A change
of units leaves them where they are and cures that. LAPACK's own balancing compares only
neighbours, and stops far too early on such chains.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, spsolve

from clinc._base.units import Floats, Integers
from clinc.theory.solve import is_thin

_MAX_DENSE_NODES = 600
_NEWTON_STEPS = 60
_FAINTEST = 1e-11  # a floor on the relative squares that keeps Newton's equations solvable
_SETTLED = 0.05  # the change in any log(unit) below which balancing stops
_LITTLE_GAIN = 0.01  # in the log of the squared norm, at which a large, well-mixed graph stops


def log_units(post: Integers, pre: Integers, entries: Floats, nodes: int) -> Floats:
    """The x that minimises the convex Σ aᵢⱼ²·exp 2(xⱼ − xᵢ), by Newton's method."""
    log_size = np.log(np.abs(entries))
    direct = nodes <= _MAX_DENSE_NODES or is_thin(sparse.csr_array((entries, (post, pre))))
    potential = _laplacian_solver(post, pre, nodes, direct)

    def measured(x: Floats) -> tuple[float, Floats, Floats]:
        """The logarithm of the sum of squares, the squares relative to the largest, and x."""
        exponent = 2 * (log_size + x[pre] - x[post])
        relative = np.exp(exponent - exponent.max())
        return exponent.max() + np.log(relative.sum()), relative, x

    # Least squares on the logarithms is already the answer for a ring or a two-way chain.
    starts = potential(np.ones(len(pre)), log_size), np.zeros(nodes)
    cost, squares, x = min(map(measured, starts), key=lambda point: point[0])
    for _ in range(_NEWTON_STEPS):
        step = potential(squares + _FAINTEST, squares / 2)
        if np.abs(step).max() < _SETTLED:
            return x + step
        tried = (measured(x + length * step) for length in (8, 2, 1, 1 / 4, 1 / 32))
        best = min(tried, key=lambda point: point[0])
        if not best[0] < cost - (0 if direct else _LITTLE_GAIN):
            break
        cost, squares, x = best
    return x


def _laplacian_solver(
    post: Integers, pre: Integers, nodes: int, direct: bool
) -> Callable[[Floats, Floats], Floats]:
    """Solve L·x = inflow − outflow, given the edges' weights in the Laplacian L and their flows."""

    def potential(weight: Floats, flow: Floats) -> Floats:
        net = np.bincount(post, flow, nodes) - np.bincount(pre, flow, nodes)
        degree = np.bincount(post, weight, nodes) + np.bincount(pre, weight, nodes)
        degree[degree.argmax()] *= 2  # grounds one node
        if nodes <= _MAX_DENSE_NODES:
            dense = np.zeros((nodes, nodes))
            np.add.at(dense, (post, pre), weight)
            return np.linalg.solve(np.diag(degree) - dense - dense.T, net)
        links = sparse.csr_array((weight, (post, pre)), shape=(nodes, nodes))
        if direct:
            return spsolve((sparse.diags_array(degree) - links - links.T).tocsc(), net)
        laplacian = LinearOperator(links.shape, lambda x: degree * x - links @ x - x @ links)
        return cg(laplacian, net, rtol=0.03, maxiter=30, M=sparse.diags_array(1 / degree))[0]

    return potential
