"""Borst & Leibold (2023), Fig. 7: how well each method unscrambles a matrix, with ours added."""

import time
import warnings

import numpy as np
import seaborn as sns
from _shared import figure_for, points, scrambled

import clinc

SIZES, REPEATS = [10, 20, 30, 40, 50, 60], 15
# `exact` is shown only as far as it proves its orders within seconds.
METHODS = dict.fromkeys(["cuthill-mckee", "pagerank", "tarjan", "modified-tarjan", "search"], 60)
METHODS["exact"] = 30


def scores(method: str, size: int, repeat: int) -> tuple[float, float, float]:
    """Recurrency, feedforwardness and seconds on a matrix filled 0.5 below and 0.25 above."""
    rng = np.random.default_rng([size, repeat])
    draws = rng.random((size, size))
    original = clinc.Circuit.from_matrix(np.tril(draws < 0.5, -1) + np.triu(draws < 0.25, 1) * 1.0)
    mixed, began = scrambled(original, rng), time.process_time()
    found = clinc.reorder.find_order(mixed, method, iterations=500 if method == "search" else None)
    return found.recurrency(original.nodes), found.feedforwardness, time.process_time() - began


warnings.simplefilter("error", clinc.ClincWarning)
scores("search", 10, 0)  # compiles
with figure_for(__file__, 1, 3, size=(10, 3.3)) as (canvas, axes):
    for (method, largest), color in zip(
        METHODS.items(), sns.color_palette("colorblind"), strict=False
    ):
        sizes = np.array([size for size in SIZES if size <= largest])
        results = np.array([[scores(method, n, k) for k in range(REPEATS)] for n in sizes])
        style = (
            {"color": "black", "fmt": "x"} if method == "exact" else {"color": color, "fmt": "o-"}
        )
        for ax, values in zip(axes[:2], results.transpose(2, 0, 1), strict=False):
            points(ax, sizes, values, label=method, **style)
        axes[2].errorbar(sizes, np.median(results[..., 2], axis=1), markersize=3.5, **style)
        print(
            f"{method} at {largest}: recurrency, feedforward {results[-1, :, :2].mean(0).round(2)}"
        )
    axes[0].axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for ax, label in zip(
        axes, ("recurrency", "feedforwardness", "median CPU time (s)"), strict=True
    ):
        ax.set(xlabel="nodes", ylabel=label)
    axes[2].set_yscale("log")
    canvas.legend(*axes[0].get_legend_handles_labels(), loc="outside right")
