"""r² against the variance of an intervention at B, in the contemporaneous chain A->B->C."""

from typing import Any

import numpy as np
from _shared import (
    by_trial,
    color_of,
    figure_for,
    grouped,
    legend_below,
    letter,
    points,
    simulated_key,
    sized,
    swept,
)

import clinc

chain, model = clinc.Circuit.parse("A->B->C", weight=1), clinc.Contemporaneous(sigma=0.1)
PAIRS = ["AB", "AC", "BC"]
CONDITIONS: dict[str, Any] = {
    "open loop": lambda variance: clinc.OpenLoop("B", clinc.Gaussian(variance=variance)),
    "closed loop": lambda variance: clinc.ClosedLoop("B", clinc.Gaussian(variance=variance)),
    "closed loop, γ = 0.5": lambda variance: clinc.ClosedLoop(
        "B", clinc.Gaussian(variance=variance), effectiveness=0.5
    ),
}
fine, coarse = np.geomspace(1e-4, 1, sized(60, 9)), np.geomspace(1e-4, 1, sized(9, 5))


def squares(trial: clinc.Recording) -> dict[str, float]:
    """r² of each pair."""
    r = trial.correlation()
    return {pair: r.loc[*pair] ** 2 for pair in PAIRS}


table = swept(
    chain,
    model,
    CONDITIONS,
    grid={"variance": coarse},
    measure=lambda recording: by_trial(recording, squares),
    samples=2000,
    trials=sized(10, 3),
)
passive = clinc.predict(chain, model).correlation ** 2
with figure_for(__file__, 1, 3, size=(10, 3.6), sharey=True) as (canvas, axes):
    for ax, pair in zip(axes, PAIRS, strict=True):
        ax.axhline(passive.loc[*pair], color=color_of("passive"), label="passive")
        ax.set(xscale="log", xlabel="variance of the current or target at B")
        ax.set_title(" and ".join(pair))
    for label, make in CONDITIONS.items():
        theory = [clinc.predict(chain, model, make(v)).correlation ** 2 for v in fine]
        rows, color, partly = table[table["condition"] == label], color_of(label), "γ" in label
        for ax, pair in zip(axes, PAIRS, strict=True):
            curve = [r2.loc[*pair] for r2 in theory]
            ax.plot(fine, curve, "--" if partly else "-", color=color, label=label)
            face = "white" if partly else color
            points(ax, *grouped(rows, "variance", pair), color=color, markerfacecolor=face)
        means = rows.groupby("variance")["BC"].mean().items()
        print(f"{label}: r²(B, C)", ", ".join(f"{r2:.2f} at {v:.2g}" for v, r2 in means))
    axes[0].set_ylabel("r²")
    letter(axes)
    legend_below(canvas, axes[0], simulated_key())
print(f"passive: r²(B, C) {passive.loc['B', 'C']:.2f}")
