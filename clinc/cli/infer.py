"""The command that estimates the wiring."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import clinc
from clinc._base.errors import ClincError
from clinc.cli.app import command
from clinc.cli.conditions import ConditionOptions
from clinc.cli.outputs import OutputOptions, some_names, strict
from clinc.io.atomic import require_free

if TYPE_CHECKING:
    import pandas as pd

_EDGES_SHOWN, _REASONS_SHOWN = 50, 12
_METHODS = (
    "auto, instrumental, steady, correlation, partial-correlation, cross-correlation, granger, "
    "transfer-entropy, multivariate-transfer-entropy or correlogram."
)


@command("closed.nc -o edges.csv")
def infer(
    conditions: ConditionOptions,
    outputs: OutputOptions,
    method: Annotated[str, Option(metavar="NAME", help=_METHODS)] = "auto",
    alpha: Annotated[float, Option(metavar="P", help="The level of significance.")] = 0.05,
    correction: Annotated[
        str | None,
        Option(metavar="holm|fdr|none", help="For the number of pairs; by default holm."),
    ] = None,
    max_lag: Annotated[
        str | None, Option(metavar="TIME", help="How far the lagged methods look back.")
    ] = None,
    min_weight: Annotated[
        float, Option(metavar="W", help="Test whether weights exceed this size, in place of zero.")
    ] = 0.0,
    prior: Annotated[
        str | None, Option(metavar="CIRCUIT", help="A connectome, for the edges' probabilities.")
    ] = None,
    spill: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A matrix with a row for each cell that light reaches; or x, y, z."
        ),
    ] = None,
    spill_width: Annotated[
        list[float] | None,
        Option(metavar="SD", help="Of the spot, if --spill has positions; or one for each axis."),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Write responses, edges and checks as HTML.")
    ] = None,
) -> None:
    """Estimate the wiring from recordings, and say what they leave open."""
    if report is not None:
        require_free(report, outputs.force)
        if report.suffix.lower() not in (".html", ".htm"):
            raise ClincError(f"{report} must end in '.html'.")
    with _overheard() as notes:
        wiring = clinc.infer(
            conditions.build(),
            method,
            alpha=alpha,
            correction=correction,
            max_lag=max_lag,
            min_weight=min_weight,
            spill=_spill(spill, spill_width),
            prior=None if prior is None else clinc.read_circuit(prior),
        )
    if report is not None:
        from clinc.report.wiring_page import render_wiring

        files = [
            *(conditions.recordings or ()),
            *(conditions.open_loop or ()),
            *(conditions.closed_loop or ()),
        ]
        page = render_wiring(wiring, [Path(file).name for file in files], notes)
        outputs.write_page(page, report)
    outputs.write(wiring.edges)
    if outputs.plot:
        with outputs.figure(size=(6.5, 5.5)) as (_, ax):
            clinc.plot.inferred_wiring(ax, wiring)
    result: dict[str, Any] = {"method": wiring.method, "nodes": wiring.nodes}
    if outputs.as_json:
        tables = {name: getattr(wiring, name) for name in ("edges", "checks", "groups")}
        result |= {name: strict(table.to_dict("records")) for name, table in tables.items()}
    outputs.emit(result, _text(wiring) + f"\n\nOpen {report}" * (report is not None))


@contextmanager
def _overheard() -> Iterator[list[str]]:
    """Collect the notes, and still show them."""
    notes, show = [], warnings.showwarning

    def both(message: Any, *rest: Any, **options: Any) -> None:
        notes.append(str(message))
        show(message, *rest, **options)

    with warnings.catch_warnings():
        warnings.showwarning = both
        yield notes


def _spill(path: Path | None, widths: list[float] | None) -> "pd.DataFrame | None":
    import pandas as pd

    from clinc.io.connectomes.contents import NotAMatrixError
    from clinc.io.positions import read_positions

    if path is None and widths:
        raise ClincError("--spill-width needs the cells' positions. Give them with --spill FILE.")
    if path is None:
        return None
    if widths:
        return clinc.spill_from_positions(read_positions(path), widths)
    try:
        read_positions(path)
    except ClincError:
        try:
            shares = clinc.read_circuit(path, rows="post")
        except NotAMatrixError:
            shares = clinc.read_circuit(path)
        return pd.DataFrame(shares.weights.toarray(), shares.nodes, shares.nodes)
    raise ClincError(f"{path} holds positions, so add --spill-width, the size of the spot.")


def _text(wiring: "clinc.Wiring") -> str:
    from clinc.identify.estimators.next_sites import next_sites

    edges, unknown = wiring.edges, wiring.undetermined
    found = edges[edges["present"]]
    sections = [f"{wiring.method}: {len(found)} of {len(edges)} possible edges are present."]
    if len(found):
        sections.append(_present(found))
    if len(unknown):
        pairs = (unknown["pre"] + "->" + unknown["post"]).groupby(unknown["reason"], sort=False)
        lines = [f"  {some_names(list(names), ', ')}: {reason}" for reason, names in pairs]
        sections.append("\n".join([f"{len(unknown)} undetermined", *_cut(lines, _REASONS_SHOWN)]))
    if len(wiring.checks):
        failed = wiring.checks.loc[~wiring.checks["passed"], "check"]
        verdict = f"failed: {', '.join(failed)}" if len(failed) else "all passed"
        sections.append(f"Checks: {verdict}.")
    if len(advice := next_sites(wiring)):
        sections.append(f"Stimulate next: {', '.join(advice['node'].head(5))}.")
    return "\n\n".join(sections)


def _present(found: "pd.DataFrame") -> str:
    found = found.sort_values("score", ascending=False, kind="stable")
    table = found[["pre", "post", "weight"]].assign(
        **{"95% from": found["low"], "to": found["high"], "delay (ms)": 1e3 * found["delay"]},
        p=found["p"],
    )
    header, *lines = (
        table.dropna(axis=1, how="all")
        .to_string(index=False, float_format="{:.3g}".format, formatters={"p": "{:.1g}".format})
        .splitlines()
    )
    return "\n".join([header, *_cut(lines, _EDGES_SHOWN)])


def _cut(lines: list[str], most: int) -> list[str]:
    rest = [f"  and {len(lines) - most} more, which --json and -o list"] * (len(lines) > most)
    return lines[:most] + rest
