"""What the connectome alone says of the effect of one cell on another, if cells are linear."""

import math

import numpy as np
from scipy import sparse

from clinc._base.errors import note
from clinc._base.progress import progress_bar
from clinc._base.units import Floats
from clinc.circuit import Circuit, edge_arrays
from clinc.models import NodeModel

LARGEST_RADIUS = 0.9
_WARMING, _WATCHED = 20, 20  # steps of the power iteration
_TOLERANCE, _LONGEST_PATH = 1e-6, 1000
_TOGETHER = 16  # readouts


def rate_coupling(circuit: Circuit, model: NodeModel) -> sparse.csc_array:
    """W, as ``[post, pre]``: the Hz that a cell far above threshold gains from a Hz of another.

    Each spike gives a mean input of synapses × `synapse_mV` × τₛ, which the gain turns into a rate.
    """
    nodes, (pre, post, weight, _) = circuit.nodes, edge_arrays(circuit)
    values = model.per_node("synapse_mV", nodes)[pre]
    values *= weight
    values *= (model.gain(nodes) * model.per_node("tau_synapse", nodes))[post]
    starts = np.searchsorted(pre, np.arange(len(nodes) + 1)).astype(np.int32)
    return sparse.csc_array((values, post.astype(np.int32), starts), (len(nodes), len(nodes)))


def stabilising_scale(coupling: sparse.sparray) -> float:
    """1, or the smaller factor that brings the spectral radius down to `LARGEST_RADIUS`."""
    vector, growth = np.random.default_rng(0).random(coupling.shape[0]), []
    for _ in range(_WARMING + _WATCHED):
        vector = coupling @ vector
        if not (size := np.linalg.norm(vector)):
            return 1.0
        vector /= size
        growth.append(math.log(size))
    return min(1.0, LARGEST_RADIUS / math.exp(np.mean(growth[_WARMING:])))


def path_sums(
    coupling: sparse.sparray, readouts: sparse.sparray, sent: sparse.sparray, progress: bool
) -> Floats:
    """``[source, readout]``: readouts·(W + W² + …)·sent, for rows of each over all cells.

    The sum runs backwards from the readouts, so more sources cost nothing.
    """
    found = []
    with progress_bar("Predicting", progress) as report:
        for first in range(0, readouts.shape[0], _TOGETHER):
            term = np.ascontiguousarray(readouts[first : first + _TOGETHER].toarray().T)
            found.append(sent @ _series(coupling.T, term))
            report(min(1, (first + _TOGETHER) / readouts.shape[0]))
    return np.hstack(found)


def _series(matrix: sparse.sparray, term: Floats) -> Floats:
    total = np.zeros_like(term)
    for _ in range(_LONGEST_PATH):
        term = matrix @ term
        total += term
        if np.all(np.abs(term).max(axis=0) <= _TOLERANCE * np.abs(total).max(axis=0)):
            return total
    note("The linear theory reaches no steady state on this circuit, so it predicts nothing.")
    return np.full_like(total, np.nan)
