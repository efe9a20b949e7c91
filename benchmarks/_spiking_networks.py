"""Seeded networks of integrate-and-fire neurons with known wiring, of which a few are observed.

Each seed draws its own rates, delays, time constants, bursts and common drive.
"""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.signal import lfilter

from clinc._base.units import Floats, Integers

NEURONS, OBSERVED = 160, 24
DT = 0.5  # ms, like every time below
_WARM_UP = 400_000  # steps, in which each neuron's bias settles at its rate
_RING = 32
DRIVES = ("none", "slow", "fast", "population bursts", "rhythm", "slow and fast")


@dataclass(frozen=True)
class Network:
    """Spike times (s) of the observed units, and their synapses ``[post, pre]``."""

    times: Floats
    units: Integers
    weights: Floats
    drive: str


def simulate_network(seed: int, seconds: float, connected: bool = True) -> Network:
    """Run one network. Voltages are in standard deviations of a neuron's private noise."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    rates = spread(1, 8) * rng.lognormal(0, 0.6, NEURONS).clip(0.2, 4)
    inhibitory = rng.random(NEURONS) < rng.uniform(0.15, 0.5)
    linked = rng.random((NEURONS, NEURONS)) < rng.uniform(0.03, 0.1) * connected
    np.fill_diagonal(linked, False)
    peaks = spread(0.2, 1.0) * rng.lognormal(0, rng.uniform(0.1, 0.5), linked.shape)
    weights = linked * peaks * np.where(inhibitory, -rng.uniform(1, 2.5), 1)
    delays = spread(1, 4) * rng.uniform(0.6, 1.4, linked.shape)
    membrane, synapses = spread(3, 25), np.array([spread(0.3, 4), spread(1, 8)])
    bursting = (rng.random(NEURONS) < rng.choice([0, 0.3, 0.7])) * rng.uniform(0.1, 0.5, NEURONS)

    steps, drive = _WARM_UP + round(seconds * 1000 / DT), DRIVES[seed % len(DRIVES)]
    lags = np.arange(200) * DT
    heights = [
        lfilter([DT / membrane], [1, DT / membrane - 1], np.exp(-lags / tau)).max()
        for tau in synapses
    ]
    step, neuron = _integrate(
        np.ascontiguousarray((weights / np.where(inhibitory, heights[1], heights[0])).T),
        np.ascontiguousarray(np.maximum(np.rint(delays / DT), 1).astype(np.int64).T),
        inhibitory.astype(np.int64),
        np.exp(-DT / synapses),
        DT / membrane,
        rates * DT / 1000,
        bursting,
        _common_drive(drive, steps, membrane, rng),
        rng.uniform(0.3, 1.3, NEURONS),
        rng.standard_normal(2**17),
        seed,
    )
    jitter = rng.normal(0, rng.uniform(0, 0.4), len(step))  # of spike detection
    times = np.abs((step - _WARM_UP + rng.random(len(step))) * DT + jitter) / 1000
    return Network(times, neuron, weights[:OBSERVED, :OBSERVED], drive)


def _common_drive(kind: str, steps: int, membrane: float, rng: np.random.Generator) -> Floats:
    def wander(tau: float) -> Floats:
        kept = np.exp(-DT / tau)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(steps))

    drive = np.zeros(steps)
    if "slow" in kind:
        drive += rng.uniform(0.4, 1) * wander(np.exp(rng.uniform(np.log(30), np.log(1000))))
    if "fast" in kind:
        tau = rng.uniform(2, 10)
        drive += rng.uniform(0.2, 0.5) * np.sqrt(1 + membrane / tau) * wander(tau)
    if kind == "population bursts":
        kept = np.exp(-DT / rng.uniform(10, 60))
        onsets = rng.random(steps) < rng.uniform(0.2, 1.5) * DT / 1000
        shape = lfilter([np.e * (1 - kept)], [1, -2 * kept, kept**2], onsets)
        drive += rng.uniform(1.5, 3) * shape
    if kind == "rhythm":
        frequency = rng.uniform(6, 45) / 1000 * 2 * np.pi
        phase = np.cumsum(frequency * DT * (1 + 0.2 * wander(50)))
        drive += rng.uniform(0.2, 0.6) * np.hypot(1, frequency * membrane) * np.sin(phase)
    return drive


@numba.njit(fastmath=True)
def _integrate(
    weights: Floats,
    delays: Integers,
    kinds: Integers,
    decay: Floats,
    leak: float,
    chance: Floats,
    bursting: Floats,
    drive: Floats,
    gain: Floats,
    noise: Floats,
    seed: int,
) -> tuple[Integers, Integers]:
    np.random.seed(seed)  # noqa: NPY002 (numba's own generator)
    voltage, bias = np.zeros(NEURONS), np.full(NEURONS, -3.5)
    excitation, inhibition = np.zeros(NEURONS), np.zeros(NEURONS)
    arriving = np.zeros((_RING, 3, NEURONS))  # excitation, inhibition, and a burst's next spike
    last = np.full(NEURONS, -100)
    steps, neurons, busy = [0][:0], [0][:0], 0.0
    for step in range(len(drive)):
        now = arriving[step % _RING]
        busy *= 1 - DT / 20
        brake = max(busy - 2, 0) * 20  # above 100 Hz a neuron, so that no network runs away
        kicks = noise[np.random.randint(len(noise) - NEURONS) :]  # noqa: NPY002
        for k in range(NEURONS):
            excitation[k] = excitation[k] * decay[0] + now[0, k] + 1e-20  # no denormals
            inhibition[k] = inhibition[k] * decay[1] + now[1, k] + 1e-20
            current = bias[k] + excitation[k] + inhibition[k] + gain[k] * drive[step] - brake
            voltage[k] += leak * (current - voltage[k]) + np.sqrt(2 * leak) * kicks[k] + now[2, k]
        now[:] = 0
        settling = 0.03 * max(1 - step / _WARM_UP, 0)
        if settling:
            bias += settling * chance
        for k in range(NEURONS):
            if voltage[k] < 0:
                continue
            voltage[k] = -3
            if (step - last[k]) * DT < 2:
                continue
            last[k] = step
            busy += 1 / NEURONS
            bias[k] -= settling
            for post in range(NEURONS):
                arriving[(step + delays[k, post]) % _RING, kinds[k], post] += weights[k, post]
            if np.random.random() < bursting[k]:  # noqa: NPY002
                arriving[(step + np.random.randint(7, 16)) % _RING, 2, k] += 6  # noqa: NPY002
            if k < OBSERVED and step >= _WARM_UP:
                steps.append(step)
                neurons.append(k)
    return np.array(steps), np.array(neurons)
