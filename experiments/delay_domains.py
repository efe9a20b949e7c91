"""The same two circuits, sampled more slowly and more quickly than their 4 ms delay."""

from operator import methodcaller

from _shared import by_trial, figure_for, points

import clinc
from clinc.plot import COLORS

model = clinc.LinearGaussian(tau="1ms")
DOMAINS = [
    ("contemporaneous: means over 40 ms", "40ms", "160ms"),
    ("delay-resolvable: means over 1 ms", "1ms", "12ms"),
]
CIRCUITS = [("A->B", COLORS["passive"], "o", "-"), ("B->A", "black", "s", "--")]

with figure_for(__file__, 1, 2, size=(9, 3.2), sharey=True) as (_, axes):
    for seed, (arrows, color, marker, dashes) in enumerate(CIRCUITS):
        circuit = clinc.Circuit.parse(arrows, weight=0.9, delay="4ms")
        recording = clinc.simulate(circuit, model, duration="40s", trials=10, seed=seed)
        for ax, (title, width, reach) in zip(axes, DOMAINS, strict=True):
            theory = clinc.predict(circuit, model, bin=width, max_lag=reach).cross_correlation(
                "A", "B"
            )
            trials = by_trial(
                recording.binned(width), methodcaller("cross_correlation", "A", "B", reach)
            )
            ax.plot(
                1e3 * theory.index, theory, dashes, color=color, label=arrows.replace("->", "→")
            )
            points(ax, 1e3 * theory.index, trials.T, color=color, fmt=marker)
            ax.set(title=title, xlabel="lag of B after A (ms)")
            peak = theory.index[trials.mean(axis=0).argmax()]
            print(f"{arrows}, {width}: peak at {1e3 * peak:g} ms")
    axes[0].set_ylabel("cross-correlation")
    axes[0].legend()
