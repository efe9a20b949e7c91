"""Predicted against measured signal propagation in the worm (Randi, Sharma, Dvali & Leifer 2023).

Usage: python greens_atlas.py [ATLAS.csv]

The atlas is a matrix of mean ΔF/F with a row for each responding neuron and a column for each
stimulated one. If they lie beside it, wt_occurrences.csv gives the trials of each pair, and
chemical_edges.csv and gap_edges.csv the wiring; otherwise the bundled Varshney wiring is used.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from _shared import figure_for

import clinc

FEWEST_TRIALS = 10
OUTLIER = 10  # in ΔF/F. One pair, RIML to M2L at −17.5, would otherwise decide Pearson's r.

usual = Path(os.environ.get("CLINC_REFERENCE_DATA", "."), "worm_atlas", "wt_dff.csv")
atlas = Path(sys.argv[1]) if len(sys.argv) > 1 else usual
if not atlas.is_file():
    print(
        f"Skipped: there is no atlas at {atlas}. It is wt/dFF in funatlas.h5 of the wormneuroatlas "
        "package. Pass it as a CSV matrix, or set CLINC_REFERENCE_DATA."
    )
    sys.exit(len(sys.argv) > 1)


def wiring(folder: Path) -> clinc.Circuit:
    """Mean synapse counts over the animals; a synapse inhibits where that is predicted."""
    if not (folder / "chemical_edges.csv").is_file():
        return clinc.read_circuit("varshney")
    synapses, gaps = (pd.read_csv(folder / f"{kind}_edges.csv") for kind in ("chemical", "gap"))
    synapses["mean_count"] *= np.where(synapses["polarity"] == "-", -1, 1)
    return clinc.Circuit(
        synapses[["pre", "post", "mean_count"]].values, gaps=gaps[["a", "b", "mean_count"]].values
    )


worm, measured = wiring(atlas.parent), pd.read_csv(atlas, index_col=0)
rest, counted = clinc.greens.Equilibrium(worm), atlas.with_name("wt_occurrences.csv")
contacts = pd.concat(
    [worm.edges, worm.gaps, worm.gaps.rename(columns={"pre": "post", "post": "pre"})]
)
predictions = {
    "synapse count": contacts.pivot_table("weight", "post", "pre", aggfunc=lambda w: w.abs().sum()),
    "direct gain": rest.gain(direct=True),
    "connected gain": rest.gain(),
}
names = measured.index.intersection(measured.columns).intersection(worm.nodes)
trials = pd.read_csv(counted, index_col=0) if counted.is_file() else measured * 0 + FEWEST_TRIALS
values = measured.loc[names, names].to_numpy()
known = (np.abs(values) < OUTLIER) & ~np.eye(len(names), dtype=bool)
well = known & (trials.loc[names, names].to_numpy() >= FEWEST_TRIALS)

with figure_for(__file__, 1, 3, size=(10.5, 3.6), sharey=True) as (figure, axes):
    for ax, (label, table) in zip(axes, predictions.items(), strict=True):
        predicted = table.reindex(index=names, columns=names).fillna(0).to_numpy()
        r, overall = (np.corrcoef(predicted[kept], values[kept])[0, 1] for kept in (well, known))
        ax.axhline(0, color="0.8", linewidth=0.6)
        ax.plot(predicted[well], values[well], "o", markersize=2.5, alpha=0.4, markeredgewidth=0)
        ax.set(title=f"r = {r:.2f}", xlabel=label)
        print(f"{label}: r = {r:.3f} over {well.sum()} pairs, {overall:.3f} over all {known.sum()}")
    axes[0].set_ylabel("measured response (ΔF/F)")
    credit = f"{well.sum():,} pairs with {FEWEST_TRIALS} trials or more, from Randi et al. (2023)."
    figure.supxlabel(credit, size="small", color="0.35")
