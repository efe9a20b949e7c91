"""The modes of a circuit, and the nodes and edges that shape each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from clinc._base import units
from clinc._base.display import ROWS, html_summary
from clinc._base.errors import ClincError, note
from clinc._base.nodes import NodeInput, numbers_by_node
from clinc._base.units import Floats, Integers
from clinc.linear.eigen import ROUNDING, Spectrum
from clinc.linear.solve import solve

if TYPE_CHECKING:
    from clinc.linear.dynamics import Dynamics

_CARRIERS = 5
_CARRIED = 0.8  # the share of a mode beyond which no more carriers are named
_DOUBTFUL = 0.01
_RESIDUAL = 1e-8


class Modes:
    """The eigenvalues λ of A, by falling real part: growing modes, then the slowest to decay.

    Get them from `Dynamics.modes`. An oscillation is a pair of modes, with conjugate eigenvalues.
    Modes are numbered from 0.

    Attributes
    ----------
    eigenvalues : array of complex
        In 1/s.
    complete : bool
        False if these are only the slowest modes.
    """

    def __init__(
        self, dynamics: Dynamics, lone: Integers, spectra: Sequence[Spectrum], count: int | None
    ) -> None:
        self._dynamics, self._nodes = dynamics, dynamics.circuit.nodes
        self._lone, self._spectra = lone, spectra
        own = dynamics._weights.diagonal()[lone] - 1
        own = np.where(np.abs(own) <= ROUNDING, 0, own) / dynamics._tau[lone]
        parts = [own.astype(complex), *(found.eigenvalues for found in spectra)]
        values, sizes = np.concatenate(parts), [len(part) for part in parts]
        # Past the last mode found in a large block, that block may hold slower ones than the rest.
        known = [s.eigenvalues.real.min() for s in spectra if len(s.values) < len(s.block)]
        source = np.repeat(np.arange(-1, len(spectra)), sizes)
        order = np.lexsort((-values.imag, source, np.abs(values.imag), -values.real))
        order = order[values[order].real >= max(known, default=-math.inf)][:count]
        self._source = source[order]
        self._column = np.concatenate([np.arange(size) for size in sizes])[order]
        self.eigenvalues, self.complete = values[order], len(order) == len(self._nodes)
        self.eigenvalues.setflags(write=False)
        errors = np.concatenate([np.zeros(len(lone)), *(found.errors for found in spectra)])[order]
        rates = np.maximum(np.abs(self.eigenvalues.real), 1e-3 / dynamics._tau.max())
        if (doubtful := np.flatnonzero(errors > _DOUBTFUL * rates)).size:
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
        return self._series(members, parts, "participation")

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
        return self._series(slice(None), self._pattern(mode), "pattern")

    def share(self, current: NodeInput, mode: int = 0) -> complex:
        """How fast a current I feeds a mode, leftᵀ·T⁻¹·I in 1/s, with leftᵀ·pattern = 1.

        The steady state is the sum over all modes of gain × share × pattern.
        """
        left, right = self._eigenvector(mode, left=True), self._pattern(mode)
        drive = numbers_by_node(current, self._nodes, "current") / self._dynamics._tau
        if abs(overlap := left @ right) < np.finfo(float).tiny:
            raise ClincError(f"The share of mode {mode} overflows. Use a response instead.")
        return complex(left @ drive / overlap)

    def sensitivity(self, mode: int = 0) -> pd.DataFrame:
        """The edges and gap junctions that set a mode's time constant, most effective first.

        With ∂λ/∂Mᵢⱼ = leftᵢ·rightⱼ/τᵢ, the column `derivative_s` is the change of the time constant
        with the weight, and `elasticity` its relative change with a relative change of the weight.
        `rate_derivative_per_s` is ∂Re λ/∂weight, which stays finite for a perfect integrator.
        Connections outside the mode's strongly connected component have no effect and no row.
        """
        members, left, right, log_unit = self._local(mode)
        if (
            self._source[mode] >= 0
            and self._spectra[self._source[mode]].repeated[self._column[mode]]
        ):
            raise ClincError(
                f"Mode {mode} is repeated within its loops, so changing an edge splits it and its "
                "time constant has no derivative. Choose another mode, or break the symmetry."
            )
        left = left / self._dynamics._tau[members]

        def slope(post: Integers, pre: Integers) -> Floats:
            return (left[post] * right[pre]).real * np.exp(log_unit[pre] - log_unit[post])

        chemical = self._dynamics.circuit.weights[members][:, members].tocoo()
        gaps = self._dynamics._gaps[members][:, members].tocoo()
        i, j = gaps.row, gaps.col
        rate = np.append(
            slope(chemical.row, chemical.col), slope(i, j) + slope(j, i) - slope(i, i) - slope(j, j)
        )
        weight, time = np.append(chemical.data, gaps.data), self.time_constants[mode]
        order = np.argsort(-np.abs(weight * rate), kind="stable")
        names = np.array(self._nodes, dtype=object)[members]
        with np.errstate(invalid="ignore"):
            columns = {
                "pre": names[np.append(chemical.col, i)],
                "post": names[np.append(chemical.row, j)],
                "type": np.repeat(np.array(["chemical", "gap"], object), [chemical.nnz, gaps.nnz]),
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

    def _local(self, mode: int) -> tuple[Integers, Floats, Floats, Floats]:
        """A mode's component, its left and right eigenvectors there, and their log(units)."""
        if units.count(mode, "mode", low=0) >= len(self):
            raise ClincError(f"mode is {mode}, but these modes run from 0 to {len(self) - 1}.")
        source, column = self._source[mode], self._column[mode]
        if source < 0:
            return self._lone[[column]], np.ones(1), np.ones(1), np.zeros(1)
        found = self._spectra[source]
        return (
            found.block.members,
            found.left[:, column],
            found.right[:, column],
            found.block.log_unit,
        )

    def _is_defective(self, mode: int) -> bool:
        source = self._source[mode]
        return source >= 0 and self._spectra[source].defective[self._column[mode]]

    def _parts(self, mode: int) -> tuple[Integers, Floats]:
        members, left, right, _ = self._local(mode)
        parts = np.abs((right if self._is_defective(mode) else left) * right)
        return members, parts / parts.sum()

    def _pattern(self, mode: int) -> Floats:
        vector = self._eigenvector(mode, left=False)
        vector /= vector[np.abs(vector).argmax()]
        return vector if self.eigenvalues[mode].imag else vector.real

    def _eigenvector(self, mode: int, left: bool) -> Floats:
        """Extend a component's right eigenvector downstream, or its left one upstream."""
        members, *vectors, log_unit = self._local(mode)
        value, matrix = self.eigenvalues[mode], self._dynamics.matrix
        matrix, log_unit = (matrix.T.tocsr(), -log_unit) if left else (matrix, log_unit)
        reached = breadth_first_order(abs(matrix.T), members[0])[0]
        if self._is_defective(mode) or self._recurs(value, np.setdiff1d(reached, members)):
            raise ClincError(
                f"Mode {mode} is chained to another of the same eigenvalue, so the two have no "
                "separate eigenvectors. Use participation, schur or a response instead."
            )
        # Undoing the units can magnify rounding in a mode's tails; then one node is trusted alone.
        main = members[[self._parts(mode)[1].argmax()]]
        own = vectors[not left] * np.exp(log_unit - log_unit.max())
        for known, entries in ((members, own), (main, np.ones(1))):
            vector, rest = np.zeros(len(self._nodes), complex), np.setdiff1d(reached, known)
            vector[known] = entries
            if rest.size:
                system = value * sparse.eye_array(len(rest)) - matrix[rest][:, rest]
                vector[rest] = solve(system.tocsr(), (matrix @ vector)[rest])
            exact = len(members) == 1 or _is_eigenvector(matrix, value, vector, members)
            if exact and np.isfinite(vector).all():
                return vector
        raise ClincError(
            f"The eigenvector of mode {mode} spans too many orders of magnitude to compute. Use "
            "participation instead."
        )

    def _recurs(self, value: complex, nodes: Integers) -> bool:
        """Whether one of the components that make up `nodes` has this eigenvalue."""
        among = np.zeros(len(self._nodes), dtype=bool)
        among[nodes] = True
        values = [found.eigenvalues for found in self._spectra if among[found.block.members[0]]]
        values.append(self._dynamics.matrix.diagonal()[self._lone[among[self._lone]]])
        return bool(
            np.any(np.abs(np.concatenate(values) - value) < 1e-10 / self._dynamics._tau.min())
        )

    def _series(self, members: Integers | slice, values: Floats, name: str) -> pd.Series:
        full = np.zeros(len(self._nodes), values.dtype)
        full[members] = values
        return pd.Series(full, index=self._nodes, name=name)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        which = (
            f"{len(self)}" if self.complete else f"the slowest {len(self)} of {len(self._nodes)}"
        )
        times = ", ".join(f"{time:.3g}" for time in self.time_constants[:3])
        return f"<Modes: {which}, with time constants {times}{', …' * (len(self) > 3)} s>"

    def _repr_html_(self) -> str:
        shown = self._table(ROWS)[["mode", "time_constant_s", "frequency_hz", "carriers"]]
        return html_summary(self, {"Slowest modes": shown})


def _is_eigenvector(
    matrix: sparse.csr_array, value: complex, vector: Floats, rows: Integers
) -> bool:
    residual = np.abs(matrix @ vector - value * vector)[rows].max()
    size = (abs(matrix) @ np.abs(vector))[rows].max()
    return bool(vector.any() and residual <= _RESIDUAL * size)
