"""Protocols as JSON. The names of types and fields here are part of the recording format."""

import base64
import json
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from clinc._base.amounts import Amount
from clinc._base.errors import ClincError
from clinc._base.kinds import OWN_KINDS
from clinc._base.units import Seconds
from clinc.circuit import Circuit, edge_arrays, gap_arrays
from clinc.circuit.circuit import assemble, edge_parameter
from clinc.circuit.edges import PARAMETERS, edge_records
from clinc.experiment.attached import attached, with_circuits
from clinc.experiment.cells import Activate, Silence
from clinc.experiment.controllers import PID, Controller, PythonController
from clinc.experiment.designed import LQR, AutoPID, LQRDesign
from clinc.experiment.devices.actuator import Actuator
from clinc.experiment.devices.devices import Devices
from clinc.experiment.devices.electrode import Electrode
from clinc.experiment.devices.fibre import Fibre
from clinc.experiment.devices.indicator import Indicator
from clinc.experiment.devices.light import Light
from clinc.experiment.devices.opsin import Opsin
from clinc.experiment.devices.sensor import Sensor
from clinc.experiment.devices.spot import Spot
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import Replay
from clinc.experiment.signals import Gaussian, Pulse, Signal, Waveform
from clinc.models.base import MODELS, NodeModel

_TYPES = {
    kind.__name__: kind
    for kind in (Protocol, OpenLoop, ClosedLoop, PID, PythonController, Gaussian, Pulse, Waveform)
} | {"Activate": Activate, "Silence": Silence}
_TYPES |= {
    kind.__name__: kind for kind in (Devices, Opsin, Light, Fibre, Spot, Indicator, Electrode)
}
_TYPES |= {kind.__name__: kind for kind in (AutoPID, LQR, LQRDesign)}
_ROLES: dict[str, Any] = {"signal": Signal, "controller": Controller, "intervention": Intervention}
_ROLES |= {"actuator": Actuator, "light": Light, "sensor": Sensor | Electrode}
# Users may have stored models of their own under these names. Ours have these parameters.
_HALLMARKS = {"rate": "rectify", "graded": "capacitance_pF", "cells": "synapse_mV"}


def to_json(value: Any, variables: dict[str, Any] | None = None) -> str:
    """A protocol or its parts as text. Of a Python controller, only the name is kept.

    Given `variables`, circuits go there as arrays, for the dataset that will hold the text.
    """

    def encode(circuit: Any) -> dict[str, Any]:
        if not isinstance(circuit, Circuit):
            raise TypeError(f"Object of type {type(circuit).__name__} is not JSON serializable")
        return _encoded_circuit(circuit) if variables is None else attached(circuit, variables)

    return json.dumps(_encoded(value), ensure_ascii=True, separators=(",", ":"), default=encode)


def from_json(text: str, dataset: xr.Dataset | None = None) -> Any:
    """Read what `to_json` wrote. Nothing in the text is executed."""
    try:
        return _decoded(with_circuits(text, dataset))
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


class _Absent:
    """Stands in for a user's own kind, so that the recording opens without it."""

    code = "absent"
    _base: Any = None  # the kind whose fields it has

    def __init__(self, stored: dict[str, Any]) -> None:
        shared = [field.name for field in fields(self._base)] if self._base else []
        vars(self).update(_members({name: stored["parameters"][name] for name in shared}))
        vars(self)["stored"] = stored

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        stored = vars(self)["stored"]
        raise ClincError(
            f"This recording was made with the {stored['type']} '{stored['kind']}'. "
            "Import the module that defines it before reading the recording."
        )

    per_node = variables = average = course = transfer = steady = transmittance = _refuse

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Absent) and vars(self)["stored"] == vars(other)["stored"]

    def __repr__(self) -> str:
        return f"<{vars(self)['stored']['kind']}, which is not imported>"


class _AbsentModel(_Absent, NodeModel):  # type: ignore[misc]
    pass


class _AbsentSignal(_Absent, Signal):  # type: ignore[misc]
    pass


class _AbsentController(_Absent, Controller):  # type: ignore[misc]
    _base = Controller


class _AbsentActuator(_Absent, Actuator):  # type: ignore[misc]
    _base = Actuator


class _AbsentLight(_Absent, Light):  # type: ignore[misc]
    pass


class _AbsentSensor(_Absent, Sensor):  # type: ignore[misc]
    pass


_ABSENT = {
    "signal": _AbsentSignal,
    "controller": _AbsentController,
    "actuator": _AbsentActuator,
    "light": _AbsentLight,
    "sensor": _AbsentSensor,
}


def _encoded(value: Any) -> Any:
    if isinstance(value, Seconds):
        return {"type": "time", "seconds": float(value)}
    if isinstance(value, Amount):
        return repr(value)
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.astype("<f8").tobytes()).decode()
        return {"type": "array", "shape": value.shape, "float64": data}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, _Absent):
        return vars(value)["stored"]
    if isinstance(value, NodeModel):
        return {"type": "model", "kind": value.kind, "parameters": _fields(value)}
    if type(value) not in (*_TYPES.values(), Replay):
        for role, base in _ROLES.items():
            if isinstance(value, base):
                return {"type": role, "kind": type(value).__name__, "parameters": _fields(value)}
    if isinstance(value, dict):
        return {"type": "by node", "values": {key: _encoded(item) for key, item in value.items()}}
    if isinstance(value, tuple | list):
        return [_encoded(item) for item in value]
    if callable(value):
        name = value.name if isinstance(value, _AbsentLaw) else getattr(value, "__name__", None)
        return {"type": "function", "name": name or type(value).__name__}
    if is_dataclass(value):
        members = _fields(value)
        for name in ("linear_gaps", "mean_rates", "devices", "calibration", "i_within_nodes"):
            if members.get(name, True) is None:  # earlier releases can do without
                del members[name]
        return {"type": type(value).__name__} | members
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
        case {"type": role, "kind": kind, "parameters": parameters}:
            if (role, kind) in OWN_KINDS:
                return OWN_KINDS[role, kind](**_members(parameters))
            if role == "intervention":  # without it, nothing says what was done
                _Absent(value)._refuse()
            return _ABSENT[role](value)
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
