"""The graded model's chemical synapses and gap junctions, as Brian operations."""

import numpy as np
from brian2 import BrianObject, second

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.units import Floats, Integers
from clinc.models.conductances import Conductances
from clinc.simulation.blocks import Block

# Exact over a step at a constant potential.
_GATING = """
    opening = rise/(1 + exp(slope*(threshold - presynaptic)))
    activation += (opening/(opening + decay) - activation)*(1 - exp(-(opening + decay)*dt/second))
"""
_SUMS = 4  # in the schedule, after the gates have moved


def graded_synapses(
    network: Conductances, hub: Block, units: Block, name: str
) -> list[BrianObject]:
    """Put `units` at rest, and feed their `load` and `pull` from the activity in `hub`."""
    size, gates = len(network.nodes), network.gates
    copies = len(hub) // size

    def tiled(values: Floats) -> Floats:
        return np.tile(values, copies)

    def batch(indices: Integers, stride: int) -> Integers:
        return (np.arange(copies)[:, None] * stride + indices).ravel()

    def summed(
        role: str, source: Block, sent: str, total: str, i: Integers, j: Integers, weight: Floats
    ) -> BrianObject:
        return DelayedCoupling(
            *(source, sent, units, total),
            i=batch(i, len(source) // copies),
            j=batch(j, size),
            weight=tiled(weight),
            order=_SUMS,
            name=f"{name}_{role}",
        )

    units.variables["v"].set_value(tiled(network.rest))
    units.variables["passive"].set_value(tiled(network.passive))
    gaps, parts = network.gaps.tocoo(), []
    if gaps.nnz:
        parts.append(summed("gaps", hub, "activity", "pull", gaps.col, gaps.row, gaps.data))
    if not len(gates):
        return parts

    block = Block(f"{name}_gates", copies * len(gates), hub.clock)
    block.add(
        presynaptic=0.0,
        activation=tiled(network.activation),
        **{key: tiled(getattr(gates, key)) for key in ("rise", "decay", "slope", "threshold")},
    )
    block.every_step("move", _GATING, "before_groups", _SUMS - 2)
    arrival = DelayedCoupling(
        *(hub, "activity", block, "presynaptic"),
        i=batch(gates.pre, size),
        j=np.arange(len(block)),
        delay=tiled(gates.delay) * second,
        history=tiled(network.rest),
        name=f"{name}_arrival",
    )
    for total, factor in {"load": 1, "pull": network.reversal}.items():
        weight = network.strength * factor
        parts.append(summed(total, block, "activation", total, network.gate, network.post, weight))
    return [*parts, block, arrival]
