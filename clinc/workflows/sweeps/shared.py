"""Large circuits, which go to each worker once, and not with every batch."""

import functools
import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from clinc.circuit import Circuit, edge_arrays

Recipe: TypeAlias = tuple[Callable[..., Circuit], tuple[Any, ...]]
"""A function and its arguments, with which a worker finds a circuit that it was given."""

HELD: dict[str, Circuit] = {}
"""In a cluster's worker: the circuits of the sweeps that are running."""
_FEWEST_EDGES, _MOST_CIRCUITS = 50_000, 4


def worth_sharing(circuits: Iterable[Any]) -> list[Circuit]:
    """The large ones, unless they are so many that a worker should not hold them all."""
    distinct = {id(each): each for each in circuits if isinstance(each, Circuit)}.values()
    large = [each for each in distinct if len(edge_arrays(each)[0]) >= _FEWEST_EDGES]
    return large if len(large) <= _MOST_CIRCUITS else []


def held(name: str) -> Circuit:
    """The circuit that this worker holds under that name."""
    return HELD[name]


def through_files(circuit: Circuit, folder: Path) -> Recipe:
    """Save it in an empty `folder`. Local workers map the edges, and so share their memory."""
    np.save(folder / "edges.npy", circuit._edges)
    np.save(folder / "gaps.npy", circuit._gaps)
    (folder / "nodes.json").write_text(json.dumps(circuit.nodes))
    return _mapped, (folder,)


@functools.cache
def _mapped(folder: Path) -> Circuit:
    circuit = Circuit.__new__(Circuit)  # the edges are in their canonical form already
    circuit._nodes = tuple(json.loads((folder / "nodes.json").read_text()))
    circuit._edges = np.asarray(np.load(folder / "edges.npy", mmap_mode="r"))
    circuit._gaps = np.load(folder / "gaps.npy")
    return circuit
