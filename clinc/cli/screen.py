"""The command that activates or silences each of many cells."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc.cli.app import command
from clinc.cli.cell_options import CellOptions
from clinc.cli.options import (
    CircuitOptions,
    InterventionOptions,
    Json,
    ModelOptions,
    names_in,
    option_in,
)
from clinc.cli.outputs import emit, strict

if TYPE_CHECKING:
    from clinc.io.cell_types import CellNames

_SHOWN_ROWS = 10
_TABLE, _PLOT = "screen.csv", "screen.png"


@dataclass
class ScreenOptions:
    """What to take in turn, and what to read."""

    readout: Annotated[
        str, option_in("Screen", "A,B,…", "The cells or types whose rates are read; or top:N.")
    ]
    activate_each: Annotated[
        str | None,
        option_in("Screen", "A,B,…", "In turn; or top:N, the most active; or in:TYPE, its cells."),
    ] = None
    silence_each: Annotated[str | None, option_in("Screen", "A,B,…", "Likewise.")] = None
    each_rate: Annotated[
        str, option_in("Screen", "RATE", "For --activate-each; by default 150Hz.")
    ] = "150Hz"
    duration: Annotated[str, option_in("Screen", "TIME", "Of a trial; by default 1s.")] = "1s"
    dt: Annotated[str | None, option_in("Screen", "TIME", "By default 0.1ms.")] = None
    trials: Annotated[int, option_in("Screen", "N", "Paired trials; by default 30.")] = 30
    seed: Annotated[int, option_in("Screen", "N", "By default 0.")] = 0
    alpha: Annotated[float, option_in("Screen", "P", "For the intervals; by default 0.05.")] = 0.05
    backend: Annotated[str, option_in("Screen", "auto|numpy|cython|cpp", "")] = "auto"
    workers: Annotated[
        int | None, option_in("Screen", "N", "Local processes; by default, one for each core.")
    ] = None
    scheduler: Annotated[
        str | None, option_in("Screen", "ADDRESS", "Run on this Dask scheduler's workers.")
    ] = None

    def arguments(self, names: "CellNames") -> dict[str, Any]:
        """The arguments of `screen`."""
        given = asdict(self)
        chosen = {"readouts": "readout", "activate": "activate_each", "silence": "silence_each"}
        sets = {name: _sets(given.pop(option), names) for name, option in chosen.items()}
        return {"rate": given.pop("each_rate"), **given, **sets}


def _sets(text: str | None, names: "CellNames") -> Any:
    if text is None or text.startswith("top:"):
        return text
    if text.startswith("in:"):
        return names.cells(names_in(text.removeprefix("in:")))
    return names.sets(names_in(text))


@command("cook --type chemical --activate ASHL --silence-each top:5 --readout top:5 -o ash")
def screen(
    wiring: CircuitOptions,
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="DIR", help=f"Gets {_TABLE} and {_PLOT}. It resumes."),
    ],
    what: ScreenOptions,
    cell_options: CellOptions,
    node_model: ModelOptions,
    intervention: InterventionOptions,
    force: Annotated[bool, Option("--force", help="Discard the screen that DIR holds.")] = False,
    as_json: Json = False,
) -> None:
    """Activate or silence each of many cells in turn, and give the change at some readouts."""
    from clinc.io.atomic import require_free
    from clinc.io.writing import write_table
    from clinc.workflows.sweeps.store import TABLE

    for name in (_TABLE, _PLOT):  # beside a finished sweep, they are an earlier run's
        require_free(output / name, force or (output / TABLE).exists())
    names = cell_options.names(wiring)
    setup = (
        names.circuit,
        node_model.build("cells"),
        cell_options.interventions(names, intervention),
    )
    found = clinc.screen(*setup, **what.arguments(names), folder=output, overwrite=force)
    write_table(found.table, output / _TABLE, overwrite=True)
    with clinc.plot.figure(1, 2, size=(10, 4.5), save=output / _PLOT, overwrite=True) as (_, axes):
        clinc.plot.screen_effects(axes[0], found)
        clinc.plot.screen_predictions(axes[1], found)
    files = {"table": str(output / _TABLE), "plot": str(output / _PLOT)}
    rows = strict(found.table.to_dict("records"))
    summary = {"action": found.action, "scale": found.scale, **files, "effects": rows}
    emit(as_json, summary, _described(found) + "\nWrote {table} and {plot}.".format(**files))


def _described(found: "clinc.Screen") -> str:
    table = found.table
    largest = table.sort_values("change", key=abs, ascending=False, kind="stable")[:_SHOWN_ROWS]
    lines = [
        f"{table['changed'].sum():,} of {len(table):,} pairs changed. The largest, in Hz:",
        largest.drop(columns=["p", "error"]).to_string(index=False, float_format="%.1f"),
    ]
    if found.scale < 1:
        lines.append(
            f"To be stable, the linear theory has its weights scaled by {found.scale:.2g}."
        )
    return "\n".join(lines)
