"""Figure 2 of Dutta, Roy and Banerjee: the error of global coherence under three couplings."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from _shared import figure_for

import clinc
from clinc.reduction import Comparison, Network, ReducedNetwork, compare, preset

COUPLINGS = ("derived", "same-mode", "summed")
COLORS = dict(zip(COUPLINGS, np.array(sns.color_palette("colorblind"))[2:5], strict=True))
STRENGTHS = (0.1, 0.5, 0.9)


def compared(network: Network, sizes: tuple[int, ...], **times: Any) -> Comparison:
    """Every coupling at every size."""
    reductions = [ReducedNetwork(network, m, coupling=c) for c, m in product(COUPLINGS, sizes)]
    return compare(network, reductions, **times)


def draw_errors(ax: Any, grid: list[Comparison], title: str) -> None:
    """Eq 7 over the grid, with its RMS on the right. A cross marks a size at which any diverged."""
    table = pd.concat(one.table for one in grid).groupby(["coupling", "modes"])
    total = table["coherence_total"].agg(np.linalg.norm)
    scale = grid[0].floor["coherence_total"] / grid[0].floor["coherence_error"] * len(grid) ** 0.5
    for coupling, color in COLORS.items():
        errors = total[coupling]
        ax.plot(errors[np.isfinite(errors)], "o-", color=color, markersize=3.5, label=coupling)
        if len(lost := errors.index[np.isinf(errors)]):
            top: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            ax.plot(lost, [0.98] * len(lost), "x", color=color, label="diverged", **top)
    floor = np.linalg.norm([one.floor["coherence_total"] for one in grid])
    if any(one.chaotic for one in grid):
        ax.axhline(floor, color="gray", linestyle="--", label="two full runs")
        ax.set_ylim(0, 1.2 * total[np.isfinite(total)].max())
    else:
        ax.set_yscale("log")
    ax.set(xscale="log", xlabel="modes", ylabel="error of global coherence (Eq 7)")
    ax.set_xticks(errors.index, errors.index)
    ax.set_xticks([], minor=True)
    ax.margins(y=0.15)
    right = ax.secondary_yaxis("right", functions=(lambda e: e / scale, lambda e: e * scale))
    right.set_ylabel("RMS")
    ax.set_title(title, loc="left")
    ax.legend(loc="lower left")
    print(f"{title}: RMS error, floor {floor / scale:.2g}\n{(total / scale).unstack().round(4)}")
    for one in grid:
        print(
            f"floor {one.floor['coherence_error']:.2g}",
            one.table["coherence_error"].values.round(3),
        )
    print(*(cause for one in grid for cause in one.table["cause"] if cause), sep="\n")


bursting = [
    compared(preset("fig2c", w=w), (3, 10, 30), duration="2s", sample="0.1ms") for w in STRENGTHS
]
# The step is fixed here: `summed` would otherwise spend minutes on steps a thousand times smaller.
oscillating = [
    compared(preset("fig3e", w=w, K=K, mu=mu), (1, 3, 10, 30, 75), duration="100ms", dt="2.5us")
    for w, K, mu in [(0.2, 0.1, 0.1), (0.2, 0.4, 0.4), (0.8, 0.1, 0.4), (0.8, 0.4, 0.1)]
]

with figure_for(__file__, size=(11, 6.8)) as (canvas, unused):
    unused.remove()
    upper, lower = canvas.subfigures(2)
    left, right = upper.subplots(1, 2)
    draw_errors(left, bursting, "A  Hindmarsh-Rose")
    draw_errors(right, oscillating, "B  Van der Pol")
    for ax, w, one in zip(lower.subplots(1, 3, sharey=True), STRENGTHS, bursting, strict=True):
        rows = one.table.query("modes == 30 and not diverged")
        runs = {"full": one.full} | {rows["coupling"][k]: one.reduced[k] for k in rows.index}
        settled = {label: run.between(one.transient) for label, run in runs.items()}
        clinc.plot.coherence(ax, settled, window="50ms")
        for coupling in one.table.query("modes == 30 and diverged")["coupling"]:
            ax.plot([], "x", color=COLORS[coupling], label=f"{coupling}: diverged")
        ax.set_title(f"{'C  ' * (w == STRENGTHS[0])}Hindmarsh-Rose, 30 modes, w = {w}", loc="left")
        ax.legend(loc="lower left", ncols=2)
        ax.set_ylim(0.25, 1.01)
        ax.label_outer()
