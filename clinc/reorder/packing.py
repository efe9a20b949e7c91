"""A quick lower bound: cycles that share out the edges' weights.

Every order breaks every cycle. So if cycles are given amounts that add up, on each edge, to no more
than its weight, no order has less backward weight than the sum of the amounts.
"""

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.reorder.budget import Budget
from clinc.reorder.graph import Graph
from clinc.reorder.kernels import pack_cycles

_LEAST_EFFORT, _SHARED_EFFORT = 1500, 10**7  # edges looked at: for one cycle, and for all
_BATCH = 5000


def packed(graph: Graph, rank: Integers, budget: Budget) -> Floats:
    """The amounts, by the edge that closes each cycle. A good order guides the search for them."""
    pre, post = rank[graph.pre], rank[graph.post]
    forward, backward = np.flatnonzero(pre < post), np.flatnonzero(pre > post)
    rows = np.concatenate([2 * pre[forward], 2 * post[forward] + 1])
    targets = np.concatenate([2 * post[forward], 2 * pre[forward] + 1])
    order = np.argsort(rows * 2 * graph.size + np.abs(targets - rows))
    starts = np.searchsorted(rows[order], np.arange(2 * graph.size + 1))
    entry_of = np.empty(len(order), np.int32)
    entry_of[order] = np.arange(len(order))
    paths = starts, targets[order].astype(np.int32), np.roll(entry_of, len(forward))[order]

    # Short backward edges go first: they have the fewest ways round.
    backward = backward[np.argsort((pre - post)[backward], kind="stable")]
    room, amounts = np.tile(graph.weight[forward], 2)[order], np.zeros(len(pre))
    effort = max(_LEAST_EFFORT, _SHARED_EFFORT // max(len(backward), 1))
    for start in range(0, len(backward), _BATCH):
        batch = backward[start : start + _BATCH]
        unmet = graph.weight[batch]
        pack_cycles(*paths, room, post[batch], pre[batch], unmet, effort)
        amounts[batch] = graph.weight[batch] - unmet
        budget.spend()
        if not budget.seconds_left:
            break
    return amounts
