"""Running experiments, each chosen from the results so far, until one hypothesis is left."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.display import counted, html_summary
from clinc._base.errors import listing, require_known
from clinc._base.progress import progress_bar
from clinc._base.units import count
from clinc.experiment.protocol import checked_seed
from clinc.identify.advice import NEGLIGIBLE, ranked
from clinc.identify.effects import Source, recorded
from clinc.identify.inputs import as_recordings
from clinc.identify.patterns import Graphs, Hypotheses
from clinc.identify.posterior import (
    CERTAINTY,
    Posterior,
    checked_certainty,
    note_doubts,
    posterior_of,
    prior_of,
)
from clinc.identify.reach import PASSIVE, Candidate, Reach, candidates
from clinc.recording import Recording

_CHOICES = ("information", "random")


@dataclass(frozen=True, eq=False)
class Campaign:
    """The experiments of `identify_adaptively`, and where they led.

    Attributes
    ----------
    estimate : str or None
        The hypothesis that reached the certainty asked for.
    outcome : {"identified", "inseparable", "none fits", "undecided"}
        "inseparable" if the rig can do nothing to separate `posterior.leaders`, and "undecided"
        if the experiments ran out, or one of `posterior.checks` found fault with them.
    posterior : Posterior
    steps : pandas.DataFrame
        A row for each experiment: its `kind`, `node`, `variance` and expected `bits`, and then the
        `leader` and its `probability`.
    recordings : tuple of Recording
        Those that were given, then the new ones.
    """

    estimate: str | None
    outcome: str
    posterior: Posterior
    steps: pd.DataFrame
    recordings: tuple[Recording, ...]

    def __repr__(self) -> str:
        names = "" if self.outcome == "none fits" else f", {listing(self.posterior.leaders)}"
        return f"<Campaign of {counted(len(self.steps), 'experiment')}: {self.outcome}{names}>"

    def _repr_html_(self) -> str:
        tables = {"Experiments": self.steps, "Posterior": self.posterior.probabilities}
        return html_summary(self, tables)


def identify_adaptively(
    hypotheses: Hypotheses,
    record: Source,
    *,
    recordings: Recording | Iterable[Recording] = (),
    prior: Mapping[str, float] | None = None,
    certainty: float = CERTAINTY,
    max_experiments: int = 12,
    choose: str = "information",
    seed: int | None = None,
    **reach: Any,
) -> Campaign:
    """Run the most informative experiment, weigh the hypotheses, and repeat until one is left.

    Without `recordings`, the first experiment is passive. It shows the size and speed of the
    activity, by which the stimuli are chosen.

    Parameters
    ----------
    hypotheses, prior
        As for `weigh_hypotheses`.
    record : callable
        ``record(interventions)`` does an experiment and returns its `Recording`: a
        `SimulatedRig`, or your function for a real one. A recording that states no condition is
        taken to be under those interventions.
    recordings : Recording, or several, optional
        What has been recorded already.
    certainty : float
        The probability at which a hypothesis is named.
    max_experiments : int
    choose : {"information", "random"}
        "random" draws evenly from the same experiments, with `seed`, for comparison.
    **reach
        `sites`, `kinds`, `variances`, `pairs`, `hold`, `controller`, `effectiveness`, `gain`,
        `current`, `excursion` and `rig`, as for `advise`.
    """
    graphs = Graphs.of(hypotheses)
    odds, certainty = prior_of(graphs, prior), checked_certainty(certainty)
    limit, rig = count(max_experiments, "max_experiments"), _reach(reach).checked(graphs.nodes)
    require_known(choose, _CHOICES, "way to choose")
    rng = np.random.default_rng(checked_seed(seed)) if choose == "random" else None
    earlier = list(recordings) if isinstance(recordings, Iterable) else [recordings]
    data = as_recordings(earlier) if earlier else []

    posterior = posterior_of(graphs, data, odds) if data else None
    steps: list[dict[str, Any]] = []
    outcome = "undecided"
    with progress_bar("Experimenting") as report:
        while len(steps) < limit and not (posterior and _settled(posterior, certainty)):
            option, bits = _next(posterior, rig, rng)
            if posterior and len(posterior.leaders) > 1 and bits < NEGLIGIBLE:
                outcome = "inseparable"
                break
            data.append(recorded(record, option.interventions))
            posterior = posterior_of(graphs, data, odds)
            leader, probability = next(iter(posterior.probabilities.items()))
            steps.append(option.row | {"bits": bits, "leader": leader, "probability": probability})
            report(len(steps) / limit)
    assert posterior is not None
    note_doubts(posterior)
    columns = ["kind", "node", "variance", "bits", "leader", "probability"]
    table = pd.DataFrame(steps, columns=columns, dtype=object)
    table = table.astype({"bits": float, "probability": float})
    outcome = _settled(posterior, certainty) or outcome
    return Campaign(posterior.named(certainty), outcome, posterior, table, tuple(data))


def _reach(given: Mapping[str, Any]) -> Reach:
    for name in given:
        require_known(name, (field.name for field in fields(Reach)), "option")
    return Reach(**given)


def _settled(posterior: Posterior, certainty: float) -> str | None:
    if not posterior._inquiry.listed.fits or posterior.other >= certainty:
        return "none fits"
    if not all(check.passed for check in posterior._inquiry.evoked.checks):
        return "undecided"  # more of the same would not mend the rig
    return None if posterior.named(certainty) is None else "identified"


def _next(
    posterior: Posterior | None, reach: Reach, rng: np.random.Generator | None
) -> tuple[Candidate, float]:
    """The next experiment and its expected bits, which are NaN if they did not decide."""
    if posterior is None:
        return PASSIVE, np.nan
    options = candidates(posterior, reach)
    if rng is not None:
        return options[rng.integers(len(options))], np.nan
    return ranked(posterior, options)[0]
