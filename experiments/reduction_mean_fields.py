"""Figure 3 of Dutta, Roy and Banerjee: each node's mean field, in full and with 30 modes."""

from _shared import figure_for

import clinc
from clinc.reduction import ReducedNetwork, mean_field_error, preset, simulate

# The nodes of Hindmarsh-Rose differ fiftyfold in speed, so each has its own span, in ms.
BURSTING, SETTLING, OSCILLATING = (20, 400, 400), (1, 20, 20), (20, 20, 20)
PANELS = {
    "fig3a": ("A  Hindmarsh-Rose, K11 = 0.5, IER = 0.8", BURSTING),
    "fig3b": ("B  Hindmarsh-Rose, K11 = 30, IER = 0.8", SETTLING),
    "fig3c": ("C  Hindmarsh-Rose, K11 = 30, IER = 2.5", SETTLING),
    "fig3d": ("D  Van der Pol, μ = 1", OSCILLATING),
    "fig3e": ("E  Van der Pol, μ = 0.1", OSCILLATING),
}

with figure_for(__file__, 5, 3, size=(11, 9.5)) as (canvas, axes):
    for row, (name, (title, spans)) in zip(axes, PANELS.items(), strict=True):
        network = preset(name)
        runs = {
            "150 units": simulate(network, duration=f"{max(spans)}ms"),
            "30 modes": simulate(ReducedNetwork(network, 30), duration=f"{max(spans)}ms"),
        }
        for ax, node, span in zip(row, network.circuit.nodes, spans, strict=True):
            shown = {label: run.between(0, f"{span}ms") for label, run in runs.items()}
            clinc.plot.mean_fields(ax, shown, node=node)
            ax.set_ylabel(node.replace("node", "E[x], node "))
        row[0].set_title(title, loc="left")
        print(f"{name}: trace error {mean_field_error(*runs.values()):.2g} over {max(spans)} ms")
    canvas.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
