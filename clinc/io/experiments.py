"""Experiment files: a circuit, hypotheses, models and conditions, in TOML."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from clinc._base.errors import ClincError, require_known, suggestion
from clinc._base.kinds import OWN_KINDS
from clinc.circuit import Circuit
from clinc.experiment.cells import Activate, Silence
from clinc.experiment.controllers import PID
from clinc.experiment.designed import LQR, AutoPID
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop, injected_nodes
from clinc.experiment.signals import Gaussian, Pulse, Waveform
from clinc.io.arguments import require_arguments, require_keys
from clinc.io.cell_types import CellNames, cell_types
from clinc.io.circuits import is_file, read_circuit
from clinc.io.devices import devices_from
from clinc.io.hypotheses import read_hypotheses
from clinc.io.text import read_text
from clinc.models import NodeModel
from clinc.models.base import named_model

FORMAT_VERSION = 1
_INTERVENTIONS = {
    "open_loop": OpenLoop,
    "closed_loop": ClosedLoop,
    "activate": Activate,
    "silence": Silence,
}
_SIGNALS = (
    "signal",
    {"gaussian": Gaussian, "pulse": Pulse, "waveform": Waveform},
)
_PARTS: dict[str, tuple[str, Mapping[str, type]]] = {
    "current": _SIGNALS,
    "target": _SIGNALS,
    "controller": ("controller", {"pid": PID, "auto": AutoPID, "lqr": LQR}),
}


@dataclass(frozen=True)
class Condition:
    """Interventions, and the name of an earlier condition whose current is replayed."""

    interventions: tuple[Intervention, ...]
    replay: str | None


@dataclass(frozen=True)
class Experiment:
    """An experiment file, read and checked. `conditions` is by model, then by name.

    `circuit_table` and `sweep_table` are as written, for a sweep to interpret.
    """

    path: Path
    text: str
    title: str
    question: str
    circuit: Circuit
    hypotheses: dict[str, Circuit]
    models: dict[str, NodeModel]
    conditions: dict[str, dict[str, Condition]]
    simulation: dict[str, Any]
    seed: int
    backend: str
    threshold: float
    bin: Any
    pilot: int | None
    circuit_table: dict[str, Any]
    sweep_table: dict[str, Any]


class _Section(BaseModel):
    model_config = ConfigDict(strict=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, dict):
            require_keys(table, list(cls.model_fields))
        return table


_S = TypeVar("_S", bound=_Section)


class _Circuit(_Section):
    source: str
    nodes: list[str] | None = None
    type: str | None = None
    threshold: float | None = None
    weight: float | None = None
    scale: float | None = None
    delay: Any = None
    sheet: str | None = None
    rows: str | None = None
    pre_column: str | None = None
    post_column: str | None = None
    weight_column: str | None = None
    cells: str | None = None
    sign: bool = False
    inhibitory: list[str] | None = None
    group: str | None = None
    labels: str | None = None
    only: dict[str, Any] | None = None
    undirected: bool | None = None


class _Types(_Section):
    table: str
    column: str


class _Simulation(_Section):
    duration: Any = None
    samples: int | None = None
    sample: Any = None
    dt: Any = None
    trials: int = 1
    record_spikes: bool = True
    seed: int = 0
    backend: str = "auto"


class _Analysis(_Section):
    threshold: float = Field(default=0.1, gt=0, lt=1)
    bin: Any = None
    pilot: int | None = Field(default=None, ge=50)


class _Condition(_Section):
    open_loop: Any = []
    closed_loop: Any = []
    activate: Any = []
    silence: Any = []
    replay: str | None = None


class _File(_Section):
    format_version: int = FORMAT_VERSION
    title: str = ""
    question: str = ""
    circuit: _Circuit
    types: _Types | None = None
    hypotheses: Any = {}
    simulation: _Simulation = _Simulation()
    analysis: _Analysis = _Analysis()
    models: dict[str, dict[str, Any]] = Field(default={"gaussian": {}}, min_length=1)
    conditions: dict[str, _Condition] = Field(default={"passive": _Condition()}, min_length=1)
    devices: dict[str, Any] = {}
    sweep: dict[str, Any] = {}


def read_experiment(path: Path) -> Experiment:
    """Read an experiment; files that it names are looked for beside it."""
    text = read_text(path)
    spec = _parse(text, path)
    circuit_table = spec.circuit.model_dump(exclude_unset=True)
    circuit = circuit_from(circuit_table, path, "circuit")
    with located(path, "hypotheses"):
        hypotheses = _hypotheses(spec.hypotheses, path, circuit)
    names = CellNames(circuit)
    if spec.types is not None:
        with located(path, "types"):
            types = cell_types(circuit, _beside(path, spec.types.table), spec.types.column)
        names = CellNames(circuit, types)
    models, conditions = {}, {}
    for name, table in spec.models.items():
        with located(path, f"models.{name}"):
            parameters = dict(table)
            models[name] = named_model(str(parameters.pop("kind", name)), parameters)
        conditions[name] = _conditions(spec, name, path, names)
    simulation = spec.simulation.model_dump(exclude={"seed", "backend"})
    if spec.devices:
        with located(path, "devices"):
            simulation["devices"] = devices_from(spec.devices, path.parent)
    return Experiment(
        path,
        text,
        spec.title or path.stem,
        spec.question,
        circuit,
        hypotheses,
        models,
        conditions,
        simulation,
        spec.simulation.seed,
        spec.simulation.backend,
        spec.analysis.threshold,
        spec.analysis.bin,
        spec.analysis.pilot,
        circuit_table,
        spec.sweep,
    )


def circuit_from(table: dict[str, Any], path: Path, section: str) -> Circuit:
    """The circuit that a table like [circuit] describes, in the experiment file at `path`."""
    options = _validated(_Circuit, table, path, section).model_dump()
    with located(path, section):
        options["cells"] = options["cells"] and _beside(path, options["cells"])
        return read_circuit(_beside(path, options.pop("source")), **options)


@contextmanager
def located(path: Path, section: str) -> Iterator[None]:
    """Say in which file and section an error arose."""
    try:
        yield
    except ClincError as error:
        raise type(error)(f"{path}, [{section}]: {error}") from None


def _parse(text: str, path: Path) -> _File:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ClincError(
            f'{path} is not valid TOML: {error}. Text and times need quotes, as in "2ms".'
        ) from None
    if table.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ClincError(
            f"{path} has format version {table['format_version']!r}, and this clinc reads "
            f"{FORMAT_VERSION}. Upgrade clinc."
        )
    return _validated(_File, table, path)


def _validated(kind: type[_S], table: Any, path: Path, *within: str) -> _S:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, (*within, *first["loc"])))
        if first["type"] == "value_error":
            place = f", [{key}]" if key else ""
            raise ClincError(f"{path}{place}: {first['ctx']['error']}") from None
        if first["type"] == "missing":
            raise ClincError(f"{path}: the key '{key}' is missing. Add it.") from None
        wanted = "a table" if first["type"] == "model_type" else first["msg"].split(" be ")[-1]
        raise ClincError(f"{path}: {key} is {first['input']!r}, expected {wanted}.") from None


def _beside(path: Path, source: str) -> str:
    return str(path.parent / source) if is_file(path.parent / source) else source


def _hypotheses(given: Any, path: Path, circuit: Circuit) -> dict[str, Circuit]:
    if isinstance(given, str):
        hypotheses = read_hypotheses(_beside(path, given))
    elif isinstance(given, dict) and all(isinstance(arrows, str) for arrows in given.values()):
        hypotheses = {name: Circuit.parse(arrows) for name, arrows in given.items()}
    else:
        raise ClincError('Expected lines such as chain = "A->B->C", or the name of a file.')
    for hypothesis in hypotheses.values():
        circuit.subcircuit(hypothesis.nodes)  # names an unknown node
    return hypotheses


def _conditions(spec: _File, model: str, path: Path, names: CellNames) -> dict[str, Condition]:
    conditions: dict[str, Condition] = {}
    for name, condition in spec.conditions.items():
        with located(path, f"conditions.{name}"):
            interventions = tuple(
                names.resolved(_make(kind, table, key))
                for key, kind in _INTERVENTIONS.items()
                for table in _for_model(_listed(getattr(condition, key)), model, spec.models)
            )
            if condition.replay is not None:
                _require_replayable(condition.replay, conditions)
            conditions[name] = Condition(interventions, condition.replay)
    return conditions


def _listed(tables: Any) -> list[Any]:
    return tables if isinstance(tables, list) else [tables]


def _require_replayable(name: str, earlier: Mapping[str, Condition]) -> None:
    if name not in earlier:
        hint = suggestion(name, earlier) if earlier else "Move this condition below it."
        raise ClincError(f"No earlier condition '{name}' to replay. {hint}")
    if not (earlier[name].replay or injected_nodes(earlier[name].interventions)):
        raise ClincError(f"'{name}' injects no current to replay. Give it a controller.")


def _for_model(value: Any, model: str, models: Mapping[str, Any]) -> Any:
    """Replace each table whose keys name models by its entry for this model."""
    if isinstance(value, list):
        return [_for_model(item, model, models) for item in value]
    if not isinstance(value, dict):
        return value
    if not value.keys() & models.keys():
        return {key: _for_model(item, model, models) for key, item in value.items()}
    if model not in value:
        raise ClincError(f"{value} has no value for the model '{model}'. Add one.")
    return _for_model(value[model], model, models)


def _make(kind: Any, table: Any, name: str) -> Any:
    """An intervention, signal or controller from a table of its arguments."""
    require_arguments(kind, table, name)
    arguments = dict(table)
    for key, value in table.items():
        if key == "controller" or (key in _PARTS and isinstance(value, dict)):
            arguments[key] = _make_part(value, key)
    return kind(**arguments)


def _make_part(table: Any, name: str) -> Any:
    """A signal or controller. Its `kind` may name a class of the user's own that is imported."""
    role, ours = _PARTS[name]
    kinds = {own: kind for (of, own), kind in OWN_KINDS.items() if of == role} | dict(ours)
    chosen = next(iter(ours))
    if isinstance(table, dict):
        table = dict(table)
        chosen = str(table.pop("kind", chosen))
    require_known(chosen, kinds, role)
    return _make(kinds[chosen], table, name)
