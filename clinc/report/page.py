"""The report as one HTML page."""

from typing import Any

from clinc.identify.advice import NEGLIGIBLE, advice_rows, describe
from clinc.identify.threshold import Identification
from clinc.report import figures
from clinc.report.html import template
from clinc.workflows.study import Belief, Beliefs, Outcome, Study

_MAX_ROWS, _MAX_BARS, _MAX_ADVICE = 16, 8, 5


def render(study: Study, files: dict[tuple[str, str], str]) -> str:
    """The page. `files` names the saved recording of each model and condition."""
    experiment = study.experiment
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
            "alone": _alone(study.beliefs.get(name)),
            "beliefs": _beliefs(study.beliefs[name]) if name in study.beliefs else None,
        }
        for name, outcomes in study.outcomes.items()
    ]
    return template("report.html.j2").render(
        experiment=experiment,
        models=models,
        files=files,
        lit=bool(getattr(experiment.simulation.get("devices"), "actuators", ())),
        listed=listed,
        wiring=figures.wiring(experiment.circuit, {h: experiment.hypotheses[h] for h in listed}),
        ranking=None if study.ranking is None else figures.ranking(study.ranking),
    )


def _alone(beliefs: Beliefs | None) -> dict[str, dict[str, Any]]:
    return {name: _belief(each) for name, each in beliefs.by_condition.items()} if beliefs else {}


def _beliefs(beliefs: Beliefs) -> dict[str, Any]:
    panels = {"pilot": beliefs.pilot} if beliefs.pilot else {}
    if len(beliefs.by_condition) > 1:
        panels |= {f"{name} alone": belief for name, belief in beliefs.by_condition.items()}
    panels["all conditions"] = beliefs.overall
    found = {title: belief.posterior for title, belief in panels.items() if belief.posterior}
    shown = list([*found.values()][-1].table.index[:_MAX_BARS]) if found else []
    return {
        "overall": _belief(beliefs.overall),
        "pilot": beliefs.pilot and _belief(beliefs.pilot),
        "pictures": figures.posteriors(found, shown),
    }


def _belief(belief: Belief) -> dict[str, Any]:
    found = belief.posterior
    if found is None:
        return {"obstacle": belief.obstacle, "advice": [], "checks": [], "settled": False}
    rows = []
    if belief.advice is not None:
        rows = advice_rows(belief.advice.drop_duplicates(["kind", "node"]).head(_MAX_ADVICE))
    return {
        "obstacle": "",
        "fits": found.fits,
        "leaders": found.leaders,
        "probability": found.probabilities.iloc[0],
        "other": found.other,
        "checks": found.checks.to_dict("records"),
        "settled": found.named() is not None,
        "advice": [row | {"text": describe(row)} for row in rows if row["bits"] >= NEGLIGIBLE],
    }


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
