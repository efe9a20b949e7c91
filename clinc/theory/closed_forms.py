"""Dense formulas for a system of first-order cells, without delays or controllers."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from clinc._base.errors import ClincError
from clinc._base.units import DEFAULT_DT, Floats
from clinc.experiment.interventions import Intervention
from clinc.models import LinearSystem
from clinc.theory.flow import own_share

MAX_DENSE_NODES = 5000


def steady_weights(system: LinearSystem, interventions: Sequence[Intervention] = ()) -> Floats:
    """W: what each cell gains from a lasting change in another, times 1 − γ under control."""
    if len(system) > MAX_DENSE_NODES:
        raise ClincError(
            f"This needs a dense matrix of {len(system)} nodes; the limit is {MAX_DENSE_NODES}. "
            "Take a subcircuit."
        )
    passed = own_share(system, interventions) * system.each(lambda cell: cell.steady)
    return passed[:, None] * system.links().toarray()


def total_effects(system: LinearSystem, interventions: Sequence[Intervention]) -> Floats:
    """R = (1 − W)⁻¹, so that x = R·e."""
    return np.linalg.inv(np.eye(len(system)) - steady_weights(system, interventions))


def step_matrix(
    system: LinearSystem, interventions: Sequence[Intervention], dt: float
) -> tuple[Floats, Floats]:
    """The matrix that advances V by one step, and the share of each V that leaks in it."""
    with np.errstate(divide="ignore"):  # without time, all of it does
        leak = -np.expm1(-dt / system.each(lambda cell: cell.tau))
    return np.diag(1 - leak) + leak[:, None] * steady_weights(system, interventions), leak


def timeless_moments(
    system: LinearSystem, interventions: Sequence[Intervention]
) -> tuple[Floats, Floats]:
    """The mean and covariance of x = W·x + e."""
    own = own_share(system, interventions)
    mean, variance = np.zeros(len(system)), (own * system.each(lambda cell: cell.sigma)) ** 2
    for item in interventions:
        assert item.signal and item.signal._draws
        for k in map(system.nodes.index, item.sites):
            share = 1 - own[k] if item.clamped else own[k]
            mean[k] += share * item.signal.average(0.0)
            variance[k] += share**2 * item.signal._draws.variance
    effects = total_effects(system, interventions)
    return effects @ mean, effects * variance @ effects.T


def passive_moments(
    system: LinearSystem, lags: int, interval: float, dt: float | None
) -> tuple[Floats, Floats]:
    """The mean, and the covariance at `lags` multiples of `interval`; in steps if `dt` is given."""
    drift = steady_weights(system) - np.eye(len(system))
    if dt is None:
        mean, covariance = driven_moments(system, ())
        advance = linalg.expm(drift / system.each(lambda cell: cell.tau)[:, None] * interval)
    else:
        step, leak = step_matrix(system, (), dt)
        kicks = system.each(lambda cell: cell.sigma) ** 2 * leak * (2 - leak)
        mean = np.linalg.solve(drift, -system.offset)
        covariance = linalg.solve_discrete_lyapunov(step, np.diag(kicks))
        advance = np.linalg.matrix_power(step, round(interval / dt))
    lagged = [covariance]
    for _ in range(lags - 1):
        lagged.append(advance @ lagged[-1])
    return mean, np.array(lagged)


def driven_moments(
    system: LinearSystem, interventions: Sequence[Intervention]
) -> tuple[Floats, Floats]:
    """Mean and covariance under open loop and ideal or partial control, averaged over time.

    With V′ = A·V + b·u and u of variance v held for h, the average of V·u over a hold is
    m = v·A⁻¹(A⁻¹(e^{Ah} − 1)b/h − b), and A·Σ + Σ·Aᵀ + b·mᵀ + m·bᵀ + Q = 0.
    """
    weights, own = steady_weights(system), own_share(system, interventions)
    tau, sigma = system.each(lambda cell: cell.tau), system.each(lambda cell: cell.sigma)
    identity = np.eye(len(system))
    matrix = (weights * own - identity) / tau[:, None]
    inverse = np.linalg.inv(matrix)
    mean, forcing = -own * (inverse @ (system.offset / tau)), np.diag(2 * sigma**2 / tau)
    direct = np.zeros_like(matrix)
    at_sites = [(item, node) for item in interventions for node in item.sites]
    for item, node in at_sites:
        assert item.signal
        k = system.nodes.index(node)
        if item.clamped:  # a target enters the output, and reaches other nodes from there
            output = (1 - own[k]) * identity[k]
            drive, level = weights @ output / tau, item.signal.average(system.resting[k])
        else:
            output = np.zeros(len(system))
            drive, level = system.cells[k].steady * identity[k] / tau, item.signal.average(0.0)
        mean += level * (output - own * (inverse @ drive))
        if (draws := item.signal._draws) and draws.variance:
            hold = float(draws.hold or DEFAULT_DT)
            reached = inverse @ (linalg.expm(matrix * hold) @ drive - drive)
            moment = draws.variance * inverse @ (reached / hold - drive)
            forcing += np.outer(drive, moment) + np.outer(moment, drive)
            cross = np.outer(own * moment, output)
            direct += cross + cross.T + draws.variance * np.outer(output, output)
    return mean, np.outer(own, own) * linalg.solve_continuous_lyapunov(matrix, -forcing) + direct
