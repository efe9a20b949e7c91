"""Grids of time, their limits, and the labels of what is sampled on them."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.nodes import node_names, positions
from clinc._base.units import Floats, Integers, Seconds

Names: TypeAlias = str | Iterable[str] | None

KERNEL_DIMS = ("target", "source", "lag")


class CoarseGridError(ClincError):
    """A kernel changes too much between samples.

    Parameters
    ----------
    message : str
    step : float
        A step that should resolve it, in s. It is kept as an attribute.
    """

    def __init__(self, message: str, step: float = 0.0) -> None:
        super().__init__(message)
        self.step = Seconds(step)


def round_step(longest: float) -> Seconds:
    """The largest of 1, 2 and 5 times a power of ten that is no longer than `longest`."""
    power = math.floor(math.log10(longest) + 1e-9)
    digit = max(d for d in (1, 2, 5) if d * 10.0**power <= longest * (1 + 1e-8))
    return Seconds(f"{digit}e{power}")


def chosen(names: Names, nodes: Sequence[str]) -> Integers:
    """The indices of one node or several, and of all for None."""
    return np.arange(len(nodes)) if names is None else positions(node_names(names), nodes)


def labels(nodes: Sequence[str], indices: Integers) -> np.ndarray:
    """The names at these indices, as a coordinate."""
    return np.array(nodes, dtype=object)[indices]


def kernel_array(
    values: Floats, targets: Sequence[str], sources: Sequence[str], lags: Floats
) -> xr.DataArray:
    """Label kernels in 1/s as ``[target, source, lag]``."""
    coords = {
        "target": np.array(targets, dtype=object),
        "source": np.array(sources, dtype=object),
        "lag": ("lag", np.round(lags, 12), {"units": "s"}),
    }
    return xr.DataArray(values, coords, KERNEL_DIMS, attrs={"units": "1/s"})
