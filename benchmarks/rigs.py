"""`infer` on the experiments that labs do, beside a stimulus-triggered average and a lasso.

Usage: python benchmarks/rigs.py [small] [large] [hour] [RUNS]. The first redraws docs/rigs.png.
"""

import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _rigs import HOUR, LARGE_RIGS, RIGS, Experiment, Rig, experiment
from joblib import Parallel, delayed
from scipy import stats
from sklearn.linear_model import LassoLarsIC

import clinc

FIRST_SEED = 30_000  # the method was developed on lower ones
METHODS = {"infer": "#0173b2", "average": "#6f6f6f", "lasso": "#029e73"}


def trial_means(made: Experiment, rig: Rig) -> tuple[np.ndarray, np.ndarray]:
    """By stimulus onset and cell: the rise of the activity across it, and that of the stimulus."""
    width = int(np.ceil(rig.hold / rig.sample))
    rises, pushes = [], []
    for recording, events in zip(made.recordings, made.stimuli, strict=True):
        values = pd.DataFrame(recording.activity.values[0]).interpolate().bfill().to_numpy()
        push = events.pivot_table("amplitude", "start", "node", fill_value=0)
        push = push.reindex(columns=range(rig.cells), fill_value=0)
        onset = np.ceil(push.index.to_numpy() / rig.sample - 1e-6).astype(int)
        lag = width if rig.decays else 1  # an indicator peaks as the stimulus ends
        inside = (onset >= width) & (onset + lag + width < len(values))
        sums, first = np.cumsum(values, axis=0), onset[inside]
        after = sums[first + lag + width - 1] - sums[first + lag - 1]
        rises.append((after - (sums[first] - sums[first - width])) / width)
        pushes.append((push.diff().fillna(0) if rig.order == "noise" else push).to_numpy()[inside])
    return np.vstack(rises), np.vstack(pushes)


def by_average(rises: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """Every cell that a stimulus moves, directly or not, at a family-wise level of 5%."""
    found, sites = np.zeros((rises.shape[1],) * 2, bool), np.flatnonzero(pushes.any(axis=0))
    inverse = np.linalg.pinv(pushes[:, sites].T @ pushes[:, sites])
    means = inverse @ pushes[:, sites].T @ rises
    variance = np.sum((rises - pushes[:, sites] @ means) ** 2, axis=0) / (len(rises) - len(sites))
    scores = np.abs(means) / np.sqrt(np.outer(np.diag(inverse), variance))
    least = stats.t.isf(0.025 / scores.size, len(rises) - len(sites))
    found[:, sites] = least < scores.T
    return found


def by_lasso(rises: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """Each cell on all others, in the trials that were not aimed at it, with the penalty by BIC."""
    found, scaled = np.zeros((rises.shape[1],) * 2, bool), rises / rises.std(axis=0)
    for cell, others in enumerate(~np.eye(len(found), dtype=bool)):
        free = pushes[:, cell] == 0
        fit = LassoLarsIC("bic").fit(scaled[free][:, others], scaled[free, cell])
        found[cell, others] = fit.coef_ != 0
    return found


def run(rig: Rig, seed: int, peers: bool = True) -> dict[str, Any]:
    """The scores of one experiment, over the pairs whose source was stimulated."""
    made = experiment(rig, seed)
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", clinc.ClincWarning)
        wiring = clinc.infer(made.recordings, progress=rig is HOUR)
    seconds = time.perf_counter() - began
    low, high, present, probability = (
        wiring.matrix(column).to_numpy(float)
        for column in ("low", "high", "present", "probability")
    )
    found = {"infer": present == 1, "probability": probability > 0.5}
    if peers:
        trials = trial_means(made, rig)
        found |= {"average": by_average(*trials), "lasso": by_lasso(*trials)}
    scored = ~np.eye(rig.cells, dtype=bool) & (np.arange(rig.cells) < (rig.targets or rig.cells))
    true = (made.weights != 0)[scored]
    row = {"seconds": seconds, "failed": not wiring.checks["passed"].all()}
    row["coverage"] = ((low <= made.weights) & (made.weights <= high))[scored][true].mean()
    for name, edges in found.items():
        hits, calls = np.sum(edges[scored] & true), edges[scored].sum()
        row |= {f"{name} false": calls > hits, f"{name} recall": hits / true.sum()}
        row[f"{name} F1"] = 2 * hits / (calls + true.sum())
    return row | {"unwarned": row["infer false"] and not row["failed"]}


def means(rig: Rig, runs: int, with_peers: int) -> pd.Series:
    """Over so many seeds, and for the peers over the first of them."""
    rows = Parallel(-1)(delayed(run)(rig, FIRST_SEED + k, k < with_peers) for k in range(runs))
    return pd.DataFrame(rows).mean()


def small(runs: int) -> None:
    """Five cells on each rig."""
    print("| Rig | False edge | Recall | Coverage | A check failed | False, all checks passed |")
    print("|---|---|---|---|---|---|")
    table = {}
    for name, rig in RIGS.items():
        table[name] = row = means(rig, runs, with_peers=runs)
        cells = f"{row['infer false']:.1%} | {row['infer recall']:.2f} | {row['coverage']:.2f}"
        print(f"| {name} | {cells} | {row['failed']:.1%} | {row['unwarned']:.1%} |", flush=True)
    draw(pd.DataFrame(table).T, runs)


def draw(table: pd.DataFrame, runs: int) -> None:
    """False edges and recall for each rig and method."""
    path, rows = Path(__file__).parents[1] / "docs/rigs.png", np.arange(len(table))
    with clinc.plot.figure(1, 2, size=(8, 5.2), save=path, overwrite=True, sharey=True) as (
        _,
        axes,
    ):
        for k, (method, color) in enumerate(METHODS.items()):
            share, height = table[f"{method} false"], rows + 0.22 * (k - 1)
            error = 1.96 * np.sqrt(share * (1 - share) / runs)
            axes[0].errorbar(100 * share, height, xerr=100 * error, fmt="o", color=color)
            label = "stimulus-triggered average" if method == "average" else method
            axes[1].plot(table[f"{method} recall"], height, "o", color=color, label=label)
        axes[0].axvline(5, color="0.2", linewidth=0.7)
        axes[0].set_yticks(rows, table.index)
        axes[0].set(xlabel="runs with a false edge (%)", ylim=(len(rows) - 0.5, -0.5))
        axes[1].set(xlabel="share of true edges found", xlim=(-0.03, 1.03))
        for ax in axes:
            for row in rows[::2]:
                ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
        axes[1].figure.legend(loc="outside upper center", ncols=3)


def large(runs: int) -> None:
    """Hundreds of cells, by F1."""
    print("| Cells | `probability` > 0.5 | `present` | False edge | Average | Lasso |")
    print("|---|---|---|---|---|---|")
    for name, rig in LARGE_RIGS.items():
        row = means(rig, max(runs // 10, 1), with_peers=2)  # a lasso of 300 cells takes minutes
        ours = f"{row['probability F1']:.2f} | {row['infer F1']:.2f} | {row['infer false']:.0%}"
        print(f"| {name} | {ours} | {row['average F1']:.2f} | {row['lasso F1']:.2f} |", flush=True)


def hour(_: int) -> None:
    """1,000 cells. The peak of memory includes making the recording."""
    row, peak = run(HOUR, FIRST_SEED, peers=False), resource.getrusage(resource.RUSAGE_SELF)
    print(f"F1 {row['infer F1']:.3f}, {row['seconds']:.0f} s, {peak.ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    chosen = [study for study in (hour, small, large) if study.__name__ in sys.argv[1:]]
    for study in chosen or (hour, small, large):
        study(count)
