"""r² against the variance of an intervention at B, in the contemporaneous chain A->B->C."""

from collections.abc import Callable
from functools import partial

import numpy as np
from _shared import by_trial, figure_for, points

import clinc
from clinc.plot import COLORS

chain, model = clinc.Circuit.parse("A->B->C", weight=1), clinc.Contemporaneous(sigma=0.1)
PAIRS = np.triu_indices(3, 1)
CONDITIONS: dict[str, tuple[Callable[..., clinc.OpenLoop | clinc.ClosedLoop], str, str]] = {
    "open loop": (clinc.OpenLoop, "open-loop", "-"),
    "closed loop": (clinc.ClosedLoop, "closed-loop", "-"),
    "partial control, γ = 0.5": (partial(clinc.ClosedLoop, effectiveness=0.5), "closed-loop", "--"),
}
fine, coarse = np.geomspace(1e-4, 1, 60), np.geomspace(1e-4, 1, 9)

with figure_for(__file__, 1, 3, size=(10, 3.4), sharey=True) as (figure, axes):
    passive = clinc.predict(chain, model).correlation.to_numpy()[PAIRS] ** 2
    for ax, pair, level in zip(axes, ["A, B", "A, C", "B, C"], passive, strict=True):
        ax.axhline(level, color=COLORS["passive"], label="passive")
        ax.set(xscale="log", xlabel="variance of the current or target at B", title=pair)
    for label, (make, kind, dashes) in CONDITIONS.items():
        theory, measured = [], []
        for v in fine:
            prediction = clinc.predict(chain, model, make("B", clinc.Gaussian(variance=v)))
            theory.append(prediction.correlation.to_numpy()[PAIRS] ** 2)
        for seed, v in enumerate(coarse):
            setup = chain, model, make("B", clinc.Gaussian(variance=v))
            recording = clinc.simulate(*setup, samples=2000, trials=10, seed=seed)
            measured.append(by_trial(recording, lambda r: r.correlation().to_numpy()[PAIRS] ** 2))
        for k, ax in enumerate(axes):
            ax.plot(fine, np.array(theory)[:, k], dashes, color=COLORS[kind], label=label)
            face = COLORS[kind] if dashes == "-" else "white"
            points(ax, coarse, np.array(measured)[..., k], color=COLORS[kind], markerfacecolor=face)
        print(
            f"{label}: r²(B, C) at 0.001, 0.01, 0.1 =", np.mean(measured, axis=1)[2:7:2, 2].round(3)
        )
    axes[0].set_ylabel("r²")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
