"""The estimator of Willats and colleagues: threshold the correlations, and match their pattern."""

import numpy as np
import pandas as pd
from _shared import color_of, figure_for, key, legend_below, letter, sized, swept

import clinc

ARROWS = ["C->A, C->B, A->B", "C->B, A<->B", "C->B, A<->B, C->A"]
hypotheses = {f"H{k}": clinc.Circuit.parse(f"A, B, C, {text}") for k, text in enumerate(ARROWS, 1)}
CONDITIONS = {"passive": [], "open loop": clinc.OpenLoop("B"), "closed loop": clinc.ClosedLoop("B")}
LEVELS, REPEATS, SAMPLES = np.round(np.arange(0, 0.81, 0.02), 2), sized(40, 3), 500


def verdicts(recording: clinc.Recording, circuit: str) -> pd.DataFrame:
    """For each trial and threshold: is the true circuit plausible, and is it alone in that?"""
    rows = []
    for k in range(recording.trials):
        trial = clinc.Recording(recording.dataset.isel(trial=[k]))
        fits = clinc.match_hypotheses(hypotheses, trial).sweep(LEVELS)
        named = fits[circuit] & (fits.sum(axis=1) == 1)
        rows.append(pd.DataFrame({"kept": fits[circuit], "named": named}).astype(float))
    return pd.concat(rows)


run = {"samples": SAMPLES, "trials": REPEATS}
table = swept(hypotheses, clinc.Contemporaneous(), CONDITIONS, measure=verdicts, **run)
shares = 100 * table.groupby(["circuit", "condition", "threshold"])[["kept", "named"]].mean()

shape = {"height_ratios": [0.8, 1, 1], "sharey": "row"}
with figure_for(__file__, 3, 3, size=(9.5, 6.4), **shape) as (canvas, axes):
    for (top, kept, named), (name, circuit) in zip(axes.T, hypotheses.items(), strict=True):
        clinc.plot.wiring(top, circuit, colors={"B": "0.3"})
        top.set_title(f"the truth is {name}")
        for label, dashes in zip(CONDITIONS, ("-", "--", "-"), strict=True):
            curves = shares.loc[name, label]
            kept.plot(curves["kept"], dashes, color=color_of(label), label=label)
            named.plot(curves["named"], dashes, color=color_of(label))
            usual, sure = curves.loc[0.1, "named"], curves.index[curves["named"] == 100]
            best = f"{curves['named'].max():.0f}%"
            always = f"always from {sure[0]} to {sure[-1]}" if len(sure) else f"at best in {best}"
            print(f"{name}, {label}: named in {usual:.0f}% at 0.1, {always}")
        named.set_xlabel("threshold on |r|")
    axes[1, 0].set_ylabel("truth is plausible (%)")
    axes[2, 0].set_ylabel("and no other is (%)")
    letter(axes[:, 0])
    legend_below(canvas, axes[1, 0], key("site of the intervention", "0.3", marker="s", ms=8))
