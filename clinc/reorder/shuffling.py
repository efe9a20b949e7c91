"""Random wiring with the same degrees, against which an order's feedback is judged."""

import numpy as np
from scipy import sparse

from clinc._base.units import Integers
from clinc.circuit import Circuit
from clinc.reorder.graph import Graph

_ROUNDS = 20  # in each, every edge is offered one swap


def shuffled(graph: Graph, rng: np.random.Generator) -> Circuit:
    """Swap the targets of pairs of edges, wherever that makes no self-loop and no double edge.

    Every node keeps its numbers of inputs and outputs, and the weights that it sends (Maslov &
    Sneppen 2002).
    """
    pre, post = graph.pre, graph.post.copy()
    for _ in range(_ROUNDS):
        pairs = rng.permutation(len(pre))[: len(pre) // 2 * 2].reshape(2, -1)
        targets = post[pairs[::-1]]
        present, proposed = pre * graph.size + post, pre[pairs] * graph.size + targets
        allowed = (_is_new(proposed, present) & (pre[pairs] != targets)).all(axis=0)
        allowed &= rng.random(len(allowed)) < 0.9  # or a small circuit would swap back and forth
        post[pairs[:, allowed]] = targets[:, allowed]
    shape = graph.size, graph.size
    return Circuit.from_matrix(sparse.coo_array((graph.weight, (post, pre)), shape=shape))


def _is_new(proposed: Integers, present: Integers) -> np.ndarray:
    """Whether each proposed edge is neither present nor proposed twice."""
    taken = np.sort(np.concatenate([present, proposed.ravel()]))
    return ~np.isin(proposed, taken[1:][taken[1:] == taken[:-1]])
