"""Without time, a passive correlation has no direction. An intervention at A gives it one."""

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
    swept,
)

import clinc

circuits = {arrows: clinc.Circuit.parse(arrows, weight=0.8) for arrows in ("A->B", "B->A")}
KINDS = {"open loop": clinc.OpenLoop, "closed loop": clinc.ClosedLoop}
model, fine = clinc.Contemporaneous(), np.geomspace(0.1, 100, 30)

table = swept(
    circuits,
    model,
    {label: kind("A", clinc.Gaussian()) for label, kind in KINDS.items()},
    grid={"variance": [0.1, 0.3, 1, 3, 10, 30, 100]},
    measure=lambda run: by_trial(run, lambda t: {"r2": t.correlation().loc["A", "B"] ** 2}),
    samples=1000,
    trials=5,
)
with figure_for(__file__, 1, 2, size=(7.5, 3.5), sharey=True) as (canvas, axes):
    for ax, (arrows, circuit) in zip(axes, circuits.items(), strict=True):
        passive = clinc.predict(circuit, model).correlation.loc["A", "B"] ** 2
        ax.axhline(passive, color=color_of("passive"), label="passive")
        for label, kind in KINDS.items():
            given = (kind("A", clinc.Gaussian(variance=v)) for v in fine)
            theory = [clinc.predict(circuit, model, g).correlation.loc["A", "B"] for g in given]
            ax.plot(fine, np.square(theory), color=color_of(label), label=label)
            rows = table.query("circuit == @arrows and condition == @label")
            points(ax, *grouped(rows, "variance", "r2"), color=color_of(label))
            strong = rows.query("variance == 10")["r2"].mean()
            print(
                f"{arrows}: r² {passive:.2f} passively, {strong:.2f} under {label} of variance 10"
            )
        ax.set(title=arrows.replace("->", " → "), xscale="log")
        ax.set_xlabel("variance of the current or target at A")
    axes[0].set_ylabel("r² of A and B")
    letter(axes)
    legend_below(canvas, axes[0], simulated_key())
