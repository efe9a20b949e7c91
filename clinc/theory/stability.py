"""Whether a circuit and its controllers settle, and what to change if they do not."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from clinc._base.errors import UnstableCircuitError, listing, note
from clinc._base.kinds import NoTheoryError
from clinc._base.units import Integers
from clinc.circuit import Circuit, edge_arrays, gap_arrays
from clinc.experiment.interventions import Intervention
from clinc.models import LinearSystem, NodeModel, linear_system
from clinc.theory.closed_forms import step_matrix
from clinc.theory.flow import Flow, own_share
from clinc.theory.nyquist import settles
from clinc.theory.operating import OperatingPoint

_MARGIN = 1e-9
_MAX_EIGEN_NODES = 3000
_MAX_NYQUIST_NODES = 400
_NEIGHBOURHOOD = 30


def require_stable(
    circuit: Circuit,
    model: NodeModel,
    interventions: Sequence[Intervention],
    dt: float,
    point: OperatingPoint | None = None,
) -> None:
    """Raise `UnstableCircuitError` unless every mode decays with these interventions on.

    Actuator limits are ignored, the model is linearised about rest or at the `point`, and a model
    or controller without a theory passes.
    """
    try:
        system = point.system if point else linear_system(circuit, model)
    except NoTheoryError:
        return
    loops = [item for item in interventions if item.controlled]
    regulated = [system.nodes.index(n) for item in loops if item.controller for n in item.sites]
    parts = _doubtful_parts(system, loops, regulated)
    if point and regulated:  # light, sensors and joint laws tie loops together without any edge
        tied = np.unique(np.concatenate([part for part in parts if np.isin(part, regulated).any()]))
        parts = [tied, *(part for part in parts if not np.isin(part, regulated).any())]
    for members in parts:
        part = system.part(members)
        local = [item for item in loops if set(item.sites) <= set(part.nodes)]
        with suppress(NoTheoryError):
            loop = _Loop(part, _restricted(model, circuit.nodes, part.nodes), local, dt, point)
            if loop.is_too_large:
                note(f"A recurrent part of {len(part)} nodes is too large to check for stability.")
            elif not loop.is_stable():
                raise UnstableCircuitError(_explained(loop, circuit, model, members))


def _doubtful_parts(
    system: LinearSystem, loops: Sequence[Intervention], regulated: list[int]
) -> list[Integers]:
    """The strongly connected parts that might grow. Feedforward links move no pole."""
    own = own_share(system, loops)
    sizes = np.abs(system.weight) * own[system.post]
    links = sparse.csr_array((sizes, (system.post, system.pre)), shape=(len(system),) * 2)
    links.eliminate_zeros()
    _, component = connected_components(links, connection="strong")
    recurrent = (np.bincount(component)[component] > 1) | (links.diagonal() > 0)
    peaks = np.zeros(len(system))
    peaks[recurrent] = [system.cells[k].peak for k in np.flatnonzero(recurrent)]
    bound = sparse.csr_array(sparse.diags_array(peaks) @ links)
    recurrent[regulated] = True

    parts = []
    for label in np.unique(component[recurrent]):
        members = np.flatnonzero(component == label)
        inside = [k for k in regulated if component[k] == label]
        if not too_weak_to_grow(bound[members][:, members]):
            parts.append(members)
        elif inside:
            large = len(members) > _NEIGHBOURHOOD + len(inside)
            parts.append(_most_looped_with(inside, bound) if large else members)
    return parts


def too_weak_to_grow(bound: sparse.csr_array) -> bool:
    """Whether a matrix of sizes has a spectral radius below 1: then any signs and delays decay."""
    weights = np.ones(bound.shape[0])
    for _ in range(200):
        spread = bound @ weights
        if np.all(spread < weights * (1 - _MARGIN)):
            return True
        weights = (spread + weights) / (spread + weights).max() + 1e-300
    return False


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


@dataclass(frozen=True)
class _Loop:
    """A part of a system, with the closed loops that act within it."""

    system: LinearSystem
    model: NodeModel
    loops: list[Intervention]
    dt: float
    point: OperatingPoint | None = None

    @property
    def has_eigenvalues(self) -> bool:
        delayed = self.model._timed and self.system.delay.any()
        regulated = any(item.controller for item in self.loops)
        return self.system.first_order and not delayed and not regulated

    @property
    def is_too_large(self) -> bool:
        if self.has_eigenvalues:
            return len(self.system) > _MAX_EIGEN_NODES
        periods = [item.controller.period or self.dt for item in self.loops if item.controller]
        aliases = math.lcm(*(max(1, round(float(period) / self.dt)) for period in periods))
        return len(self.system) > _MAX_NYQUIST_NODES / aliases ** (1 / 3)

    def is_stable(self, loop_gain: float = 1.0) -> bool:
        if self.has_eigenvalues:
            matrix, leak = step_matrix(self.system, self.loops, self.dt)
            return bool(np.abs(np.linalg.eigvals(matrix)).max() < 1 - _MARGIN * leak.min())
        latencies = [float(item.controller.latency) for item in self.loops if item.controller]
        flow = Flow(self.system, self.model, self.loops, self.dt, self.dt, loop_gain, self.point)
        return settles(flow, max(latencies, default=0) / self.dt)


def _explained(loop: _Loop, circuit: Circuit, model: NodeModel, members: Integers) -> str:
    """Blame the controllers if the part is stable without them, and else its weights."""
    fate = "grows without bound"
    if model.spiking or model._has_synapses:
        fate = f"will oscillate or leave its resting {'rate' if model.spiking else 'state'}"
    unregulated = replace(loop, loops=[item for item in loop.loops if not item.controller])
    regulated = [node for item in loop.loops if item.controller for node in item.controlled]
    if regulated and unregulated.is_stable():
        if loop.point and loop.point.apparatus.lighting:
            fate = "will oscillate"
        if any(item.controller and item.controller._joint for item in loop.loops):
            return (
                f"The controller at {listing(regulated)} is unstable, so activity {fate}. Tune it "
                "for this circuit and these devices, or raise its effort and adaptation."
            )
        scale = _largest_factor(loop.is_stable)
        remedy = (
            f"Scale its gains by less than {_rounded_down(scale)}, or shorten its latency, its "
            "period or the time step."
        )
        return (
            f"The controller at {listing(regulated)} is unstable, so activity {fate}. "
            f"{remedy if scale else 'Check the signs of its gains.'}"
        )

    def is_stable_at(factor: float) -> bool:
        weaker = linear_system(circuit.scaled(factor), model).part(members)
        return replace(unregulated, system=weaker).is_stable()

    return (
        f"{describe_loop(circuit.subcircuit(loop.system.nodes))}, so activity {fate}. "
        f"Scale the weights by less than {_rounded_down(_largest_factor(is_stable_at))}."
    )


def _largest_factor(is_stable: Callable[[float], bool]) -> float:
    """A factor below 1 at the edge of stability, to 0.2%; zero if none is found."""
    low = next((8.0**-k for k in range(1, 8) if is_stable(8.0**-k)), 0.0)
    high = 8 * low
    for _ in range(10 if low else 0):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if is_stable(middle) else (low, middle)
    return low


def describe_loop(part: Circuit) -> str:
    """A strongly connected part in words, with its gain if it is one ring."""
    pre, post, weight, _ = edge_arrays(part)
    if len(pre) != len(part) or len(part) > 8 or len(gap_arrays(part)[0]):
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
