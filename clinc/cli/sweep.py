"""The command that runs an experiment file over a grid."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from clinc._base.errors import ClincError
from clinc.cli.app import command
from clinc.cli.options import Json
from clinc.cli.outputs import emit


@command("demo/experiment.toml -o swept")
def sweep(
    experiment: Annotated[Path, Argument(help="An experiment file, in TOML.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="DIR", help="Gets sweep.csv. Run again to resume.")
    ],
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes; by default, one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    force: Annotated[bool, Option("--force", help="Discard the sweep that DIR holds.")] = False,
    as_json: Json = False,
) -> None:
    """Run an experiment file's models, conditions and further axes into one table."""
    from clinc.workflows.sweeps.experiment import sweep_experiment
    from clinc.workflows.sweeps.run import Running
    from clinc.workflows.sweeps.store import TABLE

    done = sweep_experiment(experiment, Running(output, force, workers, scheduler))
    if done.failed == done.points:
        raise ClincError(f"Every point failed. The column 'error' of {output / TABLE} says why.")
    summary = {
        "table": str(output / TABLE),
        "points": done.points,
        "resumed": done.resumed,
        "failed": done.failed,
        "rows": len(done.table),
        "columns": list(done.table.columns),
    }
    text = "Wrote {table}: {rows:,} rows from {points:,} points"
    text += ", of which {resumed:,} were already done" * bool(done.resumed)
    emit(
        as_json, summary, (text + "; {failed:,} failed" * bool(done.failed) + ".").format(**summary)
    )
