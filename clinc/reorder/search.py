"""Our two methods: `search`, and `exact`, which goes on to prove its order the best."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from clinc._base.units import Floats, Integers
from clinc.reorder.annealing import Annealer, by_levels
from clinc.reorder.budget import Budget
from clinc.reorder.classics import modified_tarjan
from clinc.reorder.graph import Graph, ranks, recombined
from clinc.reorder.packing import packed
from clinc.reorder.program import CycleProgram

_RELAXED_EDGES = 6000  # up to here, the linear relaxation is quick enough for `search`
_PROGRAM_EDGES = 30_000  # and past here it is of no use even to `exact`
_THIN = 3  # edges a node, below which depth-first search follows chains that annealing cannot
_PIVOTS = 10_000
_HEATS = (0.7, 1.0, 0.5)  # a large graph gets one run, too short to recover from melting
_RUN_SWEEPS = 2500
_TOLERANCE = 1e-9


class Search:
    """The best order so far and a lower bound, both kept by strongly connected component.

    A component whose bound meets its order is settled, and takes no more work.
    """

    def __init__(self, graph: Graph, seed: int, budget: Budget) -> None:
        self._rng = np.random.default_rng(seed)
        self._graph = graph
        self._net, self._reciprocal = graph.net()
        self._whole = np.array_equal(self._net.weight, np.round(self._net.weight))
        self._position = np.zeros(graph.size, np.int64)  # within a component
        self._settled = 0.0
        self._open, self._nodes = self._net.recurrent().compact()
        self._rank = by_levels(self._open) if self._open.size else self._nodes
        self._bound = np.zeros(self._open.size)  # of each node's component
        if self._open.size:
            self._survey(budget)

    @property
    def rank(self) -> Integers:
        """The position of every node in the best order, with each module kept together."""
        return self._graph.arranged(self._net.arranged(self._position))

    @property
    def lower_bound(self) -> float:
        """No order has less backward weight."""
        one_of_each = np.unique(self._open.component, return_index=True)[1]
        return self._reciprocal + self._settled + float(self._bound[one_of_each].sum())

    def _survey(self, budget: Budget) -> None:
        """A short anneal, and the quick bound that its order guides."""
        sweeps = np.clip(10**6 / len(self._open.pre), 6, 200)
        self._offer(Annealer(self._open, self._rng).run(self._rank, 0.5, budget.part(0.2, sweeps)))
        if _RELAXED_EDGES < len(self._open.pre) < _THIN * self._open.size:
            self._offer(modified_tarjan(self._open))
        bounds = self._open.by_component(packed(self._open, self._rank, budget.part(0.25)))
        self._raise_bound(np.arange(self._open.size), bounds[self._open.component])
        self._settle()

    def relax(self, budget: Budget, edges: int, pivots: float = math.inf) -> None:
        """Bound each component of at most so many edges by its relaxation, and round that."""
        for graph, nodes in self._components(edges, budget):
            self._relax(CycleProgram(graph, self._rank[nodes]), graph, nodes, budget, pivots)
        self._settle()

    def anneal(self, budget: Budget) -> None:
        """Heat the best order and cool it, again and again, keeping the better parts of each."""
        runs = 0
        while self._open.size and budget.used < 1:
            annealer = Annealer(self._open, self._rng)
            run = budget.part(1, _RUN_SWEEPS)
            self._offer(annealer.run(self._rank, _HEATS[runs % len(_HEATS)], run))
            self._settle()
            runs += 1

    def prove(self, budget: Budget) -> None:
        """Solve the integer program of each component that it can take."""
        for graph, nodes in self._components(_PROGRAM_EDGES, budget):
            program = CycleProgram(graph, self._rank[nodes])
            self._relax(program, graph, nodes, budget, math.inf)
            if not self._is_proven(graph, nodes):
                for bound in program.solutions(self._rank[nodes], budget):
                    self._raise_bound(nodes, bound)
                    self._round(graph, nodes, program.removed)
                    if self._is_proven(graph, nodes):
                        break
        self._settle()

    def _relax(
        self, program: CycleProgram, graph: Graph, nodes: Integers, budget: Budget, pivots: float
    ) -> None:
        for bound in program.relaxations(budget, pivots):
            self._raise_bound(nodes, bound)
            if self._is_proven(graph, nodes):
                return
        self._round(graph, nodes, program.removed)

    def _components(self, most_edges: int, budget: Budget) -> Iterator[tuple[Graph, Integers]]:
        """The open components that are small enough, smallest first, and their nodes."""
        labels = self._open.component[self._open.pre]
        sizes = np.bincount(labels)
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes))
        for label in np.argsort(sizes, kind="stable"):
            if sizes[label] <= most_edges and budget.seconds_left:
                yield self._open.only(members[label]).compact()

    def _round(self, graph: Graph, nodes: Integers, removed: Floats) -> None:
        """Improve a component's order by one that keeps the edges that a solution keeps."""
        best = ranks(self._rank[nodes])
        rounded = graph.only(removed < 0.5).arranged(best)
        mended = Annealer(graph, self._rng).run(rounded, 0, Budget(sweeps=30))
        best = recombined(graph, recombined(graph, best, rounded), mended)
        self._rank[nodes] = np.sort(self._rank[nodes])[best]

    def _is_proven(self, graph: Graph, nodes: Integers) -> bool:
        return graph.cost(self._rank[nodes]) * (1 - _TOLERANCE) <= self._bound[nodes[0]]

    def _offer(self, rank: Integers) -> None:
        self._rank = recombined(self._open, self._rank, rank)

    def _raise_bound(self, nodes: Integers, bound: Floats | float) -> None:
        if self._whole:
            bound = np.ceil(bound * (1 - _TOLERANCE) - 1e-6)
        self._bound[nodes] = np.maximum(self._bound[nodes], bound)

    def _settle(self) -> None:
        graph = self._open
        if not graph.size:
            return
        self._position[self._nodes] = self._rank
        costs = graph.by_component(graph.weight * graph.backward(self._rank))
        proven = costs[graph.component] * (1 - _TOLERANCE) <= self._bound
        if proven.any():
            self._settled += float(costs[np.unique(graph.component[proven])].sum())
            self._open, kept = graph.only(~proven[graph.pre]).compact()
            self._nodes, self._bound = self._nodes[kept], self._bound[kept]
            self._rank = ranks(self._rank[kept])


def default_sweeps(graph: Graph) -> int:
    """As many as take a few seconds, but enough for the largest graphs."""
    return int(np.clip(3e7 / max(len(graph.pre), 1), 50, 10_000))


@functools.cache
def compile_kernels() -> None:
    """Have Numba compile, or load, before a budget or a progress bar starts its clock."""
    ring = np.arange(3)
    Search(Graph(3, ring, np.roll(ring, -1), np.ones(3)), 0, Budget())


def search(graph: Graph, seed: int, budget: Budget) -> Search:
    """Anneal for as long as the budget lasts, or until the bound is met."""
    state = Search(graph, seed, budget)
    state.relax(budget.part(0.4), _RELAXED_EDGES, _PIVOTS)
    state.anneal(budget)
    return state


def brief_search(graph: Graph, seed: int) -> Search:
    """For one of many shuffles: no relaxation, and on small graphs a tenth of the usual sweeps."""
    state = Search(graph, seed, Budget())
    state.anneal(Budget(sweeps=max(default_sweeps(graph) // 10, 50)))
    return state


def exact(graph: Graph, seed: int, budget: Budget) -> Search:
    """Search briefly, then branch and cut. Time that the program cannot use goes to annealing."""
    state = Search(graph, seed, budget)
    state.relax(budget.part(0.2), _RELAXED_EDGES, _PIVOTS)
    state.anneal(budget.part(0.25, 2 * _RUN_SWEEPS))
    state.prove(budget)
    state.anneal(budget)
    return state
