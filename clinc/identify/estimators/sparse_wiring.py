"""The probability of each direct edge, given that most pairs have none.

How many pairs are linked, how strongly, and how far a connectome can be trusted are all learnt from
the estimates. An effect may also pass through a cell that responded but was never stimulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from clinc._base.errors import ClincError, listing, note
from clinc._base.nodes import match_names
from clinc._base.units import Floats
from clinc.circuit import Circuit
from clinc.identify.estimators.estimates import Check, Estimates, Settings
from clinc.identify.estimators.mediators import direct_shares, sharpened
from clinc.identify.estimators.shared_noise import without_shared_noise

_ITERATIONS = 25
_USUAL_WEIGHT = 0.3  # until an edge shows what size they have
_OUTLIERS = 0.15  # the share of edges whose size is unlike the others'
_USELESS = 0.02  # a p-value


@dataclass(frozen=True)
class _Mixture:
    """The chance of each tested pair being linked, and the share of links by class of pair."""

    linked: Floats
    shares: Floats  # among the pairs that the connectome lacks, and those that it lists
    scale: float


class Sharpest(NamedTuple):
    """The weights that best show which edges there are, though they may all be too small.

    `covariance` is that of the ongoing activity, which shows who is next to whom.
    """

    weight: Floats
    error: Floats
    covariance: Floats | None


def weigh_edges(
    estimates: Estimates, nodes: Sequence[str], settings: Settings, sharpest: Sharpest | None = None
) -> None:
    """Fill in `probability`, and withdraw the edges that may pass through an unstimulated cell."""
    tested = np.isfinite(estimates.weight) & (estimates.error > 0)
    if not tested.any():
        return
    counts = _listed(settings.prior, nodes)
    weight, error, covariance = sharpest or (estimates.weight, estimates.error, None)
    weight, error = np.where(tested, [weight, error], np.nan)
    plain, mixture = _linked(estimates.weight, estimates.error, tested, estimates, counts)
    if settings.prior is not None:
        unaided = _linked(weight, error, tested, estimates, np.zeros_like(counts))[1]
        estimates.checks.append(_prior_check(mixture, unaided.linked, counts[tested] != 0))
    weight, error = without_shared_noise(weight, error, plain, covariance)
    linked, mixture = _linked(weight, error, tested, estimates, counts)
    linked = np.where(estimates.present, np.maximum(linked, plain), linked)  # a slow edge fades
    expected = mixture.shares[(counts != 0).astype(int)]
    linked = sharpened(weight, error, linked, covariance)
    unknown = ~tested & ~np.eye(len(nodes), dtype=bool)
    direct, onward = direct_shares(weight, error, linked, unknown, expected, covariance)
    estimates.probability = np.where(tested, linked * direct, np.maximum(expected, onward))
    _withdraw_indirect(estimates, (linked > 0.5) | estimates.present, unknown, nodes)


def _linked(
    weight: Floats, error: Floats, tested: np.ndarray, estimates: Estimates, counts: Floats
) -> tuple[Floats, _Mixture]:
    """The chance of an effect in each pair that was tested, and the mixture that gives it."""
    # A normal error that is as surprising as the t error.
    score = np.maximum(np.abs(weight[tested]) / error[tested], 1e-3)
    normal = stats.norm.isf(np.maximum(stats.t.sf(score, estimates.freedom[tested]), 1e-300))
    widened = error[tested] * score / normal
    mixture = _fitted(weight[tested], widened, counts[tested], estimates.present[tested])
    linked = np.full(tested.shape, np.nan)
    linked[tested] = mixture.linked
    return linked, mixture


def _fitted(weight: Floats, error: Floats, counts: Floats, present: np.ndarray) -> _Mixture:
    """Expectation-maximisation. A link's weight is near ± a typical size, or near scale × count."""
    listed, variance = counts != 0, error**2
    first = np.median(np.abs(weight[present])) if present.any() else _USUAL_WEIGHT
    first = max(first, 3 * np.median(error))
    size, spread, shares = first, first / 2, np.array([max(present.mean(), 0.01), 0.5])
    scale = float(weight @ counts / (counts @ counts)) if listed.any() else 0.0
    scatter, trust, absent = 0.5, 0.5, _normal(weight, variance)
    for _ in range(_ITERATIONS):
        typical = _normal(np.abs(weight) - size, variance + spread**2) / 2
        typical += _normal(np.abs(weight) + size, variance + spread**2) / 2
        either = (1 - _OUTLIERS) * typical + _OUTLIERS * _normal(weight, variance + 4 * size**2)
        if listed.any():  # with a scale near zero, every listed edge would seem to be there
            scale = float(
                np.copysign(max(abs(scale), size / 2 / np.abs(counts[listed]).mean()), scale)
            )
        predicted = scale * counts[listed]
        as_listed = trust * _normal(
            weight[listed] - predicted, variance[listed] + (scatter * predicted) ** 2
        )
        either[listed] = as_listed + (1 - trust) * either[listed]
        share = shares[listed.astype(int)]
        linked = share * either / (share * either + (1 - share) * absent)

        # One imagined pair of each kind keeps a handful of pairs from settling anything.
        shares = np.array([(linked[of].sum() + 0.5) / (of.sum() + 2) for of in (~listed, listed)])
        size = (linked @ np.abs(weight) + first) / (linked.sum() + 1)
        size = max(size, 3 * np.median(error))
        excess = linked @ ((np.abs(weight) - size) ** 2 - variance) + (first / 2) ** 2
        spread = max(np.sqrt(max(excess, 0) / (linked.sum() + 1)), size / 4)
        if listed.any():
            follows = linked[listed] * as_listed / either[listed]
            precision = follows / (variance[listed] + (scatter * predicted) ** 2)
            scale = float(precision @ (weight * counts)[listed] / (precision @ counts[listed] ** 2))
            missed = ((weight[listed] - predicted) ** 2 - variance[listed]) / predicted**2
            surely = precision * (scatter * predicted) ** 2
            scatter = float(
                np.sqrt(np.clip((surely @ missed + 0.25) / (surely.sum() + 1), 0.04, 1))
            )
            trust = (follows.sum() + 1) / (linked[listed].sum() + 2)
    return _Mixture(linked, shares, scale)


def _normal(deviation: Floats, variance: Floats) -> Floats:
    return np.exp(-(deviation**2) / (2 * variance)) / np.sqrt(variance) + 1e-300


def _listed(prior: Circuit | None, nodes: Sequence[str]) -> Floats:
    """The connectome's signed counts among these nodes."""
    counts = np.zeros((len(nodes), len(nodes)))
    if prior is None:
        return counts
    in_prior = match_names(nodes, prior.nodes, "The prior")
    shared = np.flatnonzero([node in in_prior for node in nodes])
    if len(shared) < 2:
        raise ClincError(
            f"The prior has {listing(prior.nodes)}, and the recordings have {listing(nodes)}. "
            "They must share at least two nodes, spelt alike."
        )
    if len(shared) < len(nodes):
        note(f"The prior lacks {listing(np.delete(nodes, shared))}, whose edges count as unlisted.")
    among = prior.subcircuit([in_prior[nodes[k]] for k in shared])
    counts[np.ix_(shared, shared)] = among.weights.toarray()
    return counts


def _prior_check(mixture: _Mixture, unaided: Floats, listed: np.ndarray) -> Check:
    """`unaided` is the chance of each link without the prior, which must not vouch for itself."""
    omitted = mixture.linked[~listed].sum() / max(mixture.linked.sum(), 1e-9)
    by_chance = listed.sum() * (unaided[~listed].sum() + 0.5) / (np.sum(~listed) + 2)
    # The Poisson probability of so many links among the listed pairs.
    if listed.any() and stats.gamma.cdf(by_chance, unaided[listed].sum() + 1e-9) > _USELESS:
        detail = (
            "The edges that the prior lists are no likelier than others, so it was of no use. "
            "Check its direction and its names."
        )
        return Check("prior", False, detail)
    detail = (
        f"A weight of 1 in the prior is worth {mixture.scale:.2g}. Of its edges "
        f"{mixture.shares[1]:.0%} show, and it lacks {omitted:.0%} of those that do."
    )
    return Check("prior", True, detail)


def _withdraw_indirect(
    estimates: Estimates, moved: np.ndarray, unknown: np.ndarray, nodes: Sequence[str]
) -> None:
    """An effect may pass through any node that `pre` moves and whose own output is unknown."""
    # A cell that the light reaches directly is moved too, though its edge cannot be tested.
    moved = moved | (unknown & np.isfinite(estimates.effect))
    for post, pre in np.argwhere(estimates.present):
        if between := [nodes[k] for k in np.flatnonzero(moved[:, pre] & unknown[post])]:
            size = estimates.weight[post, pre]
            estimates.reason[post, pre] = (
                f"its effect of {size:.2g} may pass through {listing(between, 'or', most=4)}"
            )
            estimates.present[post, pre] = False
            estimates.set_weights((post, pre), *np.full(3, np.nan))
