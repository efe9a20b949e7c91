"""Ordering by simulated annealing, in which each node in turn is reinserted anywhere."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from clinc._base.units import Integers
from clinc.reorder.budget import Budget
from clinc.reorder.graph import Graph, ranks
from clinc.reorder.kernels import reinsert

_ENTRIES_A_BATCH = 100_000  # a few milliseconds between looks at the clock
_QUENCH = 0.08  # the last share of a run, in which the temperature falls to nothing


class Annealer:
    """Anneals orders of a graph that has no reciprocal edges, and an edge at every node."""

    def __init__(self, graph: Graph, rng: np.random.Generator) -> None:
        self._rng = rng
        self._tolls = (graph.matrix - graph.matrix.T).tocsr()
        self._batch = max(1, _ENTRIES_A_BATCH // self._tolls.nnz)
        # Order melts near the typical pull on a well-connected node, and has frozen well below
        # the lightest edges that matter to the total.
        pull = np.sqrt(self._tolls.power(2).sum(axis=1))
        self._hot = 0.3 * np.quantile(pull, 0.9)
        weights = np.sort(graph.weight)
        light = weights[np.searchsorted(np.cumsum(weights), 1e-3 * weights.sum())]
        self._cold = 0.08 * min(light, self._hot * 3)

    def run(self, start: Integers, heat: float, budget: Budget) -> Integers:
        """Cool over the whole budget, from a `heat` between 0 (frozen) and 1 (molten)."""
        position = (start + 0.5) / len(start)
        step = 0.0
        while (done := budget.used) < 1:
            # The first batch is small, to learn how much of the budget a sweep takes.
            sweeps = int(np.clip(0.02 / step, 1, self._batch)) if step else 1
            progress = np.minimum(done + step * np.arange(1, sweeps + 1), 1)
            self._sweep(position, self._temperatures(progress, heat))
            budget.spend(sweeps)
            step = max(budget.used - done, 1e-9) / sweeps
        return ranks(position)

    def _temperatures(self, progress: np.ndarray, heat: float) -> np.ndarray:
        first = self._cold * (self._hot / self._cold) ** heat
        stages = np.log([first, self._cold, self._cold / 100])
        return np.exp(np.interp(progress, [0, 1 - _QUENCH, 1], stages))

    def _sweep(self, position: np.ndarray, temperatures: np.ndarray) -> None:
        tolls, draws = self._tolls, self._rng.random((len(temperatures), len(position)))
        reinsert(tolls.indptr, tolls.indices, tolls.data, position, temperatures, draws)


def by_levels(graph: Graph) -> Integers:
    """By the levels h that minimise Σ w·(h_post − h_pre − 1)².

    These trophic levels (MacKay, Johnson & Sansom 2020) get the large-scale order right, which
    annealing is slowest to find.
    """
    links = graph.matrix + graph.matrix.T
    strength = links.sum(axis=1)
    laplacian = sparse.diags_array(strength * (1 + 1e-9)) - links
    imbalance = graph.matrix.sum(axis=0) - graph.matrix.sum(axis=1)
    scaling = sparse.diags_array(1 / strength)
    return ranks(linalg.cg(laplacian, imbalance, rtol=1e-4, maxiter=150, M=scaling)[0])
