"""Sets of cells under a current or a controller, each as one node of a circuit without edges.

The rig of every other model then serves them as it is: it reads each pool's mean rate, and gives
its current.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from clinc._base.units import Floats, Integers, Seconds
from clinc.circuit import Circuit
from clinc.circuit.derived import node_index
from clinc.experiment.protocol import Protocol
from clinc.models.base import NodeModel, NodeTimes, NodeValues


@dataclass(frozen=True, kw_only=True)
class _Socket(NodeModel):
    """Never fires. It tells a controller the mean time constant and gain of its cells."""

    kind = "_socket"
    equations = "v : 1"
    spiking: ClassVar[Mapping[str, str]] = {"threshold": "v > 1", "reset": ""}

    tau: NodeTimes = "20ms"
    slope: NodeValues = 1.0

    def gain(self, nodes: Sequence[str]) -> Floats:
        return self.per_node("slope", nodes)


@dataclass(frozen=True)
class Pools:
    """The `protocol` of the pools alone, and each `cell` with its `pool`, in the cells' order."""

    protocol: Protocol
    cell: Integers
    pool: Integers

    def __bool__(self) -> bool:
        return bool(len(self.cell))

    @property
    def spike_rate(self) -> Floats:
        """What a spike of each member adds to its pool's mean rate over that step."""
        return 1 / (np.bincount(self.pool)[self.pool] * self.protocol.dt)


def pools_of(protocol: Protocol) -> Pools:
    """One for each set of cells that some current goes to. Replays must be waveforms by now."""
    nodes, index = protocol.circuit.nodes, node_index(protocol.circuit)
    members: dict[str, list[int]] = {}
    moved: list[Any] = [item for item in protocol.interventions if item.injected]
    for k, item in enumerate(moved):
        name = _pool_name(item.sites)
        members[name] = [index[node] for node in item.sites]
        moved[k] = item._renamed(lambda _, name=name: name)
    model = _Socket()
    if members:
        tau, gain = protocol.model.per_node("tau", nodes), protocol.model.gain(nodes)
        model = _Socket(
            tau=[Seconds(tau[cells].mean()) for cells in members.values()],
            slope=[gain[cells].mean() for cells in members.values()],
        )
    alone = replace(
        protocol,
        circuit=Circuit(nodes=list(members) or ["none"]),
        model=model,
        interventions=tuple(moved),
        record_spikes=False,
        record_units=False,
        mean_rates=None,
    )
    cell = np.array([cell for cells in members.values() for cell in cells], dtype=np.int64)
    pool = np.repeat(np.arange(len(members)), [len(cells) for cells in members.values()] or 0)
    order = np.argsort(cell, kind="stable")
    return Pools(alone, cell[order], pool[order])


def _pool_name(cells: Sequence[str]) -> str:
    """It names the pool's noise, so it is part of the file format."""
    if len(cells) == 1:
        return cells[0]
    digest = hashlib.sha256("\0".join(sorted(cells)).encode()).hexdigest()[:16]
    return f"{min(cells)} and {len(cells) - 1} more ({digest})"
