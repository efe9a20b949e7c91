"""The colour bar of a matrix whose squares have one of two hues, darker when stronger."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.ticker import LogLocator, NullFormatter

_LEVELS = 64


def shade_bar(
    ax: Axes, amounts: np.ndarray, shades: np.ndarray, hues: dict[str, str], label: str
) -> None:
    """Beside `ax`, the shade of each amount: a column for each of the named `hues`.

    Where all amounts are equal, shade says nothing, and no bar is drawn.
    """
    filled = amounts > 0
    sizes, first = np.unique(amounts[filled], return_index=True)
    if len(sizes) < 2 or np.isclose(sizes[0] / sizes[-1], 1):
        return
    bounds = np.geomspace(sizes[0], sizes[-1], _LEVELS + 1)
    middles = (np.log(bounds[:-1]) + np.log(bounds[1:])) / 2
    levels = np.interp(middles, np.log(sizes), shades[filled][first])
    colors = 1 - levels[:, None, None] * (1 - np.array([to_rgb(hue) for hue in hues.values()]))
    bar = ax.inset_axes((1.07, 0.3, 0.06 * len(hues), 0.7), yscale="log", label="colour bar")
    bar.pcolormesh(np.arange(len(hues) + 1), bounds, colors, rasterized=True)
    bar.set_xticks(np.arange(len(hues)) + 0.5, list(hues), rotation=90, size="x-small")
    decades = np.log10(sizes[-1] / sizes[0])
    marked = (1,) if decades > 2 else (1, 2, 5) if decades > 0.7 else tuple(range(1, 10))
    bar.yaxis.set(major_locator=LogLocator(subs=marked), minor_formatter=NullFormatter())
    bar.yaxis.set_major_formatter("{x:g}")
    bar.yaxis.set(ticks_position="right", label_position="right")
    bar.tick_params("x", length=0)
    bar.set_ylabel(label)
    bar.spines[:].set(visible=True, linewidth=0.5)
