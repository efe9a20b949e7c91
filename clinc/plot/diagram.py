"""Wiring diagrams."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from clinc.circuit import Circuit
from clinc.plot.connectome import matrix
from clinc.plot.style import INK

_MAX_DRAWN_NODES = 16


def wiring(
    ax: Axes, circuit: Circuit, *, colors: Mapping[str, str] | None = None, weights: bool = False
) -> None:
    """Draw the nodes clockwise on a circle, with arrows that excite and bars that inhibit.

    `colors` marks nodes, and `weights` labels the edges. A circuit of more than 16 nodes is shown
    as its weight matrix.
    """
    if len(circuit) > _MAX_DRAWN_NODES:
        matrix(ax, circuit)
        return
    angles = np.pi / 2 + np.pi / len(circuit) * (1 - len(circuit) % 2 - 2 * np.arange(len(circuit)))
    places = dict(
        zip(circuit.nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True)
    )
    boxes = {}
    for node, (x, y) in places.items():
        color = (colors or {}).get(node)
        box = {
            "boxstyle": "round,pad=0.35",
            "facecolor": color or "white",
            "edgecolor": color or INK,
        }
        label = ax.text(x, y, node, ha="center", va="center", bbox=box, parse_math=False)
        label.set_color("white" if color else INK)
        boxes[node] = label.get_bbox_patch()
    totals = circuit.edges.groupby(["pre", "post"])["weight"].sum()
    for (pre, post), weight in totals.items():
        start, end = places[pre], places[post]
        bend = 0.18 if (post, pre) in totals.index else 0.0
        style = "-|>" if weight > 0 else "-[,widthB=0.4,lengthB=0"
        if pre == post:
            side = 0.12 * np.array([-start[1], start[0]])
            start, end, bend = 1.1 * start - side, 1.1 * end + side, 3.6
        arrow = FancyArrowPatch(
            start,
            end,
            arrowstyle=style,
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes[pre],
            patchB=boxes[post],
            shrinkB=2 if weight > 0 else 5,
            mutation_scale=11,
            color=INK,
            zorder=4,  # after the labels, whose boxes get their size when they are drawn
        )
        ax.add_patch(arrow)
        if weights:
            (dx, dy), middle = (
                end - start,
                0.6 * start + 0.4 * end if 0 < bend < 1 else (start + end) / 2,
            )
            x, y = middle + bend / 2 * np.array([dy, -dx])
            backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
            ax.text(x, y, f"{weight:.2g}", ha="center", va="center", bbox=backing, zorder=5)
    reach = np.abs(list(places.values())).max() + (0.7 if circuit.weights.diagonal().any() else 0.4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()
