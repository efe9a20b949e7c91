"""The effects that a screen found, and how the linear theory compares."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from clinc._base.errors import require_known
from clinc.plot.style import COLORS, INK, literal
from clinc.workflows.screens import Screen

_MOST_CELLS = 20
_GROUPS = ((False, COLORS["passive"], "no clear change"), (True, COLORS["open-loop"], "changed"))


def screen_effects(ax: Axes, found: Screen, readout: str | None = None) -> None:
    """Draw the twenty largest changes at one readout, with their intervals and predictions.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    found : Screen
    readout : str, optional
        By default, the one that another cell changed most.
    """
    table = _of_others(found)
    name = table.loc[table["change"].abs().idxmax(), "readout"] if readout is None else str(readout)
    require_known(name, dict.fromkeys(table["readout"]), "readout")
    table = table[table["readout"] == name]
    shown = table.loc[table["change"].abs().nlargest(_MOST_CELLS).index].sort_values("change")
    shown = shown.assign(row=np.arange(len(shown)))
    ax.axvline(0, color="0.8", linewidth=0.8)
    for changed, color, label in _GROUPS:
        if len(rows := shown[shown["changed"] == changed]):
            reach = rows["high"] - rows["change"]
            ax.errorbar(rows["change"], rows["row"], xerr=reach, fmt="o", color=color, label=label)
    ax.plot(shown["predicted"], shown["row"], "|", color=INK, markersize=8, label="linear theory")
    ax.set_yticks(shown["row"], list(map(literal, shown["cell"])))
    ax.set(xlabel=f"change at {literal(name)} (Hz)", ylabel=f"cell {found.action}d")
    ax.legend()


def screen_predictions(ax: Axes, found: Screen) -> None:
    """Draw each measured change, with its interval, against the linear theory's prediction.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    found : Screen
    """
    table = _of_others(found)
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.8, label="linear theory")
    for changed, color, label in _GROUPS:
        if len(rows := table[table["changed"] == changed]):
            points = rows["predicted"], rows["change"], rows["high"] - rows["change"]
            ax.errorbar(*points, fmt="o", color=color, label=label, alpha=0.7, elinewidth=0.6)
    ax.set(xlabel="predicted from the connectome (Hz)", ylabel="change at a readout (Hz)")
    ax.legend()


def _of_others(found: Screen) -> pd.DataFrame:
    """The rows that were measured, without a cell's effect on itself unless that is all."""
    table = found.table.dropna(subset="change")
    others = table[table["cell"] != table["readout"]]
    return others if len(others) else table
