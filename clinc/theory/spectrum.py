"""Lagged covariance of a `Flow`, by summing its spectrum.

Sampled controllers, held signals and the recorder each tie a frequency to its aliases, so
frequencies come in families: ``theta[base, harmonic]``, with harmonics 2π/L apart.
"""

import math

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import CHUNK_VALUES
from clinc._base.progress import progress_bar
from clinc._base.units import Complexes, Floats, Integers
from clinc.theory.flow import SLOWEST, Flow, boxcar

_TOLERANCE = 1e-5  # on a correlation, between one frequency grid and the next
_MAX_FREQUENCIES = 2**25


def harmonics(base: Floats, family: int) -> Floats:
    """The `family` aliases of each base frequency, within (−π, π]."""
    theta = base[:, None] + 2 * np.pi * np.arange(family) / family
    return np.where(theta > np.pi, theta - 2 * np.pi, theta)


def sampler_loop(
    flow: Flow, theta: Floats, system: Complexes
) -> tuple[Complexes, Floats, Integers]:
    """Split each sampler into one channel for each class of aliases that it cannot tell apart.

    Returns the response of all variables to each channel ``[base, harmonic, variable, channel]``,
    the harmonics that each channel sums ``[channel, harmonic]``, and the variable that it reads.
    """
    family = theta.shape[1]
    channels = [(link, k) for link in flow.samplers for k in range(family // link.period)]
    inputs = np.zeros((*theta.shape, flow.size, len(channels)), dtype=complex)
    summed = np.zeros((len(channels), family))
    for channel, (link, k) in enumerate(channels):
        aliases = slice(k, None, family // link.period)
        summed[channel, aliases] = 1
        inputs[:, aliases, link.onto, channel] = link.transfer(theta[:, aliases])
    read = np.array([link.origin for link, _ in channels], dtype=np.int64)
    return (np.linalg.solve(system, inputs) if channels else inputs), summed, read


def return_difference(responses: Complexes, summed: Floats, read: Integers) -> Complexes:
    """1 minus the gain from channel to channel around the loop."""
    return np.eye(len(read)) - np.einsum("ql,flqp->fqp", summed, responses[:, :, read])


def steady_mean(flow: Flow) -> Floats:
    """The mean of every variable: the response at a frequency just above an integrator's pole."""
    system = flow.system(np.array([SLOWEST / 10 * flow.step]), with_samplers=True)[0]
    return np.linalg.solve(system, flow.constant).real


def lagged_covariance(
    flow: Flow, outputs: int, lags: Integers, sample: int, counted: int, memory: float
) -> Floats:
    """cov(xᵢ(t + lag), xⱼ(t)) of the first `outputs` variables, as ``[lag, i, j]``.

    All times are in steps. t runs over multiples of `sample`, and x is a mean over `counted` steps.
    The grid starts fine enough for correlations that last `memory`, and doubles until it settles.
    """
    family = math.lcm(
        *(link.period for link in flow.samplers),
        *(math.gcd(source.hold, sample) for source in flow.sources),
    )
    bases = math.ceil(max(memory, 4 * lags.max(), 16) / (2 * family))
    previous = None
    while bases * family <= _MAX_FREQUENCIES:
        current = _integrate(flow, outputs, lags, sample, counted, bases, family)
        deviation = np.sqrt(np.abs(np.diag(current[0]))) + 1e-150
        allowed = _TOLERANCE * np.outer(deviation, deviation) + 1e-15 * deviation.max() ** 2
        if previous is not None and np.all(np.abs(current - previous) <= allowed):
            return current
        previous, bases = current, 2 * bases
    raise ClincError(
        f"Correlations outlast {2 * _MAX_FREQUENCIES} steps: a mode is nearly unstable, or the "
        "time scales are too far apart. Pass a larger dt, or weaken the slowest loop."
    )


def _integrate(
    flow: Flow, outputs: int, lags: Integers, sample: int, counted: int, bases: int, family: int
) -> Floats:
    # Midpoints avoid the integrator's pole; negative frequencies mirror the positive ones.
    grid = (np.arange(bases) + 0.5) * np.pi / (bases * family)
    per_base = family * (flow.size * (flow.size + len(flow.sources)) + len(lags))
    chunk = max(1, CHUNK_VALUES // per_base)
    total = np.zeros((len(lags), outputs * outputs))
    with progress_bar("Predicting") as report:
        for start in range(0, bases, chunk):
            theta = harmonics(grid[start : start + chunk], family)
            spectrum = _spectrum(flow, outputs, theta, math.gcd(sample, family), counted)
            # Lags are evenly spaced from zero, so their phases are powers of one number.
            phases = np.vander(np.exp(1j * theta.ravel() * lags[:2].max()), len(lags), True).T
            total += (phases @ spectrum.reshape(theta.size, -1)).real
            report(start / bases)
    return total.reshape(len(lags), outputs, outputs) / (bases * family)


def _spectrum(flow: Flow, outputs: int, theta: Floats, recorded: int, counted: int) -> Complexes:
    """Each harmonic's share of the spectrum; amplitudes add over the aliases that are tied."""
    family, system = theta.shape[1], flow.system(theta)
    inputs = np.zeros((*theta.shape, flow.size, len(flow.sources)), dtype=complex)
    for k, source in enumerate(flow.sources):
        held = np.sqrt(source.hold) * boxcar(theta, source.hold)
        inputs[..., source.onto, k] = source.transfer(theta) * held
    tied = np.array([math.gcd(source.hold, family) for source in flow.sources])
    window = boxcar(theta, counted)[..., None, None]

    free = np.linalg.solve(system, inputs)
    seen = window * free[:, :, :outputs]
    spectrum = _fold_columns(seen, np.gcd(tied, recorded)) @ _adjoint(seen)
    if flow.samplers:
        responses, summed, read = sampler_loop(flow, theta, system)
        closed = np.linalg.inv(return_difference(responses, summed, read))
        commands = closed[:, None] @ (summed.T[:, :, None] * free[:, :, read])
        coherent = _fold_columns(commands, tied)
        power = np.einsum("flqs,flps->fqp", coherent, commands.conj(), optimize=True)
        driven = window * responses[:, :, :outputs]
        folded = _fold(driven, recorded)
        cross = folded @ coherent @ _adjoint(seen)
        spectrum += cross + _adjoint(cross) + folded @ power[:, None] @ _adjoint(driven)
    return spectrum


def _fold(values: Complexes, period: int) -> Complexes:
    """Give each harmonic the sum over those that sampling every `period` steps aliases to it."""
    classes = values.reshape(len(values), period, -1, *values.shape[2:])
    return np.broadcast_to(classes.sum(axis=1, keepdims=True), classes.shape).reshape(values.shape)


def _fold_columns(values: Complexes, periods: Integers) -> Complexes:
    folded = values.copy()
    for period in set(periods.tolist()) - {1}:
        folded[..., periods == period] = _fold(values[..., periods == period], period)
    return folded


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
