"""The correlogram test: on simulated networks, on spycon's spikes, and its speed on many units.

Usage: ``python benchmarks/spikes.py [simulated] [published] [speed]``; by default all three.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from _spiking_networks import OBSERVED, simulate_network
from scipy import ndimage, stats

import clinc
from clinc._base.units import Floats
from clinc.identify.estimators.correlogram import correlogram_test

# The method was developed on seeds 0 to 47.
HELD_OUT, UNCONNECTED, SECONDS = range(100, 112), range(112, 118), 1200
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


def both_methods(recording: clinc.Recording) -> list[tuple[Floats, np.ndarray]]:
    """The scores and decisions of clinc and of the peer, with pairs in one order."""
    edges = correlogram_test([recording])
    return [
        (edges["score"].to_numpy(), edges["present"].to_numpy()),
        smoothed_correlogram(_trains(recording)),
    ]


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
    """The test set of spycon (Donner et al. 2024), with every default."""
    path = Path(os.environ.get("CLINC_REFERENCE_DATA", ""), "spikes/spikes.npz")
    if not path.exists():
        print(
            "Skipped spycon's spikes: set CLINC_REFERENCE_DATA to the folder of reference data.\n"
        )
        return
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
    correlogram_test([clinc.Recording.from_spikes([0.1, 0.2], ["A", "B"])])
    began = time.perf_counter()
    found = correlogram_test([recording])["present"].sum()
    between = time.perf_counter()
    smoothed_correlogram(_trains(recording))
    own, peer = between - began, time.perf_counter() - between
    print("| Units | Spikes | clinc (s) | Peer (s) | Ratio | False edges |\n" + "|---" * 6 + "|")
    print(f"| {units} | {size:,} | {own:.1f} | {peer:.1f} | {own / peer:.2f} | {found} |")


def _trains(recording: clinc.Recording) -> list[Floats]:
    times, units = (recording.dataset[f"spike_{name}"].values for name in ("time", "unit"))
    return [times[units == unit] for unit in range(len(recording.nodes))]


if __name__ == "__main__":
    for study in (simulated, published, speed):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
