"""What takes a pass over all edges to find, found once for each circuit."""

import functools
import hashlib
import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

from clinc._base.units import Floats
from clinc.circuit.circuit import Circuit, edge_arrays

_T = TypeVar("_T")


def once_per_circuit(function: Callable[[Circuit], _T]) -> Callable[[Circuit], _T]:
    """Keep the result for as long as the circuit lives. It must not refer to the circuit."""
    found: dict[int, _T] = {}  # by identity, since comparing circuits is itself such a pass

    @functools.wraps(function)
    def remembered(circuit: Circuit) -> _T:
        if id(circuit) not in found:
            found[id(circuit)] = function(circuit)
            weakref.finalize(circuit, found.pop, id(circuit), None)
        return found[id(circuit)]

    return remembered


@once_per_circuit
def node_index(circuit: Circuit) -> dict[str, int]:
    """The position of each node."""
    return {node: k for k, node in enumerate(circuit.nodes)}


@once_per_circuit
def distinct_delays(circuit: Circuit) -> Floats:
    """The delays that occur, in seconds."""
    delays = edge_arrays(circuit)[3]
    return delays[:1].copy() if (delays == delays[:1]).all() else pd.unique(delays)


@once_per_circuit
def digest_of(circuit: Circuit) -> str:
    """A name that equal circuits share, and no others."""
    digest = hashlib.sha256(repr((circuit.nodes, circuit._edges.dtype.names)).encode())
    for rows in (circuit._edges, circuit._gaps):
        digest.update(f"{len(rows)}\0".encode())
        digest.update(np.ascontiguousarray(rows).data)
    return digest.hexdigest()[:32]
