"""Closed forms for the linear-Gaussian model without delays or controllers."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from clinc._base.units import DEFAULT_DT, Floats
from clinc.circuit import Circuit
from clinc.experiment.interventions import ClosedLoop, OpenLoop, is_clamp, signal_of
from clinc.experiment.signals import Gaussian, average
from clinc.models import NodeModel
from clinc.theory.flow import effectiveness
from clinc.theory.static import controlled_weights


def step_matrix(weights: Floats, tau: Floats, dt: float) -> tuple[Floats, Floats]:
    """The matrix that advances V by one step, and the share of each V that leaks in it."""
    leak = -np.expm1(-dt / tau)
    return np.diag(1 - leak) + leak[:, None] * weights, leak


def passive_moments(
    circuit: Circuit, model: NodeModel, lags: int, interval: float, dt: float | None
) -> tuple[Floats, Floats]:
    """The mean, and the covariance at `lags` multiples of `interval`; in steps if `dt` is given."""
    tau, sigma, rest = (model.per_node(name, circuit.nodes) for name in ("tau", "sigma", "rest"))
    weights = controlled_weights(circuit, ())
    drift = weights - np.eye(len(circuit))
    if dt is None:
        mean, covariance = driven_moments(circuit, model, ())
        advance = linalg.expm(drift / tau[:, None] * interval)
    else:
        step, leak = step_matrix(weights, tau, dt)
        mean = np.linalg.solve(drift, -rest)
        covariance = linalg.solve_discrete_lyapunov(step, np.diag(sigma**2 * leak * (2 - leak)))
        advance = np.linalg.matrix_power(step, round(interval / dt))
    lagged = [covariance]
    for _ in range(lags - 1):
        lagged.append(advance @ lagged[-1])
    return mean, np.array(lagged)


def driven_moments(
    circuit: Circuit, model: NodeModel, interventions: Sequence[OpenLoop | ClosedLoop]
) -> tuple[Floats, Floats]:
    """Mean and covariance under open loop and ideal or partial control, averaged over time.

    With V′ = A·V + b·u and u of variance v held for h, the average of V·u over a hold is
    m = v·A⁻¹(A⁻¹(e^{Ah} − 1)b/h − b), and A·Σ + Σ·Aᵀ + b·mᵀ + m·bᵀ + Q = 0.
    """
    nodes, weights = circuit.nodes, controlled_weights(circuit, ())
    tau, sigma, rest = (model.per_node(name, nodes) for name in ("tau", "sigma", "rest"))
    own, identity = 1 - effectiveness(nodes, interventions), np.eye(len(nodes))
    matrix = (weights * own - identity) / tau[:, None]
    inverse = np.linalg.inv(matrix)
    mean, forcing = -own * (inverse @ (rest / tau)), np.diag(2 * sigma**2 / tau)
    direct = np.zeros_like(matrix)
    for item in interventions:
        signal, k = signal_of(item), nodes.index(item.node)
        # A target enters the output and reaches other nodes from there; a current, the membrane.
        output = (1 - own[k]) * identity[k] * is_clamp(item)
        drive = (weights @ output if is_clamp(item) else identity[k]) / tau
        mean += average(signal, rest[k] * is_clamp(item)) * (output - own * (inverse @ drive))
        if isinstance(signal, Gaussian) and signal.variance:
            hold = float(signal.hold or DEFAULT_DT)
            reached = inverse @ (linalg.expm(matrix * hold) @ drive - drive)
            moment = signal.variance * inverse @ (reached / hold - drive)
            forcing += np.outer(drive, moment) + np.outer(moment, drive)
            cross = np.outer(own * moment, output)
            direct += cross + cross.T + signal.variance * np.outer(output, output)
    return mean, np.outer(own, own) * linalg.solve_continuous_lyapunov(matrix, -forcing) + direct
