"""Reading and ordering a generated graph of the size of the fly's brain, and a tenth of it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

NODES, EDGES = 140_000, 5_700_000
FIRST_ID = 720_575_940_600_000_000  # as long as FlyWire's
IGRAPH = """
import sys, igraph, pandas
graph = igraph.Graph.DataFrame(pandas.read_csv(sys.argv[1]), use_vids=False)
cut = graph.feedback_arc_set(weights="syn_count", method="eades")
print('{"backward_weight": %d}' % sum(graph.es[cut]["syn_count"]))
"""


def planted(nodes: int, edges: int, backward: float = 0.1) -> tuple[pd.DataFrame, int]:
    """Edges with heavy-tailed degrees and weights, and the backward weight of the planted order."""
    rng = np.random.default_rng(0)
    propensity = rng.pareto(2.2, nodes) + 1
    first, second = np.sort(
        rng.choice(nodes, (2, edges * 11 // 10), p=propensity / propensity.sum()), 0
    )
    flipped = rng.random(len(first)) < backward
    pre, post = np.where(flipped, second, first), np.where(flipped, first, second)
    kept = pd.unique((pre * nodes + post)[pre != post])[:edges]
    pre, post = np.divmod(kept, nodes)
    weight = np.ceil(rng.lognormal(1.2, 1.0, edges)).astype(int)
    ids = FIRST_ID + rng.permutation(nodes)
    table = pd.DataFrame({"pre_root_id": ids[pre], "post_root_id": ids[post], "syn_count": weight})
    return table, int(weight[pre > post].sum())


def measured(*arguments: str) -> tuple[float, float, dict[str, float]]:
    """Seconds, peak GB and the output of a Python process."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)  # type: ignore[arg-type]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return time.perf_counter() - began, peak, result


if __name__ == "__main__":
    measured("-m", "clinc", "reorder", "A->B->C->A", "--json")  # compiles
    print("| Nodes | Edges | Method | Seconds | Peak GB | Backward / planted | Bound / planted |")
    print("|---|---|---|---|---|---|---|")
    for divisor in (10, 1):
        table, planted_weight = planted(NODES // divisor, EDGES // divisor)
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder) / "connections.csv.gz")
            table.to_csv(path, index=False, compression={"method": "gzip", "compresslevel": 1})
            runs = {
                "`search`": ["-m", "clinc", "reorder", path, "--json"],
                "igraph's Eades": ["-c", IGRAPH, path],
            }
            for name, arguments in runs.items():
                seconds, peak, result = measured(*arguments)
                bound = result.get("lower_bound", 0) / planted_weight
                print(
                    f"| {NODES // divisor:,} | {len(table):,} | {name} | {seconds:.0f} "
                    f"| {peak:.2f} | {result['backward_weight'] / planted_weight:.3f} "
                    f"| {f'{bound:.3f}' if bound else ''} |",
                    flush=True,
                )
