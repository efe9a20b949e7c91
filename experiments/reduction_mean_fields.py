"""Figure 3 of Dutta, Roy and Banerjee: each node's mean field, in full and with 30 modes."""

from typing import Any

from _shared import figure_for, key, legend_below, letter, sized

import clinc
from clinc.reduction import ReducedNetwork, mean_field_error, preset, simulate

# The sample interval, and the span of each node that is shown, in ms. The nodes of Hindmarsh-Rose
# differ fiftyfold in speed. Of Van der Pol we show the end, where the phases have drifted most.
BURSTING = "0.01ms", [(0, stop) for stop in sized((20, 400, 400), (5, 20, 20))]
SETTLING, OSCILLATING = ("0.001ms", [(0.001, 20)] * 3), ("0.01ms", [(16, 20)] * 3)
ERROR: dict[str, Any] = {"color": "C1", "linewidth": 0.7}
PANELS: dict[str, tuple[str, Any]] = {
    "fig3a": ("Hindmarsh-Rose, K11 = 0.5, IER = 0.8", BURSTING),
    "fig3b": ("Hindmarsh-Rose, K11 = 30, IER = 0.8", SETTLING),
    "fig3c": ("Hindmarsh-Rose, K11 = 30, IER = 2.5", SETTLING),
    "fig3d": ("Van der Pol, μ = 1", OSCILLATING),
    "fig3e": ("Van der Pol, μ = 0.1", OSCILLATING),
}


def magnify(ax: Any) -> None:
    """Open out a single excursion with a logarithmic time axis, and add the reduction's error."""
    full, reduced = ax.lines
    ax.set(xscale="log", xlabel="time (ms, logarithmic)")
    right = ax.twinx()
    right.semilogy(full.get_xdata(), abs(reduced.get_ydata() - full.get_ydata()), **ERROR)
    right.set(ylim=(1e-7, 1), yticks=[1e-6, 1e-3, 1], xlim=ax.get_xlim())
    right.set_ylabel("|error|", color=ERROR["color"])
    right.spines["right"].set(visible=True, color=ERROR["color"])
    right.tick_params(colors=ERROR["color"])


with figure_for(__file__, 5, 3, size=(11, 9.8)) as (canvas, axes):
    for row, (name, (title, (sample, spans))) in zip(axes, PANELS.items(), strict=True):
        network, duration = preset(name), f"{spans[-1][1]}ms"
        runs = {
            "150 units": simulate(network, duration=duration, sample=sample),
            "30 modes": simulate(ReducedNetwork(network, 30), duration=duration, sample=sample),
        }
        for ax, node, (start, stop) in zip(row, network.circuit.nodes, spans, strict=True):
            shown = {label: run.between(f"{start}ms", f"{stop}ms") for label, run in runs.items()}
            clinc.plot.mean_fields(ax, shown, node=node)
            ax.lines[0].set(color="0.72", linewidth=2.4)  # a halo, visible where the two coincide
            ax.set_ylabel(node.replace("node", "E[x], node "))
            if spans is SETTLING[1]:
                magnify(ax)
        row[0].set_title(title, loc="left")
        print(f"{name}: trace error {mean_field_error(*runs.values()):.2g} over {duration}")
    canvas.align_ylabels()
    letter(axes[:, 0])
    legend_below(canvas, axes[0, 0], key("their difference, on the right axis", **ERROR))
