"""What proportional gain buys, and how little of it a replay of the same current keeps."""

from typing import Any

import numpy as np
from _shared import by_trial, figure_for, points

import clinc
from clinc.plot import COLORS

# S is alone, so that its moments have closed forms; B has an input for control to reject.
circuit, model = clinc.Circuit.parse("S, A->B", weight=0.9), clinc.LinearGaussian()
run: dict[str, Any] = {"duration": "10s", "dt": "0.02ms", "trials": 10}
gains, fine = 2.0 ** np.arange(-2, 7), np.geomspace(0.25, 64, 25)


def clamps(kp: float) -> list[clinc.ClosedLoop]:
    """Hold S and B at 1."""
    return [clinc.ClosedLoop(node, target=1, controller=clinc.PID(kp)) for node in "SB"]


def measures(trial: clinc.Recording) -> list[float]:
    """Mean and variance of S, and r(A, B)."""
    alone = trial.activity.sel(node="S").values
    return [alone.mean(), alone.var(), trial.correlation().loc["A", "B"]]


measured: dict[str, list[np.ndarray]] = {"closed-loop": [], "replay": []}
for k, kp in enumerate(gains):
    closed = clinc.simulate(circuit, model, clamps(kp), seed=k, **run)
    replay = clinc.simulate(circuit, model, clinc.Replay(closed), seed=100 + k, **run)
    for kind, recording in {"closed-loop": closed, "replay": replay}.items():
        measured[kind].append(by_trial(recording.between("100ms"), measures))

theory: dict[str, list[list[float]]] = {"closed-loop": [], "replay": []}
for kp in fine:
    brief = clinc.simulate(circuit, model, clamps(kp), samples=1, dt=run["dt"], seed=0)
    for kind, given in {
        "closed-loop": brief.interventions,
        "replay": (clinc.Replay(brief),),
    }.items():
        p = clinc.predict(circuit, model, given, dt=run["dt"])
        theory[kind].append([p.mean["S"], p.covariance.loc["S", "S"], p.correlation.loc["A", "B"]])

LABELS = ["effectiveness: mean / target", "variance about the mean", "r with an upstream node"]
passive = [0, 1, clinc.predict(circuit, model).correlation.loc["A", "B"]]
with figure_for(__file__, 1, 3, size=(10, 3.2)) as (_, axes):
    for k, ax in enumerate(axes):
        ax.axhline(passive[k], color=COLORS["passive"], label="passive")
        for kind, dashes in {"closed-loop": "-", "replay": "--"}.items():
            ax.plot(
                fine,
                np.array(theory[kind])[:, k],
                dashes,
                color=COLORS[kind],
                label=kind.replace("-", " "),
            )
            points(ax, gains, np.array(measured[kind])[..., k], color=COLORS[kind])
        ax.set(xscale="log", xlabel="proportional gain kp", ylabel=LABELS[k])
        ax.set_xticks(gains[::2], [f"{kp:g}" for kp in gains[::2]])
    axes[0].legend(loc="center right")
for kind, values in measured.items():
    print(f"{kind} at kp 4: mean, variance, r =", values[4].mean(axis=0).round(3))
