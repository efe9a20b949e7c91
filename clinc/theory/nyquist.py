"""Whether a `Flow` settles, from its frequency response alone."""

import math

import numpy as np

from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats
from clinc.theory.flow import SLOWEST, Flow
from clinc.theory.spectrum import harmonics, return_difference, sampler_loop


def settles(flow: Flow, latency: float) -> bool:
    """Nyquist's test: the characteristic function turns once about zero for each growing mode."""
    family = math.lcm(*(link.period for link in flow.samplers))
    lowest, highest = SLOWEST * flow.step, np.pi / family
    base = np.geomspace(lowest, highest, 150)
    # A delay turns the phase evenly; between these points it cannot hide a whole turn.
    turns = (flow.longest_lag * min(flow.size, 8) + latency) / family
    base = np.union1d(base, np.linspace(lowest, highest, int(min(4 * turns, 1e6)) + 16))
    phase = _characteristic_phase(flow, base, family)
    for _ in range(40):
        change = np.angle(np.exp(1j * np.diff(phase)))
        coarse = np.flatnonzero(np.abs(change) > np.pi / 4)
        if not coarse.size:
            return bool(np.cos(phase[0]) > 0.5 and abs(change.sum()) < np.pi / 2)
        middle = (base[coarse] + base[coarse + 1]) / 2
        base = np.insert(base, coarse + 1, middle)
        phase = np.insert(phase, coarse + 1, _characteristic_phase(flow, middle, family))
    return False  # a mode lies on the boundary


def _characteristic_phase(flow: Flow, base: Floats, family: int) -> Floats:
    phases = []
    pieces = math.ceil(len(base) * family * flow.size**2 / CHUNK_VALUES)
    for chunk in np.array_split(base, min(pieces, len(base))):
        theta = harmonics(chunk, family)
        system = flow.system(theta)
        phase = np.angle(np.linalg.slogdet(system).sign).sum(axis=1)
        phase += np.angle(np.linalg.det(return_difference(*sampler_loop(flow, theta, system))))
        for link in flow.links:
            if link.integrators:  # multiply out their poles on the unit circle
                distinct = theta[:, : family // link.period]
                pole = np.angle(-np.expm1(-1j * distinct * link.period)).sum(axis=1)
                phase += link.integrators * pole
        for period, poles in flow.poles:
            turned = np.exp(-1j * theta[:, : family // period, None] * period)
            phase += np.angle(1 - poles * turned).sum(axis=(1, 2))
        phases.append(phase)
    return np.concatenate(phases)
