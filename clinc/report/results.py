"""What an experiment found, as the plain values of results.json."""

from pathlib import Path
from typing import Any

import pandas as pd

from clinc._base.display import html_summary
from clinc._base.errors import listing
from clinc.identify.advice import advice_rows
from clinc.workflows.study import Belief, Study


class Results(dict[str, Any]):
    """The content of results.json, which displays as its conclusions."""

    def __init__(self, content: dict[str, Any], report: Path) -> None:
        super().__init__(content)
        self._report = report

    def __repr__(self) -> str:
        return f"<Results for {listing(self['models'])}, reported in {self._report}>"

    def _repr_html_(self) -> str:
        rows = [
            (model, name, "; ".join(condition["plausible"]) or "none")
            for model, name, condition in judged(self)
        ]
        table = pd.DataFrame(rows, columns=["model", "condition", "plausible"])
        return html_summary(self, {"By the threshold on correlation": table}, conclusions(self))


def judged(results: dict[str, Any]) -> list[tuple[str, str, dict[str, Any]]]:
    """The model, name and results of each condition against which hypotheses were matched."""
    return [
        (model, name, condition)
        for model, found in results["models"].items()
        for name, condition in found["conditions"].items()
        if condition["plausible"] is not None
    ]


def conclusions(results: dict[str, Any]) -> list[str]:
    """A line for each model that has a posterior."""
    lines = []
    for model, found in results["models"].items():
        if posterior := found.get("posterior"):
            top = max(posterior.values())
            best = [name for name, probability in posterior.items() if probability == top]
            names = best[0] if len(best) == 1 else f"a tie of {listing(best)}"
            failed = [each["check"] for each in found["checks"] if not each["passed"]]
            doubt = f", but the check of {listing(failed)} failed" if failed else ""
            doubt = doubt if found["fits"] else ", but none fits"
            lines.append(f"Most probable for {model}: {names} ({top:.3f}){doubt}")
    return lines


def content_of(study: Study, files: dict[tuple[str, str], str]) -> dict[str, Any]:
    """The keys of results.json. `files` names the recording of each model and condition."""
    models: dict[str, dict[str, Any]] = {}
    for model, outcomes in study.outcomes.items():
        conditions = {
            outcome.condition: {
                "kind": outcome.kind,
                "recording": files[model, outcome.condition],
                "current": outcome.current,
                "backend": outcome.recording.dataset.attrs["backend"],
                "measured": outcome.analysed.correlation().to_numpy().tolist(),
                "predicted": None
                if outcome.predicted is None
                else outcome.predicted.to_numpy().tolist(),
                "plausible": outcome.identification and outcome.identification.plausible,
            }
            for outcome in outcomes
        }
        verdict = study.verdicts.get(model)
        models[model] = {"plausible": verdict and verdict.plausible, "conditions": conditions}
        if beliefs := study.beliefs.get(model):
            models[model] |= _believed(beliefs.overall)
            models[model]["pilot"] = beliefs.pilot and _believed(beliefs.pilot)
            for condition, belief in beliefs.by_condition.items():
                conditions[condition] |= _believed(belief)
    ranking = (
        [] if study.ranking is None else study.ranking.drop(columns="patterns").to_dict("records")
    )
    return {
        "nodes": list(study.experiment.circuit.nodes),
        "interventions": ranking,
        "models": models,
    }


def _believed(belief: Belief) -> dict[str, Any]:
    found = belief.posterior
    advice = {} if belief.advice is None else {"advice": advice_rows(belief.advice)}
    return {
        "posterior": found and found.probabilities.to_dict(),
        "fits": found and found.fits,
        "named": found and found.named(),
        "other": found and found.other,
        "checks": found and found.checks.to_dict("records"),
    } | advice
