"""Borst & Leibold (2023), Fig. 5: reordering removes apparent feedback, and leaves the real."""

import numpy as np
from _shared import INK, figure_for, key, legend_below, letter

import clinc

FORWARD = "D->B->E->A->C, D->E, B->A"
CIRCUITS = {"feedforward": FORWARD, "with feedback": f"{FORWARD}, C->B"}

with figure_for(__file__, 2, 3, size=(8.5, 5.4)) as (canvas, axes):
    for row, (name, arrows) in zip(axes, CIRCUITS.items(), strict=True):
        circuit = clinc.Circuit.parse(arrows, weight=1).subcircuit(list("ABCDE"))
        given = clinc.reorder.assess_order(circuit)
        best = clinc.reorder.find_order(circuit, "exact")
        power = np.linalg.matrix_power(circuit.weights.toarray(), len(circuit))
        clinc.plot.wiring(row[0], circuit.subcircuit(list("DBEAC")))
        row[0].set_title(f"{name}: M⁵ {'≠' if power.any() else '='} 0")
        for ax, label, shown in zip(
            row[1:], ("as numbered", "reordered"), (given, best), strict=True
        ):
            clinc.plot.matrix(ax, shown.circuit, feedback=True)
            ax.set_title(f"{label}: {shown.backward_edges} backward")
        print(f"{name}: {given.backward_edges} backward edges, then {best.backward_edges}")
    letter(axes.flat)
    hues = {"forward edge": INK, "backward edge": clinc.plot.COLORS["closed-loop"]}
    legend_below(canvas, ax, *(key(label, hue, marker="s", ms=8) for label, hue in hues.items()))
