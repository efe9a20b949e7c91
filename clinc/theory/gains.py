"""The gains of a PID or an LQR for a `Plant`."""

from dataclasses import fields, replace

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.experiment.controllers import PID, Controller, low_pass
from clinc.experiment.designed import LQR, LQRDesign
from clinc.experiment.devices.apparatus import LoopScale
from clinc.theory.plant import Plant, whole_periods

MAX_STATES = 400
_PEAK_SENSITIVITY, _PEAK_OVERSHOOT = 1.4, 1.2
_HEADROOM = 0.6  # the deviation of the command, as a share of its distance from a limit
_STATES_A_NODE = 12


def pid_for(plant: Plant, wanted: Controller, scale: LoopScale) -> PID:
    """The PID with most integral gain that is robust, and that noise seldom drives to a limit."""
    period, lags = float(wanted.period or 0), np.arange(len(plant.response))
    theta = np.union1d(np.geomspace(0.03 / len(lags), np.pi, 120), np.linspace(0.02, np.pi, 80))
    waves = np.exp(-1j * np.outer(theta, lags))
    delay = np.exp(-1j * theta * whole_periods(wanted)[0])
    gained = waves @ plant.response[:, 0, 0] * delay / scale.gain
    if gained[0].real <= 0:
        raise ClincError("The command moves this node the wrong way, so no PID can hold it.")
    tapered = plant.noise[:, 0] * np.linspace(1, 0, len(plant.noise))
    spectrum = (2 * waves[:, : len(tapered)].real @ tapered - tapered[0]).clip(0)
    power = spectrum * np.gradient(theta) / np.pi / scale.gain**2
    limits = [end for end in (scale.low, scale.high) if end is not None]
    room = _HEADROOM * min((abs(plant.command[0] - end) for end in limits), default=np.inf)

    shared = {field.name: getattr(wanted, field.name) for field in fields(Controller)}
    best = PID(**shared, derivative_filter=getattr(wanted, "derivative_filter", 0))
    difference = -np.expm1(-1j * theta) / period
    slope = difference * low_pass(best.derivative_filter, 1j * theta / period, period)
    reach = np.abs(gained).max()
    integral = np.geomspace(1e-5, 100, 160) / period / reach
    leads = np.append(0, np.geomspace(period, 100 * period, 7) if best.derivative_filter else [])
    for lead in leads:
        # Gains rise in small steps from where the loop is surely stable, until a bound is met.
        for kp in np.geomspace(0.01, 300, 60) / reach:
            law = kp * (1 + lead * slope) + integral[:, None] / difference
            kept = np.abs(1 / (1 + law * gained))
            fits = (kept.max(axis=1) < _PEAK_SENSITIVITY) & (
                np.abs(law * kept) ** 2 @ power <= room**2
            )
            fits &= (kept * np.abs(law * gained)).max(axis=1) < _PEAK_OVERSHOOT
            if not fits[0]:
                break
            if (ki := integral[np.argmin(np.append(fits, False)) - 1]) > best.ki:
                kp, ki, kd = (float(f"{gain:.3g}") for gain in (kp, ki, kp * lead))
                best = replace(best, kp=kp, ki=ki, kd=kd)
    if not best.ki:
        raise ClincError(
            "The command that holds this target lies so near a limit that no gain is safe from "
            "noise. Move the target further from rest, or widen the limits."
        )
    return best


def lqr_for(plant: Plant, wanted: LQR, nodes: tuple[str, ...]) -> LQR:
    """Realise the plant with few states, and solve the two Riccati equations."""
    count, period = len(nodes), float(wanted.period or 0)
    a, b, c = _delayed(*_realised(plant), whole_periods(wanted)[0])
    size = len(a)
    reach = np.abs(np.fft.rfft(np.diagonal(plant.response, axis1=1, axis2=2), axis=0)).max(axis=0)
    steady = c @ np.linalg.solve(np.eye(size) - a, b)
    if not reach.all() or np.linalg.svd(steady / reach, compute_uv=False).min() < 1e-4:
        raise ClincError(
            f"The commands cannot hold {listing(nodes)} at targets of their own. Control fewer "
            "nodes, or light them further apart."
        )
    cost = np.diag(wanted.effort * reach**2)
    value = solve_discrete_are(a, b, c.T @ c, cost)
    gain = np.linalg.solve(cost + b.T @ value @ b, b.T @ value @ a)

    at_input, at_output = _noises(plant)
    adaptation = float(wanted.adaptation or max(10 * (period + float(wanted.latency)), 0.03))
    drift = (period / adaptation) ** 2 * (at_input + at_output / reach**2)
    q, r = block_diag(b * at_input @ b.T, np.diag(drift)), np.diag(at_output)
    advance = np.block([[a, b], [np.zeros((count, size)), np.eye(count)]])
    seen = np.pad(c, [(0, 0), (0, count)])
    doubt = solve_discrete_are(advance.T, seen.T, (q + q.T) / 2, r)
    kalman = np.linalg.solve(seen @ doubt @ seen.T + r, seen @ doubt).T
    made_for = wanted.period, wanted.effort, wanted.adaptation
    design = LQRDesign(
        nodes, a, b, c, q, r, cost, plant.level, plant.command, gain, kalman, made_for
    )
    return replace(wanted, design=design)


def _realised(plant: Plant) -> tuple[Floats, Floats, Floats]:
    """A, B and C by Ho and Kalman's method, from a Hankel matrix whose lags thin out."""
    response, count = plant.response, plant.response.shape[1]
    lags = np.unique(np.geomspace(1, len(response) // 2 - 1, 70).astype(int)) - 1
    weight = np.repeat(np.sqrt(np.diff(lags, prepend=-1)), count)
    rows = np.abs(response).sum(axis=(0, 2)) + 1e-300
    columns = np.abs(response / rows[:, None]).sum(axis=(0, 1)) + 1e-300
    scaled = response / rows[:, None] / columns

    def hankel(shift: int) -> Floats:
        blocks = scaled[np.add.outer(lags, lags) + shift].swapaxes(1, 2)
        return np.asarray(blocks.reshape(len(weight), -1) * np.outer(weight, weight))

    left, values, right = np.linalg.svd(hankel(1))
    most = min(np.sum(values > plant.error * values[0]), _STATES_A_NODE * count)
    for order in range(most, 0, -1):
        root = np.sqrt(values[:order])
        a = (left[:, :order] / root).T @ hankel(2) @ (right[:order].T / root)
        if np.abs(np.linalg.eigvals(a)).max() < 1:
            b, c = root[:, None] * right[:order, :count], left[:count, :order] * root
            return a, b * columns, rows[:, None] * c
    raise ClincError("The response to a command does not die away, so no LQR can be designed.")


def _delayed(a: Floats, b: Floats, c: Floats, periods: int) -> tuple[Floats, Floats, Floats]:
    """With the commands that are still on their way as further states."""
    size, count = b.shape
    if (total := size + periods * count) > MAX_STATES:
        raise ClincError(
            f"This LQR would have {total} states; the limit is {MAX_STATES}. Lengthen its period, "
            "or control fewer nodes."
        )
    whole = np.eye(total, total + count, count)
    whole[:size] = np.pad(np.hstack([a, b]), [(0, 0), (0, periods * count)])
    return whole[:, :total], whole[:, total:], np.pad(c, [(0, 0), (0, total - size)])


def _noises(plant: Plant) -> tuple[Floats, Floats]:
    """The variances of white noise at each input and each output that explain a plant's noise."""
    own = np.diagonal(plant.response, axis1=1, axis2=2)
    lags = range(min(len(plant.noise), 8))
    passed = np.array([np.sum(own[k:] * own[: len(own) - k], axis=0) for k in lags])
    variance = np.where(plant.noise[0] > 0, plant.noise[0], passed[0])
    fitted = np.sum(passed[1:] * plant.noise[1 : len(passed)], 0) / np.sum(
        passed[1:] ** 2 + 1e-300, 0
    )
    # Neither is taken as absent, which would make the filter trust the model or a sample blindly.
    share = np.clip(np.where(plant.noise[0] > 0, fitted * passed[0] / variance, 1), 0.01, 0.98)
    return share * variance / passed[0], (1 - share) * variance
