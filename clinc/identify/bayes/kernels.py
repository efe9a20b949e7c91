"""The transfer functions that an edge may have, with frequency as a share of the cutoff."""

from functools import cache

import numpy as np

from clinc._base.units import Floats

KERNELS = 7
_GRID = np.linspace(0, 1, 65)


def kernels(frequency: Floats | None) -> Floats:
    """``[band, kernel]``: the causal shapes of which an edge's transfer function is a sum."""
    if frequency is None:
        return np.ones((1, 1))
    return np.array([np.interp(frequency, _GRID, row) for row in _basis()[0]]).T


def simple_filters() -> Floats:
    """``[filter, kernel]``: delayed first-order filters of unit gain, as sums of the kernels."""
    return _basis()[1]


@cache
def _basis() -> tuple[Floats, Floats]:
    """Principal components of e^{−iωd}/(1 + iωτ), over the delays and time constants expected."""
    spacing = np.linspace(0, 1, 16) ** 2
    delays, taus = (grid.reshape(-1, 1) for grid in np.meshgrid(6 * spacing, 8 * spacing))
    filters = np.exp(-1j * _GRID * delays) / (1 + 1j * _GRID * taus)
    mixes, sizes, _ = np.linalg.svd(np.hstack([filters.real, filters.imag]), full_matrices=False)
    # The lesser components get more than their share, to leave room for other shapes.
    boost = sizes[:KERNELS] ** -0.3
    boost /= np.linalg.norm(boost * mixes[:, :KERNELS].sum(axis=0))  # unit gain, on average
    return (mixes[:, :KERNELS] * boost).T @ filters, mixes[:, :KERNELS] / boost
