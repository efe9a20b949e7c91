"""The most probable weights and noise of many hypotheses at once, by Fisher scoring."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.likelihood import diagonal
from clinc.identify.bayes.model import Model
from clinc.identify.patterns import Booleans

_STEPS = 60
_LONGEST_STEP = 0.8  # in prior standard deviations
_TOLERANCE = 2e-3  # in deviance


@dataclass(frozen=True)
class Local:
    """The log posterior around θ, for each hypothesis.

    `precision` is 1 + Fisher's information. There is a residual and a Jacobian for each recording.
    """

    deviance: Floats
    gradient: Floats
    precision: Floats
    residuals: list[Floats]
    jacobians: list[Floats]


def expand(model: Model, theta: Floats, free: Booleans) -> Local:
    """The deviance at `theta`, and the slope and curvature of the log posterior."""
    count, size = theta.shape
    deviance, gradient, residuals, jacobians = np.zeros(count), -theta, [], []
    precision = np.tile(np.eye(size), (count, 1, 1))
    for term in model.terms:
        linear = term.linearise(theta, free)
        misfit, residual = term.misfit(linear)
        deviance += misfit
        residuals.append(residual)
        jacobians.append(linear.jacobian)
        gradient[:, term.parameters] += (linear.jacobian @ residual[..., None])[..., 0]
        cells = (term.parameters[:, None] * size + term.parameters).ravel()
        information = linear.jacobian @ linear.jacobian.swapaxes(1, 2)
        precision.reshape(count, -1)[:, cells] += information.reshape(count, -1)
    diagonal(precision)[...] *= 1 + 1e-12  # rounding must not make it singular
    return Local(deviance, gradient, precision, residuals, jacobians)


def climb(model: Model, start: Floats, free: Booleans, centre: Floats | None = None) -> Floats:
    """The mode of each hypothesis that is reached from `start`, for a prior about `centre`."""
    theta, step = start * free, np.zeros_like(start)
    centre = np.zeros_like(start) if centre is None else centre * free
    cost, length = np.full(len(theta), np.inf), np.ones(len(theta))
    promise = np.full(len(theta), np.inf)
    hopeless = 2 * sum(term.dimensions for term in model.terms) + 60
    active = np.arange(len(theta))
    for _ in range(_STEPS):
        trial = theta[active] + length[active, None] * step[active]
        local = expand(model, trial, free[active])
        reached = local.deviance + np.sum((trial - centre[active]) ** 2, axis=1)
        better = reached < cost[active]
        moved = active[better]
        theta[moved], cost[moved] = trial[better], reached[better]
        gradient = local.gradient[better] + centre[moved]
        step[moved] = np.linalg.solve(local.precision[better], gradient[..., None])[..., 0]
        promise[moved] = np.sum(step[moved] * gradient, axis=1)
        limit = _LONGEST_STEP / np.abs(step[moved]).max(axis=1, initial=_LONGEST_STEP)
        length[moved] = np.minimum(2 * length[moved], limit)
        length[active[~better]] /= 4
        theta[np.isinf(cost)] /= 2  # a start with too much common input
        # A hypothesis that is far from fitting needs no precise mode.
        enough = _TOLERANCE + 0.01 * (cost[active] - hopeless).clip(0, 1e12)
        active = active[(promise[active] > enough) & (promise * length > _TOLERANCE / 4)[active]]
        if not active.size:
            break
    return theta


def batches(model: Model, rows: Integers) -> Iterator[Integers]:
    """Hypotheses in groups whose arrays stay small."""
    size = max(1, CHUNK_VALUES // (2 * values_needed(model)))
    return (rows[k : k + size] for k in range(0, len(rows), size))


def values_needed(model: Model) -> int:
    """The size of one hypothesis's largest arrays."""
    largest = max(len(term.parameters) * term.moments.ridge.size for term in model.terms)
    return largest + model.size**2
