"""The posterior over hypotheses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from clinc._base.errors import require_known
from clinc.identify.posterior import Posterior
from clinc.plot.style import INK, literal

_MAX_BARS = 12


def posterior(ax: Axes, found: Posterior, hypotheses: Sequence[str] | None = None) -> None:
    """Draw the probabilities of hypotheses as bars.

    If no hypothesis fits, the bars are hollow and the axis says so.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    found : Posterior
    hypotheses : sequence of str, optional
        By default the twelve most probable. A last bar holds the rest.
    """
    every = found.probabilities
    names = list(every.index[:_MAX_BARS] if hypotheses is None else hypotheses)
    for name in names:
        require_known(name, every.index, "hypothesis")
    values, rest = list(every[names]), every.drop(names)
    if len(rest):
        names, values = [*names, f"{len(rest):,} more"], [*values, rest.sum()]
    rows = -np.arange(len(names))
    bars = ax.barh(rows, values, height=0.7, color="0.3", edgecolor=INK, fill=found.fits)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set_yticks(rows, list(map(literal, names)))
    ax.set(xlim=(0, 1.35), xticks=[0, 0.5, 1])
    ax.spines["bottom"].set_bounds(0, 1)
    ax.set_xlabel("probability" if found.fits else "probability (none fits)")
