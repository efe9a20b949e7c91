"""How good must a controller be, with its target on record and without?"""

from typing import Any

import numpy as np
from _inference import Make, closed_loop, each_site, open_loop, random_circuits
from _shared import figure_for, points

import clinc
from clinc import plot

SEED = 42_000
truths, model = random_circuits(SEED, 6, 5, hidden=2), clinc.LinearGaussian()
run: dict[str, Any] = {"duration": "20s", "dt": "0.2ms", "sample": "2ms"}
sweeps: dict[str, dict[float, Make]] = {
    "effectiveness γ": {g: closed_loop(effectiveness=g) for g in (0.25, 0.5, 0.75, 1)},
    "latency of a PI controller (ms)": {
        ms: closed_loop(controller=clinc.PID(kp=4, ki=50, latency=f"{ms}ms")) for ms in (0, 2, 3, 4)
    },
}


def accuracy(make: Make) -> np.ndarray:
    """``[target recorded or not, F1 or error, circuit]``; an undetermined weight counts as zero."""
    recordings, scores = each_site(truths, model, make, SEED, **run), np.zeros((2, 2, len(truths)))
    for bare, k in np.ndindex(2, len(truths)):
        found, size = truths[k].infer(recordings, bool(bare)), len(truths[k].nodes)
        errors = found.matrix().fillna(0).to_numpy() - truths[k].weights
        error = np.sqrt(np.sum(errors**2) / (size * (size - 1)))
        scores[bare, :, k] = truths[k].f1(found.matrix("present")), error
    return scores


reference = accuracy(open_loop())[0].mean(axis=1)
print(f"open loop: F1 {reference[0]:.2f}, error {reference[1]:.3f}")
with figure_for(__file__, 2, 2, size=(8, 5.6), sharex="col", sharey="row") as (canvas, axes):
    for column, (name, settings) in zip(axes.T, sweeps.items(), strict=True):
        x, scores = np.array(list(settings)), np.array([accuracy(m) for m in settings.values()])
        for row, ax in enumerate(column):
            line = {"color": plot.COLORS["open-loop"], "label": "open loop, stimulus recorded"}
            ax.axhline(reference[row], **line)
            for bare, label in enumerate(["target recorded", "activity alone"]):
                style = {"fmt": "o--", "markerfacecolor": "white"} if bare else {"fmt": "o-"}
                style |= {"color": plot.COLORS["closed-loop"], "label": f"closed loop, {label}"}
                shifted = x + (bare - 0.5) * np.ptp(x) / 60
                points(ax, shifted, scores[:, bare, row], elinewidth=0.7, **style)
                print(
                    f"{name}, {label}:", ["F1", "error"][row], scores[:, bare, row].mean(1).round(3)
                )
        column[1].set(xlabel=name, xticks=x)
    axes[0, 0].set(ylabel="F1 of directed edges", ylim=(0, 1.03))
    axes[1, 0].set(ylabel="RMS error of the weights", ylim=(0, None))
    canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
