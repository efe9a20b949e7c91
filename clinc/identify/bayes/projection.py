"""Hypotheses as the recorded nodes show them.

A path through unrecorded nodes is an edge, and an unrecorded node that reaches two others makes
their noise covary (the latent projection of Verma and Pearl). Each is then one unknown filter. As
a product of two, it would have a funnel for its posterior, which Laplace's method cannot measure.
"""

from dataclasses import dataclass

import numpy as np

from clinc._base.units import Floats
from clinc.identify.bayes.moments import Statistics
from clinc.identify.patterns import Booleans

EDGE, COMMON = 0, 1


@dataclass(frozen=True)
class Projection:
    """Arrays over ``[hypothesis, kind, post, pre]``, where the kind is `EDGE` or `COMMON`.

    Common input is listed once, with post < pre.

    Attributes
    ----------
    named : array of bool
        What the hypothesis states.
    unnamed : array of bool
        The common input that it may have besides.
    signs : array
        ±1 where the listed hypotheses dispute a sign, else zero.
    disputed : array of bool
        ``[node, node]``: the pairs whose edges differ between the listed hypotheses.
    """

    named: Booleans
    unnamed: Booleans
    signs: Floats
    disputed: Booleans

    def __len__(self) -> int:
        return len(self.named)


def project(signs: np.ndarray, listed: np.ndarray, data: Statistics) -> Projection:
    """The circuits with these `signs`, ``[circuit, post, pre]``, beside the `listed` hypotheses."""
    (up, down), (listed_up, listed_down) = _paths(signs, data), _paths(listed, data)
    named, theirs = up | down, listed_up | listed_down
    # An arrow alone leaves the sign open, unless another hypothesis has that edge inhibit.
    either = (listed_up & ~listed_down).any(axis=0) & (listed_down & ~listed_up).any(axis=0)

    seen = np.isin(range(signs.shape[1]), data.seen)
    unnamed = np.zeros_like(named)
    unnamed[:, COMMON] = np.triu(np.outer(seen, seen), 1) & ~named[:, COMMON]
    # With that input added, a circuit would be the hypothesis that names it, and take its credit.
    for rival in theirs[theirs[:, COMMON].any(axis=(1, 2))]:
        unnamed[(named[:, EDGE] == rival[EDGE]).all(axis=(1, 2)), COMMON] &= ~rival[COMMON]
    differs = np.asarray(theirs[:, EDGE].any(axis=0) & ~theirs[:, EDGE].all(axis=0))
    return Projection(named, unnamed, (up.astype(np.int8) - down) * either, differs | differs.T)


def _paths(signs: np.ndarray, data: Statistics) -> tuple[Booleans, Booleans]:
    """Where there is an exciting, and where an inhibiting, edge or common input."""
    roles, size = data.moments[0].roles, signs.shape[1]
    seen = np.isin(range(size), data.seen)
    signs = signs * (seen | (roles.kept > 0))[:, None] * (seen | ~roles.silent)
    up, down = signs > 0, signs < 0
    for k in np.flatnonzero(~seen):
        more_up, more_down = _joined(up[:, :, k], down[:, :, k], up[:, k], down[:, k])
        up, down = up | more_up, down | more_down
    together, opposed = np.zeros((2, *up.shape), dtype=bool)
    for k in np.flatnonzero(~seen):
        more_up, more_down = _joined(up[:, :, k], down[:, :, k], up[:, :, k], down[:, :, k])
        together, opposed = together | more_up, opposed | more_down
    pairs = np.outer(seen, seen) & ~np.eye(size, dtype=bool)  # a self-loop only rescales
    shown = np.array([pairs, np.triu(pairs)])
    return np.stack([up, together], 1) & shown, np.stack([down, opposed], 1) & shown


def _joined(
    row_up: Booleans, row_down: Booleans, column_up: Booleans, column_down: Booleans
) -> tuple[Booleans, Booleans]:
    """``[circuit, row, column]``: where the product of two signs is positive, and negative."""
    row_up, row_down = row_up[:, :, None], row_down[:, :, None]
    column_up, column_down = column_up[:, None], column_down[:, None]
    return row_up & column_up | row_down & column_down, row_up & column_down | row_down & column_up
