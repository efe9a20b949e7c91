"""The modes of a circuit, and the nodes and edges that shape each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from clinc._base import units
from clinc._base.display import ROWS, html_summary
from clinc._base.errors import ClincError, note
from clinc._base.nodes import NodeInput, numbers_by_node
from clinc._base.units import Floats, Integers
from clinc.theory.roots.slowest import RankedRoots, Root
from clinc.theory.solve import solve
from clinc.theory.variables import characteristic, owners

_CARRIERS = 5
_CARRIED = 0.8  # the share of a mode beyond which no more carriers are named
_DOUBTFUL = 0.01
_RESIDUAL = 1e-8


class Connections(NamedTuple):
    """Edges and gap junctions. `input` is the current that a weight of 1 makes of an activity."""

    pre: Integers
    post: Integers
    weight: Floats
    delay: Floats
    is_gap: np.ndarray
    input: Floats


class Modes:
    """The eigenvalues λ of A, by falling real part: growing modes, then the slowest to decay.

    Get them from `Dynamics.modes`. An oscillation is a pair of modes, with conjugate eigenvalues.
    Modes are numbered from 0. With delays, the λ are the roots of det(λ − A(λ)), where each weight
    in A(λ) has the factor e^{−λ·delay}.

    Attributes
    ----------
    eigenvalues : array of complex
        In 1/s.
    complete : bool
        False if these are only the slowest modes, as always with a delay in a loop.
    """

    def __init__(self, roots: RankedRoots, connections: Connections | None, finite: bool) -> None:
        self._roots, self._connections = roots, connections
        self._system, self._nodes = roots.system, roots.system.nodes
        self._owner, self._tau = owners(self._system), self._system.each(lambda cell: cell.memory)
        self.eigenvalues, self.complete = roots.values, roots.complete and finite
        self.eigenvalues.setflags(write=False)
        self._of_all = f" of {len(self._owner)}" if finite and roots.finite else ""
        rates = np.maximum(np.abs(self.eigenvalues.real), 1e-3 / self._tau.max())
        if (doubtful := np.flatnonzero(roots.errors > _DOUBTFUL * rates)).size:
            note(
                f"Rounding may have moved {doubtful.size} time constants by more than "
                f"{_DOUBTFUL:.0%}, the first being that of mode {doubtful[0]}: the matrix is "
                "nearly defective. Responses and steady states do not use them."
            )

    @property
    def time_constants(self) -> Floats:
        """−1/Re λ in s: infinite for a mode that does not decay, negative for one that grows."""
        rate = -self.eigenvalues.real
        return np.divide(1, rate, out=np.full(len(self), np.inf), where=rate != 0)

    @property
    def frequencies(self) -> Floats:
        """|Im λ|/2π in Hz."""
        return np.abs(self.eigenvalues.imag) / (2 * np.pi)

    @property
    def gains(self) -> Floats:
        """−1/λ in s, complex: a mode's steady amplitude for each unit of its `share`."""
        values = self.eigenvalues
        return np.divide(-1, values, out=np.full(len(self), np.inf, complex), where=values != 0)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row a mode: its time constant, frequency, |gain|, eigenvalue and main carriers."""
        return self._table(len(self))

    def participation(self, mode: int = 0) -> pd.Series:
        """Each node's part in a mode, |leftᵢ·rightᵢ| scaled to sum to 1.

        It measures how far a change in the node's leak moves the eigenvalue. Nodes that merely
        follow the mode have none; `pattern` shows those. For a defective mode it is |rightᵢ|².
        """
        members, parts = self._parts(mode)
        full = np.bincount(members, parts, len(self._nodes))
        return pd.Series(full, index=self._nodes, name="participation")

    def carriers(self, mode: int = 0) -> list[str]:
        """The fewest nodes that hold 80% of a mode's participation, largest first; at most 5."""
        members, parts = self._parts(mode)
        order = np.argsort(-parts.round(12), kind="stable")[:_CARRIERS]
        enough = np.searchsorted(np.cumsum(parts[order]), _CARRIED - 1e-9) + 1
        return [self._nodes[k] for k in members[order[:enough]]]

    def pattern(self, mode: int = 0) -> pd.Series:
        """The right eigenvector: the activity that evolves as e^{λt}, with its largest entry 1.

        Raises
        ------
        ClincError
            If the mode drives another of the same eigenvalue, as along a chain with equal τ.
        """
        return pd.Series(self._pattern(mode)[: len(self._nodes)], index=self._nodes, name="pattern")

    def share(self, current: NodeInput, mode: int = 0) -> complex:
        """How fast a current I feeds a mode, leftᵀ·T⁻¹·I in 1/s, with leftᵀ·pattern = 1.

        A pulse of that area leaves share × pattern × e^{λt} in the mode. If the modes are
        `complete`, the steady state is their sum of gain × share × pattern.
        """
        left, right = self._eigenvector(mode, left=True), self._pattern(mode)
        system, value = self._system, self.eigenvalues[mode]
        taken = left @ system.equations[1]
        drive = numbers_by_node(current, self._nodes, "current")
        # What is under way along delayed links belongs to the mode too.
        k = np.flatnonzero(system.delay * (taken[system.post] != 0) * (right[system.pre] != 0))
        under_way = system.weight[k] * system.delay[k] * np.exp(-value * system.delay[k])
        overlap = left @ right + taken[system.post[k]] @ (under_way * right[system.pre[k]])
        if abs(overlap) < np.finfo(float).tiny:
            raise ClincError(f"The share of mode {mode} overflows. Use a response instead.")
        return complex(taken[: len(drive)] @ drive / overlap)

    def sensitivity(self, mode: int = 0) -> pd.DataFrame:
        """The edges and gap junctions that set a mode's time constant, most effective first.

        With ∂λ/∂Mᵢⱼ = leftᵢ·rightⱼ·e^{−λ·delay}/τᵢ, the column `derivative_s` is the change of the
        time constant with the weight, and `elasticity` its relative change with a relative change
        of the weight. `rate_derivative_per_s` is ∂Re λ/∂weight, finite for a perfect integrator.
        Connections outside the mode's strongly connected component have no effect and no row.
        """
        root, value = self._root(mode), self.eigenvalues[mode]
        if self._connections is None:
            raise ClincError(
                "This model's weights also move its rest, so its modes have no sensitivity to one "
                "edge. Compare the modes of two circuits."
            )
        if root.repeated:
            raise ClincError(
                f"Mode {mode} is repeated within its loops, so changing an edge splits it and its "
                "time constant has no derivative. Choose another mode, or break the symmetry."
            )
        place = np.full(len(self._owner), -1)
        place[root.members] = np.arange(len(root.members))
        inside = (place[self._connections.pre] >= 0) & (place[self._connections.post] >= 0)
        edges = Connections(*(column[inside] for column in self._connections))
        entry, log_unit = self._system.equations[1][root.members].tocoo(), root.log_unit
        cell = place[entry.col]
        taken = np.zeros(len(root.members), complex)
        unit = np.exp(log_unit[cell] - log_unit[entry.row])
        np.add.at(taken, cell, root.left[entry.row] * entry.data * unit)

        def slope(post: Integers, pre: Integers) -> Floats:
            return taken[post] * root.right[pre] * np.exp(log_unit[pre] - log_unit[post])

        i, j, gap = place[edges.post], place[edges.pre], edges.is_gap
        change = slope(i, j) * edges.input * np.exp(-value * edges.delay)
        change[gap] += slope(j[gap], i[gap]) - slope(i[gap], i[gap]) - slope(j[gap], j[gap])
        rate, weight, time = change.real, edges.weight, self.time_constants[mode]
        order = np.argsort(-np.abs(weight * rate), kind="stable")
        names = np.array(self._nodes, dtype=object)
        with np.errstate(invalid="ignore"):
            columns = {
                "pre": names[edges.pre],
                "post": names[edges.post],
                "type": np.array(["chemical", "gap"], object)[gap.astype(int)],
                "weight": weight,
                "elasticity": weight * rate * time,
                "derivative_s": rate * time**2,
                "rate_derivative_per_s": rate,
            }
        return pd.DataFrame({name: values[order] for name, values in columns.items()})

    def _table(self, rows: int) -> pd.DataFrame:
        columns = {
            "mode": np.arange(len(self)),
            "time_constant_s": self.time_constants,
            "frequency_hz": self.frequencies,
            "gain_s": np.abs(self.gains),
            "real_per_s": self.eigenvalues.real,
            "imaginary_per_s": self.eigenvalues.imag,
        }
        table = pd.DataFrame(columns).head(rows)
        return table.assign(carriers=["; ".join(self.carriers(mode)) for mode in range(len(table))])

    def _root(self, mode: int) -> Root:
        if units.count(mode, "mode", low=0) >= len(self):
            raise ClincError(f"mode is {mode}, but these modes run from 0 to {len(self) - 1}.")
        return self._roots[mode]

    def _parts(self, mode: int) -> tuple[Integers, Floats]:
        """The nodes of a mode's component, and the part of each with all its variables."""
        root = self._root(mode)
        nodes, owner = np.unique(self._owner[root.members], return_inverse=True)
        parts = np.zeros(len(nodes), complex)
        np.add.at(parts, owner, (root.right.conj() if root.defective else root.left) * root.right)
        return nodes, np.abs(parts) / np.abs(parts).sum()

    def _pattern(self, mode: int) -> Floats:
        vector = self._eigenvector(mode, left=False)
        shown = vector[: len(self._nodes)]
        if not shown.any():
            raise ClincError(f"Mode {mode} moves no node's activity. Use participation instead.")
        vector = vector / shown[np.abs(shown).argmax()]
        return vector if self.eigenvalues[mode].imag else vector.real

    def _eigenvector(self, mode: int, left: bool) -> Floats:
        """Extend a component's right eigenvector downstream, or its left one upstream."""
        root, value = self._root(mode), self.eigenvalues[mode]
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = characteristic(self._system, value)
        matrix, log_unit = (matrix.T.tocsr(), -root.log_unit) if left else (matrix, root.log_unit)
        members, reached = root.members, breadth_first_order(abs(matrix.T), root.members[0])[0]
        others = self._roots.among(np.setdiff1d(reached, members))
        if root.defective or np.any(np.abs(others - value) < 1e-10 / self._tau.min()):
            raise ClincError(
                f"Mode {mode} is chained to another of the same eigenvalue, so the two have no "
                "separate eigenvectors. Use participation, schur or a response instead."
            )
        # Undoing the units can magnify rounding in a mode's tails; then one node is trusted alone.
        main = members[[np.abs(root.left * root.right).argmax()]]
        own = (root.left if left else root.right) * np.exp(log_unit - log_unit.max())
        for known, entries in ((members, own), (main, np.ones(1))):
            vector, rest = np.zeros(matrix.shape[0], complex), np.setdiff1d(reached, known)
            vector[known] = entries
            if not np.isfinite(matrix[reached][:, reached].data).all():
                break
            if rest.size:
                vector[rest] = solve(matrix[rest][:, rest], -(matrix[rest][:, known] @ entries))
            exact = len(members) == 1 or _is_eigenvector(matrix[members], value, vector, members)
            if exact and np.isfinite(vector).all():
                return vector
        raise ClincError(
            f"The eigenvector of mode {mode} spans too many orders of magnitude to compute. Use "
            "participation instead."
        )

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        which = f"{len(self)}" if self.complete else f"the slowest {len(self)}{self._of_all}"
        times = ", ".join(f"{time:.3g}" for time in self.time_constants[:3])
        return f"<Modes: {which}, with time constants {times}{', …' * (len(self) > 3)} s>"

    def _repr_html_(self) -> str:
        shown = self._table(ROWS)[["mode", "time_constant_s", "frequency_hz", "carriers"]]
        return html_summary(self, {"Slowest modes": shown})


def _is_eigenvector(
    rows: sparse.csr_array, value: complex, vector: Floats, members: Integers
) -> bool:
    """Whether these rows of the characteristic matrix take the vector to zero."""
    used = np.flatnonzero(vector)
    residual = np.abs(rows[:, used] @ vector[used]).max()
    size = (abs(rows[:, used]) @ np.abs(vector[used]) + np.abs(value * vector[members])).max()
    return bool(used.size and residual <= _RESIDUAL * size)
