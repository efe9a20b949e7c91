"""Eigenvalues and eigenvectors of one block: all of them, or the rightmost few."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from clinc._base.errors import ClincError
from clinc._base.progress import Report, progress_bar
from clinc._base.units import Floats, Integers
from clinc.theory.roots.components import MAX_DENSE_NODES, Component
from clinc.theory.solve import is_thin

MAX_COMPLETE_NODES = 6000
ROUNDING = 16 * np.finfo(float).eps
_LARGEST_ZERO = 1e-7  # of the matrix's norm; a rate above it is never taken for zero
_PARALLEL = 1e-6  # the least overlap of left and right eigenvectors that is not a defect
_ARNOLDI_TOLERANCE = 1e-10
_ARNOLDI_RESTARTS = 400


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Modes of a block. Columns of `left` and `right` are in the block's balanced units.

    `values` still hold the block's shift. Unless a mode is defective, leftᵀ·Δ′·right = 1,
    where Δ(s) = s − A(s), so that Δ′ is 1 without delays.
    """

    block: Component
    values: Floats
    errors: Floats
    left: Floats
    right: Floats
    repeated: np.ndarray
    defective: np.ndarray

    @property
    def complete(self) -> bool:
        """Whether the block has no other modes."""
        return len(self.values) == len(self.block) and not self.block.delay.any()

    @property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of A, with a real part that cannot be told from zero set to it."""
        values, shift = self.values - self.block.shift, abs(self.block.shift)
        return _zeroed(values, self.errors + ROUNDING * shift, np.abs(self.values).max() + shift)


def spectrum(block: Component, count: int, large: int = MAX_DENSE_NODES) -> Spectrum:
    """All modes of a block without its delays, or if it is `large`, about `count` of them."""
    size = len(block)
    if size > max(large, 10 * count):
        if (found := _rightmost(block, count)) is not None:
            return found
        if size > MAX_COMPLETE_NODES:
            raise ClincError(
                f"The slowest modes of a recurrent part of {size:,} nodes lie too close together "
                "to be told apart. Use a threshold, or a subcircuit."
            )
    if size > MAX_COMPLETE_NODES:
        raise ClincError(
            f"A recurrent part has {size:,} nodes, and all modes are computed only up to "
            f"{MAX_COMPLETE_NODES:,}. Ask for at most {size // 10 - 1:,} modes."
        )
    matrix = block.dense()
    norm = _norm(matrix)
    if np.array_equal(matrix, matrix.T):
        values, right = linalg.eigh(matrix)
        left = right
    else:
        values, left, right = linalg.eig(matrix, left=True, check_finite=False)
    return _paired(block, values.astype(complex), left.conj(), right, ROUNDING * norm, norm)


def _paired(
    block: Component, values: Floats, left: Floats, right: Floats, residual: Any, norm: float
) -> Spectrum:
    """Join the eigenvalues that rounding has split, and scale left eigenvectors to the right."""
    overlap = np.sum(left * right, axis=0)
    overlap[np.abs(overlap) < ROUNDING] = ROUNDING
    errors, scaled = residual / np.abs(overlap), left / overlap
    repeated, defective = np.zeros((2, len(values)), dtype=bool)
    for group in _repeats(values, errors, norm):
        mean = values[group].mean()
        values[group] = mean.real if abs(mean.imag) < 100 * ROUNDING * norm else mean
        errors[group], repeated[group] = 100 * np.max(residual), True
        overlaps = right[:, group].T @ left[:, group]
        if linalg.svdvals(overlaps)[-1] < _PARALLEL:
            defective[group] = True
        else:
            scaled[:, group] = left[:, group] @ np.linalg.inv(overlaps)
    return Spectrum(
        block, _zeroed(values, errors, norm), errors, scaled, right, repeated, defective
    )


def _repeats(values: Floats, errors: Floats, norm: float) -> list[Integers]:
    """Groups of computed eigenvalues that stand for one repeated eigenvalue.

    Rounding by ε scatters a k-fold eigenvalue by up to ε^(1/k), but leaves the sums of the powers
    of the deviations near ε. The mean of such a group is therefore accurate.
    """
    distance = np.abs(values[:, None] - values)
    near = distance <= 4 * np.minimum(errors[:, None], errors)
    pending = _linked(near, np.arange(len(values))) if near.sum() > len(values) else []
    groups = []
    while pending:
        group = pending.pop()
        deviations = (values[group] - values[group].mean()) / norm
        sums = np.vander(deviations, len(group) + 1, increasing=True)[:, 1:].sum(axis=0)
        if np.abs(sums).max() <= 10 * ROUNDING * len(group):
            groups.append(group)
        else:
            within = np.ix_(group, group)
            reach = distance[within][near[within]].max() / 2
            near[within] &= distance[within] < reach
            pending += _linked(near[within], group)
    return groups


def _linked(near: np.ndarray, names: Integers) -> list[Integers]:
    _, label = connected_components(sparse.csr_array(near), directed=False)
    return [names[label == k] for k in np.flatnonzero(np.bincount(label) > 1)]


def _zeroed(values: Floats, errors: Floats, norm: float) -> Floats:
    zero = np.abs(values.real) <= np.minimum(errors, _LARGEST_ZERO * norm)
    return np.where(zero, 0, values.real) + 1j * values.imag


def _norm(matrix: Any) -> float:
    """A bound on the largest singular value."""
    return float(np.sqrt(abs(matrix).sum(axis=0).max()) * np.sqrt(abs(matrix).sum(axis=1).max()))


def _rightmost(block: Component, count: int) -> Spectrum | None:
    """The leading modes on which runs on the matrix and on its transpose agree, if any."""
    matrix = block.csr()
    norm = _norm(matrix)
    symmetric = abs(matrix - matrix.T).max() <= 1e-7 * norm
    # Long chains and rings crowd their eigenvalues, which only an inverse pulls apart. That finds
    # the nearest, not the rightmost; they are the same on the real line, or for Perron's root.
    attempts = [(count, False)]
    if (symmetric or block.excitatory) and is_thin(matrix):
        attempts = [(count if symmetric else 1, True)]
        if matrix.nnz > 4 * len(block):  # not a mere ring or chain
            attempts.insert(0, (count, False))
    for wanted, inverse in attempts:
        try:
            with progress_bar("Finding the slowest modes") as report:
                values, right = _arnoldi(matrix, wanted, inverse, lambda done: report(done / 2))
                others, left = _arnoldi(
                    matrix.T, wanted, inverse, lambda done: report((1 + done) / 2)
                )
        except ArpackError:
            continue
        partner = linear_sum_assignment(np.abs(values[:, None] - others))[1]
        agreed = np.abs(values - others[partner]) < 1e-5 * norm
        agreed &= np.abs(values.real - others.real) < 1e-5 * norm
        if kept := int(np.cumprod(agreed)[: wanted + 1 if wanted > 1 else 1].sum()):
            values, left, right = values[:kept], left[:, partner[:kept]], right[:, :kept]
            residual = np.linalg.norm(matrix @ right - right * values, axis=0) + ROUNDING * norm
            return _paired(block, values, left, right, residual, norm)
    return None


def _arnoldi(matrix: Any, count: int, inverse: bool, report: Report) -> tuple[Floats, Floats]:
    """ARPACK's eigenvalues and eigenvectors, rightmost first, with a few to spare."""
    size, norm = matrix.shape[0], _norm(matrix)
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    if inverse:
        diagonal = matrix.diagonal()
        bound = (abs(matrix).sum(axis=1) - np.abs(diagonal) + diagonal).max() + 1e-9 * norm
        spare = 2 * (count > 1)
        values, vectors = eigs(matrix.tocsc(), count + spare, sigma=bound, v0=start, maxiter=100)
    else:
        wanted = max(count, 8) + 4  # asking for fewer converges more slowly, or to the wrong ones
        basis, products = 2 * wanted + 32, 0

        def apply(vector: Floats) -> Floats:
            nonlocal products
            products += 1
            report(products / (products + 10 * basis))  # the total is not known beforehand
            return matrix @ vector + norm * vector  # ARPACK's tolerance is relative to |λ|

        operator = LinearOperator(matrix.shape, apply, dtype=float)
        limits = {"ncv": basis, "tol": _ARNOLDI_TOLERANCE, "maxiter": _ARNOLDI_RESTARTS}
        values, vectors = eigs(operator, wanted, which="LR", v0=start, **limits)
        values -= norm
    order = np.lexsort((-values.imag, -values.real))
    return values[order], vectors[:, order] / np.linalg.norm(vectors[:, order], axis=0)
