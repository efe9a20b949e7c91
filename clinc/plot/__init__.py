"""Plots in one theme. Each function draws on the matplotlib Axes that it is given."""

from clinc.plot.activity import raster, traces
from clinc.plot.correlations import correlations, ranking
from clinc.plot.style import COLORS, figure
from clinc.plot.wiring import wiring

__all__ = ["COLORS", "correlations", "figure", "ranking", "raster", "traces", "wiring"]
