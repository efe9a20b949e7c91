"""The commands that weigh hypotheses and choose experiments."""

from typing import Annotated, Any

from typer import Option

import clinc
from clinc.cli.app import app
from clinc.cli.conditions import ConditionOptions
from clinc.cli.groups import with_groups
from clinc.cli.options import Bin, Hypotheses, Json
from clinc.cli.outputs import emit, some_names


@app.command()
def design(hypotheses: Hypotheses, as_json: Json = False) -> None:
    """Rank interventions by how well they tell the hypotheses apart."""
    table = clinc.rank_interventions(clinc.read_hypotheses(hypotheses))
    rows = table[["kind", "node", "bits"]].to_dict("records")
    lines = [f"{row['bits']:7.4f}  {row['kind']} {row['node'] or ''}".rstrip() for row in rows]
    emit(as_json, {"interventions": rows}, "\n".join(["   bits  intervention", *lines]))


@app.command()
@with_groups
def identify(
    hypotheses: Hypotheses,
    conditions: ConditionOptions,
    threshold: Annotated[float, Option(help="Pairs with a larger |r| count as correlated.")] = 0.1,
    bin: Bin = None,
    sweep: Annotated[bool, Option("--sweep", help="Also try thresholds from 0 to 1.")] = False,
    as_json: Json = False,
) -> None:
    """Say which hypotheses the recordings leave plausible."""
    candidates = clinc.read_hypotheses(hypotheses)
    found = clinc.match_hypotheses(candidates, conditions.build(), threshold=threshold, bin=bin)
    result: dict[str, Any] = {
        "plausible": found.plausible,
        "estimate": found.estimate,
        "threshold": threshold,
    }
    text = f"Plausible at |r| > {threshold:g}: {some_names(found.plausible)}"
    if sweep:
        table = found.sweep()
        spans = {
            name: table.index[fits][[0, -1]].tolist() for name, fits in table.items() if fits.any()
        }
        result["sweep"] = spans
        text += "".join(
            f"\n  {low:.3f} to {high:.3f}: {name}" for name, (low, high) in spans.items()
        )
    emit(as_json, result, text)
