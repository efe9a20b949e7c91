"""The commands. They reach the library through `clinc`, which loads only what is used."""

import json
from dataclasses import asdict
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option, Typer

import clinc
from clinc.cli.groups import with_groups
from clinc.cli.options import (
    CircuitOptions,
    Force,
    Hypotheses,
    InterventionOptions,
    Json,
    ModelOptions,
    RunOptions,
    assignment,
)
from clinc.datasets import DEMO
from clinc.errors import ClincError, note

app = Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help="By default, a new folder here.")
]
Backend = Annotated[str, Option(metavar="auto|numpy|cython|cpp", rich_help_panel="Run")]
Bin = Annotated[str | None, Option(metavar="TIME", help="Use means over bins of this width.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"clinc {metadata.version('clinc-neuro')}")
        raise Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, Option("--version", callback=_print_version, help="Print it.")
    ] = False,
) -> None:
    """How is this circuit wired, and which experiment will tell me?"""


@app.command()
def demo(output: Folder = None, force: Force = False, as_json: Json = False) -> None:
    """Study a circuit of the worm, and leave the experiment file for you to change."""
    run(DEMO, output, force, as_json)


@app.command()
def run(
    experiment: Annotated[Path, Argument(help="An experiment file, in TOML.")],
    output: Folder = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run an experiment file into a report, recordings and results."""
    if output is None:
        names = (f"clinc-{experiment.stem}{f'-{k}' * (k > 1)}" for k in count(1))
        output = next(Path(name) for name in names if not Path(name).exists())
    results = clinc.run_experiment(experiment, output, overwrite=force)
    lines = [
        f"{model}, {name}: {_names(condition['plausible'])}"
        for model, found in results["models"].items()
        for name, condition in found["conditions"].items()
        if condition["plausible"] is not None
    ]
    report = str(output / "report.html")
    text = "\n  ".join(["Plausible hypotheses", *lines]) + "\n" if lines else ""
    _emit(as_json, results | {"report": report}, f"{text}Open {report}")


@app.command()
@with_groups
def simulate(
    wiring: CircuitOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ends in .nc or .csv.")],
    node_model: ModelOptions,
    intervention: InterventionOptions,
    timing: RunOptions,
    backend: Backend = "auto",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate a circuit and save the recording."""
    from clinc.io.recordings import require_writable

    circuit = wiring.build()
    require_writable(output, circuit.nodes, force)
    timing.record_spikes &= output.suffix.lower() != ".csv"
    setup = circuit, node_model.build(), intervention.build()
    recording = clinc.simulate(*setup, **asdict(timing), backend=backend)
    clinc.write_recording(recording, output, overwrite=force)
    summary = {
        "output": str(output),
        "nodes": recording.nodes,
        "trials": recording.trials,
        "samples": recording.dataset.sizes["time"],
        "seed": recording.seed,
        "backend": recording.dataset.attrs["backend"],
    }
    text = "Wrote {output}: {trials} × {samples} samples, seed {seed}, back end {backend}."
    _emit(as_json, summary, text.format(**summary))


@app.command()
@with_groups
def export(
    wiring: CircuitOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The project's folder.")],
    node_model: ModelOptions,
    intervention: InterventionOptions,
    timing: RunOptions,
    backend: Annotated[str, Option(hidden=True)] = "cpp",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a simulation as a C++ project that builds and runs without Python."""
    if backend not in ("auto", "cpp"):
        note(f"An export is always C++, so --backend {backend} changes nothing.")
    setup = wiring.build(), node_model.build(), intervention.build()
    clinc.export(*setup, folder=output, overwrite=force, **asdict(timing))
    _emit(as_json, {"output": str(output)}, f"Wrote {output}. In that folder, run: make && ./main")


@app.command()
@with_groups
def predict(
    wiring: CircuitOptions,
    node_model: ModelOptions,
    intervention: InterventionOptions,
    max_lag: Annotated[
        str, Option(metavar="TIME", help="Add cross-correlations to this lag.")
    ] = "0",
    sample: Annotated[str | None, Option(metavar="TIME", help="The recording's interval.")] = None,
    dt: Annotated[
        str | None, Option(metavar="TIME", help="Predict this time step exactly.")
    ] = None,
    bin: Bin = None,
    as_json: Json = False,
) -> None:
    """Predict the covariance and correlation under an intervention."""
    setup = wiring.build(), node_model.build(), intervention.build()
    prediction = clinc.predict(*setup, max_lag=max_lag, sample=sample, dt=dt, bin=bin)
    nodes = setup[0].nodes
    tables = {name: getattr(prediction, name) for name in ("mean", "covariance", "correlation")}
    result: dict[str, Any] = {"nodes": nodes}
    result |= {name: table.to_numpy().tolist() for name, table in tables.items()}
    lags = prediction.cross_correlation(nodes[0], nodes[0]).index
    if len(lags) > 1:
        import pandas as pd

        lagged = [[prediction.cross_correlation(pre, post) for pre in nodes] for post in nodes]
        result["lags"] = lags.tolist()
        result["cross_correlation"] = [[series.tolist() for series in row] for row in lagged]
        pairs = [
            series for k, row in enumerate(lagged) for series in row[: max(k, len(nodes) == 1)]
        ]
        tables["cross-correlation by lag (s)"] = pd.concat(pairs, axis=1).rename_axis(None)
    text = (f"{name}\n{(table.round(6) + 0).to_string()}" for name, table in tables.items())
    _emit(as_json, result, "" if as_json else "\n\n".join(text))


@app.command()
def design(hypotheses: Hypotheses, as_json: Json = False) -> None:
    """Rank interventions by how well they tell the hypotheses apart."""
    table = clinc.rank_interventions(clinc.read_hypotheses(hypotheses))
    rows = table[["kind", "node", "bits"]].to_dict("records")
    lines = [f"{row['bits']:7.4f}  {row['kind']} {row['node'] or ''}".rstrip() for row in rows]
    _emit(as_json, {"interventions": rows}, "\n".join(["   bits  intervention", *lines]))


@app.command()
def identify(
    hypotheses: Hypotheses,
    recordings: Annotated[
        list[Path] | None, Argument(help="netCDF, which knows its condition, or passive CSV.")
    ] = None,
    open_loop: Annotated[list[str] | None, Option(metavar="NODE=FILE", help="Repeats.")] = None,
    closed_loop: Annotated[list[str] | None, Option(metavar="NODE=FILE", help="Repeats.")] = None,
    threshold: Annotated[float, Option(help="Pairs with a larger |r| count as correlated.")] = 0.1,
    bin: Bin = None,
    sweep: Annotated[bool, Option("--sweep", help="Also try thresholds from 0 to 1.")] = False,
    as_json: Json = False,
) -> None:
    """Say which hypotheses the recordings leave plausible."""
    candidates = clinc.read_hypotheses(hypotheses)
    stated: dict[Path, list[Any]] = {path: [] for path in recordings or ()}
    for kind, option, entries in (
        (clinc.OpenLoop, "--open-loop", open_loop),
        (clinc.ClosedLoop, "--closed-loop", closed_loop),
    ):
        for node, file in (assignment(entry, option, "NODE=FILE") for entry in entries or ()):
            stated.setdefault(Path(file).expanduser(), []).append(kind(node))
    data = [_read_under(path, interventions) for path, interventions in stated.items()]
    found = clinc.match_hypotheses(candidates, data, threshold=threshold, bin=bin)
    result: dict[str, Any] = {
        "plausible": found.plausible,
        "estimate": found.estimate,
        "threshold": threshold,
    }
    text = f"Plausible at |r| > {threshold:g}: {_names(found.plausible)}"
    if sweep:
        table = found.sweep()
        spans = {
            name: table.index[fits][[0, -1]].tolist() for name, fits in table.items() if fits.any()
        }
        result["sweep"] = spans
        text += "".join(
            f"\n  {low:.3f} to {high:.3f}: {name}" for name, (low, high) in spans.items()
        )
    _emit(as_json, result, text)


def _read_under(path: Path, stated: list[Any]) -> "clinc.Recording":
    """A recording under the interventions that were stated for it, unless it knows better."""
    recording = clinc.read_recording(path)
    if not stated:
        return recording
    if recording.circuit is None and not recording.interventions:
        return recording.under(*stated)
    known = {(type(item), getattr(item, "node", None)) for item in recording.interventions}
    if not known >= {(type(item), item.node) for item in stated}:
        raise ClincError(f"{path} was recorded under another condition. Pass it without an option.")
    return recording


def _names(names: list[str]) -> str:
    rest = [f"and {len(names) - 8} more, which --json lists"] * (len(names) > 8)
    return "; ".join(names[:8] + rest) or "none"


def _emit(as_json: bool, result: dict[str, Any], text: str) -> None:
    print(json.dumps(result, allow_nan=False) if as_json else text)
