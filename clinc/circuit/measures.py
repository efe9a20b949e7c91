"""How far a circuit's directed edges are returned."""

import numpy as np
from scipy import sparse

from clinc.circuit.circuit import Circuit, edge_arrays


def mutuality(circuit: Circuit) -> tuple[float, float]:
    """The reciprocity and the symmetry, both without self-loops; NaN if that leaves no edges.

    Reciprocity is the share of edges that have one back. Symmetry is 1 − Σ|W − Wᵀ| / 2Σ|W|, the
    share of the weight that is matched, in size and sign, by the edge back.
    """
    pre, post, weight, _ = edge_arrays(circuit)
    # The edges are sorted by sender, so this takes less than half the memory of `circuit.weights`.
    starts = np.append(0, np.bincount(pre, minlength=len(circuit)).cumsum()).astype(np.int32)
    content = np.where(pre == post, 0, weight), post.astype(np.int32), starts
    weights = sparse.csr_array(content, shape=(len(circuit), len(circuit)))
    weights.sum_duplicates()
    weights.eliminate_zeros()
    if not weights.nnz:
        return np.nan, np.nan
    total = np.abs(weights.data).sum()
    returned = weights.multiply(weights.astype(bool).T)
    matched = abs(returned).sum() - abs(returned - returned.T).sum() / 2
    return returned.nnz / weights.nnz, float(np.clip(matched / total, 0, 1))
