"""Circuits stored as arrays beside a protocol, since a whole brain is too large for its text."""

import json
import weakref
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc.circuit import Circuit
from clinc.circuit.circuit import assemble
from clinc.circuit.derived import digest_of
from clinc.circuit.edges import edge_records

_TYPE = "attached circuit"
_PREFIX = "wiring"
# Each part cut from a recording reads the protocol afresh, and should not rebuild the circuit.
_alive: weakref.WeakValueDictionary[str, Circuit] = weakref.WeakValueDictionary()


def attached(circuit: Circuit, variables: dict[str, Any]) -> dict[str, Any]:
    """Enter views of the edges in `variables`, and return what stands for them in the text."""
    digest = digest_of(circuit)
    _alive[digest] = circuit
    for part, rows in (("edge", circuit._edges), ("gap", circuit._gaps)):
        dimension = f"{_PREFIX}_{digest[:8]}_{part}"
        for column in (rows.dtype.names or ()) if len(rows) else ():
            variables[f"{dimension}_{column}"] = dimension, rows[column]
    return {"type": _TYPE, "digest": digest, "nodes": circuit.nodes}


def is_attached(name: object) -> bool:
    """Whether a variable of a recording holds part of a circuit."""
    return str(name).startswith(f"{_PREFIX}_")


def with_circuits(text: str, dataset: xr.Dataset | None) -> Any:
    """Parse JSON, with the circuits that it refers to taken from `dataset`."""

    def resolved(stored: dict[str, Any]) -> Any:
        if stored.get("type") != _TYPE:
            return stored
        digest = stored["digest"]
        if (circuit := _alive.get(digest)) is None:
            parts = (_rows(dataset, f"{_PREFIX}_{digest[:8]}_{part}_") for part in ("edge", "gap"))
            circuit = assemble(stored["nodes"], *parts)
            if digest_of(circuit) != digest:
                raise ClincError(
                    f"The recording's circuit was changed or dropped. Keep its variables "
                    f"{_PREFIX}_… as they are."
                )
            _alive[digest] = circuit
        return circuit

    return json.loads(text, object_hook=resolved)


def _rows(dataset: xr.Dataset | None, prefix: str) -> np.ndarray:
    columns: dict[str, Any] = dict.fromkeys(["pre", "post", "weight"], np.zeros(0))
    for name, variable in () if dataset is None else dataset.variables.items():
        if str(name).startswith(prefix):
            columns[str(name).removeprefix(prefix)] = variable.values
    return edge_records(**columns)
