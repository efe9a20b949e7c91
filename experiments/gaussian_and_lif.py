"""One chain and one controller, with linear-Gaussian and with spiking nodes."""

from typing import Any

import numpy as np
from _shared import (
    by_trial,
    color_of,
    correlogram,
    figure_for,
    grouped,
    key,
    legend_below,
    letter,
    points,
    simulated_key,
    sized,
    swept,
)

import clinc

MODELS = {"linear-Gaussian": clinc.LinearGaussian(), "LIF": clinc.LIF()}
VARIANCES = {"linear-Gaussian": 1, "LIF": 100}  # of the target; the second is in Hz²
STRONGEST, SAMPLE, BIN, REACH = 0.9, "2ms", "50ms", "30ms"
# With several trials, the example shares the sweep's build.
BRIEF: dict[str, Any] = {"duration": "1s", "sample": SAMPLE, "trials": 2, "seed": 4}
weights, fine = (np.linspace(-STRONGEST, STRONGEST, n) for n in sized((5, 19), (2, 3)))


def chain(weight: float) -> clinc.Circuit:
    """A->B->C, with `weight` on the first edge."""
    return clinc.Circuit([("A", "B", weight, "4ms"), ("B", "C", 0.7, "4ms")], nodes=list("ABC"))


def clamp(model: str) -> clinc.ClosedLoop:
    """PID control of B."""
    target = clinc.Gaussian(variance=VARIANCES[model], hold="100ms")
    return clinc.ClosedLoop("B", target, clinc.PID(kp=20, ki=200))


def measured(trial: clinc.Recording) -> dict[str, Any]:
    """The correlogram of A and B, and the r of their means over bins."""
    return correlogram(trial, REACH) | {"r": trial.binned(BIN).correlation().loc["A", "B"]}


table = swept(
    chain,
    MODELS,
    {"passive": [], "closed loop": clamp},
    grid={"weight": weights},
    measure=lambda recording: by_trial(recording, measured),
    duration=sized("10s", "1s"),
    sample=SAMPLE,
    trials=sized(6, 3),
)
with figure_for(__file__, 2, 3, size=(10.5, 6)) as (canvas, axes):
    for (left, middle, right), (name, model) in zip(axes, MODELS.items(), strict=True):
        example = clinc.simulate(chain(STRONGEST), model, clamp(name), record_spikes=False, **BRIEF)
        clinc.plot.traces(left, example.binned("10ms"))
        for kind, given in {"passive": [], "closed loop": [clamp(name)]}.items():
            rows, color = table.query("model == @name and condition == @kind"), color_of(kind)
            binned = (clinc.predict(chain(w), model, given, sample=SAMPLE, bin=BIN) for w in fine)
            theory = [prediction.correlation.loc["A", "B"] for prediction in binned]
            _, slow = grouped(rows.query("lag == 0"), "weight", "r")
            middle.plot(fine, theory, color=color, label=kind)
            points(middle, weights, slow, color=color)

            lagged = clinc.predict(chain(STRONGEST), model, given, sample=SAMPLE, max_lag=REACH)
            lags, fast = grouped(rows.query("weight == @STRONGEST"), "lag", "cross")
            right.plot(lags, lagged.cross_correlation("A", "B"), color=color)
            points(right, lags, fast, color=color)
            print(
                f"{name}, {kind}, weight {STRONGEST}: r(A, B) {slow[-1].mean():.2f}, "
                f"predicted {theory[-1]:.2f}; peak of the correlogram {fast.mean(axis=1).max():.2f}"
            )
        left.set_title(f"{name}: B under PID control")
        middle.set(xlabel="weight of A → B", ylabel="r(A, B) of 50 ms means", ylim=(-0.75, 0.75))
        right.set(xlabel="lag of B after A (ms)", ylabel="cross-correlation", ylim=(-0.2, 0.55))
        right.set_title(f"weight {STRONGEST}")
    letter(axes.flat)
    legend_below(canvas, axes[0, 1], key("target"), simulated_key())
