"""What proportional gain buys, and how little of it a replay of the same current keeps."""

import numpy as np
import pandas as pd
from _shared import (
    by_trial,
    color_of,
    figure_for,
    grouped,
    legend_below,
    letter,
    log_ticks,
    points,
    simulated_key,
    sized,
    swept,
)

import clinc

# S is alone, so that its moments have closed forms; B has an input for control to reject.
circuit, model = clinc.Circuit.parse("S, A->B", weight=0.9), clinc.LinearGaussian()
DT, GAINS = "0.02ms", sized([0.25, 0.5, 1, 2, 4, 8, 16, 32, 64], [0.25, 4, 64])
LABELS = {
    "mean": "effectiveness: mean / target",
    "variance": "variance about the mean",
    "r": "r with an upstream node",
}


def clamps(kp: float) -> list[clinc.ClosedLoop]:
    """Hold S and B at 1."""
    return [clinc.ClosedLoop(node, target=1, controller=clinc.PID(kp)) for node in "SB"]


def measured(trial: clinc.Recording) -> dict[str, float]:
    """The mean and variance of S, and r(A, B)."""
    alone = trial.activity.sel(node="S").values
    return {"mean": alone.mean(), "variance": alone.var(), "r": trial.correlation().loc["A", "B"]}


def predicted(kp: float | None, replayed: bool = False) -> dict[str, float]:
    """The same from theory; without `kp`, passively."""
    given: list = clamps(kp) if kp else []
    if replayed:  # a replay is stated by its source, of which one sample will do
        given = [clinc.Replay(clinc.simulate(circuit, model, given, samples=1, dt=DT, seed=0))]
    p = clinc.predict(circuit, model, given, dt=DT)
    moments = p.mean["S"], p.covariance.loc["S", "S"], p.correlation.loc["A", "B"]
    return dict(zip(LABELS, moments, strict=True))


table = swept(
    circuit,
    model,
    {"closed loop": clamps, "replay": "closed loop"},
    grid={"kp": GAINS},
    measure=lambda recording: by_trial(recording.between("100ms"), measured),
    duration=sized("10s", "0.5s"),
    dt=DT,
    trials=sized(10, 3),
)
fine, passive = 2 ** np.linspace(-2, 6, sized(25, 3)), predicted(None)
with figure_for(__file__, 1, 3, size=(10, 3.5)) as (canvas, axes):
    for ax, (column, label) in zip(axes, LABELS.items(), strict=True):
        ax.axhline(passive[column], color=color_of("passive"), label="passive")
        ax.set(xlabel="proportional gain kp", ylabel=label)
        log_ticks(ax, [0.25, 1, 4, 16, 64])
    for kind, dashes in {"closed loop": "-", "replay": "--"}.items():
        theory = pd.DataFrame([predicted(kp, kind == "replay") for kp in fine], index=fine)
        rows = table[table["condition"] == kind]
        for ax, column in zip(axes, LABELS, strict=True):
            ax.plot(theory[column], dashes, color=color_of(kind), label=kind)
            points(ax, *grouped(rows, "kp", column), color=color_of(kind))
        for kp in (4, 64):
            means = rows[rows["kp"] == kp][list(LABELS)].mean()
            pairs = (f"{k} {value:.2f} (theory {theory[k][kp]:.2f})" for k, value in means.items())
            print(f"{kind} at kp {kp}:", ", ".join(pairs))
    letter(axes)
    legend_below(canvas, axes[0], simulated_key())
print(f"passive: r {passive['r']:.2f}")
