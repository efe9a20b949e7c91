"""What can be said beforehand about whether a rate network stays bounded.

Its linear form is no guide: two rectified nodes that inhibit each other strongly settle with one
silent. But inhibition only lowers max(V, 0), so the network is bounded if its excitation alone is.
"""

from collections.abc import Sequence

import numpy as np

from clinc._base.errors import UnstableCircuitError, note
from clinc.circuit import Circuit, edge_arrays, gap_arrays
from clinc.circuit.circuit import assemble
from clinc.circuit.edges import edge_records
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol
from clinc.models import NodeModel
from clinc.theory.stability import require_stable

_ALMOST_ONE = 1 - 1e-6  # lets a perfect integrator, with a loop gain of exactly 1, be simulated


def check_rate_network(
    protocol: Protocol, linear: NodeModel, rectified: np.ndarray, loops: Sequence[Intervention]
) -> None:
    """Refuse a network that nothing can hold back, and note one that may or may not be held."""
    circuit = protocol.wiring
    if not rectified.any():
        require_stable(circuit.scaled(_ALMOST_ONE), linear, loops, protocol.dt)
        return
    pre, post, weight, _ = edge_arrays(circuit)

    def exciting(kept: np.ndarray) -> Circuit:
        edges = edge_records(pre, post, np.abs(weight) * _ALMOST_ONE)
        return assemble(circuit.nodes, edges[kept], edge_records(*gap_arrays(circuit)))

    # Below zero a node sends nothing, so its controller must be stable without the edges.
    require_stable(exciting(np.zeros(len(pre), bool)), linear, loops, protocol.dt)
    try:
        can_raise = (weight > 0) | ~rectified[pre] | ~rectified[post]
        require_stable(exciting(can_raise), linear, loops, protocol.dt)
    except UnstableCircuitError as error:
        if np.all(weight > 0) and not any(map(_may_lower, protocol.interventions)):
            raise
        outcome = "may grow without bound, unless inhibition or the input holds it back"
        note(f"Counting excitation alone: {error}".replace("grows without bound", outcome))


def _may_lower(item: Intervention) -> bool:
    """Whether this could keep a node below zero for long."""
    return bool(item.controlled) or item.signal is None or item.signal._lowest < 0
