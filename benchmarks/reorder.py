"""`search` and `exact` beside igraph. CLINC_REFERENCE_DATA adds the graphs that are not bundled."""

import multiprocessing
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import igraph
import pandas as pd

import clinc
from clinc.reorder import find_order

PATIENCE = 60
REINSERTION = {"larva_all": 59_956, "flywire_types": 4_114_633}  # one descent from Eades's order


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """A call's result and its seconds."""
    began = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - began


def by_igraph(circuit: clinc.Circuit, method: str) -> tuple[float, float]:
    """The backward weight and the seconds of one of igraph's methods."""
    edges = circuit.edges.query("pre != post").assign(weight=lambda table: table["weight"].abs())
    graph = igraph.Graph.DataFrame(edges, use_vids=False)
    cut, seconds = timed(graph.feedback_arc_set, weights="weight", method=method)
    return sum(graph.es[cut]["weight"]), seconds


def compare_search(name: str, circuit: clinc.Circuit, budget: int, reference: float) -> None:
    """Print a row of the first table."""
    found, seconds = timed(find_order, circuit, seconds=budget)
    print(
        f"| {name} | {by_igraph(circuit, 'eades')[0]:,.7g} | {found.backward_weight:,.7g} "
        f"| {found.lower_bound:,.7g} | {seconds:.1f} "
        f"| {found.backward_weight / reference - 1:+.2%} of {reference:,.7g} |",
        flush=True,
    )


def compare_on_collection(folder: Path) -> None:
    """Print the worst and the mean excess over the known optima."""
    rows = []
    for graph in pd.read_csv(folder / "optima.csv").itertuples():
        circuit = clinc.read_circuit(folder / f"{graph.name}.csv")
        ours = find_order(circuit, seconds=5).backward_weight
        rows.append([ours / graph.optimum - 1, by_igraph(circuit, "eades")[0] / graph.optimum - 1])
    for name, excess in pd.DataFrame(rows, columns=["`search`, 5 s", "Eades"]).items():
        print(
            f"{name} on the collection: optimal on {(excess == 0).sum()} of {len(excess)}, "
            f"mean excess {excess.mean():.2%}, worst {excess.max():.2%}"
        )


if __name__ == "__main__":
    find_order(clinc.Circuit.parse("A->B->C->A"), seconds=1)  # compiles
    bundled = {name: clinc.read_circuit(name) for name in ("varshney", "cook", "flyvis")}
    strong = bundled["flyvis"].edges.query("abs(weight) > 4").assign(weight=1)
    bundled["flyvis above 4, unweighted"] = clinc.Circuit.from_pandas(strong)

    print("| Graph | Optimum | `exact` (s) | igraph's exact (s) | Ratio |\n|---|---|---|---|---|")
    optima = {}
    for name, circuit in bundled.items():
        proof, ours = timed(find_order, circuit, "exact")
        assert proof.optimal
        optima[name] = proof.backward_weight
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            try:
                weight, theirs = pool.apply_async(by_igraph, (circuit, "ip")).get(PATIENCE + 10)
                assert abs(weight - proof.backward_weight) < 1e-6
                peer = f"{theirs:.2f} | {theirs / ours:.3g}×"
            except multiprocessing.TimeoutError:
                peer = f"over {PATIENCE} | over {PATIENCE / ours:.0f}×"
        print(f"| {name} | {optima[name]:,.7g} | {ours:.2f} | {peer} |", flush=True)

    print("\n| Graph | igraph's Eades | `search` | Lower bound | Seconds | Against the reference |")
    print("|---|---|---|---|---|---|")
    for name, circuit in bundled.items():
        compare_search(name, circuit, 5, optima[name])
    if data := os.environ.get("CLINC_REFERENCE_DATA"):
        for name, reference in REINSERTION.items():
            compare_search(
                name, clinc.read_circuit(Path(data, f"connectomes/{name}.csv")), 30, reference
            )
        compare_on_collection(Path(data, "feedback_arc_sets"))
