"""What can be said beforehand about whether a rate network stays bounded.

Its linear form is no guide: two rectified nodes that inhibit each other strongly settle with one
silent. But inhibition only lowers max(V, 0), so the network is bounded if its excitation alone is.
"""

from collections.abc import Sequence

import numpy as np

from clinc._base.errors import UnstableCircuitError, note
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop, signal_of
from clinc.experiment.protocol import Protocol
from clinc.experiment.signals import Pulse, Waveform, average
from clinc.models import Rate
from clinc.models.base import unrectified
from clinc.theory.stability import require_stable

_ALMOST_ONE = 1 - 1e-6  # lets a perfect integrator, with a loop gain of exactly 1, be simulated


def check_rate_network(protocol: Protocol, model: Rate, loops: Sequence[ClosedLoop]) -> None:
    """Refuse a network that nothing can hold back, and note one that may or may not be held."""
    circuit, nodes = protocol.circuit, protocol.circuit.nodes
    linear, rectified = unrectified(model, nodes), model.per_node("rectify", nodes) > 0
    if not rectified.any():
        require_stable(circuit.scaled(_ALMOST_ONE), linear, loops, protocol.dt)
        return
    # Below zero a node sends nothing, so its controller must be stable without the edges.
    require_stable(Circuit(nodes=nodes), linear, loops, protocol.dt)
    pre, post, weight, _ = edge_arrays(circuit)
    can_raise = (weight > 0) | ~rectified[pre] | ~rectified[post]
    excitation = Circuit(
        [
            (nodes[j], nodes[i], abs(size) * _ALMOST_ONE)
            for j, i, size in zip(pre[can_raise], post[can_raise], weight[can_raise], strict=True)
        ],
        nodes=nodes,
    )
    try:
        require_stable(excitation, linear, loops, protocol.dt)
    except UnstableCircuitError as error:
        if np.all(weight > 0) and not any(map(_may_lower, protocol.interventions)):
            raise
        outcome = "may grow without bound, unless inhibition or the input holds it back"
        note(f"Counting excitation alone: {error}".replace("grows without bound", outcome))


def _may_lower(item: Intervention) -> bool:
    """Whether this could keep a node below zero for long."""
    if not isinstance(item, OpenLoop):
        return True
    signal = signal_of(item)
    if isinstance(signal, Waveform):
        return bool(signal.values.min() < 0)
    if isinstance(signal, Pulse):
        return min(signal.baseline, signal.baseline + signal.amplitude) < 0
    return average(signal, 0.0) < 0
