"""F by the paper's Eq 5, with the share of each nonlinear edge. The cost is O(T³).

With the source j held, Fᵢ = G₀ᵢ + Σ Rᵢα ∗ u over the nonlinear edges α←β. Here
u = γˢ[(E − Vα)χ − (E − Vα,eq)σ₀] ∗ F_β − γˢΔs·Fα is what an edge adds to dVα/dt beyond its
equilibrium part, and Rᵢα = (δᵢα + G₀ᵢα) ∗ e^{−γ̄t} carries that on to i. The special cases follow:
i = α from the δ, j = β from F_β = δ, j = α from R = 0, and i = β makes the equation implicit.
Every integral is by the trapezoid rule.
"""

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers, rounded
from clinc.greens.course import Excursion
from clinc.greens.grid import CoarseGridError, round_step
from clinc.greens.splines import convolved
from clinc.theory.held import free_response
from clinc.theory.variables import coupling, pace

_MAX_OPERATIONS = 1e12
_MAX_REACH = 0.5  # rate × step
_FEWER = "Choose fewer probe times, targets or nonlinear edges, or use the tangent method."


def volterra_response(
    course: Excursion, source: int, targets: Integers, starts: Integers
) -> tuple[Floats, Integers, Floats]:
    """F as ``[target, time, probe time]``, the nonlinear synapses, and the share of each."""
    network, times = course.network, len(course.time)
    synapses = np.flatnonzero(course.moving[network.gate])
    acting = network.post[synapses] != source
    edges = _Edges(course, source, synapses[acting])
    _require_feasible(course, len(synapses), len(edges.ends), len(targets), len(starts))

    green, carried = _equilibrium(course, source, edges.entries, np.append(edges.ends, targets))
    lag = np.arange(times)[:, None] - starts
    inner, outer = slice(len(edges.ends)), slice(len(edges.ends), None)
    added = _march(edges, green[:, inner], carried[:, inner], starts)
    added[:, 0] *= 2  # `convolved` halves the first sample itself

    shares = np.zeros((len(synapses), len(targets), times, len(starts)))
    for k, entry, current in zip(np.flatnonzero(acting), edges.entry, added, strict=True):
        for row, kernel in enumerate(carried[:, outer, entry].T):
            shares[k, row] = convolved(kernel[:, None], current, course.step) * (lag > 0)
    at_rest = green[:, outer].T[:, np.maximum(lag, 0)] * (lag >= 0)
    return at_rest + shares.sum(axis=0), synapses, shares


class _Edges:
    """The nonlinear synapses along the trajectory. Arrays are ``[time, synapse]``.

    `ends` are the nodes whose F is solved for, and `entries` those that receive a synapse.
    """

    def __init__(self, course: Excursion, source: int, synapses: Integers) -> None:
        network, self.step = course.network, course.step
        gate, post = network.gate[synapses], network.post[synapses]
        pre, shunt = network.gates.pre[gate], course.shunt[synapses]
        self.ends = np.setdiff1d(np.union1d(pre, post), source)
        self.entries, self.entry = np.unique(post, return_inverse=True)
        self.from_source = (pre == source).astype(float)
        self.reads, self.loads = ((side[:, None] == self.ends) * 1.0 for side in (pre, post))
        self.sums = (self.entries[:, None] == post) * 1.0

        # The first axis holds χ and −σ₀. Each is gain(t′)·exp(−∫ rate), so a running sum serves.
        gain, rate = (values[:, gate] for values in course.gating())
        gain_0, rate_0 = network.gates.linearised(network.rest, network.activation)
        push = network.push[synapses]
        self.gain = np.stack(np.broadcast_arrays(gain, gain_0[gate]))
        self.push = np.stack(np.broadcast_arrays(push - shunt * course.states[:, post], -push))
        mean_rate = np.stack(np.broadcast_arrays((rate[1:] + rate[:-1]) / 2, rate_0[gate]))
        self.fading = np.exp(-self.step * mean_rate)
        self.load = shunt * course.states[:, len(network.nodes) + gate]


def _march(edges: _Edges, green: Floats, carried: Floats, starts: Integers) -> Floats:
    """u as ``[synapse, time, probe time]``, halved at the probe time for the trapezoid rule."""
    step, (times, size, entries) = edges.step, carried.shape
    added = np.zeros((len(edges.entry), times, len(starts)))
    entered = np.zeros((times, entries, len(starts)))
    gated = np.zeros((2, len(edges.entry), len(starts)))
    reversed_kernel = step * carried[::-1].transpose(1, 0, 2).reshape(size, times * entries)
    instant = step / 2 * carried[0] @ edges.sums
    with progress_bar("Solving Eq 5") as report:
        for now in range(starts[0], times):
            gain, push = edges.gain[:, now, :, None], edges.push[:, now, :, None]
            load = edges.load[now, :, None] * edges.loads
            begun = np.searchsorted(starts, now)
            if begun:
                old = slice(begun)
                gated[..., old] *= edges.fading[:, now - 1, :, None]
                known = (push * gated[..., old]).sum(axis=0)
                local = step / 2 * (push * gain).sum(axis=0) * edges.reads - load
                earlier = entered[:now].reshape(now * entries, len(starts))[:, old]
                window = slice((times - 1 - now) * entries, (times - 1) * entries)
                given = green[now - starts[old]].T + reversed_kernel[:, window] @ earlier
                response = np.linalg.solve(np.eye(size) - instant @ local, given + instant @ known)
                added[:, now, old] = known + local @ response
                gated[..., old] += step * gain * (edges.reads @ response)
            if begun < len(starts) and starts[begun] == now:
                impulse = gain[..., 0] * edges.from_source
                added[:, now, begun] = ((push[..., 0] * impulse).sum(axis=0) - load @ green[0]) / 2
                gated[..., begun] = impulse + step / 2 * gain[..., 0] * (edges.reads @ green[0])
            entered[now] = edges.sums @ added[:, now]
            report((now / times) ** 3)
    return added


def _equilibrium(
    course: Excursion, source: int, entries: Integers, rows: Integers
) -> tuple[Floats, Floats]:
    """G₀ as ``[lag, row]`` and R as ``[lag, row, entry]``, with the source held."""
    system = course.system
    start = np.zeros((len(system), 1 + len(entries)))
    start[:, :1] = coupling(system)[:, [source]].toarray()
    start[entries, 1 + np.arange(len(entries))] = 1
    lags = np.arange(len(course.time)) * course.step
    states = free_response(system, np.full(1 + len(entries), source), start, lags)
    values = np.array([state[rows] for state in states])
    return values[..., 0], values[..., 1:]


def _require_feasible(
    course: Excursion, synapses: int, ends: int, targets: int, probes: int
) -> None:
    times, fastest = len(course.time), pace(course.system).fastest
    if fastest * course.step > _MAX_REACH:
        finer = round_step(0.2 / fastest)
        raise CoarseGridError(
            f"A step of {course.step} is too coarse for Eq 5 with kernels that change within "
            f"{rounded(1 / fastest, 2)}. Use a step of {finer}, or the tangent method.",
            finer,
        )
    per_probe = synapses * (targets + 1) + ends + 3 * targets + 8
    require_room(times * (probes * per_probe + 3 * ends * (ends + targets)), _FEWER)
    if ends**2 * times * (times * probes + ends + synapses) > _MAX_OPERATIONS:
        raise ClincError(f"Eq 5 would take hours with {synapses} edges on this grid. {_FEWER}")
