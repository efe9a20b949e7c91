"""Sparse linear systems, solved one strongly connected component after another."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import lgmres, splu

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers

_MAX_FACTOR_WORK = 1e9  # operations of a sparse LU
_MAX_INVERTED, _MAX_FACTORED = 2000, 10_000
_SMALL = 300  # nodes, up to which components are factorised together


def components(matrix: sparse.csr_array) -> Integers:
    """Label the strongly connected components so that activity flows to higher labels."""
    # SciPy numbers a component after all those that its rows point to, which are its inputs.
    return connected_components(abs(matrix), connection="strong")[1].astype(np.int64)


def is_thin(matrix: sparse.csr_array) -> bool:
    """Whether an LU factorisation is cheap, as for small graphs, long chains and rings."""
    pattern = (abs(matrix) + abs(matrix.T) + sparse.eye_array(matrix.shape[0])).tocsr()
    place = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
    envelope = place - np.minimum.reduceat(place[pattern.indices], pattern.indptr[:-1])
    return bool(np.sum(envelope.astype(float) ** 2) < _MAX_FACTOR_WORK)


def solve(matrix: sparse.csr_array, given: Floats) -> Floats:
    """x with matrix·x = given. Rounding never carries anything against the flow of the graph."""
    label = components(matrix)
    order = np.argsort(-label, kind="stable")  # upper triangular: pivots stay in their component
    matrix, label, given = matrix[order][:, order], label[order], given[order]
    large = np.bincount(label)[label] > _SMALL
    cuts = np.flatnonzero(np.diff(np.where(large, label, -1))) + 1
    solution = np.zeros(len(label), np.result_type(matrix.dtype, given.dtype))
    for start, stop in reversed(list(pairwise([0, *cuts, len(label)]))):
        rows = matrix[start:stop]
        part, rest = rows[:, start:stop], given[start:stop] - rows @ solution
        if large[start] and not is_thin(part):
            solution[start:stop] = _iterate(part, rest)
        else:
            ordering = "COLAMD" if large[start] else "NATURAL"
            factors = splu(part.astype(solution.dtype).tocsc(), permc_spec=ordering)
            solution[start:stop] = factors.solve(rest)
    return solution[np.argsort(order)]


def solver(matrix: sparse.csr_array, columns: int) -> Callable[[Floats], Floats]:
    """Solve again and again for so many real columns; by the inverse where that is faster."""
    size = matrix.shape[0]
    if size > _MAX_FACTORED and not is_thin(matrix):
        return lambda given: np.column_stack([_iterate(matrix, each) for each in given.T])
    if columns <= 20 or size > _MAX_INVERTED:
        return splu(matrix.tocsc()).solve
    inverse = np.linalg.inv(matrix.toarray())
    if np.isrealobj(inverse):
        return lambda given: inverse @ given
    real, imaginary = inverse.real.copy(), inverse.imag.copy()
    return lambda given: real @ given + 1j * (imaginary @ given)


def _iterate(matrix: sparse.csr_array, given: Floats) -> Floats:
    solution, failed = lgmres(matrix, given, rtol=1e-11, maxiter=200)
    if failed:
        raise ClincError(
            f"The equations of a recurrent part of {len(given):,} nodes did not converge; it may "
            "be close to losing stability. Use a smaller scale, or a threshold."
        )
    return solution
