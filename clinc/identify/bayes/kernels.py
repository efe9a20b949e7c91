"""The shapes over frequency of an edge and of a common input; 1 is the cutoff."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from clinc._base.units import Floats

KERNELS = 7
_GRID = np.linspace(0, 1, 65)
_SPACING = np.linspace(0, 1, 16) ** 2
_LAG_SD = 0.6  # between a common input's arrivals at two nodes; the coupling takes 4.5


@dataclass(frozen=True)
class Shapes:
    """The principal components of a family of filters with a steady gain of 1.

    `basis` is ``[kernel, frequency]``, and `simple` is ``[filter, kernel]``: the family's members
    as sums of the kernels.
    """

    basis: Floats
    simple: Floats

    @classmethod
    def of(cls, filters: Floats) -> "Shapes":
        """From ``[filter, frequency]``."""
        parts = np.hstack([filters.real, filters.imag])
        mixes, sizes, _ = np.linalg.svd(parts, full_matrices=False)
        # The lesser components get more than their share, to leave room for other shapes.
        boost = sizes[:KERNELS] ** -0.3
        boost /= np.linalg.norm(boost * mixes[:, :KERNELS].sum(axis=0))  # unit gain, on average
        return cls((mixes[:, :KERNELS] * boost).T @ filters, mixes[:, :KERNELS] / boost)

    def at(self, frequency: Floats | None) -> Floats:
        """``[band, kernel]``; without time, a single number stands for all."""
        if frequency is None:
            return np.ones((1, 1))
        return np.array([np.interp(frequency, _GRID, row) for row in self.basis]).T


@cache
def edge_shapes() -> Shapes:
    """e^{−iωd}/(1 + iωτ), over the delays and time constants expected."""
    delays, taus = (grid.reshape(-1, 1) for grid in np.meshgrid(6 * _SPACING, 8 * _SPACING))
    return Shapes.of(np.exp(-1j * _GRID * delays) / (1 + 1j * _GRID * taus))


@cache
def common_shapes() -> Shapes:
    """e^{−iωd}/(1 + ω²τ²): an input of any speed, which reaches two nodes at about one time."""
    spread = _LAG_SD * special.ndtri((np.arange(15) + 0.5) / 15)
    lags, taus = (grid.reshape(-1, 1) for grid in np.meshgrid(spread, 14 * _SPACING))
    return Shapes.of(np.exp(-1j * _GRID * lags) / (1 + (_GRID * taus) ** 2))
