"""How far a circuit's directed edges are returned."""

import numpy as np
from scipy import sparse

from clinc.circuit.circuit import Circuit


def mutuality(circuit: Circuit) -> tuple[float, float]:
    """The reciprocity and the symmetry, both without self-loops; NaN if that leaves no edges.

    Reciprocity is the share of edges that have one back. Symmetry is 1 − Σ|W − Wᵀ| / 2Σ|W|, the
    share of the weight that is matched, in size and sign, by the edge back.
    """
    weights = circuit.weights
    weights = weights - sparse.diags_array(weights.diagonal())
    if not weights.nnz:
        return np.nan, np.nan
    back = weights.T.tocsr()
    reciprocity = weights.astype(bool).multiply(back.astype(bool)).nnz / weights.nnz
    return reciprocity, max(0.0, float(1 - abs(weights - back).sum() / (2 * abs(weights).sum())))
