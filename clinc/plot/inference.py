"""Estimated wiring, as a matrix."""

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes

from clinc.identify.estimators.wiring import Wiring
from clinc.plot.style import INK, literal

_MAX_ANNOTATED, _MAX_LABELLED = 10, 40  # nodes


def inferred_wiring(ax: Axes, wiring: Wiring) -> None:
    """Colour the edges that are present by weight, ``[post, pre]``, and hatch undetermined pairs.

    With up to ten nodes, each edge shows its weight and half of its 95% interval.
    """
    size = len(wiring.nodes)
    weight, low, high, present, determined = (
        wiring.matrix(column).to_numpy(dtype=float, na_value=np.nan)
        for column in ("weight", "low", "high", "present", "determined")
    )
    shown = np.ma.masked_where(present != 1, weight)
    limit = np.abs(shown.filled(0)).max() or 1.0
    colors = sns.color_palette("vlag", as_cmap=True)
    image = ax.imshow(shown, cmap=colors, vmin=-limit, vmax=limit, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=f"weight, by {wiring.method}", shrink=0.8)
    sides = np.arange(size + 1) - 0.5
    unknown = np.ma.masked_where(determined != 0, determined)
    if size <= _MAX_LABELLED:
        ax.pcolor(sides, sides, unknown, hatch="///", facecolor="none", edgecolor="0.7", lw=0)
        labels = list(map(literal, wiring.nodes))
        ax.set_xticks(range(size), labels, rotation=90 * (max(map(len, labels)) * size > 45))
        ax.set_yticks(range(size), labels)
    else:
        ax.imshow(unknown, cmap="gray", vmin=-1, vmax=1, alpha=0.25, interpolation="nearest")
    if unknown.count():
        ax.set_title(f"{'hatched' if size <= _MAX_LABELLED else 'grey'}: undetermined", loc="right")
    ax.plot(sides[[0, -1]], sides[[0, -1]], color="0.85", linewidth=0.8)
    if size <= _MAX_ANNOTATED:
        for post, pre in np.argwhere(present == 1):
            half = (high[post, pre] - low[post, pre]) / 2
            text = f"{weight[post, pre]:.2g}" + (f"\n±{half:.2g}" if np.isfinite(half) else "")
            color = "white" if abs(weight[post, pre]) > 0.6 * limit else INK
            ax.text(pre, post, text, ha="center", va="center", color=color, size=min(10, 70 / size))
    ax.set(xlabel="presynaptic", ylabel="postsynaptic", xlim=sides[[0, -1]], ylim=sides[[-1, 0]])
    ax.spines[:].set_visible(True)
