"""The command that reduces a network to modes."""

import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError, note
from clinc.cli.app import command
from clinc.cli.options import Force, InterventionOptions, Json, option_in
from clinc.cli.outputs import emit, strict

if TYPE_CHECKING:
    from clinc.reduction import Choice, Comparison, Network, ReducedNetwork

_FILES = ("full.csv", "reduced.csv", "comparison.png")
_DEFAULT_MODES = 30  # as in the paper's figures
_option = partial(option_in, None)


@command("--preset fig3e --modes 10 -o reduced")
def reduce(
    output: Annotated[Path, Option("--output", "-o", metavar="DIR", help="For the three files.")],
    intervention: InterventionOptions,
    preset: Annotated[
        str,
        _option("NAME", "fig2c, fig3a, fig3b, fig3c (Hindmarsh-Rose), fig3d or fig3e (default)."),
    ] = "fig3e",
    modes: Annotated[int | None, _option("M", "For each population; by default 30.")] = None,
    basis: Annotated[str | None, _option("NAME", "boxes (default) or gauss.")] = None,
    coupling: Annotated[
        str, _option("NAME", "derived (default), same-mode or summed.")
    ] = "derived",
    tolerance: Annotated[
        float | None, _option("ERROR", "Choose the modes and basis for this relative error.")
    ] = None,
    units: Annotated[
        int, _option("N", "In each population of the full network; by default 150.")
    ] = 150,
    duration: Annotated[
        str | None, _option("TIME", "Such as 20ms; by default the preset's.")
    ] = None,
    sample: Annotated[str | None, _option("TIME", "Between rows; by default the preset's.")] = None,
    dt: Annotated[str | None, _option("TIME", "The step; by default, one that holds.")] = None,
    seed: Annotated[int | None, _option("N", "Of random currents; drawn if not given.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a network of populations in full and as a few modes, and report the error.

    Writes full.csv and reduced.csv, with each node's mean field from t = 0, and comparison.png.

    The files' time column is in seconds, not in the paper's milliseconds: 0.02 is 20 ms.

    --open-loop adds a current to every unit of node1, node2 or node3. Loops cannot be closed here.
    """
    from clinc.experiment.protocol import checked_seed
    from clinc.io.atomic import atomic_folder, require_free, rescued
    from clinc.reduction.presets import named

    network, usual = clinc.reduction.preset(preset, units=units), named(preset)
    run: dict[str, Any] = {
        "interventions": intervention.build(),
        "seed": checked_seed(seed),
        "duration": usual.duration if duration is None else duration,
        "sample": _sample(usual.sample, dt) if sample is None else sample,
        "dt": dt,
    }
    for name in _FILES:
        require_free(output / name, force)
    reduced, choice = _reduction(network, modes, basis, coupling, tolerance, run)
    comparison = clinc.reduction.compare(network, reduced, **run)

    def write(folder: Path) -> None:
        with atomic_folder(folder, force) as staged:
            _write(comparison, *(staged / name for name in _FILES))

    rescued(write, output)
    summary = {"output": str(output), "preset": preset} | _summary(comparison, choice)
    if summary["diverged"]:
        note(f"{summary['cause']} reduced.csv ends there.")
    lines = [f"Chosen with an estimated error of {choice.estimated_error:.2g}."] if choice else []
    if run["interventions"]:
        lines.append(f"The seed is {run['seed']}.")
    lines += [repr(comparison), f"Wrote {', '.join(_FILES)} in {output}. Time is in seconds."]
    emit(as_json, summary, "\n".join(lines))


def _sample(usual: str, dt: str | None) -> str:
    """The preset's sample, or the nearest whole number of the user's steps."""
    from clinc._base.units import Seconds, duration_of

    if dt is None:
        return usual
    step = duration_of(dt, "dt")
    return str(Seconds(step * max(1, round(duration_of(usual, "sample") / step))))


def _reduction(
    network: "Network",
    modes: int | None,
    basis: str | None,
    coupling: str,
    tolerance: float | None,
    run: dict[str, Any],
) -> "tuple[ReducedNetwork, Choice | None]":
    if tolerance is None:
        modes = min(_DEFAULT_MODES, network.units) if modes is None else modes
        basis = "boxes" if basis is None else basis
        return clinc.reduction.ReducedNetwork(network, modes, basis, coupling), None
    if modes is not None or basis is not None or coupling != "derived":
        raise ClincError("--tolerance chooses for you. Leave out --modes, --basis and --coupling.")
    choice = clinc.reduction.choose(network, tolerance, **run)
    return choice.reduced, choice


def _write(comparison: "Comparison", full: Path, reduced: Path, picture: Path) -> None:
    clinc.write_recording(comparison.full, full)
    clinc.write_recording(comparison.reduced[0], reduced)
    (row,), nodes = comparison.table.itertuples(), comparison.full.nodes
    label = f"{row.modes} modes, {row.basis}, {row.coupling}"
    label += f": diverged at {row.diverged_at * 1e3:g} ms" if row.diverged else ""
    runs = {"full network": comparison.full, label: comparison.reduced[0]}
    rows = len(nodes) + (not math.isnan(comparison.floor["coherence_error"]))
    with clinc.plot.figure(rows, size=(9, 1.9 * rows), save=picture) as (canvas, axes):
        for ax, node in zip(axes, nodes, strict=False):
            clinc.plot.mean_fields(ax, runs, node=node)
        canvas.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
        for ax in axes[len(nodes) :]:
            whole = list(runs.items())[: 1 if row.diverged else 2]
            clinc.plot.coherence(ax, {k: run.between(comparison.transient) for k, run in whole})


def _summary(comparison: "Comparison", choice: "Choice | None") -> dict[str, Any]:
    (row,) = comparison.table.to_dict("records")
    return strict(row) | {
        "chaotic": comparison.chaotic,
        "floor": strict(comparison.floor.to_dict()),
        "estimated_error": choice.estimated_error if choice else None,
        "seed": comparison.full.dataset.attrs.get("seed"),
        "dt": comparison.full.dataset.attrs["dt_s"],
    }
