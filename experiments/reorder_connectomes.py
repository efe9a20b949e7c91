"""Borst & Leibold (2023), Fig. 6, on the fly column of flyvis, with our search beside Tarjan."""

import numpy as np
from _shared import figure_for, footnote, letter, scrambled, sized

import clinc

ON_PATHWAY = ["R1", "L1", "L3", "L5", "Mi1", "Tm3", "Mi4", "Mi9", "C3", "CT1(M10)", "T4a"]
rng = np.random.default_rng(0)
fly = clinc.read_circuit("flyvis")
worm = clinc.read_circuit("cook", type="chemical", threshold=4)
worm = clinc.Circuit.from_pandas(worm.edges)  # without the cells that are left unconnected
CIRCUITS = {
    "random, density 0.15": clinc.Circuit.from_matrix((rng.random((66, 66)) < 0.15) * 1.0),
    "fly column": fly,
    "fly column, ≥ 10 synapses": fly.thresholded(10),
    "ON pathway": fly.subcircuit(ON_PATHWAY),
    "ON pathway, ≥ 20 synapses": fly.subcircuit(ON_PATHWAY).thresholded(20),
    "worm, ≥ 4 sections": worm,
}
METHODS = ["scrambled", "cuthill-mckee", "pagerank", "modified-tarjan", "search"]

with figure_for(__file__, len(CIRCUITS), len(METHODS), size=(12, 12.6)) as (canvas, axes):
    for row, (name, circuit) in zip(axes, CIRCUITS.items(), strict=True):
        mixed = scrambled(circuit, rng)
        orders = [clinc.reorder.assess_order(mixed)]
        orders += [clinc.reorder.find_order(mixed, method) for method in METHODS[1:-1]]
        orders += [clinc.reorder.find_order(mixed, "search", iterations=sized(None, 50))]
        for ax, method, found in zip(row, METHODS, orders, strict=True):
            clinc.plot.matrix(ax, found.circuit, feedback=True)
            ax.set(title=f"{method}: {found.backward_share:.1%}", xlabel="", ylabel="", xticks=[])
            if len(circuit) > 20:
                ax.set(yticks=[])
        for ax in row[:-1]:  # a row's matrices hold the same weights, so one colour bar serves
            for bar in list(ax.child_axes):
                bar.remove()
        row[0].set_ylabel(name.replace(", ", ",\n"), fontweight="bold")
        print(f"{name}:", ", ".join(ax.get_title() for ax in row))
        if len(circuit) < 20:
            print("  modules:", "; ".join(map(" ".join, orders[-1].modules)))
    canvas.align_ylabels()
    letter(axes[:, 0])
    key = "Rows are postsynaptic, and columns presynaptic in the same order."
    shares = "Titles give the backward share of the weight. Colour bars are the last column's."
    footnote(canvas, f"{key} {shares}")
