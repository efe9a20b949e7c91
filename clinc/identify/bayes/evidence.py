"""The probability of the recordings under each hypothesis, by Laplace's method."""

from dataclasses import dataclass

import numpy as np

from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.fitting import Local, batches, climb, expand, values_needed
from clinc.identify.bayes.model import Model
from clinc.identify.bayes.priors import agreement, appreciable, correction

_WINDOW = 12.0  # a hypothesis whose log evidence is lower by more than this is out of the running
_FIT_ALL = 2**19  # hypotheses × values for each, up to which none is screened out
_ROUND, _SHARP_ROUND = 48, 8  # hypotheses fitted between looks at whether the rest can still matter
_SHARP = 0.3  # of the prior's deviation
_MOST_VALUES = 2**26  # hypotheses × values for each, beyond which the screen has to do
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


def evidence(model: Model, log_prior: Floats, report: Report, earlier: Floats) -> Evidence:
    """Fit the hypotheses that could matter, beside their `earlier` log evidence in other worlds."""
    count, free = len(model.circuits), model.free
    coordinates = sum(term.moments.ridge.size for term in model.terms)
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
    if count > 2 * _SHARP_ROUND and count * values_needed(model) > _FIT_ALL:
        promise, modes, sharp = _screen(model, start[:1])
        size, most = _SHARP_ROUND if sharp else _ROUND, _MOST_VALUES // values_needed(model)
        if sharp or count > most:
            start, order = modes, np.argsort(-promise - log_prior)[: max(most, _ROUND)]
            if np.isfinite(earlier).any():  # the screen is rough, so favourites are always fitted
                favourites = np.argsort(-earlier - log_prior)[: _SHARP_ROUND // 2]
                order = np.append(favourites, order[~np.isin(order, favourites)])
            rounds = np.split(order, np.arange(size, len(order), size))
    done = 0
    for rows in rounds:
        for batch in batches(model, rows):
            _record(found, batch, climb(model, start[batch], free[batch]), free[batch])
            report((done := done + len(batch)) / count)
        standing = found.log + found.signed + log_prior
        if standing[rows].max() < max(standing.max(), np.max(earlier + log_prior)) - _WINDOW:
            break
    # The rest follow the screen, from where the last that were fitted stand.
    left = np.isinf(found.log)
    found.theta[left] = (start * free)[left]
    shift = np.logaddexp.reduce(found.log[rows]) - np.logaddexp.reduce(promise[rows])
    found.log[left] = promise[left] + shift
    return found


def _record(found: Evidence, rows: Integers, theta: Floats, free: Floats) -> None:
    model, local = found.model, expand(found.model, theta, free)
    spread = np.linalg.inv(local.precision)
    occam = np.sum(theta**2, axis=1) + np.linalg.slogdet(local.precision)[1]
    # Jeffreys's prior for the noise, which all hypotheses have. Under a wide normal one, it would
    # pay to call a node all measurement noise, and so leave its own noise undetermined.
    of_noise = local.precision[:, model.noise[:, None], model.noise] / model.noise_precision
    occam -= np.log(np.linalg.eigvalsh(of_noise).clip(1e-12, 1)).sum(axis=1)
    found.theta[rows] = theta
    found.log[rows] = correction(model.links, rows, theta, spread) - (local.deviance + occam) / 2
    found.signed[rows] = agreement(model.links, rows, theta, spread)
    found.deviance[rows] = local.deviance
    found.freedom[rows] = model.size - np.einsum("hii->h", spread)
    found.rank[rows], found.residual[rows] = _without_prior(model, theta, local)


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


def _screen(model: Model, start: Floats) -> tuple[Floats, Floats, bool]:
    """Rough log evidence and modes, from the fit with all links (the Savage–Dickey ratio).

    They are sharp if the data determine all the weights of that fit.
    """
    everything = np.ones_like(start, dtype=bool)
    full = climb(model, start, everything)
    spread = np.linalg.inv(expand(model, full, everything).precision[0])
    free, count = model.free, len(model.circuits)
    promise, modes = np.zeros(count), np.repeat(full, count, axis=0)
    for k, absent in enumerate(~free):
        block = spread[absent][:, absent]
        pull = np.linalg.solve(block, full[0, absent])
        promise[k] = -(pull @ full[0, absent] + np.linalg.slogdet(block)[1]) / 2
        modes[k] -= pull @ spread[absent]
    sharp = True
    for link in (link for link in model.links if link.stated.any()):
        variance = spread[link.places[:, None], link.places] @ link.steady @ link.steady
        sizes = appreciable(link.notch, modes[:, link.places] @ link.steady, variance)
        promise += sizes * link.stated
        sharp &= variance < _SHARP**2
    return promise, modes, sharp
