"""The theme: seaborn's, with one colour-blind-safe colour for each kind of condition."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from clinc.experiment.interventions import kind_of
from clinc.io.atomic import PathLike, atomic_file
from clinc.recording import Recording

COLORS = {
    "passive": "#6f6f6f",
    "open-loop": "#0173b2",
    "closed-loop": "#de8f05",
    "replay": "#9558b2",
}
INK = "#222222"
# For everything that is no condition: safe for colour blindness too, and unlike those four.
SERIES = ("#029e73", "#d55e00", "#cc78bc", "#56b4e9", "#332288", "#ca9161", "#999933", "#882255")


class _Canvas(Figure):
    """A notebook shows a plain Figure only once pyplot has loaded its inline back end."""

    def _repr_png_(self) -> bytes:
        with mpl.rc_context(_theme()):
            self.savefig(image := io.BytesIO(), format="png", dpi=100)
        return image.getvalue()


@contextmanager
def figure(
    rows: int = 1,
    columns: int = 1,
    *,
    size: tuple[float, float] = (6, 4),
    save: PathLike | IO[bytes] | None = None,
    overwrite: bool = False,
    **subplots: Any,
) -> Iterator[tuple[Figure, Any]]:
    """A figure in clinc's theme, for a `with` block, which saves it at the end.

    No window is opened; a notebook shows the figure if it is the last line of a cell.

    Parameters
    ----------
    rows, columns : int
        Of panels.
    size : (float, float)
        Width and height in inches.
    save : path or binary file, optional
        A path's suffix sets the format, such as .png, .pdf or .svg. An open file gets PNG.
    overwrite : bool
        Replace a file that exists.
    **subplots
        For `Figure.subplots`, such as ``sharex=True``.

    Yields
    ------
    canvas : matplotlib.figure.Figure
    axes : matplotlib.axes.Axes, or an array of them

    Examples
    --------
    >>> import clinc
    >>> with clinc.plot.figure(1, 2, size=(6, 3)) as (canvas, (left, right)):
    ...     clinc.plot.wiring(left, clinc.Circuit.parse("A->B->C"))
    ...     clinc.plot.wiring(right, clinc.Circuit.parse("A<-B->C"))
    """
    with mpl.rc_context(_theme()):
        canvas = _Canvas(figsize=size, layout="constrained")
        yield canvas, canvas.subplots(rows, columns, **subplots)
        if hasattr(save, "write"):
            canvas.savefig(save, format="png")  # type: ignore[arg-type]
        elif save is not None:
            with atomic_file(Path(save), overwrite) as staged:  # type: ignore[arg-type]
                canvas.savefig(staged)


def literal(text: str) -> str:
    """A user's text as a label.

    Matplotlib would read dollar signs as mathematics, and leave a label that starts with an
    underscore out of the legend.
    """
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text.replace("$", r"\$")


def color_of(recording: Recording) -> str:
    """The colour of a recording's condition. Activating and silencing cells are open loops."""
    return COLORS.get(kind_of(recording.interventions), COLORS["open-loop"])


def _theme() -> dict[Any, Any]:
    return {
        **sns.axes_style("ticks"),
        **sns.plotting_context("paper", font_scale=1.05),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=SERIES),
        "legend.frameon": False,
        "lines.markersize": 3.5,
        "savefig.dpi": 150,
        "pdf.fonttype": 42,  # TrueType, since journals refuse Type 3
    }
