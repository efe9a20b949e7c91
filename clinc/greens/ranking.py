"""The share of F that each synapse's nonlinearity accounts for, for all synapses at once.

These are the terms of Eq 5. One tangent-linear run supplies the responses inside them, and areas
stand in for samples, so the grid need not resolve the fastest nodes.
"""

from dataclasses import replace

import numpy as np
from scipy import fft
from scipy.sparse.linalg import splu

from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.greens.course import Excursion
from clinc.theory.held import stepper
from clinc.theory.variables import characteristic


def peak_shares(course: Excursion, source: int, target: int, start: int) -> tuple[Floats, Floats]:
    """Each synapse's share of F(t, t′) where that share is largest in size, and F itself."""
    network, size = course.network, len(course.network.nodes)
    require_room(4 * len(course.time) * len(course.system), "Use a longer step for the ranking.")
    chunks = list(course.sweep(np.arange(len(course.system)), source, np.array([start])))
    values, means = (np.concatenate([chunk[k] for chunk in chunks])[start:] for k in (1, 2))
    response, peaks = values[:, target, 1], np.zeros(len(network.post))
    if len(response) < 2:
        return peaks, response
    (path, change), gated = means[:-1].transpose(2, 0, 1), values[:, size:, 1]
    linear = _linear_gates(course, source, change)
    gated, linear = ((ends[1:] + ends[:-1]) / 2 for ends in (gated, linear))
    padded = fft.next_fast_len(2 * len(path), real=True)
    carried = fft.rfft(_carried(course, source, target, len(path))[:size], padded)
    pushes, shunts = network.push, course.shunt
    for k in np.flatnonzero(network.post != source):
        post, gate = network.post[k], network.gate[k]
        loading = path[:, post] * gated[:, gate] + path[:, size + gate] * change[:, post]
        added = pushes[k] * (gated[:, gate] - linear[:, gate]) - shunts[k] * loading
        share = fft.irfft(carried[post] * fft.rfft(added, padded), padded)[: len(path)]
        peaks[k] = share[np.abs(share).argmax()]
    return peaks, response


def _linear_gates(course: Excursion, source: int, change: Floats) -> Floats:
    """σ₀ ∗ F as ``[lag, gate]``, from the mean of F over each step."""
    network = course.network
    gains, rates = network.gates.linearised(network.rest, network.activation)
    pre, fading = network.gates.pre, np.exp(-rates * course.step)
    linear = gains * np.vstack([pre == source, change[:, pre] * (1 - fading) / rates])
    for k in range(len(change)):
        linear[k + 1] += fading * linear[k]
    return np.asarray(linear)


def _carried(course: Excursion, source: int, target: int, steps: int) -> Floats:
    """The area of the target's response to an impulse, as ``[variable kicked, step]``.

    The transposed system gives all of them in one run from the target.
    """
    system = course.system
    kept = (system.pre != source) & (system.post != source)
    post, pre, drive = system.post[kept], system.pre[kept], system.equations[1].diagonal()
    weight = system.weight[kept] * drive[post] / drive[pre]
    backward = replace(system, post=pre, pre=post, weight=weight, delay=system.delay[kept])
    advance = stepper(backward, np.array([source]), course.step)
    states = np.zeros((steps + 1, len(system), 1))
    states[0, target] = 1
    for k in range(steps):
        states[k + 1] = advance(states[k])
    changes = -np.diff(states[..., 0], axis=0).T
    return np.asarray(splu(characteristic(backward, 0).tocsc()).solve(changes))
