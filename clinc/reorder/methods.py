"""Finding an order by a named method, and judging one."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clinc._base import units
from clinc._base.errors import note, require_known
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import count, non_negative
from clinc.circuit import Circuit, require_circuit
from clinc.reorder import classics, search
from clinc.reorder.budget import Budget
from clinc.reorder.graph import Graph
from clinc.reorder.ordering import Ordering, rank_of
from clinc.reorder.shuffling import shuffled

_OURS = {"search": search.search, "exact": search.exact}
_CLASSICS = {
    "cuthill-mckee": classics.cuthill_mckee,
    "pagerank": classics.pagerank,
    "tarjan": classics.tarjan,
    "modified-tarjan": classics.modified_tarjan,
    "brute-force": classics.brute_force,
}
_EXACT_SECONDS = 60.0
_SWEPT = ("backward_edges", "backward_weight", "lower_bound", "backward_share")


@compiling_shown()
def find_order(
    circuit: Circuit,
    method: str = "search",
    *,
    seconds: float | str | None = None,
    iterations: int | None = None,
    seed: int = 0,
    weighted: bool = True,
) -> Ordering:
    """Order the nodes so that Σ |w| over the edges that point backward is small.

    Parameters
    ----------
    circuit : Circuit
    method : str
        ``"search"`` anneals. ``"exact"`` goes on to prove its order the best, and returns the best
        so far if time runs out. Those of Borst & Leibold (2023) are ``"cuthill-mckee"``,
        ``"pagerank"``, ``"tarjan"``, ``"modified-tarjan"`` and ``"brute-force"``.
    seconds : float or time, optional
        The time for ``"search"``, or for ``"exact"`` (60 by default). Both stop early at a proof.
        Compilation, on first use, is not counted.
    iterations : int, optional
        For ``"search"``: how often each node is reinserted. Without `seconds`, the result depends
        on this and the seed alone. The default suits the circuit's size.
    seed : int
    weighted : bool
        If false, count edges instead of weights.
    """
    graph, seed = _graph(circuit, weighted), count(seed, "seed", low=0)
    require_known(method, [*_OURS, *_CLASSICS], "method")
    if method in _CLASSICS:
        if seconds is not None or iterations is not None:
            note(f"The method '{method}' takes no budget of seconds or iterations.")
        rank = _CLASSICS[method](graph)
        bound = graph.cost(rank) if method == "brute-force" else partial(_bound, graph)
        return Ordering(circuit, graph, rank, method, bound)

    time = math.inf if seconds is None else _time_limit(seconds)
    sweeps = math.inf if iterations is None else count(iterations, "iterations", low=0)
    if seconds is None and method == "exact":
        time = _EXACT_SECONDS
    elif seconds is None and iterations is None:
        sweeps = search.default_sweeps(graph)
    search.compile_kernels()
    with progress_bar("Ordering") as report:
        found = _OURS[method](graph, seed, Budget(time, sweeps, report))
    ordering = Ordering(circuit, graph, found.rank, method, found.lower_bound)
    if method == "exact" and not ordering.optimal:
        note(
            f"No proof within {time:g} s. This is the best order found; the optimum lies between "
            f"{ordering.lower_bound:.8g} and {ordering.backward_weight:.8g}."
        )
    return ordering


def assess_order(
    circuit: Circuit, order: Iterable[str] | None = None, *, weighted: bool = True
) -> Ordering:
    """Measure an order of your own; by default, the one that the circuit's nodes are in."""
    graph = _graph(circuit, weighted)
    rank = rank_of(circuit, circuit.nodes if order is None else order)
    return Ordering(circuit, graph, rank, "given", partial(_bound, graph))


def sweep_thresholds(
    circuit: Circuit, thresholds: Iterable[float], method: str = "search", **options: Any
) -> pd.DataFrame:
    """Order the circuit without its weak edges, at each threshold, and tabulate what remains.

    Edges whose weight is the threshold or more in size are kept. `method` and `options` go to
    `find_order`, so a budget holds for each threshold.
    """
    require_circuit(circuit)
    levels = [non_negative(threshold, "A threshold") for threshold in thresholds]
    rows = []
    with progress_bar("Thresholds") as report:
        for level in levels:
            strong = circuit.thresholded(level)
            found = find_order(strong, method, **options)
            sizes = [len(module) for module in found.modules]
            measures = (getattr(found, name) for name in _SWEPT)
            rows.append((level, strong.weights.nnz, *measures, len(sizes), max(sizes, default=0)))
            report(len(rows) / len(levels))
    return pd.DataFrame(rows, columns=["threshold", "edges", *_SWEPT, "modules", "largest_module"])


@compiling_shown()
def shuffled_baseline(
    circuit: Circuit,
    shuffles: int = 10,
    method: str = "search",
    *,
    seconds: float | str | None = None,
    iterations: int | None = None,
    seed: int = 0,
    weighted: bool = True,
) -> pd.DataFrame:
    """Order random circuits with the same degrees, to see how much feedback chance would leave.

    Even random wiring can be ordered so that well under half of its weight points backward. Each
    shuffle swaps the targets of edges, so every node keeps its numbers of inputs and outputs, and
    the weights that it sends.

    Parameters
    ----------
    circuit : Circuit
    shuffles : int
    method, seconds, iterations, seed, weighted
        As for `find_order`, for each shuffle. Without a budget the search is brief, so compare with
        `lower_bound` too.

    Returns
    -------
    pandas.DataFrame
        A row for each shuffle: `backward_edges`, `backward_weight`, `lower_bound` and
        `backward_share`.

    Examples
    --------
    >>> star = Circuit.parse("A->B, A->C, A->D")
    >>> shuffled_baseline(star, 2)["backward_share"].tolist()
    [0.0, 0.0]
    """
    graph, seed = _graph(circuit, weighted), count(seed, "seed", low=0)
    shuffles, rng, rows = count(shuffles, "shuffles"), np.random.default_rng(seed), []
    search.compile_kernels()
    with progress_bar("Shuffles") as report:
        for done in range(shuffles):
            random = shuffled(graph, rng)
            if method == "search" and seconds is None and iterations is None:
                brief = search.brief_search(wiring := Graph.of(random, weighted), seed)
                found = Ordering(random, wiring, brief.rank, method, brief.lower_bound)
            else:
                found = find_order(
                    random, method, seconds=seconds, iterations=iterations, seed=seed
                )
            rows.append([getattr(found, name) for name in _SWEPT])
            report((done + 1) / shuffles)
    return pd.DataFrame(rows, columns=_SWEPT)


def _time_limit(given: float | str) -> float:
    """A plain number of seconds, as the name says; or a time with its unit, as elsewhere."""
    has_unit = isinstance(given, str) or hasattr(given, "dim")
    return float(units.seconds(given, "seconds")) if has_unit else non_negative(given, "seconds")


def _graph(circuit: Circuit, weighted: bool) -> Graph:
    require_circuit(circuit)
    return Graph.of(circuit, weighted)


@compiling_shown()
def _bound(graph: Graph) -> float:
    return search.Search(graph, 0, Budget()).lower_bound
