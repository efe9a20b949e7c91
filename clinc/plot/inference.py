"""Estimated wiring: as a matrix, as intervals, and the responses behind it."""

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes

from clinc.identify.estimators.wiring import Wiring
from clinc.plot.style import COLORS, INK, literal

_MAX_ANNOTATED, _MAX_LABELLED = 10, 40  # nodes


def inferred_wiring(ax: Axes, wiring: Wiring) -> None:
    """Colour the edges that are present by weight, ``[post, pre]``, and hatch undetermined pairs.

    With up to ten nodes, each edge shows its weight and half of its 95% interval.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    wiring : Wiring
        From `clinc.infer`.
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


def edge_intervals(ax: Axes, edges: pd.DataFrame) -> None:
    """A row for each of `edges`: its total effect and its direct weight, with 95% intervals."""
    rows = np.arange(len(edges))
    kinds = [
        ("total effect", ("effect", "effect_low", "effect_high"), -0.17, COLORS["passive"]),
        ("direct weight", ("weight", "low", "high"), 0.17, COLORS["open-loop"]),
    ]
    for label, columns, offset, color in kinds:
        value, low, high = (edges[column].to_numpy(float) for column in columns)
        if np.isfinite(value).any():
            ax.hlines(rows + offset, low, high, color=color)
            ax.plot(value, rows + offset, "o", color=color, label=label)
    ax.axvline(0, color=INK, linewidth=0.6)
    labels = [literal(f"{pre} → {post}") for pre, post in edges[["pre", "post"]].to_numpy()]
    ax.set_yticks(rows, labels)
    ax.set(xlabel="change in post for a unit change in pre", ylim=(len(edges) - 0.4, -0.6))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def evoked_responses(axes: np.ndarray, responses: xr.DataArray, present: pd.DataFrame) -> None:
    """A panel for each pair, ``[post, pre]``. Direct edges are blue, and a cell's own is black."""
    lag = responses["lag"].values
    for row, post in zip(axes, responses["post"].values, strict=True):
        for ax, pre in zip(row, responses["pre"].values, strict=True):
            direct = post != pre and bool(present.loc[post, pre])
            color = INK if post == pre else COLORS["open-loop"] if direct else "0.65"
            ax.axhline(0, color="0.88", linewidth=0.6)
            ax.plot(lag, responses.sel(post=post, pre=pre), color=color, linewidth=1.2)
            ax.set_yticks([])
            ax.spines["left"].set_visible(False)
        row[0].set_ylabel(literal(post), rotation=0, ha="right", va="center")
    for ax, pre in zip(axes[0], responses["pre"].values, strict=True):
        ax.set_title(literal(pre))
    axes[0, 0].figure.suptitle("stimulated cell")
    axes[0, 0].figure.supxlabel("time from the start of a typical stimulus (s)")
    axes[0, 0].figure.supylabel("responding cell")
