"""How far a node's mean varies from file to file, learnt from contrasts that are mostly null.

A contrast has the variance A + τ²·B, with A from sampling within files and τ the node's scatter
between them. Repeats of a condition show τ. So do the estimated effects, if most are absent
(Box & Meyer 1986), and so do the other nodes, as far as they prove alike (Smyth 2004).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from clinc._base.units import Floats

_POINTS = 48
_SPREADS = {0.25: 0.6, 0.5: 0.3, 1.0: 0.09, 2.5: 0.01}  # of ln τ over nodes, each with its prior
_SIZES = np.array([0.15, 0.5, 1.5])  # standard deviations of real effects, equally likely
_FINEST = 1e-5  # the least scatter that is told from none, as a share of the largest contrast


@dataclass(frozen=True)
class Contrasts:
    """Linear combinations of one node's means, in the node's own unit.

    Attributes
    ----------
    value, within, between : array
        Each one's estimate, A and B.
    freedom : array
        The degrees of freedom of A.
    prior : array
        The chance of a real effect; zero for a difference between repeats.
    telling : array of bool
        Whether it is evidence on τ.
    """

    value: Floats
    within: Floats
    between: Floats
    freedom: Floats
    prior: Floats
    telling: np.ndarray


@dataclass(frozen=True)
class Judged:
    """Each contrast's t error and freedom, and the log odds that it is real; and the node's τ."""

    error: Floats
    freedom: Floats
    log_odds: Floats
    scatter: float


def judge(nodes: Sequence[Contrasts], ignore_scatter: bool = False) -> Iterator[Judged]:
    """Weigh each contrast against the scatter that all of the others show."""
    grid, exact = _grid(nodes)
    if ignore_scatter:
        grid = grid[:1]
    likelihoods = np.array([_likelihoods(node, grid)[2].sum(axis=0) for node in nodes])
    priors = _priors(likelihoods, np.log(grid), exact)
    for node, posterior in zip(nodes, priors + likelihoods, strict=True):
        null, real, own = _likelihoods(node, grid)
        others = special.log_softmax(posterior - own, axis=1)
        log_odds = special.logsumexp(others + real, 1) - special.logsumexp(others + null, 1)
        error, freedom = _as_t(node, grid, np.exp(others))
        yield Judged(error, freedom, log_odds, np.exp(special.softmax(posterior) @ np.log(grid)))


def _grid(nodes: Sequence[Contrasts]) -> tuple[Floats, bool]:
    """Values of τ, and whether the first stands for none because sampling errors dwarf it."""
    value, within, between = (
        np.concatenate([getattr(node, name) for node in nodes])
        for name in ("value", "within", "between")
    )
    sampling = np.sqrt(within / between)
    top = 2 * max(np.max(np.abs(value) / np.sqrt(between)), sampling.max(), 1e-100)
    exact = bool(np.all(sampling > 0))
    return np.geomspace(sampling.min() / 5 if exact else _FINEST * top, top, _POINTS), exact


def _likelihoods(node: Contrasts, grid: Floats) -> tuple[Floats, Floats, Floats]:
    """``[contrast, τ]``: the log joint density with no effect, with one, and what it says of τ."""
    variance = node.within[:, None] + np.outer(node.between, grid**2)
    value, prior = node.value[:, None], node.prior[:, None]
    sized = [_log_normal(value, variance + size**2) for size in _SIZES]
    null = np.log1p(-prior) + _log_normal(value, variance)
    real = np.log(np.maximum(prior, 1e-300) / len(_SIZES)) + np.logaddexp.reduce(sized)
    return null, real, np.where(prior > 0, np.logaddexp(null, real), null) * node.telling[:, None]


def _log_normal(value: Floats, variance: Floats) -> Floats:
    return -(value**2 / variance + np.log(variance)) / 2


def _priors(likelihoods: Floats, place: Floats, exact: bool) -> Floats:
    """``[node, τ]``: the log prior that the other nodes give, with ln τ normal over nodes."""
    laws = np.vstack([stats.norm.logpdf(place, place[:, None], spread) for spread in _SPREADS])
    laws = special.log_softmax(laws, axis=1)
    chances = np.repeat(list(_SPREADS.values()), len(place)) / len(place)
    if exact:  # even odds that files differ by sampling alone
        laws, chances = np.vstack([laws, np.where(place > place[0], -1e4, 0)]), np.r_[chances, 1]
    evidence = np.array([special.logsumexp(laws + node, axis=1) for node in likelihoods])
    belief = np.log(chances) + evidence.sum(axis=0)
    return np.array([special.logsumexp((belief - own)[:, None] + laws, axis=0) for own in evidence])


def _as_t(node: Contrasts, grid: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Student's scale and freedom, from the mean and the variance of the log of the variance."""
    variance = node.within[:, None] + np.outer(node.between, grid**2)
    centre = np.sum(weights * np.log(variance), axis=1)
    doubt = np.sum(weights * (np.log(variance) - centre[:, None]) ** 2, axis=1)
    half = 0.5 + 1 / np.maximum(doubt, 1e-12)  # nearly the inverse of the trigamma function
    squared = np.exp(centre + special.digamma(half) - np.log(half))
    sampled = np.minimum(node.within / squared, 1)
    return np.sqrt(squared), 1 / (1 / (2 * half) + sampled**2 / node.freedom)
