"""The correlogram test: under a rig's faults, on networks, on published spikes, and its speed.

Usage: ``python benchmarks/spikes.py [faults] [simulated] [published] [speed]``; by default all.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from _spike_rigs import FAULTS, UNITS, record
from _spiking_networks import OBSERVED, simulate_network
from scipy import io, ndimage, stats

import clinc
from clinc._base.units import Floats
from clinc.identify.estimators.estimates import Settings
from clinc.identify.estimators.spikes.synapses import from_spikes

# The method was developed on seeds 0 to 47, of both generators.
HELD_OUT, UNCONNECTED, SECONDS = range(100, 112), range(112, 118), 1200
RIGS = range(5000, 5200)
EDGES = np.arange(-30.5, 31) / 1000


def average_precision(score: Floats, truth: np.ndarray) -> float:
    """The mean, over true edges, of the precision among the pairs that score as high."""
    passed = score[None, :] >= score[truth, None]
    return float(np.mean((passed & truth).sum(axis=1) / passed.sum(axis=1)))


def matthews(present: np.ndarray, truth: np.ndarray) -> float:
    """Pearson's r between the decisions and the truth."""
    return float(np.corrcoef(present, truth)[0, 1]) if 0 < present.sum() < len(present) else 0.0


def smoothed_correlogram(trains: list[Floats]) -> tuple[Floats, np.ndarray]:
    """The peer, after Stark and Abeles (2009): Poisson tests against a hollow Gaussian's mean.

    Bins of 1 to 5 ms are tested in both tails, at a false discovery rate of 5% over pairs.
    """
    counts = []
    for pre in trains:
        for post in (train for train in trains if train is not pre):
            first, last = (
                np.searchsorted(post, pre + EDGES[0]),
                np.searchsorted(post, pre + EDGES[-1]),
            )
            sizes = last - first
            near = np.arange(sizes.sum()) + np.repeat(last - sizes.cumsum(), sizes)
            counts.append(np.histogram(post[near] - np.repeat(pre, sizes), EDGES)[0])
    kernel = stats.norm.pdf(np.arange(-30, 31), scale=10)
    kernel[30] *= 0.4
    found = np.array(counts, dtype=float)
    expected = ndimage.convolve1d(found, kernel / kernel.sum())[:, 31:36] + 1e-9
    tails = (
        stats.poisson.sf(found[:, 31:36] - 1, expected),
        stats.poisson.cdf(found[:, 31:36], expected),
    )
    p = np.minimum(*tails).min(axis=1).clip(1e-300)
    return -np.log(p), stats.false_discovery_control(np.minimum(10 * p, 1)) <= 0.05


def edges_of(recording: clinc.Recording) -> pd.DataFrame:
    """The table of edges, with whether every check passed."""
    edges, checks = from_spikes([recording], Settings(), progress=False)
    return edges.assign(trusted=all(passed for _, passed, _ in checks))


def both_methods(recording: clinc.Recording) -> list[tuple[Floats, np.ndarray]]:
    """The scores and decisions of clinc and of the peer, with pairs in one order."""
    edges = edges_of(recording)
    return [
        (edges["score"].to_numpy(), edges["present"].to_numpy()),
        smoothed_correlogram(_trains(recording)),
    ]


def faults() -> None:
    """The same circuits under each fault of a rig."""
    print(
        "| Rig | Recall | False of found | Runs with one | And no failed check | Failed a check "
        "| Coverage | Peer's recall | Peer's false of found |\n" + "|---" * 9 + "|"
    )
    for fault in FAULTS:
        edges = pd.concat((_rig_run(seed, fault) for seed in RIGS), ignore_index=True)
        real, found = edges["truth"] != 0, edges["present"]
        runs = edges.assign(false=found & ~real).groupby("seed")[["false", "trusted"]].any()
        covered = edges["truth"].between(edges["low"], edges["high"])[found & real]
        shares = (
            *(found[real].mean(), (~real)[found].mean(), runs["false"].mean()),
            *(runs.all(axis=1).mean(), 1 - runs["trusted"].mean(), covered.mean()),
            *(edges["peer"][real].mean(), (~real)[edges["peer"]].mean()),
        )
        print(f"| {fault} | {' | '.join(f'{share:.1%}' for share in shares)} |", flush=True)
    print()


def _rig_run(seed: int, fault: str) -> pd.DataFrame:
    run = record(seed, fault)
    recording = clinc.Recording.from_spikes(run.times, run.units, nodes=range(UNITS), sample="10s")
    peer = smoothed_correlogram([np.sort(run.times[run.units == k]) for k in range(UNITS)])[1]
    edges = edges_of(recording if run.events is None else recording.with_events(run.events))
    return edges.assign(truth=run.weights.T[~np.eye(UNITS, dtype=bool)], peer=peer, seed=seed)


def simulated() -> None:
    """Networks that played no part in choosing the method's constants."""
    print("| Network | Drive | Precision | Peer's | Matthews | Peer's | False of found | Peer's |")
    print("|---" * 8 + "|")
    rows = []
    for seed in (*HELD_OUT, *UNCONNECTED):
        network = simulate_network(seed, SECONDS, connected=seed in HELD_OUT)
        truth = (network.weights.T != 0)[~np.eye(OBSERVED, dtype=bool)]
        nodes = range(OBSERVED)
        results = both_methods(
            clinc.Recording.from_spikes(network.times, network.units, nodes=nodes)
        )
        cells = ["–"] * 4
        if truth.any():
            rows.append(
                [average_precision(score, truth) for score, _ in results]
                + [matthews(present, truth) for _, present in results]
                + [(present & ~truth).sum() / max(present.sum(), 1) for _, present in results]
            )
            cells = [f"{value:.2f}" for value in rows[-1][:4]]
        cells += [f"{(present & ~truth).sum()} of {present.sum()}" for _, present in results]
        print(f"| {seed} | {network.drive} | {' | '.join(cells)} |", flush=True)
    means = " | ".join(f"{value:.2f}" for value in np.mean(rows, axis=0))
    print(f"| Mean of the connected | | {means} |\n")


def published() -> None:
    """With every default."""
    if "CLINC_REFERENCE_DATA" not in os.environ:
        print("Skipped published spikes: set CLINC_REFERENCE_DATA to the folder that has them.\n")
        return
    folder = Path(os.environ["CLINC_REFERENCE_DATA"])
    _spycon(folder / "spikes/spikes.npz")
    _spivak(folder / "spivak")


def _spivak(folder: Path) -> None:
    """Eight simulated pairs, singly and together, and six units of CA1 (Spivak et al. 2022)."""
    pairs, ca1 = (
        io.loadmat(folder / f"{name}.mat", simplify_cells=True)[name]
        for name in ("simData", "CA1_Data")
    )

    def tested(*parts: dict) -> pd.DataFrame:
        times = np.concatenate([part["T"] / part["spkFs"] for part in parts])
        units = np.concatenate([10 * k + part["label"].astype(int) for k, part in enumerate(parts)])
        return edges_of(clinc.Recording.from_spikes(times, units)).set_index(["pre", "post"])

    print("| Pair | Transmission | Weight | Score | Found | Reverse found |\n" + "|---" * 6 + "|")
    for pair in pairs:
        forward, reverse = tested(pair).itertuples()
        print(
            f"| {pair['comment']} | {pair['rSTG']:.4f} | {forward.weight:.4f} | "
            f"{forward.score:.1f} | {forward.present} | {reverse.present} |"
        )
    for name, edges in (("All pairs together", tested(*pairs)), ("CA1", tested(ca1))):
        found = edges.loc[edges["present"], "weight"]
        print(f"\n{name}:", ", ".join(f"{a}->{b} {w:+.4f}" for (a, b), w in found.items()))
    print()


def _spycon(path: Path) -> None:
    """The test set of spycon (Donner et al. 2024)."""
    whole = clinc.read_recording(path)
    marked = {(f"{a:.0f}", f"{b:.0f}"): weight for a, b, weight in np.load(path)["marked_edges"]}
    truth = np.array([marked[a, b] != 0 for a in whole.nodes for b in whole.nodes if a != b])
    print(
        "| Data | Method | Average precision (target ≥ 0.97) | Matthews (> 0.81) | True | False |"
    )
    print("|---" * 6 + "|")
    for length, recording in (("600 s", whole.between(0, "600s")), ("3,600 s", whole)):
        for name, (score, present) in zip(("clinc", "peer"), both_methods(recording), strict=True):
            print(
                f"| {length} | {name} | {average_precision(score, truth):.3f} | "
                f"{matthews(present, truth):.3f} | {(present & truth).sum()} of {truth.sum()} | "
                f"{(present & ~truth).sum()} |"
            )
    print()


def speed(units: int = 200, rate: float = 2, seconds: float = 600) -> None:
    """Unconnected Poisson units, after compilation."""
    rng, size = np.random.default_rng(0), round(units * rate * seconds)
    recording = clinc.Recording.from_spikes(
        rng.uniform(0, seconds, size), rng.integers(units, size=size)
    )
    edges_of(clinc.Recording.from_spikes([0.1, 0.2], ["A", "B"]))
    began = time.process_time()
    found = edges_of(recording)["present"].sum()
    between = time.process_time()
    smoothed_correlogram(_trains(recording))
    own, peer = between - began, time.process_time() - between
    print("| Units | Spikes | clinc (s) | Peer (s) | Ratio | False edges |\n" + "|---" * 6 + "|")
    print(f"| {units} | {size:,} | {own:.1f} | {peer:.1f} | {own / peer:.2f} | {found} |")


def _trains(recording: clinc.Recording) -> list[Floats]:
    times, units = (recording.dataset[f"spike_{name}"].values for name in ("time", "unit"))
    return [times[units == unit] for unit in range(len(recording.nodes))]


if __name__ == "__main__":
    for study in (faults, simulated, published, speed):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
