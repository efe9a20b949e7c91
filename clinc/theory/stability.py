"""Whether a circuit and its controllers settle, and what to change if they do not."""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clinc._base.errors import UnstableCircuitError, listing, note
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.controllers import PID
from clinc.experiment.interventions import ClosedLoop, Intervention, is_clamp
from clinc.models import Contemporaneous, LinearGaussian, NodeModel, Rate
from clinc.models.base import unrectified
from clinc.theory.flow import Flow, effectiveness, has_theory
from clinc.theory.lyapunov import step_matrix
from clinc.theory.spectrum import harmonics, return_difference, sampler_loop
from clinc.theory.static import controlled_weights

_MARGIN = 1e-9
_MAX_EIGEN_NODES = 3000
_MAX_NYQUIST_NODES = 400
_NEIGHBOURHOOD = 30


def require_stable(
    circuit: Circuit, model: NodeModel, interventions: Sequence[Intervention], dt: float
) -> None:
    """Raise `UnstableCircuitError` unless every mode decays with these interventions on.

    Actuator limits are ignored, a spiking model is linearised about rest, and a model or
    controller without a theory passes.
    """
    nodes = circuit.nodes
    if not (isinstance(model, Contemporaneous) or has_theory(model, nodes)):
        return
    if isinstance(model, Rate):
        model = unrectified(model, nodes)
    loops = [item for item in interventions if isinstance(item, ClosedLoop)]
    pre, post, weight, _ = edge_arrays(circuit)
    strength = np.abs(weight) * (1 - effectiveness(nodes, loops))[post]
    bound = sparse.csr_array((strength, (post, pre)), shape=(len(nodes), len(nodes)))
    bound.eliminate_zeros()
    _, component = connected_components(bound, connection="strong")
    recurrent = (np.bincount(component)[component] > 1) | (bound.diagonal() > 0)
    controlled = [item for item in loops if item.controller]
    recurrent[[nodes.index(item.node) for item in controlled]] = True

    # Feedforward links move no pole, so each strongly connected part can be judged alone.
    for label in np.unique(component[recurrent]):
        members = np.flatnonzero(component == label)
        inside = [item for item in controlled if component[nodes.index(item.node)] == label]
        if not all(isinstance(item.controller, PID) for item in inside):
            continue
        if _too_weak_to_grow(bound[members][:, members]):
            if not inside:
                continue
            if len(members) > _NEIGHBOURHOOD + len(inside):
                members = _most_looped_with([nodes.index(item.node) for item in inside], bound)
        part = circuit.subcircuit([nodes[k] for k in members])
        local = [item for item in loops if item.node in part.nodes]
        _require_stable_part(part, _restricted(model, nodes, part.nodes), local, dt)


def _most_looped_with(sites: list[int], bound: sparse.csr_array) -> Integers:
    """The nodes that carry most of the feedback which controllers at `sites` meet.

    In a large circuit that is stable by itself, the rest barely moves the controllers' poles.
    """
    start = np.zeros(bound.shape[0])
    start[sites] = 1
    reached, reaching = start, start
    for _ in range(8):
        reached, reaching = start + bound @ reached, start + bound.T @ reaching
    return np.union1d(sites, np.argsort(-reached * reaching)[:_NEIGHBOURHOOD])


def _require_stable_part(
    part: Circuit, model: NodeModel, loops: list[ClosedLoop], dt: float
) -> None:
    periods = [float(item.controller.period or dt) for item in loops if item.controller]
    aliases = math.lcm(*(max(1, round(period / dt)) for period in periods))
    simple = _has_eigenvalues(part, model, loops)
    limit = _MAX_EIGEN_NODES if simple else _MAX_NYQUIST_NODES / aliases ** (1 / 3)
    if len(part) > limit:
        note(f"A recurrent part of {len(part)} nodes is too large to check for stability.")
        return
    if _is_stable(part, model, loops, dt):
        return
    clamps = [item for item in loops if is_clamp(item)]
    if len(clamps) < len(loops) and _is_stable(part, model, clamps, dt):
        raise UnstableCircuitError(_controller_message(part, model, loops, dt))
    scale = _largest_factor(lambda factor: _is_stable(part.scaled(factor), model, clamps, dt))
    raise UnstableCircuitError(
        f"{_describe_loop(part)}, so activity {_fate(model)}. "
        f"Scale the weights by less than {_rounded_down(scale)}."
    )


def _fate(model: NodeModel) -> str:
    return "will oscillate or leave its resting rate" if model.spiking else "grows without bound"


def _too_weak_to_grow(bound: sparse.csr_array) -> bool:
    """Whether |W| has a spectral radius below 1, which is stable with any delays."""
    weights = np.ones(bound.shape[0])
    for _ in range(200):
        spread = bound @ weights
        if np.all(spread < weights * (1 - _MARGIN)):
            return True
        weights = (spread + weights) / (spread + weights).max() + 1e-300
    return False


def _has_eigenvalues(part: Circuit, model: NodeModel, loops: Sequence[ClosedLoop]) -> bool:
    plain = not edge_arrays(part)[3].any() and all(map(is_clamp, loops))
    return isinstance(model, Contemporaneous) or (isinstance(model, LinearGaussian) and plain)


def _is_stable(part: Circuit, model: NodeModel, loops: Sequence[ClosedLoop], dt: float) -> bool:
    if not _has_eigenvalues(part, model, loops):
        return _winds_zero_times(Flow(part, model, loops, dt, dt), _longest_latency(loops) / dt)
    matrix = controlled_weights(part, loops)
    margin = _MARGIN
    if isinstance(model, LinearGaussian):
        matrix, leak = step_matrix(matrix, model.per_node("tau", part.nodes), dt)
        margin *= leak.min()
    return bool(np.abs(np.linalg.eigvals(matrix)).max() < 1 - margin)


def _longest_latency(loops: Sequence[ClosedLoop]) -> float:
    return max((float(item.controller.latency) for item in loops if item.controller), default=0)


def _winds_zero_times(flow: Flow, latency: float) -> bool:
    """Nyquist's test: the characteristic function turns once about zero for each growing mode."""
    family = math.lcm(*(link.period for link in flow.samplers))
    lowest, highest = 1e-6 * flow.step, np.pi / family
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
    pieces = math.ceil(len(base) * family * flow.size**2 / 2**21)
    for chunk in np.array_split(base, min(pieces, len(base))):
        theta = harmonics(chunk, family)
        system = flow.system(theta)
        phase = np.angle(np.linalg.slogdet(system).sign).sum(axis=1)
        phase += np.angle(np.linalg.det(return_difference(*sampler_loop(flow, theta, system))))
        for link in flow.links:
            if link.integrates:  # multiply out its pole on the unit circle
                distinct = theta[:, : family // link.period]
                phase += np.angle(-np.expm1(-1j * distinct * link.period)).sum(axis=1)
        phases.append(phase)
    return np.concatenate(phases)


def _largest_factor(is_stable: Callable[[float], bool]) -> float:
    """A factor below 1 at the edge of stability, to 0.2%; zero if none is found."""
    low = next((8.0**-k for k in range(1, 8) if is_stable(8.0**-k)), 0.0)
    high = 8 * low
    for _ in range(10 if low else 0):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low


def _controller_message(part: Circuit, model: NodeModel, loops: list[ClosedLoop], dt: float) -> str:
    def weakened(item: ClosedLoop, factor: float) -> ClosedLoop:
        if not isinstance(pid := item.controller, PID):
            return item
        gains = {name: factor * getattr(pid, name) for name in ("kp", "ki", "kd")}
        return replace(item, controller=replace(pid, **gains))

    scale = _largest_factor(
        lambda factor: _is_stable(part, model, [weakened(item, factor) for item in loops], dt)
    )
    remedy = (
        f"Scale its gains by less than {_rounded_down(scale)}, or shorten its latency, its period "
        "or the time step."
    )
    return (
        f"The controller at {listing(item.node for item in loops if item.controller)} is unstable, "
        f"so activity {_fate(model)}. {remedy if scale else 'Check the signs of its gains.'}"
    )


def _describe_loop(part: Circuit) -> str:
    pre, post, weight, _ = edge_arrays(part)
    if len(pre) > len(part) or len(part) > 8:
        return f"The loops among {listing(part.nodes)} are too strong"
    path = [0]
    for _ in part.nodes:
        path.append(post[path[-1]])  # edges are sorted by their source
    return f"The loop {'->'.join(part.nodes[k] for k in path)} has gain {weight.prod():.3g}"


def _rounded_down(value: float) -> str:
    decimals = max(2, 1 - math.floor(math.log10(value))) if value else 2
    return f"{math.floor(value * 10**decimals) / 10**decimals:.{decimals}f}"


def _restricted(model: NodeModel, nodes: Sequence[str], kept: Sequence[str]) -> NodeModel:
    """The model of a subcircuit, with the per-node parameters of its nodes alone."""
    changes = {}
    for field in fields(model):
        value = getattr(model, field.name)
        if isinstance(value, dict | tuple):
            by_node = value if isinstance(value, dict) else dict(zip(nodes, value, strict=True))
            changes[field.name] = {node: by_node[node] for node in kept if node in by_node}
    return replace(model, **changes)
