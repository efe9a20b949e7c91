"""The Schur form: any circuit as a feedforward chain between patterns of activity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from clinc._base.display import html_summary
from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.theory.roots.eigen import MAX_COMPLETE_NODES, ROUNDING
from clinc.theory.solve import components


@dataclass(frozen=True, eq=False, repr=False)
class SchurChains:
    """A = U·R·U*, with orthonormal patterns U and a lower triangular R.

    Each pattern decays at its own rate and drives only later ones. Both are real unless the
    circuit oscillates. For a feedforward circuit, the patterns are single nodes.

    Attributes
    ----------
    patterns : DataFrame
        U, with a row a node and a column a pattern.
    matrix : array
        R in 1/s, ``[post, pre]``.
    """

    patterns: pd.DataFrame
    matrix: Floats

    @property
    def links(self) -> pd.DataFrame:
        """The feedforward links `pre`, `post` and `strength_per_s` (|R|), strongest first."""
        strength = np.abs(np.tril(self.matrix, -1))
        post, pre = np.nonzero(strength > ROUNDING * np.linalg.norm(self.matrix))
        table = pd.DataFrame({"pre": pre, "post": post, "strength_per_s": strength[post, pre]})
        return table.sort_values("strength_per_s", ascending=False, ignore_index=True)

    @property
    def departure(self) -> float:
        """The norm of the links over that of R: 0 if the modes are orthogonal, and at most 1."""
        total = np.linalg.norm(self.matrix)
        return float(np.linalg.norm(np.tril(self.matrix, -1)) / total) if total else 0.0

    def __repr__(self) -> str:
        return f"<SchurChains of {len(self.matrix)} patterns, departure {self.departure:.3g}>"

    def _repr_html_(self) -> str:
        return html_summary(self, {"Patterns, [node, pattern]": self.patterns})


def schur_chains(matrix: sparse.csr_array, nodes: Sequence[str]) -> SchurChains:
    """Triangularise each strongly connected component alone, so that no pattern spans two."""
    if len(nodes) > MAX_COMPLETE_NODES:
        raise ClincError(
            f"The Schur form is dense, and is computed for up to {MAX_COMPLETE_NODES:,} nodes; "
            f"this circuit has {len(nodes):,}. Take a subcircuit."
        )
    label, dense = components(matrix), matrix.toarray()
    order = np.argsort(label, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(label))[:-1])
    bases = [_basis(dense[np.ix_(members, members)]) for members in groups]
    patterns = linalg.block_diag(*bases)[np.argsort(order)]
    chain = np.tril(patterns.conj().T @ (matrix @ patterns))
    return SchurChains(pd.DataFrame(patterns, index=nodes), chain)


def _basis(block: Floats) -> Floats:
    upper, basis = linalg.schur(block)
    if np.diag(upper, -1).any():
        _, basis = linalg.rsf2csf(upper, basis)
    largest = basis[np.abs(basis).argmax(axis=0), np.arange(len(block))]
    return (basis * np.abs(largest) / largest)[:, ::-1]
