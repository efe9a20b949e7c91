"""The commands that simulate and predict."""

from dataclasses import asdict
from functools import partial
from itertools import count
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import clinc
from clinc._base.errors import note
from clinc.cli.app import command
from clinc.cli.cell_options import CellOptions
from clinc.cli.devices import DeviceOptions
from clinc.cli.options import (
    Bin,
    CircuitOptions,
    Force,
    InterventionOptions,
    Json,
    ModelOptions,
    RunOptions,
)
from clinc.cli.outputs import emit, some_names
from clinc.io.atomic import rescued

Folder = Annotated[
    Path | None, Option("--output", "-o", metavar="DIR", help="By default, a new folder here.")
]
Backend = Annotated[str, Option(metavar="auto|numpy|cython|cpp", rich_help_panel="Run")]


@command("-o demo")
def demo(output: Folder = None, force: Force = False, as_json: Json = False) -> None:
    """Study a circuit of the worm, and leave the experiment file for you to change."""
    from clinc.report.demo import demo_file

    with demo_file() as experiment:
        run(experiment, output, force, as_json)


@command("demo/experiment.toml -o again")
def run(
    experiment: Annotated[Path, Argument(help="An experiment file, in TOML.")],
    output: Folder = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run an experiment file into a report, recordings and results."""
    from clinc.report.results import conclusions, judged

    if output is None:
        names = (f"clinc-{experiment.stem}{f'-{k}' * (k > 1)}" for k in count(1))
        output = next(Path(name) for name in names if not Path(name).exists())
    results = clinc.run_experiment(experiment, output, overwrite=force)
    lines = [
        f"  {model}, {name}: {some_names(condition['plausible'])}"
        for model, name, condition in judged(results)
    ]
    report = str(output / "report.html")
    lines = [*["Plausible hypotheses"] * bool(lines), *lines, *conclusions(results)]
    emit(as_json, results | {"report": report}, "\n".join([*lines, f"Open {report}"]))


@command('"A->B->C" --delay 2ms --closed-loop B --hold 50ms -o closed.nc')
def simulate(
    wiring: CircuitOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ends in .nc or .csv.")],
    node_model: ModelOptions,
    intervention: InterventionOptions,
    cell_options: CellOptions,
    devices: DeviceOptions,
    timing: RunOptions,
    backend: Backend = "auto",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Simulate a circuit and save the recording."""
    from clinc.io.recording_writer import require_writable

    setup = cell_options.setup(wiring, node_model, intervention)
    require_writable(output, setup[0].nodes, force)
    timing.record_spikes &= output.suffix.lower() != ".csv"
    recording = clinc.simulate(*setup, devices=devices.build(), **asdict(timing), backend=backend)
    write = partial(clinc.write_recording, recording, overwrite=force)
    rescued(write, output, otherwise=f"--seed {recording.seed} gives the same recording again.")
    summary = {
        "output": str(output),
        "nodes": recording.nodes,
        "trials": recording.trials,
        "samples": recording.dataset.sizes["time"],
        "seed": recording.seed,
        "backend": recording.dataset.attrs["backend"],
    }
    text = "Wrote {output}: {trials} × {samples} samples, seed {seed}, back end {backend}."
    emit(as_json, summary, text.format(**summary))


@command('"A->B->C" --model lif -o project')
def export(
    wiring: CircuitOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="The project's folder.")],
    node_model: ModelOptions,
    intervention: InterventionOptions,
    cell_options: CellOptions,
    devices: DeviceOptions,
    timing: RunOptions,
    backend: Annotated[str, Option(hidden=True)] = "cpp",
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a simulation as a C++ project that builds and runs without Python."""
    if backend not in ("auto", "cpp"):
        note(f"An export is always C++, so --backend {backend} changes nothing.")
    setup = cell_options.setup(wiring, node_model, intervention)
    clinc.export(*setup, devices=devices.build(), folder=output, overwrite=force, **asdict(timing))
    emit(as_json, {"output": str(output)}, f"Wrote {output}. In that folder, run: make && ./main")


@command('"A->B->C" --closed-loop B --hold 50ms')
def predict(
    wiring: CircuitOptions,
    node_model: ModelOptions,
    intervention: InterventionOptions,
    devices: DeviceOptions,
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
    timing: dict[str, Any] = {"max_lag": max_lag, "sample": sample, "dt": dt, "bin": bin}
    prediction = clinc.predict(*setup, devices=devices.build(), **timing)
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
    emit(as_json, result, "" if as_json else "\n\n".join(text))
