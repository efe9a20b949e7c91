"""The two-time kernels of one edge: σ, χ, g and f (Eqs 8, 10, 9 and 3)."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import exprel

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers
from clinc.greens.course import Excursion
from clinc.greens.grid import CoarseGridError
from clinc.greens.tangent import too_coarse

KINDS = ("sigma", "chi", "g", "f")
_MAX_REACH = 0.35  # rate × step at which the trapezoid rule is 1% out
_AT_REST = 1e-5  # mV, within which Δφ/ΔV is taken as φ′


def edge_kernel(
    course: Excursion, kind: str, pre: int, post: int, starts: Integers
) -> tuple[Floats, CoarseGridError | None]:
    """A kernel as ``[time, probe time]``, and the error to raise if it is to be integrated.

    Parallel synapses and a gap junction add up in g and f.
    """
    network, size = course.network, len(course.network.nodes)
    synapses = np.flatnonzero((network.gates.pre[network.gate] == pre) & (network.post == post))
    gates, gap = network.gate[synapses], network.gaps[post, pre]
    name = f"{network.nodes[pre]}->{network.nodes[post]}"
    if not len(synapses) and not gap:
        raise ClincError(f"There is no edge {name} in this circuit.")
    rates = (network.gates.rise + network.gates.decay)[gates]
    fastest = rates.max(initial=network.total[post] * (kind in ("g", "f")))
    coarse = None
    if fastest * course.step > _MAX_REACH:
        coarse = too_coarse(course, f"the kernel of {name}", _MAX_REACH / fastest)
    gating = _secant if kind in ("sigma", "g") else _tangent
    if kind in ("sigma", "chi"):
        if len(set(gates)) != 1:
            found = "several, with different sigmoids" if len(gates) else "only a gap junction"
            raise ClincError(f"{kind} belongs to one chemical synapse, but {name} has {found}.")
        return gating(course, gates[0], starts), coarse

    inflow = np.zeros((len(course.time), len(starts)))
    for k, gate in zip(synapses, gates, strict=True):
        push = network.push[k] - course.shunt[k] * course.states[:, post]
        inflow += push[:, None] * gating(course, gate, starts)
    # To a small probe, the conductance that the edge has opened is one more leak.
    opened = course.states[:, size + gates] @ course.shunt[synapses] * (kind == "f")
    rate = network.total[post] + opened
    return _through_membrane(inflow, gap, rate, starts, course.step), coarse


def _secant(course: Excursion, gate: int, starts: Integers) -> Floats:
    """σ(t, t′) = a_r (Δφ/ΔV)(t′) (1 − s(t′)) exp(−(a_d + a_r φ_eq)(t − t′))."""
    network, gates = course.network, course.network.gates
    gain, rate = (part[gate] for part in gates.linearised(network.rest, network.activation))
    if course.moving[gate]:
        states, size = course.states[starts], len(network.nodes)
        change = states[:, gates.pre[gate]]
        phi, derivative = (part[:, gate] for part in gates.release(network.rest + states[:, :size]))
        risen = phi - gates.release(network.rest)[0][gate]
        slope = np.divide(risen, change, out=derivative, where=np.abs(change) > _AT_REST)
        gain = gates.rise[gate] * slope * (1 - network.activation[gate] - states[:, size + gate])
    return gain * _fading(rate * course.time, starts)


def _tangent(course: Excursion, gate: int, starts: Integers) -> Floats:
    """χ(t, t′) = a_r φ′(t′) (1 − s(t′)) exp(−∫(a_d + a_r φ)), which solves Eq 10."""
    gain, rate = (part[:, gate] for part in course.gating())
    return gain[starts] * _fading(cumulative_trapezoid(rate, dx=course.step, initial=0), starts)


def _fading(elapsed: Floats, starts: Integers) -> Floats:
    since = elapsed[:, None] - elapsed[starts]
    return np.exp(-np.where(since >= 0, since, np.inf))


def _through_membrane(
    inflow: Floats, jump: float, rate: Floats, starts: Integers, step: float
) -> Floats:
    """Solve ẋ = inflow − rate·x from x = `jump`; exactly, if the inflow is linear in a step."""
    decay = step * (rate[1:] + rate[:-1]) / 2
    fading, mean = np.exp(-decay), exprel(-decay)
    late = (1 - mean) / decay
    result = np.zeros_like(inflow)
    result[starts, np.arange(len(starts))] = jump
    for k in range(starts[0], len(decay)):
        begun = slice(np.searchsorted(starts, k, side="right"))
        received = (mean[k] - late[k]) * inflow[k, begun] + late[k] * inflow[k + 1, begun]
        result[k + 1, begun] = fading[k] * result[k, begun] + step * received
    return result
