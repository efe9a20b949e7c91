"""The mutual information between the hypothesis and the outcome of an experiment."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.fitting import batches, climb, expand, values_needed
from clinc.identify.bayes.likelihood import Linearised, Term, adjoint, diagonal
from clinc.identify.bayes.model import PLAN_SD, Model
from clinc.identify.bayes.moments import Moments
from clinc.identify.bayes.priors import appreciable
from clinc.identify.bayes.weighing import Reading

OUTCOMES = 256
_CLEARANCE = 2.5  # standard deviations
_MOST_RIVALS, _LEAST_RIVALS = 512, 32
_MOST_COPIES, _COPIED_VALUES = 4, 2**20  # of each rival; and the work up to which there are any


class Worth(NamedTuple):
    """The `bits` expected, their `share` of the doubt, and the typical log odds for the truth."""

    bits: float
    share: float
    margin: float


@dataclass(frozen=True)
class _Rivals:
    """Normal pieces of the posterior in one world: the `rows` of its model, with their θ."""

    model: Model
    rows: Integers
    theta: Floats
    spread: Floats
    shares: Floats  # of their hypothesis

    @classmethod
    def of(cls, reading: Reading, rows: Integers, copies: int) -> "_Rivals":
        """One piece at each best fit; or several, with half of the prior's variance drawn.

        Each is then the best fit for a prior about its draw, which moves it only where the data
        leave the weights open. At a weight of zero, no path through that edge would show.
        """
        model, rows = reading.found.model, np.repeat(rows, copies)
        theta, free, drawn = reading.found.theta[rows], model.free[rows], np.zeros(model.size)
        drawn[model.wiring] = copies > 1
        draws = np.random.default_rng(0).normal(size=(copies, model.size)) * drawn / np.sqrt(2)
        centres, spread, logs = np.tile(draws, (len(rows) // copies, 1)), [], []
        for link in model.links:  # a draw takes the sign that its hypothesis states
            against = link.signs[rows] * (centres[:, link.places] @ link.steady) < 0
            centres[np.ix_(against, link.places)] *= -1
        for batch in batches(model, np.arange(len(rows))):
            if copies > 1:
                theta[batch] = climb(model, theta[batch], free[batch], centres[batch])
            precision = expand(model, theta[batch], free[batch]).precision + np.diag(drawn)
            logs.append(_keep_from_zero(model, rows[batch], theta[batch], precision))
            spread.append(np.linalg.inv(precision))
        shares = special.softmax(np.concatenate(logs).reshape(-1, copies), axis=1).ravel()
        return cls(model, rows, theta, np.concatenate(spread), shares)

    def expect(self, planned: Moments) -> tuple[Term, Linearised]:
        """The outcome, with its slopes by standard normal unknowns as the Jacobian."""
        model = self.model.extended(planned)
        term, new = model.terms[-1], model.size - self.model.size
        theta, free = np.pad(self.theta, ((0, 0), (0, new))), model.free[self.rows]
        linear = term.linearise(theta, free)
        if planned.errors is not None and not planned.spectral:
            # Nothing calibrates a lone response, so a loop cannot show in the site's own.
            seen, sites = len(planned.roles.seen), planned.roles.inputs
            own = np.searchsorted(planned.roles.seen, sites), seen + np.arange(len(sites))
            wanted = planned.covariance[0, *own] / linear.covariance[:, 0, *own]
            theta[:, model.planned_gains] = (wanted - 1) / PLAN_SD
            linear = term.linearise(theta, free)
        spread = np.pad(self.spread, ((0, 0), (0, new), (0, new)))
        spread[:, self.model.size :, self.model.size :] = np.eye(new)
        root = np.linalg.cholesky(_steadied(spread[:, term.parameters][:, :, term.parameters]))
        slopes = root.swapaxes(1, 2) @ linear.jacobian
        return term, Linearised(linear.covariance, linear.whitener, slopes, linear.possible)


class Forecast:
    """What the likely hypotheses expect of new experiments, in each world that is still possible.

    Each predicts covariances that are a mixture of normals, with its own uncertainty about the
    weights added to the error of sampling. The information is that of the mixture of all, averaged
    over outcomes drawn from it. Every experiment gets the same draws.

    `beliefs` holds the readings of some circuits, and each circuit's probability.
    """

    def __init__(self, beliefs: Sequence[tuple[Sequence[Reading], Floats]]) -> None:
        readings, shares, first = [], [], 0
        for own, probability in beliefs:
            readings += [(reading, first) for reading in own]
            shares += list(special.softmax([each.log for each in own], axis=0) * probability)
            first += len(probability)
        needed = max(values_needed(reading.found.model) for reading, _ in readings)
        most = int(np.clip(2 * CHUNK_VALUES // needed, _LEAST_RIVALS, _MOST_RIVALS))
        chosen, weights = _thinned(np.concatenate(shares), most)
        affordable = min(_COPIED_VALUES // needed, _MOST_RIVALS // 4)
        copies = int(np.clip(affordable // len(chosen), 1, _MOST_COPIES))
        self._rivals, owners, start = [], [], 0
        for (reading, first), share in zip(readings, shares, strict=True):
            rows = chosen[(chosen >= start) & (chosen < start + len(share))] - start
            start += len(share)
            if len(rows):
                self._rivals.append(_Rivals.of(reading, rows, copies))
                owners.append(first + self._rivals[-1].rows)
        self._weights = np.repeat(weights, copies) * np.concatenate(
            [r.shares for r in self._rivals]
        )
        self._owners = np.unique(np.concatenate(owners), return_inverse=True)[1]

    def worth(self, planned: Moments) -> Worth:
        """I = H(h) − E[H(h | outcome)], for an experiment of this condition and length."""
        terms, parts = zip(*(rivals.expect(planned) for rivals in self._rivals), strict=True)
        linear = _joined(parts)
        weights = self._weights * np.where(linear.possible, 1, 1e-30)
        weights /= weights.sum()
        before = special.entr(np.bincount(self._owners, weights)).sum()

        # Stratified, but in part evenly, so that unlikely hypotheses have outcomes too.
        chances = (weights + (linear.possible + 1e-30) / max(linear.possible.sum(), 1)) / 2
        sources = _stratified(chances / chances.sum(), OUTCOMES)
        densities = _log_densities(terms[0], linear, _draw(terms[0], linear, sources))
        logs = np.log(weights)[:, None] + densities
        drawn = special.logsumexp(np.log(chances)[:, None] + densities, axis=0)
        shares = special.softmax(special.logsumexp(logs, axis=0) - drawn)
        by_owner = np.full((self._owners.max() + 1, OUTCOMES), -np.inf)
        np.logaddexp.at(by_owner, self._owners, logs)
        gained = max(before - special.entr(special.softmax(by_owner, axis=0)).sum(0) @ shares, 0)

        truth = self._owners[sources], np.arange(OUTCOMES)
        own, by_owner[truth] = by_owner[truth], -np.inf
        margin = np.arcsinh((own - by_owner.max(axis=0)).clip(max=1e9)).mean()
        return Worth(float(gained / np.log(2)), float(gained / max(before, 1e-6)), float(margin))


def _keep_from_zero(model: Model, rows: Integers, theta: Floats, precision: Floats) -> Floats:
    """Narrow each link's normal to keep it out of its notch, and give the pieces' log weights."""
    log = np.zeros(len(rows))
    for link in model.links:
        size = np.abs(theta[:, link.places] @ link.steady)
        clear = link.stated[rows] & (size > link.notch.width)
        added = clear * (_CLEARANCE / np.maximum(size, link.notch.width)) ** 2
        shape = np.outer(link.steady, link.steady)
        precision[:, link.places[:, None], link.places] += added[:, None, None] * shape
        log += link.stated[rows] * appreciable(link.notch, size, np.full(len(rows), 1e-3))
    return log


def _joined(parts: Sequence[Linearised]) -> Linearised:
    """Worlds differ in their number of unknowns, and the missing ones have no slope."""
    most = max(part.jacobian.shape[1] for part in parts)
    slopes = [np.pad(p.jacobian, ((0, 0), (0, most - p.jacobian.shape[1]), (0, 0))) for p in parts]
    return Linearised(
        np.concatenate([part.covariance for part in parts]),
        np.concatenate([part.whitener for part in parts]),
        np.concatenate(slopes),
        np.concatenate([part.possible for part in parts]),
    )


def _thinned(probability: Floats, most: int) -> tuple[Integers, Floats]:
    """At most this many hypotheses that stand for all, with their weights."""
    likely = np.flatnonzero(probability > 1e-6 * probability.max())
    weights = probability[likely] / probability[likely].sum()
    if len(likely) <= most:
        return likely, weights
    order = np.random.default_rng(0).permutation(len(likely))  # lists of circuits are periodic
    # The likeliest stay as they are; each of the rest that is drawn stands for an equal share.
    kept = np.argsort(-weights, kind="stable")[: most // 2]
    kept = kept[weights[kept] * most > 1]
    rest = order[~np.isin(order, kept)]
    drawn = rest[_stratified(weights[rest] / weights[rest].sum(), most - len(kept))]
    shares = np.bincount(drawn, minlength=len(likely)) * weights[rest].sum() / len(drawn)
    shares[kept] = weights[kept]
    return likely[shares > 0], shares[shares > 0]


def _stratified(chances: Floats, count: int) -> Integers:
    return np.searchsorted(np.cumsum(chances), (np.arange(count) + 0.5) / count)


def _draw(term: Term, linear: Linearised, sources: Integers) -> Floats:
    """Measured covariances ``[outcome, band, i, j]``, each under its source's hypothesis."""
    rng, shape = np.random.default_rng(0), (len(sources), *term.moments.covariance.shape)
    slopes = linear.jacobian
    errors = rng.normal(size=shape)
    unknowns = rng.normal(size=(len(sources), 1, slopes.shape[1]))
    flat = errors + (unknowns @ slopes[sources]).reshape(shape)
    flat /= term.moments.sharpness
    whitened = (flat + flat.swapaxes(2, 3)) / 2
    if term.moments.spectral:
        whitened = whitened + 1j * (flat - flat.swapaxes(2, 3)) / 2
    roots = np.linalg.inv(linear.whitener[sources])
    return linear.covariance[sources] + roots @ whitened @ adjoint(roots)


def _log_densities(term: Term, linear: Linearised, outcomes: Floats) -> Floats:
    """``[hypothesis, outcome]``, up to a constant."""
    size, slopes = term.moments.covariance.shape[1], linear.jacobian
    inner = np.linalg.cholesky(_steadied(slopes @ slopes.swapaxes(1, 2) + np.eye(slopes.shape[1])))
    explained = np.linalg.solve(inner, slopes)
    stretch = np.log(diagonal(linear.whitener).real).sum(axis=(1, 2))
    volume = (2 * size if term.moments.spectral else size + 1) * stretch
    volume -= np.log(diagonal(inner)).sum(axis=1)
    flat = outcomes.reshape(*outcomes.shape[:2], -1).swapaxes(0, 1)  # [band, outcome, entry]
    logs = np.empty((len(slopes), len(outcomes)))
    for log, whitener, basis in zip(logs, linear.whitener, explained, strict=True):
        # L⁻¹·S·L⁻ᴴ for all outcomes, as one product with L⁻¹ ⊗ conj(L⁻¹).
        both = np.einsum("bik,bjl->bklij", whitener, whitener.conj()).reshape(-1, size**2, size**2)
        whitened = (flat @ both).swapaxes(0, 1).reshape(outcomes.shape)
        residual = term.coordinates(whitened - np.eye(size))
        log[:] = np.sum((residual @ basis.T) ** 2, axis=1) - np.sum(residual**2, axis=1)
    return logs / 2 + volume[:, None]


def _steadied(matrices: Floats) -> Floats:
    return matrices * (1 + 1e-10 * np.eye(matrices.shape[-1]))
