"""A circuit under the graded model, as arrays of rates about its resting state.

Rates are in 1/s and potentials in mV. Synapses with the same source, sigmoid and delay have the
same activation s, so they share one *gate*: the worm's 2,194 synapses need 253.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from clinc._base.errors import ClincError, UnstableCircuitError, listing, note
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays, gap_arrays
from clinc.circuit.circuit import edge_parameter
from clinc.models.base import NodeModel
from clinc.models.linear_node import Leaky
from clinc.models.system import LinearSystem

MILLIVOLTS_PER_VOLT = 1e3  # a pA into a pF gives a volt a second
_MAX_EIGEN_STATES = 3000
_MARGIN = 1e-9  # 1/s
_TOLERANCE = 1e-10  # mV
_RANDOM_STARTS = 3
WEAKEN = "Weaken the loop, or change its slopes or thresholds."


@dataclass(frozen=True, eq=False)
class Gates:
    """ds/dt = rise·φ(1 − s) − decay·s. A threshold of NaN lies at the source's rest."""

    pre: Integers
    threshold: Floats
    slope: Floats
    delay: Floats
    rise: Floats
    decay: Floats

    def __len__(self) -> int:
        return len(self.pre)

    def release(self, voltage: Floats) -> tuple[Floats, Floats]:
        """φ and dφ/dV, from potentials with the nodes on their last axis."""
        offset = self.slope * (voltage[..., self.pre] - self.threshold)
        phi = expit(np.nan_to_num(offset))
        return phi, np.nan_to_num(self.slope * phi * expit(-offset))

    def steady(self, voltage: Floats) -> Floats:
        """The activation that constant potentials lead to."""
        opening = self.rise * self.release(voltage)[0]
        return opening / (opening + self.decay)

    def linearised(self, voltage: Floats, activation: Floats) -> tuple[Floats, Floats]:
        """The gain and rate in dδs/dt = gain·δV − rate·δs."""
        phi, derivative = self.release(voltage)
        return self.rise * derivative * (1 - activation), self.decay + self.rise * phi


@dataclass(frozen=True, eq=False)
class Conductances:
    """Nodes, gates, and the synapses in the order of the circuit's edges.

    Its state is the potentials followed by the activations. `gaps` is ``[post, pre]``, `passive`
    is the rate of the leak and gap junctions, and `charging` is in mV/s for each pA.
    """

    nodes: tuple[str, ...]
    passive: Floats
    bias: Floats
    charging: Floats
    gaps: sparse.csr_array
    gates: Gates
    gate: Integers
    post: Integers
    strength: Floats
    reversal: Floats
    rest: Floats

    @property
    def activation(self) -> Floats:
        """Each gate's s at rest."""
        return self.gates.steady(self.rest)

    @property
    def total(self) -> Floats:
        """γ̄: the rate at which each node alone returns to rest."""
        return self.passive + self.summed(self.strength * self.activation[self.gate])

    @property
    def push(self) -> Floats:
        """γˢ(E − V) of each synapse at rest: the mV/s that it adds for each unit of s."""
        return self.strength * (self.reversal - self.rest[self.post])

    def summed(self, by_synapse: Floats) -> Floats:
        """The sum over the synapses onto each node."""
        return np.bincount(self.post, by_synapse, len(self.nodes)).astype(float)

    def blocks(self) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """At rest: ∂V̇/∂s, ∂ṡ/∂V, and the rate at which each gate relaxes."""
        size, gates = len(self.nodes), len(self.gates)
        gain, rate = self.gates.linearised(self.rest, self.activation)
        synaptic = sparse.csr_array((self.push, (self.post, self.gate)), shape=(size, gates))
        gating = sparse.csr_array((gain, (np.arange(gates), self.gates.pre)), shape=(gates, size))
        return synaptic, gating, rate

    def jacobian(self) -> tuple[sparse.csr_array, Floats]:
        """At rest, as the coupling B and the rates r in ẋ = Bx − r·x."""
        synaptic, gating, rate = self.blocks()
        coupling = sparse.block_array([[self.gaps, synaptic], [gating, None]], format="csr")
        return coupling, np.concatenate([self.total, rate])

    def linearised(self, sigma: Floats | float = 0.0) -> LinearSystem:
        """At rest, with a hidden cell for each gate. `sigma` is each node's deviation alone."""
        coupling, rates = self.jacobian()
        links, size, gates = coupling.tocoo(), len(self.nodes), self.gates
        drive = np.append(self.charging, np.ones(len(gates)))
        leak = self.passive - self.gaps.sum(axis=1)
        deviation = np.append(sigma * np.sqrt(leak / self.total), np.zeros(len(gates)))
        rest = np.append(self.rest, self.activation)
        steepest = np.zeros(size)
        np.maximum.at(steepest, gates.pre, np.abs(gates.slope))
        return LinearSystem(
            self.nodes,
            self.rest,
            [
                Leaky(*row)
                for row in np.column_stack([1 / rates, drive / rates, deviation]).tolist()
            ],
            offset=rest - coupling @ rest / rates,
            post=links.row,
            pre=links.col,
            weight=links.data / drive[links.row],
            delay=np.append(np.zeros(size), gates.delay)[links.row],
            linear_range=1 / np.maximum(steepest, 1e-300),
        )


def at_rest(
    circuit: Circuit, model: NodeModel, apart: Any = False
) -> tuple[Conductances, str | None]:
    """The network at a resting state, and what is wrong if that state is not stable.

    Of several stable states, the one reached from the leak's reversal is taken. Edges that differ
    in `apart`, one flag an edge, do not share a gate. Delays are left out of the stability.
    """
    unsettled = _wired(circuit, model, apart)
    first: tuple[Conductances, str | None] | None = None
    for attempt, start in enumerate(_starts(unsettled)):
        network = _settled(unsettled, start)
        if network is None:
            continue
        problem = _instability(network)
        if problem is None:
            if attempt:
                note("The circuit does not settle from the leak's reversal. Using another rest.")
            return network, None
        first = first or (network, problem)
    if first is None:
        raise UnstableCircuitError(
            "No resting state was found for this circuit. Weaken the synapses or their slopes."
        )
    return first


def unrest(value: complex, nodes: Sequence[str]) -> str:
    """A sentence on a mode of these nodes that does not decay."""
    kind = f"an oscillation of {abs(value.imag) / 2 / np.pi:.2g} Hz" if value.imag else "a drift"
    fate = f"grows at {value.real:.2g}/s" if value.real > 0 else "does not decay"
    return f"This circuit has no stable resting state: {kind} of {listing(nodes)} {fate}."


def _wired(circuit: Circuit, model: NodeModel, apart: Any) -> Conductances:
    nodes = circuit.nodes
    pre, post, weight, delay = edge_arrays(circuit)

    def by_node(name: str) -> Floats:
        return model.per_node(name, nodes)

    def by_edge(name: str, default: Floats) -> Floats:
        given = edge_parameter(circuit, name)
        return np.where(np.isnan(given), default, given)

    threshold = by_edge("threshold_mV", np.full(len(pre), np.inf))  # NaN would never be equal
    slope = by_edge("slope_per_mV", by_node("slope_per_mV")[pre])
    keys = np.column_stack([pre, threshold, slope, delay, np.broadcast_to(apart, len(pre))])
    _, first, gate = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    threshold[np.isinf(threshold)] = np.nan
    kinetics = (by_node(name)[pre] for name in ("rise_rate", "decay_rate"))
    usual = np.where(
        weight > 0, by_node("reversal_mV")[pre], by_node("inhibitory_reversal_mV")[pre]
    )
    capacitance, gaps = by_node("capacitance_pF"), _gap_rates(circuit, model)
    leak = by_node("leak_pS") / capacitance
    return Conductances(
        nodes,
        passive=leak + gaps.sum(axis=1),
        bias=leak * by_node("leak_reversal_mV"),
        charging=MILLIVOLTS_PER_VOLT / capacitance,
        gaps=gaps,
        gates=Gates(*(column[first] for column in (pre, threshold, slope, delay, *kinetics))),
        gate=gate.ravel(),
        post=post.copy(),
        strength=np.abs(weight) * by_node("synapse_pS")[pre] / capacitance[post],
        reversal=by_edge("reversal_mV", usual),
        rest=by_node("leak_reversal_mV"),
    )


def _gap_rates(circuit: Circuit, model: NodeModel) -> sparse.csr_array:
    nodes = circuit.nodes
    one, other, weight = gap_arrays(circuit)
    if np.any(weight < 0):
        k = weight.argmin()
        raise ClincError(
            f"The gap junction between '{nodes[one[k]]}' and '{nodes[other[k]]}' has the weight "
            f"{weight[k]:g}. It is a conductance, so it must be positive."
        )
    unit = model.per_node("gap_pS", nodes)
    conductance = np.tile(weight * (unit[one] + unit[other]) / 2 * (one != other), 2)
    post, pre = np.concatenate([one, other]), np.concatenate([other, one])
    rates = conductance / model.per_node("capacitance_pF", nodes)[post]
    return sparse.csr_array((rates, (post, pre)), shape=(len(nodes), len(nodes)))


def _starts(network: Conductances) -> Iterator[Floats]:
    yield network.rest
    if not np.isnan(network.gates.threshold).all():  # otherwise s is fixed, and there is one rest
        levels, random = np.append(network.rest, network.reversal), np.random.default_rng(0)
        yield np.full(len(network.nodes), levels.max())
        yield from random.uniform(levels.min(), levels.max(), (_RANDOM_STARTS, len(network.nodes)))


def _drift(network: Conductances, voltage: Floats) -> Floats:
    """dV/dt with every gate at its steady value."""
    there = replace(network, rest=voltage)
    synaptic = there.summed(there.push * there.activation[there.gate])
    return np.asarray(there.bias - there.passive * voltage + there.gaps @ voltage + synaptic)


def _drift_slope(network: Conductances, voltage: Floats) -> sparse.csc_array:
    there = replace(network, rest=voltage)
    synaptic, gating, rate = there.blocks()
    through_gates = synaptic @ sparse.diags_array(1 / rate) @ gating
    return sparse.csc_array(there.gaps + through_gates - sparse.diags_array(there.total))


def _settled(network: Conductances, voltage: Floats) -> Conductances | None:
    """Relax towards a rest, finish by Newton's method, and fix the default thresholds there."""
    floating = np.isnan(network.gates.threshold)
    if not floating.all():
        from scipy.integrate import solve_ivp

        voltage = solve_ivp(
            lambda _, v: _drift(network, v),
            (0, 30 / (network.passive - network.gaps.sum(axis=1)).min()),
            voltage,
            method="BDF",
            jac=lambda _, v: _drift_slope(network, v),
        ).y[:, -1]
    for _ in range(100):
        change = spsolve(_drift_slope(network, voltage), _drift(network, voltage))
        size = np.abs(change).max()
        voltage = voltage - (change if floating.all() else change / max(1, size))
        if size < _TOLERANCE * max(1, np.abs(voltage).max()):
            gates = network.gates
            threshold = np.where(floating, voltage[gates.pre], gates.threshold)
            return replace(network, rest=voltage, gates=replace(gates, threshold=threshold))
    return None


def _instability(network: Conductances) -> str | None:
    """Enough to choose among rests. The verdict with delays is that of `clinc.theory.roots`."""
    coupling, rates = network.jacobian()
    bound = sparse.csc_array(sparse.diags_array(rates - _MARGIN) - abs(coupling))
    if np.all(spsolve(bound, np.ones(len(rates))) > 0):  # too weak to grow, whatever the signs
        return None
    if len(rates) > _MAX_EIGEN_STATES:
        note(f"With {len(rates)} variables, the resting state is too large to check for stability.")
        return None
    matrix = coupling.toarray() - np.diag(rates)
    if np.linalg.eigvals(matrix).real.max() < -_MARGIN:
        return None
    values, vectors = np.linalg.eig(matrix)
    pattern = np.abs(vectors[: len(network.nodes), values.real.argmax()])
    involved = [network.nodes[k] for k in np.flatnonzero(pattern > pattern.max() / 3)]
    return f"{unrest(values[values.real.argmax()], involved)} {WEAKEN}"
