"""The share of a stimulus that reaches other cells than the one it was aimed at."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from clinc._base.errors import ClincError
from clinc._base.nodes import match_names, node_names, positions


def spill_from_positions(table: pd.DataFrame, width: float | Sequence[float]) -> pd.DataFrame:
    """The spill of a Gaussian spot, exp(−d²/2·width²), for `infer`.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each cell, indexed by its name, and a column for each coordinate.
    width : float, or one for each column
        The spot's standard deviation, in the units of the coordinates: its full width at half
        maximum over 2.355.

    Returns
    -------
    pandas.DataFrame
        ``[reached, aimed]``.

    Examples
    --------
    >>> cells = pd.DataFrame({"x": [0, 10], "y": [0, 0]}, index=["A", "B"])
    >>> spill_from_positions(cells, width=10).round(2)
          A     B
    A  1.00  0.61
    B  0.61  1.00
    """
    places, names = _numbers(table, "The positions"), node_names(table.index)
    try:
        widths = np.broadcast_to(np.asarray(width, dtype=float), places.shape[1])
    except (TypeError, ValueError):
        widths = np.zeros(1)
    if not np.all(widths > 0):
        raise ClincError(
            f"width is {width!r}, expected a number above zero, or one for each of the "
            f"{places.shape[1]} coordinates."
        )
    scaled = places / widths
    return pd.DataFrame(np.exp(-cdist(scaled, scaled, "sqeuclidean") / 2), names, names)


def checked_spill(spill: Any, nodes: Sequence[str]) -> pd.DataFrame | None:
    """``[reached, aimed]``, with the names of these nodes."""
    if spill is None:
        return None
    shares = _numbers(spill, "spill")
    given = node_names(spill.index), node_names(spill.columns)
    known = match_names([*given[0], *given[1]], nodes, "spill")
    reached, aimed = ([known.get(name, name) for name in names] for names in given)
    positions([*reached, *aimed], nodes, "recording")
    if shares.min() < 0 or shares.max() > 1:
        raise ClincError(
            f"spill runs from {shares.min():g} to {shares.max():g}, expected shares from 0 to 1. "
            "For a table of positions, use spill_from_positions."
        )
    return pd.DataFrame(shares, reached, aimed)


def _numbers(table: Any, name: str) -> np.ndarray:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ClincError(f"{name} must be a DataFrame, with the names of the cells as its index.")
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ClincError(
            f"{name} has {table.iat[row, column]!r} at row '{table.index[row]}' and column "
            f"'{table.columns[column]}', expected a number."
        )
    return values
