"""The one linear system from which modes, stability, Green's functions and predictions come."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from clinc._base.units import Floats, Integers
from clinc.models.linear_node import Leaky, NodeResponse


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """Cells that each filter their input, joined by weighted and delayed links:

    yᵢ = offsetᵢ + hᵢ ∗ (Iᵢ + Σ weight·y[pre](t − delay)) + noise, over the links with post = i.

    The first cells are the `nodes`, whose y is the activity and whose input is a current. Any
    others are hidden, as the graded model's gates are. A gap junction is a link each way, and its
    leak is part of the cells. A node that is held sends its target along its links instead.
    """

    nodes: tuple[str, ...]
    resting: Floats
    """The activity on which each node's targets are centred."""
    cells: Sequence[NodeResponse]
    offset: Floats
    post: Integers
    pre: Integers
    weight: Floats
    delay: Floats
    linear_range: Floats | None = field(default=None, kw_only=True)
    """How far each node's activity can stray from rest before the system misleads, if known."""

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def first_order(self) -> bool:
        """Whether every cell is `Leaky`, so that it is one variable."""
        return all(isinstance(cell, Leaky) for cell in self.cells)

    def each(self, read: Callable[[Any], float]) -> Floats:
        """One number for every cell."""
        return np.array([read(cell) for cell in self.cells], dtype=float)

    def links(self, s: complex = 0) -> sparse.csr_array:
        """The weights as a ``[post, pre]`` matrix, with their delays as e^{−s·delay}."""
        values = self.weight * np.exp(-s * self.delay) if s else self.weight
        return sparse.csr_array((values, (self.post, self.pre)), shape=(len(self), len(self)))

    @cached_property
    def equations(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """A and B in ẋ = A·x + B·u, where u is each cell's input. x begins with every y."""
        if self.first_order:
            rate = 1 / self.each(lambda cell: cell.tau)
            drive = rate * self.each(lambda cell: cell.steady)
            return sparse.diags_array(-rate, format="csr"), sparse.diags_array(drive, format="csr")
        matrices, inputs = zip(*(cell.equations for cell in self.cells), strict=True)
        sizes = np.array([len(entry) for entry in inputs])
        outputs = np.cumsum(sizes) - sizes
        order = np.append(outputs, np.delete(np.arange(sizes.sum()), outputs))
        own = sparse.csr_array(sparse.block_diag(matrices))
        entry = sparse.csr_array(sparse.block_diag([column[:, None] for column in inputs]))
        return own[order][:, order], entry[order]

    def part(self, members: Integers) -> Self:
        """The cells at these rising indices, and the links among them."""
        place = np.full(len(self), -1)
        place[members] = np.arange(len(members))
        kept = (place[self.post] >= 0) & (place[self.pre] >= 0)
        return replace(
            self,
            nodes=tuple(self.nodes[k] for k in members if k < len(self.nodes)),
            resting=self.resting[members[members < len(self.nodes)]],
            cells=[self.cells[k] for k in members],
            offset=self.offset[members],
            post=place[self.post[kept]],
            pre=place[self.pre[kept]],
            weight=self.weight[kept],
            delay=self.delay[kept],
            linear_range=None,
        )
