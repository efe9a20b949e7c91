"""Predicted beside measured correlation, and the worth of each intervention."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from clinc._base.units import Floats
from clinc.plot.style import COLORS, INK, color_of, literal
from clinc.recording import Recording

_MAX_LABELLED_PAIRS = 15
_MAX_INTERVAL_TRIALS = 200


def correlations(
    ax: Axes,
    recording: Recording,
    predicted: pd.DataFrame | None = None,
    *,
    threshold: float | None = None,
) -> None:
    """Show each pair's r as a point with a 95% interval over trials, and theory as a line.

    With more than 15 pairs, measured is plotted against predicted r, or against its rank.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    recording : Recording
    predicted : pandas.DataFrame, optional
        Correlations by node and node, such as ``clinc.predict(...).correlation``.
    threshold : float, optional
        Shade r from −threshold to +threshold.
    """
    nodes, color = list(recording.nodes), color_of(recording)
    pairs = np.triu_indices(len(nodes), 1)
    measured = recording.correlation().to_numpy()[pairs]
    theory = None if predicted is None else predicted.loc[nodes, nodes].to_numpy()[pairs]
    if threshold:
        ax.axvspan(-threshold, threshold, color="0.92", linewidth=0)
    ax.set_xlabel("correlation r")
    if len(measured) > _MAX_LABELLED_PAIRS:
        ax.plot(measured, stats.rankdata(measured) if theory is None else theory, ".", color=color)
        ax.set(xlabel="measured r", ylabel="rank of pair" if theory is None else "predicted r")
        if theory is not None:
            ax.axline((0, 0), slope=1, color=INK, linewidth=0.8)
        return
    rows = -np.arange(len(measured))
    if theory is not None:
        tall = min(13, 90 / max(len(rows), 1))  # points, so that neighbours stay apart
        ax.plot(theory, rows, "|", color=INK, markersize=tall, mew=1.2, label="predicted")
    error = _half_interval(recording, pairs)
    ax.errorbar(measured, rows, xerr=error, fmt="o", color=color, markersize=4, label="measured")
    labels = [f"{nodes[i]}–{nodes[j]}" for i, j in zip(*pairs, strict=True)]
    ax.set_yticks(rows, list(map(literal, labels)))
    ax.set(xlim=(min(ax.get_xlim()[0], -0.2), 1), ylim=(0.5 - max(len(rows), 1), 0.5))


def ranking(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the worth of each experiment as a bar, in the colour of its condition.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    table : pandas.DataFrame
        The rows of `rank_interventions` or of `advise`.
    """
    labels = [_experiment(row) for row in table.to_dict("records")]
    worth = "expected information" if "variance" in table else "entropy of the predicted patterns"
    rows = -np.arange(len(table))
    bars = ax.barh(rows, table["bits"], color=[COLORS[kind] for kind in table["kind"]], height=0.7)
    ax.bar_label(bars, fmt="%.2f", padding=3)
    ax.set_yticks(rows, list(map(literal, labels)))
    ax.set_xlabel(f"{worth} (bits)")
    ax.set_xlim(0, 1.15 * table["bits"].max() or 1)


def _experiment(row: dict[str, Any]) -> str:
    if row["kind"] == "passive":
        return "passive"
    strength = f", variance {row['variance']:g}" if "variance" in row else ""
    return f"{row['kind'].replace('-', ' ')} at {row['node']}{strength}"


def _half_interval(recording: Recording, pairs: tuple[np.ndarray, ...]) -> Floats | None:
    if recording.trials < 3 or recording.dataset.sizes["time"] < 3:
        return None
    by_trial = [
        Recording(recording.dataset[["activity"]].isel(trial=[k])).correlation().to_numpy()[pairs]
        for k in range(min(recording.trials, _MAX_INTERVAL_TRIALS))
    ]
    error = np.std(by_trial, axis=0, ddof=1) / np.sqrt(recording.trials)
    return np.asarray(stats.t.ppf(0.975, len(by_trial) - 1) * error)
