"""A circuit as a matrix, and what remains of its feedback at each threshold."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from clinc._base.nodes import labels_by_node
from clinc.circuit import Circuit, edge_arrays
from clinc.plot.shading import shade_bar
from clinc.plot.style import COLORS, INK, SERIES, literal

_PIXELS_AN_INCH = 70
_LABELLED_NODES = 70
_EXCITATORY, _INHIBITORY = "#b2182b", "#2166ac"


def matrix(
    ax: Axes, circuit: Circuit, *, feedback: bool = False, types: Mapping[str, str] | None = None
) -> None:
    """Draw the ``[post, pre]`` weights: excitatory red, inhibitory blue, darker when stronger.

    Where there are too many nodes to tell apart, neighbours share a square. Weights that differ in
    size get a colour bar.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    circuit : Circuit
    feedback : bool
        Make the entries above the diagonal orange instead, and the rest grey.
    types : mapping of node to str, optional
        The eight commonest types colour a strip along the right side.

    Examples
    --------
    >>> import clinc
    >>> with clinc.plot.figure() as (canvas, ax):
    ...     clinc.plot.matrix(ax, clinc.read_circuit("varshney"), feedback=True)
    """
    pre, post, weight, _ = edge_arrays(circuit)
    size, inches = len(circuit), min(ax.bbox.size) / ax.figure.dpi
    side = min(size, round(_PIXELS_AN_INCH * inches))
    pixel = post * side // size * side + pre * side // size
    second_kind = pre > post if feedback else weight < 0
    amounts = [
        np.bincount(pixel, np.abs(weight) * kind, side**2).reshape(side, side, 1)
        for kind in (~second_kind, second_kind)
    ]
    first, second = (INK, COLORS["closed-loop"]) if feedback else (_EXCITATORY, _INHIBITORY)
    hue = np.where(amounts[1] > amounts[0], to_rgb(second), to_rgb(first))
    total = amounts[0] + amounts[1]
    shade = _shade(total, faintest=0.3 if side * 8 > size else 0.05)
    image = 1 - shade * (1 - hue)
    names = ("forward", "backward") if feedback else ("positive", "negative")
    kinds = zip(names, (first, second), amounts, strict=True)
    hues = {name: color for name, color, amount in kinds if amount.any()}
    shade_bar(ax, total, shade, hues, "|weight|" if side == size else "|weight| in a square")
    edge = -0.5, size - 0.5
    ax.imshow(image, extent=(*edge, *edge[::-1]), interpolation="nearest")
    ax.plot(edge, edge, color=COLORS["passive"], linewidth=0.5)
    ax.set(xlabel="presynaptic", ylabel="postsynaptic")
    ax.spines[:].set(visible=True, linewidth=0.5)
    if size <= _LABELLED_NODES:
        labels = [literal(node[:20]) for node in circuit.nodes]
        points = min(8.0, 58 * inches / size)
        ax.set_xticks(range(size), labels, rotation=90 * (size > 6), fontsize=points)
        ax.set_yticks(range(size), labels, fontsize=points)
        ax.tick_params(length=0, pad=2)
    if types is not None:
        _type_strip(ax, labels_by_node(types, circuit.nodes, "types"))


def thresholds(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the backward share of the weight at each threshold, with its lower bound.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    table : pandas.DataFrame
        From `clinc.reorder.sweep_thresholds`.
    """
    table = table.sort_values("threshold")
    share = table["backward_share"]
    least = (share * table["lower_bound"] / table["backward_weight"]).fillna(0)
    color = COLORS["closed-loop"]
    ax.plot(table["threshold"], share, "o-", color=color, markersize=3.5, label="order found")
    ax.fill_between(table["threshold"], least, color=color, alpha=0.2, lw=0, label="in any order")
    ax.set(xlabel="weakest edge kept", ylabel="backward share of weight", ylim=(0, None))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()


def _type_strip(ax: Axes, types: list[str]) -> None:
    counts = Counter(sorted(name for name in types if name != "(none)"))  # alike in any order
    colors = dict(zip((name for name, _ in counts.most_common()), SERIES, strict=False))
    strip = ax.inset_axes((1.01, 0, 0.03, 1))
    image = [[to_rgb(colors.get(name, "white"))] for name in types]
    strip.imshow(image, aspect="auto", interpolation="nearest")
    strip.set_axis_off()
    keys = [Patch(color=color, label=literal(name[:28])) for name, color in colors.items()]
    if len(colors) < len(set(types)):
        keys.append(Patch(facecolor="white", edgecolor=INK, linewidth=0.5, label="other"))
    ax.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=3, fontsize="small"
    )


def _shade(amount: np.ndarray, faintest: float) -> np.ndarray:
    """0 for nothing, and from `faintest` to 1 with the logarithm of the rest."""
    filled = amount > 0
    if not filled.any():
        return amount
    low, high = np.log(np.quantile(amount[filled], [0.02, 0.98]))
    level = (np.log(np.where(filled, amount, 1)) - low) / (high - low) if high > low else 1
    return filled * (faintest + (1 - faintest) * np.clip(level, 0, 1))
