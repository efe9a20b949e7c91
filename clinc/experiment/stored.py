"""Protocols as JSON. The names of types and fields here are part of the recording format."""

import base64
import json
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NoReturn

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Seconds
from clinc.circuit import Circuit, edge_arrays, gap_arrays
from clinc.circuit.circuit import assemble, edge_parameter
from clinc.circuit.edges import PARAMETERS, edge_records
from clinc.experiment.controllers import PID, PythonController
from clinc.experiment.interventions import ClosedLoop, OpenLoop, Replay
from clinc.experiment.protocol import Protocol
from clinc.experiment.signals import Gaussian, Pulse, Waveform
from clinc.models import NodeModel
from clinc.models.base import MODELS

_TYPES = {
    kind.__name__: kind
    for kind in (Protocol, OpenLoop, ClosedLoop, PID, PythonController, Gaussian, Pulse, Waveform)
}
# Users may have stored models of their own under these names. Ours have these parameters.
_HALLMARKS = {"rate": "rectify", "graded": "capacitance_pF"}


def to_json(value: Any) -> str:
    """A protocol or its parts as text. Of a Python controller, only the name is kept."""
    return json.dumps(_encoded(value), ensure_ascii=True, separators=(",", ":"))


def from_json(text: str) -> Any:
    """Read what `to_json` wrote. Nothing in the text is executed."""
    try:
        return _decoded(json.loads(text))
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ClincError(f"The recording's protocol is damaged ({error!r}).") from None


@dataclass(frozen=True)
class _AbsentLaw:
    name: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ClincError(
            f"The controller '{self.name}' was a Python function, which a recording does not "
            "store. Call simulate with it again."
        )


class _AbsentModel(NodeModel):
    """Stands in for a user's model, so that the recording opens without it."""

    def __init__(self, stored: dict[str, Any]) -> None:
        self.__dict__["stored"] = stored

    def per_node(self, *_: Any) -> NoReturn:  # type: ignore[override]
        raise ClincError(
            f"This recording was made with the model '{vars(self)['stored']['kind']}'. "
            "Import the module that defines it before reading the recording."
        )


def _encoded(value: Any) -> Any:
    if isinstance(value, Seconds):
        return {"type": "time", "seconds": float(value)}
    if isinstance(value, Circuit):
        return _encoded_circuit(value)
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"type": "array", "shape": value.shape, "float64": data}
    if isinstance(value, _AbsentModel):
        return vars(value)["stored"]
    if isinstance(value, NodeModel):
        return {"type": "model", "kind": value.kind, "parameters": _fields(value)}
    if isinstance(value, dict):
        return {"type": "by node", "values": {key: _encoded(item) for key, item in value.items()}}
    if isinstance(value, tuple):
        return [_encoded(item) for item in value]
    if callable(value):
        name = value.name if isinstance(value, _AbsentLaw) else getattr(value, "__name__", None)
        return {"type": "function", "name": name or type(value).__name__}
    if is_dataclass(value):
        return {"type": type(value).__name__} | _fields(value)
    return value


def _encoded_circuit(circuit: Circuit) -> dict[str, Any]:
    edges = zip(*(column.tolist() for column in edge_arrays(circuit)), strict=True)
    junctions = zip(*(column.tolist() for column in gap_arrays(circuit)), strict=True)
    gaps = [(circuit.nodes[a], circuit.nodes[b], weight) for a, b, weight in junctions]
    stored = {"type": "Circuit", "nodes": circuit.nodes, "edges": list(edges), "gaps": gaps}
    parameters = {name: edge_parameter(circuit, name) for name in PARAMETERS}
    return stored | {
        name: _encoded(values) for name, values in parameters.items() if np.isfinite(values).any()
    }


def _decoded_circuit(
    nodes: list[str], edges: list[Any], gaps: list[Any], parameters: dict[str, Any]
) -> Circuit:
    index = {name: k for k, name in enumerate(nodes)}
    junctions = [(index[first], index[second], weight) for first, second, weight in gaps]
    return assemble(
        nodes,
        edge_records(*np.reshape(edges, (-1, 4)).T, **parameters),
        edge_records(*np.reshape(junctions, (-1, 3)).T),
    )


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: _encoded(getattr(value, field.name)) for field in fields(value)}


def _decoded(value: Any) -> Any:
    match value:
        case list():
            return tuple(_decoded(item) for item in value)
        case {"type": "time", "seconds": amount}:
            return Seconds(amount)
        case {"type": "Circuit", "nodes": nodes, "edges": edges, "gaps": gaps, **members}:
            return _decoded_circuit(nodes, edges, gaps, _members(members))
        case {"type": "array", "shape": shape, "float64": data}:
            return np.frombuffer(base64.b64decode(data), "<f8").reshape(shape)
        case {"type": "model", "kind": kind, "parameters": parameters}:
            known = _is_defined(kind, parameters)
            return MODELS[kind](**_members(parameters)) if known else _AbsentModel(value)
        case {"type": "by node", "values": values}:
            return _members(values)
        case {"type": "function", "name": name}:
            return _AbsentLaw(name)
        case {"type": "Replay", **members}:
            return Replay._of(**_members(members))
        case {"type": kind, **members}:
            return _TYPES[kind](**_members(members))
    return value


def _is_defined(kind: str, parameters: dict[str, Any]) -> bool:
    if kind not in MODELS:
        return False
    hallmark = _HALLMARKS.get(kind)
    return hallmark in parameters or hallmark not in MODELS[kind].__dataclass_fields__


def _members(members: dict[Any, Any]) -> dict[str, Any]:
    return {name: _decoded(item) for name, item in members.items()}
