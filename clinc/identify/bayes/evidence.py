"""The probability of the recordings under each hypothesis, by Laplace's method."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.fitting import Local, batches, climb, expand, values_needed
from clinc.identify.bayes.kernels import simple_filters
from clinc.identify.bayes.model import WEIGHT_SD, Model

# An edge is a weight of some size: its normal prior is multiplied by 1 − exp(−w²/2δ²). Without
# that, the odds against an edge that is not there would grow only as the root of the samples.
_NOTCH = 0.2  # δ
_COARSE_NOTCH = 0.05  # samples that are further apart than an edge is slow show little of it
_SIMPLE = 0.8  # the prior probability that an edge is a delay and a first-order filter
_WINDOW = 12.0  # a hypothesis whose log evidence is lower by more than this is out of the running
_FIT_ALL = 2**24  # hypotheses × values for each, up to which none is screened out
_ROUND = 48  # hypotheses fitted between looks at whether the rest can still matter
_FAINT_PRIOR = 0.02  # a precision, where the prior's own is 1


@dataclass(frozen=True)
class Evidence:
    """What one model makes of each hypothesis. Those that were screened out have rough values.

    Attributes
    ----------
    log : array
        The log evidence, up to a constant that depends on the data alone.
    signed : array
        What the stated signs add to `log`.
    deviance, freedom : array
        Of the best fit, and the number of parameters that the data determine.
    rank, residual : array
        That number, and the misfit of each covariance in standard errors, if the prior were flat.
    """

    model: Model
    theta: Floats
    log: Floats
    signed: Floats
    deviance: Floats
    freedom: Floats
    rank: Floats
    residual: Floats


def evidence(model: Model, signs: Floats, log_prior: Floats, report: Report) -> Evidence:
    """Fit the hypotheses. `signs` is ``[hypothesis, post, pre]``, and zero for either sign."""
    count, free = len(model.edges), model.free
    coordinates = sum(term.ridge.size for term in model.terms)
    found = Evidence(
        model,
        theta=np.zeros(free.shape),
        log=np.full(count, -np.inf),
        signed=np.zeros(count),
        deviance=np.full(count, np.inf),
        freedom=np.zeros(count),
        rank=np.zeros(count),
        residual=np.zeros((count, coordinates), dtype=np.float32),
    )
    rng = np.random.default_rng(0)
    # At zero, the two directions of a loop and the signs at an unseen node are in balance.
    start = np.tile(rng.normal(size=model.size) * np.where(model.hidden, 0.7, 0.02), (count, 1))
    rounds, promise = [np.arange(count)], np.zeros(count)
    if count > _ROUND and count * values_needed(model) > _FIT_ALL:
        promise, start = _screen(model, start[:1])
        rounds = np.split(np.argsort(-promise - log_prior), np.arange(_ROUND, count, _ROUND))
    done = 0
    for rows in rounds:
        for batch in batches(model, rows):
            _record(found, batch, climb(model, start[batch], free[batch])[0], free[batch], signs)
            report((done := done + len(batch)) / count)
        standing = found.log + found.signed + log_prior
        if standing[rows].max() < standing.max() - _WINDOW:
            break
    left = np.isinf(found.log)
    found.theta[left] = (start * free)[left]
    found.log[left] = found.log.max() + np.minimum(promise[left] - promise.max(), -_WINDOW)
    return found


def _record(found: Evidence, rows: Integers, theta: Floats, free: Floats, signs: Floats) -> None:
    local = expand(found.model, theta, free)
    spread = np.linalg.inv(local.precision)
    post, pre, places = found.model.links("weight")
    means, spreads = theta[:, places], spread[:, places[:, :, None], places[:, None]]
    sizes = _edge_prior(found.model, means, spreads)
    mean, variance = means @ found.model.steady, spreads @ found.model.steady @ found.model.steady
    places = found.model.links("leak")[2]
    leaks = _leak_prior(theta[:, places], spread[:, places[:, :, None], places[:, None]])
    occam = np.sum(theta**2, axis=1) + np.linalg.slogdet(local.precision)[1]
    # Jeffreys's prior for the noise, which all hypotheses have. Under a wide normal one, it would
    # pay to call a node all measurement noise, and so leave its own noise undetermined.
    noise = found.model.noise
    occam -= np.linalg.slogdet(local.precision[:, noise[:, None], noise])[1]
    found.theta[rows] = theta
    found.log[rows] = sizes.sum(axis=1) + leaks.sum(axis=1) - (local.deviance + occam) / 2
    agreement = special.log_ndtr(signs[rows][:, post, pre] * mean / np.sqrt(variance))
    found.signed[rows] = np.sum(agreement + np.log(2), axis=1)
    found.deviance[rows] = local.deviance
    found.freedom[rows] = found.model.size - np.einsum("hii->h", spread)
    found.rank[rows], found.residual[rows] = _without_prior(found.model, theta, local)


def _without_prior(model: Model, theta: Floats, local: Local) -> tuple[Floats, Floats]:
    """The parameters that count, and the residual, one step on with almost no prior."""
    spread = np.linalg.inv(local.precision - (1 - _FAINT_PRIOR) * np.eye(model.size))
    step = (spread @ (local.gradient + theta)[..., None]).swapaxes(1, 2)
    residuals = [
        residual - (step[..., term.parameters] @ jacobian)[:, 0]
        for term, residual, jacobian in zip(
            model.terms, local.residuals, local.jacobians, strict=True
        )
    ]
    return model.size - _FAINT_PRIOR * np.einsum("hii->h", spread), np.hstack(residuals)


def _edge_prior(model: Model, mean: Floats, spread: Floats) -> Floats:
    """For each edge, the log of its evidence under the full prior over that under the normal one.

    The full prior has the notch and, with time, puts most of its mass on simple filters. Without
    those, a weak edge would pay for shapes that it is unlikely to have, and seem to be absent.
    """
    steady = model.steady
    general = _appreciable(model, mean @ steady, spread @ steady @ steady)
    if not model.data.span:
        return general
    precision, filters = np.linalg.inv(spread), simple_filters()
    pull = (precision @ mean[..., None])[..., 0]
    normal = (np.sum(pull * mean, axis=-1) + np.linalg.slogdet(spread)[1]) / 2
    information = np.sum((filters @ (precision - np.eye(len(steady)))) * filters, axis=-1)
    variance, slope = 1 / (1 + information.clip(0)), pull @ filters.T
    each = (slope**2 * variance + np.log(variance)) / 2
    each += _appreciable(model, WEIGHT_SD * slope * variance, WEIGHT_SD**2 * variance)
    simple = special.logsumexp(each, axis=-1) - np.log(len(filters)) - normal
    return np.logaddexp(np.log(_SIMPLE) + simple, np.log(1 - _SIMPLE) + general)


def _leak_prior(mean: Floats, spread: Floats) -> Floats:
    """Likewise for what control lets through, which is as likely as not too little to show."""
    pull = np.linalg.solve(spread, mean[..., None])[..., 0]
    nothing = -(np.sum(pull * mean, axis=-1) + np.linalg.slogdet(spread)[1]) / 2
    return np.logaddexp(0, nothing) - np.log(2)


def _appreciable(model: Model, mean: Floats, variance: Floats) -> Floats:
    """The log of the mean of 1 − exp(−w²/2δ²) for a normal w, relative to that of the prior."""
    notch = _COARSE_NOTCH if model.data.coarse else _NOTCH
    exponent = mean**2 / (notch**2 + variance) + np.log1p(variance / notch**2)
    return np.log(-np.expm1(-exponent / 2) / (1 - notch / np.hypot(notch, WEIGHT_SD)))


def _screen(model: Model, start: Floats) -> tuple[Floats, Floats]:
    """Rough log evidence and modes, from the fit with all edges (the Savage–Dickey ratio)."""
    everything = np.ones_like(start, dtype=bool)
    full = climb(model, start, everything)[0]
    spread = np.linalg.inv(expand(model, full, everything).precision[0])
    promise, modes = np.zeros(len(model.edges)), np.repeat(full, len(model.edges), axis=0)
    post, pre, places = model.links("weight")
    variance = spread[places[:, :, None], places[:, None]] @ model.steady @ model.steady
    for k, absent in enumerate(~model.free):
        block = spread[absent][:, absent]
        pull = np.linalg.solve(block, full[0, absent])
        promise[k] = -(pull @ full[0, absent] + np.linalg.slogdet(block)[1]) / 2
        modes[k] -= pull @ spread[absent]
    sizes = _appreciable(model, modes[:, places] @ model.steady, variance)
    return promise + np.sum(sizes * model.edges[:, post, pre], axis=1), modes
