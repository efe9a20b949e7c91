"""The report as one HTML page."""

from typing import Any

import jinja2

from clinc.identify.threshold import Identification
from clinc.report import figures
from clinc.study import Outcome, Study

_MAX_ROWS = 16


def render(study: Study, files: dict[tuple[str, str], str]) -> str:
    """The page. `files` names the saved recording of each model and condition."""
    experiment = study.experiment
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    survivors = {name for verdict in study.verdicts.values() for name in verdict.plausible}
    listed = list(experiment.hypotheses)
    if len(listed) > _MAX_ROWS:
        listed = sorted(listed, key=lambda name: name not in survivors)[:_MAX_ROWS]
    models = [
        {
            "name": name,
            "outcomes": outcomes,
            "verdict": study.verdicts.get(name),
            "pictures": figures.conditions(outcomes, experiment.threshold),
            "spiking": bool(experiment.models[name].spiking),
            "error": _largest_error(outcomes),
            "rows": {h: [_objection(o.identification, h) for o in outcomes] for h in listed},
            "range": _stable_range(study.verdicts.get(name)),
        }
        for name, outcomes in study.outcomes.items()
    ]
    return environment.get_template("report.html.j2").render(
        experiment=experiment,
        models=models,
        files=files,
        listed=listed,
        wiring=figures.wiring(experiment.circuit, {h: experiment.hypotheses[h] for h in listed}),
        ranking=None if study.ranking is None else figures.ranking(study.ranking),
    )


def _objection(found: Identification | None, hypothesis: str) -> dict[str, Any] | None:
    """The pair that speaks most clearly against a hypothesis; None if it is plausible."""
    if found is None or (pairs := found.conflicts(hypothesis)).empty:
        return None
    return dict(pairs.loc[(pairs["r"].abs() - found.threshold).abs().idxmax()])


def _largest_error(outcomes: list[Outcome]) -> float | None:
    errors = [
        float((outcome.analysed.correlation() - outcome.predicted).abs().max().max())
        for outcome in outcomes
        if outcome.predicted is not None
    ]
    return max(errors, default=None)


def _stable_range(verdict: Identification | None) -> tuple[float, float] | None:
    """The thresholds around the chosen one at which no pair changes sides."""
    if verdict is None:
        return None
    strength = verdict.pairs["r"].abs()
    above = strength > verdict.threshold
    return max(strength[~above], default=0.0), min(strength[above], default=1.0)
