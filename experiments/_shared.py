"""What the figure scripts share: their options, where they save, and how they draw."""

import argparse
import io
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from string import ascii_lowercase
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from _options import add_options, folder_of
from matplotlib.lines import Line2D
from PIL import Image
from scipy import stats

import clinc

T = TypeVar("T")

INK, FAINT, SHADE = "#222222", "0.8", "0.93"

_parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
_parser.add_argument("data", nargs="?", type=Path, help="for a figure of data that is not bundled")
if Path(sys.argv[0]).stem == "reduction_coherence":
    _grid = "run the grid anew, with this many values of each parameter (5); it can be resumed"
    _parser.add_argument("--grid", type=int, nargs="?", const=5, choices=range(1, 11), help=_grid)
    _most = "the most modes on that grid (150)"
    _parser.add_argument("--modes", type=int, default=150, choices=(3, 10, 30, 75, 150), help=_most)
OPTIONS = add_options(_parser).parse_args()
FOLDER = folder_of(_parser, OPTIONS)


def sized(full: T, quick: T) -> T:
    """A size for the published figure, or a smaller one under --quick."""
    return quick if OPTIONS.quick else full


@contextmanager
def figure_for(script: str, *grid: int, **options: Any) -> Iterator[Any]:
    """A `clinc.plot.figure` that is saved under the name of its script, in the format asked for."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    drawn, path = io.BytesIO(), FOLDER / f"{Path(script).stem}.{OPTIONS.format}"
    save = drawn if OPTIONS.format == "png" else path
    with clinc.plot.figure(*grid, save=save, overwrite=True, **options) as (canvas, axes):
        canvas.get_layout_engine().set(w_pad=0.07, h_pad=0.06)  # type: ignore[call-arg, union-attr]
        yield canvas, axes
    if save is drawn:
        _save_compactly(drawn, path)


def _save_compactly(drawn: io.BytesIO, path: Path) -> None:
    """A palette of 256 colours looks the same, in a third of the bytes."""
    method = sized(Image.Quantize.MAXCOVERAGE, Image.Quantize.FASTOCTREE)
    image = Image.open(drawn).convert("RGB").quantize(256, method, kmeans=sized(100, 0))
    image.save(staged := path.with_suffix(".partial"), "png", optimize=not OPTIONS.quick)
    staged.replace(path)


def letter(panels: Iterable[Any]) -> None:
    """Mark the panels a, b, c… at their upper left."""
    for ax, name in zip(panels, ascii_lowercase, strict=False):
        place = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right"}
        ax.annotate(name, (0, 1), (-4, 7), size=12, weight="bold", **place)


def legend_below(canvas: Any, ax: Any, *more: Any) -> None:
    """One panel's legend and `more` keys, in a row under the whole figure."""
    handles = [*ax.get_legend_handles_labels()[0], *more]
    canvas.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def key(label: str, color: Any = INK, **style: Any) -> Line2D:
    """An entry for a legend: a line, or with a `marker`, that alone."""
    usual: dict[str, Any] = {"linestyle": "" if "marker" in style else "-"}
    return Line2D([], [], color=color, label=label, **usual | style)


def simulated_key() -> Line2D:
    """The key of a figure whose points are simulations, and whose lines are theory."""
    return key("simulated (lines are theory)", marker="o")


def footnote(canvas: Any, text: str) -> None:
    """A line of small print under the figure."""
    canvas.supxlabel(text, size="small", color="0.35")


def log_ticks(ax: Any, values: Any) -> None:
    """A logarithmic x axis that is marked at these values alone."""
    ax.set_xscale("log")
    ax.set_xticks(values, [f"{value:g}" for value in values])
    ax.set_xticks([], minor=True)


def color_of(condition: str) -> str:
    """The colour of a condition such as "open loop" or "closed loop, γ = 0.5"."""
    return clinc.plot.COLORS[condition.split(",")[0].replace(" ", "-")]


def points(ax: Any, x: Any, trials: Any, **style: Any) -> None:
    """Draw the mean of ``[x, trial]`` values with its 95% interval."""
    values = np.asarray(trials)
    error = stats.t.ppf(0.975, values.shape[1] - 1) * stats.sem(values, axis=1)
    ax.errorbar(x, values.mean(axis=1), error, **{"fmt": "o", "elinewidth": 0.8} | style)


def grouped(table: pd.DataFrame, x: str, y: str) -> tuple[np.ndarray, np.ndarray]:
    """The values of the column `x`, and those of `y` as ``[x, trial]``, for `points`."""
    lists = table.groupby(x)[y].agg(list)
    return lists.index.to_numpy(), np.array(lists.tolist())


def swept(*parts: Any, **options: Any) -> pd.DataFrame:
    """`clinc.sweep` on one core, since scripts run side by side. No point may fail."""
    table = clinc.sweep(*parts, record_spikes=False, workers=1, **options)
    for error in table["error"][table["error"] != ""]:
        raise RuntimeError(error)
    return table


def by_trial(
    recording: clinc.Recording, measure: Callable[[clinc.Recording], Mapping[str, Any]]
) -> pd.DataFrame:
    """The columns that `measure` gives for each trial alone, as numbers or arrays."""
    activity = recording.dataset[["activity"]]
    found = (measure(clinc.Recording(activity.isel(trial=[k]))) for k in range(recording.trials))
    rows = [pd.DataFrame(each, range(max(map(np.size, each.values())))) for each in found]
    return pd.concat(rows, ignore_index=True)


def correlogram(recording: clinc.Recording, reach: str) -> dict[str, np.ndarray]:
    """The cross-correlation `cross` of A and B, by the `lag` of B in ms."""
    curve = recording.cross_correlation("A", "B", reach)
    return {"lag": 1e3 * curve.index.to_numpy(), "cross": curve.to_numpy()}


def scrambled(circuit: clinc.Circuit, rng: np.random.Generator) -> clinc.Circuit:
    """The circuit with its nodes in a random order."""
    return circuit.subcircuit(rng.permutation(circuit.nodes))
