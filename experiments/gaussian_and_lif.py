"""One chain and one controller, with linear-Gaussian and with spiking nodes."""

from operator import methodcaller
from typing import Any

import numpy as np
from _shared import by_trial, figure_for, points

import clinc
from clinc import plot

# Each model with the variance of its target: the second is in Hz².
MODELS = {"linear-Gaussian": (clinc.LinearGaussian(), 1), "LIF": (clinc.LIF(), 100)}
run: dict[str, Any] = {"duration": "10s", "sample": "2ms", "trials": 6, "record_spikes": False}
weights, fine = np.linspace(-0.9, 0.9, 5), np.linspace(-0.9, 0.9, 19)


def chain(weight: float) -> clinc.Circuit:
    """A->B->C, with `weight` on the first edge."""
    return clinc.Circuit([("A", "B", weight, "4ms"), ("B", "C", 0.7, "4ms")], nodes=list("ABC"))


with figure_for(__file__, 2, 3, size=(10, 5.4)) as (_, axes):
    for (left, middle, right), (name, (model, variance)) in zip(axes, MODELS.items(), strict=True):
        target = clinc.Gaussian(variance=variance, hold="100ms")
        clamp = clinc.ClosedLoop("B", target, clinc.PID(kp=20, ki=200))
        for kind, given in {"passive": [], "closed-loop": [clamp]}.items():
            style = {"color": plot.COLORS[kind]}
            recordings = [
                clinc.simulate(chain(w), model, given, seed=k, **run) for k, w in enumerate(weights)
            ]
            theory = [clinc.predict(chain(w), model, given, sample="2ms", bin="50ms") for w in fine]
            measured = [
                by_trial(r.binned("50ms"), lambda t: t.correlation().loc["A", "B"])
                for r in recordings
            ]
            middle.plot(
                fine,
                [p.correlation.loc["A", "B"] for p in theory],
                label=kind.replace("-", " "),
                **style,
            )
            points(middle, weights, measured, **style)

            lagged = clinc.predict(
                chain(0.9), model, given, sample="2ms", max_lag="30ms"
            ).cross_correlation("A", "B")
            right.plot(1e3 * lagged.index, lagged, **style)
            points(
                right,
                1e3 * lagged.index,
                by_trial(recordings[-1], methodcaller("cross_correlation", "A", "B", "30ms")).T,
                **style,
            )
            expected = theory[-1].correlation.loc["A", "B"]
            print(f"{name}, {kind}: r(A, B) = {measured[-1].mean():.3f}, predicted {expected:.3f}")
        plot.traces(left, recordings[-1].between(0, "1s").binned("10ms"))
        left.set_title(f"{name}: B under PID control")
        middle.set(xlabel="weight of A→B", ylabel="r(A, B) of 50 ms means", ylim=(-0.75, 0.75))
        right.set(
            xlabel="lag of B after A (ms)",
            ylabel="cross-correlation (weight 0.9)",
            ylim=(-0.2, 0.55),
        )
    axes[0, 1].legend()
