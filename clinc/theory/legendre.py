"""A stretch of a signal as Legendre polynomials on [0, 1], which is how delays are handled."""

import numpy as np
from numpy.polynomial import legendre

from clinc._base.units import Floats


def polynomials(x: Floats, order: int) -> Floats:
    """The first `order` of them at x, along a new last axis."""
    return legendre.legvander(2 * np.asarray(x) - 1, order - 1).reshape(*np.shape(x), order)


def derivative(order: int) -> tuple[Floats, Floats]:
    """D and d such that the derivative, with the jump from a value u at 0, is D·c − d·u."""
    i, j = np.indices((order, order))
    matrix = (2 * i + 1) * np.where(i > j, (-1.0) ** (i - j), 1)
    return matrix, matrix[:, 0]


def later(fraction: Floats, order: int) -> Floats:
    """Delay a signal by fractions of a stretch: ``[fraction, now or before, new c, old c]``."""
    nodes, weights = legendre.leggauss(order)
    fraction = fraction[:, None, None]
    start, length = np.hstack([fraction, 0 * fraction]), np.hstack([1 - fraction, fraction])
    x = start + length * (nodes + 1) / 2
    new, old = polynomials(x, order), polynomials(x - fraction + [[0], [1]], order)
    new = new * (length * weights / 2)[..., None] * (2 * np.arange(order) + 1)
    return new.swapaxes(-1, -2) @ old
