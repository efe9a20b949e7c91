"""The same two circuits, sampled more slowly and more quickly than their 4 ms delay."""

from functools import partial

import pandas as pd
from _shared import (
    INK,
    by_trial,
    correlogram,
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

model = clinc.LinearGaussian(tau="1ms")
# Each domain with the width of its bins and its greatest lag.
DOMAINS = {"contemporaneous": ("40 ms", "160 ms"), "delay-resolvable": ("1 ms", "12 ms")}
STYLES = {"A->B": (INK, "o", "-"), "B->A": (clinc.plot.COLORS["passive"], "s", "--")}
circuits = {arrows: clinc.Circuit.parse(arrows, weight=0.9, delay="4ms") for arrows in STYLES}


def correlograms(recording: clinc.Recording) -> pd.DataFrame:
    """Of each trial in each domain."""
    tables = [
        by_trial(recording.binned(width), partial(correlogram, reach=reach)).assign(domain=domain)
        for domain, (width, reach) in DOMAINS.items()
    ]
    return pd.concat(tables)


table = swept(circuits, model, measure=correlograms, duration=sized("40s", "2s"), trials=10)
with figure_for(__file__, 1, 2, size=(9, 3.4), sharey=True) as (canvas, axes):
    for ax, (domain, (width, reach)) in zip(axes, DOMAINS.items(), strict=True):
        for arrows, (color, marker, dashes) in STYLES.items():
            prediction = clinc.predict(circuits[arrows], model, bin=width, max_lag=reach)
            theory, label = prediction.cross_correlation("A", "B"), arrows.replace("->", " → ")
            ax.plot(1e3 * theory.index, theory, dashes, color=color, label=label)
            rows = table.query("circuit == @arrows and domain == @domain")
            lags, trials = grouped(rows, "lag", "cross")
            points(ax, lags, trials, color=color, fmt=marker)
            print(f"{arrows}, means over {width}: peak at {lags[trials.mean(1).argmax()]:g} ms")
        ax.set(title=f"{domain}: means over {width}", xlabel="lag of B after A (ms)")
    axes[0].set_ylabel("cross-correlation")
    legend_below(canvas, axes[0], simulated_key())
    letter(axes)
