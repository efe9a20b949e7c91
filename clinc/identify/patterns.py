"""Which pairs of nodes a hypothesis expects to be correlated, from its graph alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from clinc._base.errors import ClincError
from clinc.circuit import Circuit, edge_arrays

Hypotheses: TypeAlias = Mapping[str, Circuit | str]
Booleans: TypeAlias = NDArray[np.bool_]

MAX_CELLS = 10**8  # hypotheses × nodes³: all 4-node circuits, or 3 hypotheses on 300 nodes


@dataclass(frozen=True)
class Graphs:
    """Hypotheses as ``[hypothesis, post, pre]``, over all the nodes that any of them names."""

    names: tuple[str, ...]
    nodes: tuple[str, ...]
    signs: NDArray[np.int8]

    @cached_property
    def edges(self) -> Booleans:
        """Where each hypothesis has an edge."""
        return self.signs != 0

    @classmethod
    def of(cls, hypotheses: Hypotheses) -> "Graphs":
        """Stack circuits, or arrows, given by name."""
        if not isinstance(hypotheses, Mapping) or not hypotheses:
            raise ClincError("hypotheses must map names to circuits: {'chain': 'A->B->C', ...}.")
        circuits = [Circuit.parse(h) if isinstance(h, str) else h for h in hypotheses.values()]
        nodes = tuple({node: 0 for circuit in circuits for node in circuit.nodes})
        if len(circuits) * len(nodes) ** 3 > MAX_CELLS:
            raise ClincError(
                f"{len(circuits)} hypotheses on {len(nodes)} nodes are too many: their number "
                f"times the cube of the nodes is limited to {MAX_CELLS:.0e}. Take subcircuits."
            )
        signs = np.zeros((len(circuits), len(nodes), len(nodes)), dtype=np.int8)
        for graph, circuit in zip(signs, circuits, strict=True):
            index = np.array([nodes.index(node) for node in circuit.nodes])
            pre, post, weight, _ = edge_arrays(circuit)
            graph[index[post], index[pre]] = np.sign(weight)
        return cls(tuple(map(str, hypotheses)), nodes, signs)

    def find(self, node: str) -> int | None:
        """The index of a recorded node; its letter case may differ, if that leaves no doubt."""
        if node in self.nodes:
            return self.nodes.index(node)
        alike = [k for k, name in enumerate(self.nodes) if name.casefold() == node.casefold()]
        return alike[0] if len(alike) == 1 else None

    def reach(self, cut: Sequence[int] = ()) -> Booleans:
        """``[hypothesis, i, j]``: whether j reaches i, with the inputs of `cut` removed."""
        reach = self.edges.copy()
        reach[:, list(cut)] = False
        reach |= np.eye(len(self.nodes), dtype=bool)
        while not np.array_equal(longer := _product(reach, reach), reach):
            reach = longer
        return reach


def share_a_source(reach: Booleans) -> Booleans:
    """``[hypothesis, i, j]``: whether some node reaches both i and j."""
    return _product(reach, reach.swapaxes(1, 2))


def _product(first: Booleans, second: Booleans) -> Booleans:
    return first.astype(np.float32) @ second.astype(np.float32) > 0
