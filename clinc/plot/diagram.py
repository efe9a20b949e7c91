"""Wiring diagrams."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from clinc._base.units import Floats
from clinc.circuit import Circuit
from clinc.plot.connectome import matrix
from clinc.plot.style import INK

_MAX_DRAWN_NODES = 16


def wiring(
    ax: Axes, circuit: Circuit, *, colors: Mapping[str, str] | None = None, weights: bool = False
) -> None:
    """Draw the nodes clockwise on a circle, with arrows that excite and bars that inhibit.

    Gap junctions are dotted. A circuit of more than 16 nodes is shown as its weight matrix.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    circuit : Circuit
    colors : mapping of node to colour, optional
        Fills those nodes.
    weights : bool
        Label the directed edges.

    Examples
    --------
    >>> import clinc
    >>> with clinc.plot.figure() as (canvas, ax):
    ...     clinc.plot.wiring(ax, clinc.Circuit.parse("A->B-|C"), weights=True)
    """
    if len(circuit) > _MAX_DRAWN_NODES:
        matrix(ax, circuit)
        return
    angles = np.pi / 2 + np.pi / len(circuit) * (1 - len(circuit) % 2 - 2 * np.arange(len(circuit)))
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    places = dict(zip(circuit.nodes, circle, strict=True))
    boxes = {node: _box(ax, node, places[node], (colors or {}).get(node)) for node in places}
    gaps = circuit.gaps
    for pair in zip(gaps["pre"], gaps["post"], strict=True):
        ax.plot(*np.transpose([places[node] for node in pair]), ":", color=INK)
    totals = circuit.edges.groupby(["pre", "post"])["weight"].sum()
    for (pre, post), weight in totals.items():
        start, end = places[pre], places[post]
        bend = 0.18 if (post, pre) in totals.index else 0.0
        if pre == post:
            side = 0.12 * np.array([-start[1], start[0]])
            start, end, bend = 1.1 * start - side, 1.1 * end + side, 3.6
        _arrow(ax, start, end, bend, weight > 0, patchA=boxes[pre], patchB=boxes[post])
        if weights:
            _label(ax, start, end, bend, f"{weight:.2g}")
    reach = np.abs(circle).max() + (0.7 if circuit.weights.diagonal().any() else 0.4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.set_axis_off()


def _box(ax: Axes, name: str, place: Floats, color: str | None) -> Any:
    box = {"boxstyle": "round,pad=0.35", "facecolor": color or "white", "edgecolor": color or INK}
    label = ax.text(place[0], place[1], name, ha="center", va="center", bbox=box, parse_math=False)
    label.set_color("white" if color else INK)
    return label.get_bbox_patch()


def _arrow(ax: Axes, start: Any, end: Any, bend: float, excites: bool, **boxes: Any) -> None:
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>" if excites else "-[,widthB=0.4,lengthB=0",
        connectionstyle=f"arc3,rad={bend}",
        shrinkB=2 if excites else 5,
        mutation_scale=11,
        color=INK,
        zorder=4,  # after the labels, whose boxes get their size when they are drawn
        **boxes,
    )
    ax.add_patch(arrow)


def _label(ax: Axes, start: Floats, end: Floats, bend: float, text: str) -> None:
    """The labels of a reciprocal pair lie off centre, so that they miss each other."""
    dx, dy = end - start
    middle = 0.6 * start + 0.4 * end if 0 < bend < 1 else (start + end) / 2
    x, y = middle + bend / 2 * np.array([dy, -dx])
    backing = {"facecolor": "white", "linewidth": 0, "pad": 1}
    ax.text(x, y, text, ha="center", va="center", bbox=backing, zorder=5)
