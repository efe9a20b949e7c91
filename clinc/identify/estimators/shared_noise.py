"""Fluctuations that many cells share, taken out of the weights on the premise of sparse wiring.

They move all the weights out of one site together. Most of those weights are zero, so they show by
how much.
"""

import numpy as np

from clinc._base.units import Floats

_FEWEST_CELLS = 20
_SHARED = 3.0  # a mode of the noise that holds as much as this many cells
_MOST_MODES = 10
_NO_CHANCE = 4.0  # deviations of a mode, beyond which the site does move all those cells
_LEAST_PRIVATE = 0.1  # of a cell's variance


def without_shared_noise(
    weight: Floats, error: Floats, linked: Floats, covariance: Floats | None
) -> tuple[Floats, Floats]:
    """The ``[post, pre]`` weights less their shared errors, and the errors that remain.

    `linked` is the chance of each edge so far, and `covariance` that of the ongoing activity.
    """
    if covariance is None or len(weight) < _FEWEST_CELLS:
        return weight, error
    loadings = _loadings(np.where(linked > 0.5, weight, 0), covariance)
    if not loadings.size:
        return weight, error
    private = np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_PRIVATE)
    say = np.nan_to_num(1 - linked) / private[:, None]
    scores = np.nan_to_num(weight / error)
    information = np.einsum("is,ia,ib->sab", say, loadings, loadings, optimize=True)
    doubt = np.linalg.inv(np.eye(loadings.shape[1]) + information)
    modes = np.einsum("sab,sb->sa", doubt, (say * scores).T @ loadings)
    left = private[:, None] + np.einsum("ia,sab,ib->is", loadings, doubt, loadings, optimize=True)
    by_chance = np.abs(modes).max(axis=1) < _NO_CHANCE
    return (
        np.where(by_chance, weight - error * (loadings @ modes.T), weight),
        np.where(by_chance, error * np.sqrt(left), error),
    )


def _loadings(edges: Floats, covariance: Floats) -> Floats:
    """``[cell, mode]``: the correlation of each cell's own input with the modes that many share."""
    rows = np.eye(len(edges)) - edges
    inputs = rows @ covariance @ rows.T
    deviation = np.sqrt(np.diag(inputs)) + 1e-300
    sizes, modes = np.linalg.eigh(inputs / np.outer(deviation, deviation))
    shared = np.flatnonzero(sizes > _SHARED)[-_MOST_MODES:]
    return modes[:, shared] * np.sqrt(sizes[shared] - np.median(sizes))
