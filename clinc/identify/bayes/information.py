"""The mutual information between the hypothesis and the outcome of an experiment."""

import numpy as np
from scipy import special

from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.channels import Roles
from clinc.identify.bayes.evidence import Evidence
from clinc.identify.bayes.fitting import batches, expand, values_needed
from clinc.identify.bayes.likelihood import Linearised, Term, adjoint, diagonal
from clinc.identify.bayes.moments import Moments, Statistics, capped

OUTCOMES = 256
_MOST_RIVALS, _LEAST_RIVALS = 512, 32


class Forecast:
    """What each of the likely hypotheses expects of new experiments.

    Near its best fit, a hypothesis predicts covariances that are normal, with its own uncertainty
    about the weights added to the error of sampling. The information is that of this mixture,
    averaged over outcomes drawn from it. Every experiment gets the same draws.
    """

    def __init__(self, joint: Evidence, probability: Floats) -> None:
        self._model = joint.model
        most = np.clip(CHUNK_VALUES // values_needed(joint.model), _LEAST_RIVALS, _MOST_RIVALS)
        rivals, self._weights = _thinned(probability, int(most))
        self._rivals, self._theta = rivals, joint.theta[rivals]
        free = joint.model.free
        precision = np.concatenate(
            [
                expand(joint.model, joint.theta[rows], free[rows]).precision
                for rows in batches(joint.model, rivals)
            ]
        )
        self._spread = np.linalg.inv(precision)

    def bits(self, planned: Moments) -> float:
        """I = H(h) − E[H(h | outcome)], for an experiment of this condition and length."""
        model = self._model.extended(planned)
        term, new = model.terms[-1], model.size - self._model.size
        theta = np.pad(self._theta, ((0, 0), (0, new)))
        linear = term.linearise(theta, model.free[self._rivals])
        spread = np.pad(self._spread, ((0, 0), (0, new), (0, new)))
        spread[:, self._model.size :, self._model.size :] = np.eye(new)
        root = np.linalg.cholesky(_steadied(spread[:, term.parameters][:, :, term.parameters]))
        slopes = root.swapaxes(1, 2) @ linear.jacobian  # of outcomes, by standard normal unknowns

        # Stratified, but in part evenly, so that unlikely hypotheses have outcomes too.
        chances = (self._weights + 1 / len(self._weights)) / 2
        sources = _stratified(chances, OUTCOMES)
        outcomes = _draw(term, linear, slopes, sources)
        logs = np.log(self._weights)[:, None] + _log_densities(term, linear, slopes, outcomes)
        drawn = special.logsumexp(logs + np.log(chances / self._weights)[:, None], axis=0)
        shares = special.softmax(special.logsumexp(logs, axis=0) - drawn)
        left = special.entr(special.softmax(logs, axis=0)).sum(axis=0) @ shares
        return float(max(special.entr(self._weights).sum() - left, 0) / np.log(2))


def planned_moments(
    data: Statistics, roles: Roles, added: Floats, hold: float, length: float
) -> Moments:
    """Rough moments of an experiment, which set the scales of the unknowns that it brings.

    `added` is the variance of each node's stimulus or target, in units of its scale, and `length`
    is in s for time series, else in samples.
    """
    last, power = data.moments[-1], resting_power(data)
    counts = np.array([length - 1])
    drive, frequency = added * np.ones_like(power), None
    if data.span:
        frequency = np.repeat((np.arange(len(power))[:, None] + 0.5) / len(power), len(added), 1)
        drive = added * hold * _held_share(data, hold, len(power))[:, None]
        counts = capped(np.full(len(power), 2 * data.cutoff * length / len(power)))
    share = np.where(roles.kept < 1, 1 - roles.kept, 1.0)
    own = np.where(roles.regulated, 0.1, roles.kept) ** 2
    drive, power = drive * share**2, power * own + drive * share**2

    seen, size = len(roles.seen), len(roles.seen) + len(roles.inputs)
    covariance = np.zeros((len(power), size, size))
    diagonal(covariance)[...] = np.hstack([power[:, roles.seen], drive[:, roles.inputs]])
    rows, columns = np.searchsorted(roles.seen, roles.inputs), np.arange(seen, size)
    covariance[:, rows, columns] = covariance[:, columns, rows] = drive[:, roles.inputs]
    floor = None if last.floor is None else np.minimum(last.floor, power.min(axis=0))
    return Moments(roles, covariance, counts, last.samples, last.sample, frequency, floor)


def resting_power(data: Statistics) -> Floats:
    """``[band, node]``: the power of each node where it was least disturbed, in its scale."""
    power = np.full((len(data.moments[0].counts), len(data.scale)), np.nan)
    for moments in sorted(data.moments, key=lambda m: -m.roles.driven.sum()):
        seen = moments.roles.seen
        wanted = np.isnan(power[0, seen]) | ~moments.roles.driven[seen]
        power[:, seen[wanted]] = moments.power[:, np.flatnonzero(wanted)]
    return np.where(np.isnan(power), np.nanmedian(power, axis=1, keepdims=True), power)


def _held_share(data: Statistics, hold: float, bands: int) -> Floats:
    """The mean of sinc²(f·hold) over each band: the spectrum of held draws."""
    frequencies = data.cutoff * (np.arange(16 * bands) + 0.5) / (16 * bands)
    return np.mean(np.sinc(frequencies * hold).reshape(bands, -1) ** 2, axis=1)


def _thinned(probability: Floats, most: int) -> tuple[Integers, Floats]:
    """At most this many hypotheses that stand for all, with their weights."""
    likely = np.flatnonzero(probability > 1e-7 * probability.max())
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


def _draw(term: Term, linear: Linearised, slopes: Floats, sources: Integers) -> Floats:
    """Measured covariances ``[outcome, band, i, j]``, each under its source's hypothesis."""
    rng, shape = np.random.default_rng(0), (len(sources), *term.ridge.shape)
    errors = rng.normal(size=shape)
    unknowns = rng.normal(size=(len(sources), 1, slopes.shape[1]))
    flat = errors + (unknowns @ slopes[sources]).reshape(shape)
    flat /= term.moments.sharpness
    whitened = (flat + flat.swapaxes(2, 3)) / 2
    if term.moments.spectral:
        whitened = whitened + 1j * (flat - flat.swapaxes(2, 3)) / 2
    roots = np.linalg.inv(linear.whitener[sources])
    return linear.covariance[sources] + roots @ whitened @ adjoint(roots)


def _log_densities(term: Term, linear: Linearised, slopes: Floats, outcomes: Floats) -> Floats:
    """``[hypothesis, outcome]``, up to a constant."""
    size = term.ridge.shape[1]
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
