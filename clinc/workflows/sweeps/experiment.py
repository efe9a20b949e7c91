"""An experiment file as a sweep: its models and conditions, and the axes of its [sweep] table."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from clinc._base.amounts import TIME, Amount, amount_like, as_amount
from clinc._base.errors import ClincError, suggestion
from clinc._base.units import Seconds, count, number, seconds
from clinc.circuit import Circuit
from clinc.io.experiments import Experiment, circuit_from, located, read_experiment
from clinc.workflows.sweeps.axes import require_size
from clinc.workflows.sweeps.grid import Grid
from clinc.workflows.sweeps.measures import DEFAULT_MEASURES, BuiltIn, fixed_circuits
from clinc.workflows.sweeps.run import Running, Summary, run_sweep, sample_of

_KEYS = ("circuits", "measures")
_RANGE = ("from", "to", "count", "log")
_INHERITED = ("weight", "scale", "delay")


def sweep_experiment(path: Path, how: Running) -> Summary:
    """Run the sweep of an experiment file. Without further axes, its points are `clinc run`'s."""
    experiment = read_experiment(path)
    table = experiment.sweep_table
    with located(path, "sweep"):
        axes = dict(_axes({key: value for key, value in table.items() if key not in _KEYS}))
    circuits = _circuits(experiment, axes)
    names = next(iter(experiment.conditions.values()))
    conditions = {name: partial(_interventions, experiment, name) for name in names}
    settings = experiment.simulation | {"seed": experiment.seed}
    with located(path, "sweep"):
        hypotheses = experiment.hypotheses or fixed_circuits(circuits)
        measure = BuiltIn.of(table.get("measures", DEFAULT_MEASURES), experiment.bin, hypotheses)
        grid = Grid((circuits, experiment.models, conditions), axes, settings, measure)
    for k, name in enumerate(names):  # one that can never run is a mistake in the file
        with located(path, f"conditions.{name}"):
            sample_of(grid, grid.points_at("condition", k))
    return run_sweep(grid, measure, experiment.backend, how)


def _interventions(experiment: Experiment, name: str, model: str) -> list[Any]:
    condition = experiment.conditions[model][name]
    return [*condition.interventions, *([condition.replay] if condition.replay else [])]


def _axes(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes tables of a dotted name, so those are joined again."""
    for key, value in table.items():
        name = prefix + key
        dotted = isinstance(value, dict) and value.keys() & _INHERITED
        if name in ("circuit", "measure") and not dotted:
            raise ClincError(f"Unknown key '{key}'. {suggestion(key, _KEYS)}")
        if not isinstance(value, dict) or not value:
            yield name, value
        elif value.keys() & _RANGE:
            yield name, _range(value, name)
        else:
            yield from _axes(value, f"{name}.")


def _range(table: Mapping[str, Any], name: str) -> list[Any]:
    if table.keys() - {"log"} != set(_RANGE[:3]) or not isinstance(table.get("log", False), bool):
        raise ClincError(
            f"{name} is {table}, expected a list, or a range such as "
            "{ from = 1, to = 100, count = 5 } with an optional log = true."
        )
    first, last = _ends(table, name)
    require_size(size := count(table["count"], f"{name}.count", low=2))
    if table.get("log") and first * last <= 0:
        raise ClincError(f"The logarithmic range of {name} cannot include zero. Move its ends.")
    values = (np.geomspace if table.get("log") else np.linspace)(first, last, size)
    if isinstance(first, Seconds):
        return [Seconds(f"{value:.12g}") for value in values]
    if isinstance(first, Amount):
        return [repr(Amount.of(float(f"{value:.12g}"), first.powers)) for value in values]
    rounded = [float(f"{value:.12g}") if table.get("log") else round(value, 12) for value in values]
    whole = all(isinstance(table[key], int) for key in ("from", "to"))
    return list(map(int if whole and all(x == int(x) for x in rounded) else float, rounded))


def _ends(table: Mapping[str, Any], name: str) -> Iterator[float]:
    """Plain numbers, or else times or other values with one unit."""
    ends = {f"{name}.{key}": table[key] for key in ("from", "to")}
    texts = [end for end in ends.values() if isinstance(end, str)]
    unit = as_amount(texts[0]) if texts else None
    for label, end in ends.items():
        if not texts:
            yield number(end, label)
        elif unit is None or unit.powers == TIME:
            yield seconds(end, label)
        else:
            yield amount_like(unit, end, label)


def _circuits(experiment: Experiment, axes: Mapping[str, Any]) -> Any:
    base, path = experiment.circuit_table, experiment.path
    swept = {name.removeprefix("circuit.") for name in axes}
    given = experiment.sweep_table.get("circuits")
    if given is None:
        reshaped = swept & {"weight", "scale"}
        return _circuit(base, swept, path, "circuit") if reshaped else experiment.circuit
    if not isinstance(given, dict) or not all(isinstance(v, str | dict) for v in given.values()):
        raise ClincError(f'{path}, [sweep.circuits]: Expected lines such as chain = "A->B->C".')
    circuits = {}
    for name, entry in given.items():
        own = {"source": entry} if isinstance(entry, str) else entry
        kept = {key: base[key] for key in base if key in _INHERITED or "source" not in own}
        circuits[name] = _circuit(kept | own, swept, path, f"sweep.circuits.{name}")
    return circuits


def _circuit(table: dict[str, Any], swept: set[str], path: Path, section: str) -> Any:
    """An axis takes the place of the file's own weight or scale, and the other stays in force."""
    if not swept & {"weight", "scale"}:
        return circuit_from(table, path, section)
    circuit = circuit_from({key: table[key] for key in table if key != "scale"}, path, section)
    if "scale" in swept or "scale" not in table:
        return circuit

    def weighted(weight: float) -> Circuit:
        return circuit.with_weight(weight).scaled(table["scale"])

    return weighted
