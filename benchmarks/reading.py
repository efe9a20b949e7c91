"""Time and memory to open a whole fly brain from Parquet, against pandas reading the same file.

python benchmarks/reading.py [EDGES]
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

NEURONS = 138_639


def write_tables(folder: Path, edges: int) -> None:
    """A random brain in no order, in the layouts of Shiu et al. (2024) and of FlyWire's Codex."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    ids = 720575940600000000 + np.sort(rng.choice(10**8, NEURONS, replace=False))
    pre, post = rng.integers(NEURONS, size=(2, edges))
    count, inhibits = rng.geometric(0.28, edges), (rng.random(NEURONS) < 0.4)[pre]
    pd.DataFrame({"Completed": True}, index=ids).to_csv(folder / "completeness.csv")
    shiu = {
        "Presynaptic_ID": ids[pre],
        "Postsynaptic_ID": ids[post],
        "Presynaptic_Index": pre,
        "Postsynaptic_Index": post,
        "Connectivity": count,
        "Excitatory": 1 - 2 * inhibits,
        "Excitatory x Connectivity": count * (1 - 2 * inhibits),
    }
    pd.DataFrame(shiu, copy=False).to_parquet(folder / "shiu.parquet")
    regions = [f"region {k}" for k in range(78)]
    codex = {
        "pre_root_id": shiu["Presynaptic_ID"],
        "post_root_id": shiu["Postsynaptic_ID"],
        "neuropil": pd.Categorical.from_codes(post % len(regions), regions),
        "syn_count": count,
        "nt_type": pd.Categorical.from_codes(inhibits.astype(np.int8), ["ACH", "GABA"]),
    }
    pd.DataFrame(codex, copy=False).to_parquet(folder / "codex.parquet")
    names = ids.astype(str)
    plain = {end: pd.Categorical.from_codes(k, names) for end, k in (("pre", pre), ("post", post))}
    pd.DataFrame(plain | {"weight": count}).to_parquet(folder / "text.parquet", store_schema=False)


def measure(reader: str, path: Path) -> None:
    """Print what this process took, imports included."""
    start = time.perf_counter()
    if reader == "pandas":
        import pandas as pd

        pd.read_parquet(path)
    else:
        import clinc

        cells = path.with_name("completeness.csv") if path.stem == "shiu" else None
        clinc.read_circuit(path, cells=cells, sign=path.stem == "codex")
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(json.dumps([time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak]))


def in_a_new_process(*arguments: object) -> str:
    """Peak memory is that of a process, so each step has its own."""
    command = [sys.executable, "-W", "ignore", __file__, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main(edges: int) -> None:
    """Print the table."""
    titles = {
        "shiu": "Shiu et al., with the completeness table",
        "codex": "FlyWire Codex, signed by transmitter",
        "text": "`pre`, `post` and `weight`, with ids as text",
    }
    print("| Layout | Seconds | CPU seconds | Peak GB | Time ÷ pandas | Memory ÷ pandas |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        in_a_new_process("write", folder, edges)
        for name, title in titles.items():
            ours, peer = (
                json.loads(in_a_new_process(reader, Path(folder, f"{name}.parquet")))
                for reader in ("clinc", "pandas")
            )
            print(
                f"| {title} | {ours[0]:.1f} | {ours[1]:.1f} | {ours[2]:.2f} | "
                f"{ours[0] / peer[0]:.1f} | {ours[2] / peer[2]:.1f} |"
            )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, edges]:
            write_tables(Path(folder), int(edges))
        case [reader, path]:
            measure(reader, Path(path))
        case given:
            main(int(given[0]) if given else 15_000_000)
