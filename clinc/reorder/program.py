"""The integer program: remove the least weight such that every cycle loses an edge.

There are too many cycles to list, so those that a solution leaves whole are added as they are found
(Baharev, Schichl, Neumaier & Achterberg 2021).
"""

from collections.abc import Iterator

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Integers
from clinc.reorder.budget import Budget
from clinc.reorder.graph import Graph

_VIOLATION = 1e-4
_HOP = 1e-5  # added to every length, so that among equals the cycle of fewest edges is found
_ANY_NUMBER = 2**31 - 1


class CycleProgram:
    """HiGHS's model of one graph. `removed` is how much of each edge its last solution cuts."""

    def __init__(self, graph: Graph, guide: Integers) -> None:
        self._graph = graph
        self._unit = float(np.median(graph.weight))
        if np.array_equal(graph.weight, np.round(graph.weight)):
            self._unit = 1.0  # HiGHS prunes far better when it sees that costs are whole
        self._cycles = sparse.csr_array((0, len(graph.pre)))
        self._solver = highspy.Highs()
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("mip_rel_gap", 0.0)
        self._columns = np.arange(len(graph.pre), dtype=np.int32)
        self._solver.addVars(len(graph.pre), np.zeros(len(graph.pre)), np.ones(len(graph.pre)))
        self._solver.changeColsCost(len(graph.pre), self._columns, graph.weight / self._unit)
        self._guide = guide
        self.removed: Floats = np.zeros(len(graph.pre))

    def relaxations(self, budget: Budget, pivots: float) -> Iterator[float]:
        """Solve ever tighter linear relaxations, and yield the lower bound of each."""
        while pivots > 0 and self._add_cycles(budget):
            self._solver.setOptionValue("simplex_iteration_limit", int(min(pivots, _ANY_NUMBER)))
            self._solve(self._solver.getRunTime() + budget.seconds_left)
            pivots -= max(self._solver.getInfo().simplex_iteration_count, 50)
            budget.spend()
            yield self._certified(np.array(self._solver.getSolution().row_dual))

    def solutions(self, best: Integers, budget: Budget) -> Iterator[float]:
        """Solve in whole numbers until no cycle is left or time is up; yield each lower bound."""
        solver, size = self._solver, len(self._columns)
        solver.changeColsIntegrality(size, self._columns, np.ones(size, np.uint8))
        solver.setOptionValue("simplex_iteration_limit", _ANY_NUMBER)
        solver.cbMipInterrupt.subscribe(lambda _: budget.spend())
        while budget.seconds_left:
            solver.setSolution(size, self._columns, self._graph.backward(best).astype(float))
            self._solve(budget.seconds_left)
            self.removed = np.round(self.removed)
            if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                yield float(self.removed @ self._graph.weight)
            else:
                yield max(0.0, solver.getInfo().mip_dual_bound * self._unit)
            if not self._add_cycles(budget):
                return

    def _solve(self, time_limit: float) -> None:
        self._solver.setOptionValue("time_limit", time_limit)
        self._solver.run()
        if (solution := self._solver.getSolution()).value_valid:
            self.removed = np.clip(solution.col_value, 0, 1)

    def _certified(self, duals: Floats) -> float:
        """By weak duality, a bound that holds for any duals, even if the solver stopped early."""
        amounts = np.zeros(self._cycles.shape[0])
        amounts[: len(duals)] = np.maximum(np.nan_to_num(duals), 0) * self._unit
        overdrawn = np.maximum(self._cycles.T @ amounts - self._graph.weight, 0)
        return float(amounts.sum() - overdrawn.sum())

    def _add_cycles(self, budget: Budget) -> bool:
        """Add cycles that are not broken: every cycle has an edge that the guide has backward."""
        graph, removed = self._graph, self.removed
        closing = np.flatnonzero(graph.backward(self._guide) & (removed < 1 - _VIOLATION))
        closing = closing[np.argsort(graph.post[closing], kind="stable")]
        # Paths along the guide come first, as it is those that an optimal dual uses.
        hops = _HOP * (1 + 4 * graph.backward(self._guide))
        lengths = sparse.csr_array(
            (removed + hops, graph.matrix.indices, graph.matrix.indptr), graph.matrix.shape
        )
        heads = np.unique(graph.post[closing])
        found = []
        for some in np.array_split(heads, len(heads) * graph.size // CHUNK_VALUES + 1):
            if budget.seconds_left and some.size:
                edges = closing[np.isin(graph.post[closing], some)]
                found.append(_shortest_cycles(graph, lengths, some, edges))
        if not found:
            return False
        cycles = sparse.vstack(found, format="csr")
        cycles = _distinct(cycles[cycles @ removed < 1 - _VIOLATION])
        count = cycles.shape[0]
        limits = np.ones(count), np.full(count, np.inf)
        self._solver.addRows(count, *limits, cycles.nnz, cycles.indptr, cycles.indices, cycles.data)
        self._cycles = sparse.vstack([self._cycles, cycles], format="csr")
        return count > 0


def _shortest_cycles(
    graph: Graph, lengths: sparse.csr_array, heads: Integers, closing: Integers
) -> sparse.csr_array:
    """A row for each closing edge, marking it and the shortest way from its head to its tail."""
    before = csgraph.dijkstra(lengths, indices=heads, return_predecessors=True)[1]
    keys = graph.pre * graph.size + graph.post
    cycle, node = np.arange(len(closing)), graph.pre[closing]
    source = np.searchsorted(heads, graph.post[closing])
    rows, columns = [cycle], [closing]
    while cycle.size:
        previous = before[source[cycle], node].astype(np.int64)
        rows.append(cycle)
        columns.append(np.searchsorted(keys, previous * graph.size + node))
        going = previous != heads[source[cycle]]
        cycle, node = cycle[going], previous[going]
    entries = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(entries[0])), entries), (len(closing), len(keys)))


def _distinct(cycles: sparse.csr_array) -> sparse.csr_array:
    fingerprints = cycles @ np.random.default_rng(0).random(cycles.shape[1])
    return cycles[np.unique(fingerprints, return_index=True)[1]]
