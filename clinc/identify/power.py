"""How long to record, from repeats of the planned experiments."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, require_known
from clinc._base.progress import progress_bar
from clinc._base.units import Seconds, count, number
from clinc.experiment.interventions import Intervention, checked
from clinc.identify.bayes.channels import TooShortError
from clinc.identify.effects import Source, recorded
from clinc.identify.inputs import steady_part
from clinc.identify.patterns import Graphs, Hypotheses
from clinc.identify.posterior import checked_certainty, posterior_of, prior_of
from clinc.recording import Recording

_SHARES = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)  # of the full length


@dataclass(frozen=True, eq=False)
class Power:
    """How often the true hypothesis is named, by the length of the recordings.

    Attributes
    ----------
    table : pandas.DataFrame
        By `samples` in each trial of each condition, and their `duration` in s if they have time:
        the `power`, its exact 95% interval from `low` to `high`, and how often a `wrong`
        hypothesis was named.
    samples : int or None
    duration : time or None
        The shortest length from which the power stays at the target; None if it never does.
    tied : list of str
        The hypotheses that these conditions cannot tell from the truth, however long they last.
    """

    table: pd.DataFrame
    target: float
    samples: int | None
    duration: Seconds | None
    tied: list[str]

    @property
    def verdict(self) -> str:
        """The answer, in a sentence."""
        if self.samples is not None:
            length = self.duration or f"{self.samples:,} samples"
            return f"Record {length} in each trial of each condition, for {self.target:.0%} power."
        if self.tied:
            return f"No length is enough: {listing(self.tied)} stays tied. Change the conditions."
        reached = self.table["power"].iloc[-1]
        return f"The full length gives only {reached:.0%} power. Try longer or stronger conditions."

    def __repr__(self) -> str:
        return f"<Power: {self.verdict}>"

    def _repr_html_(self) -> str:
        return html_summary(self, {"By the length of a trial": self.table})


def power_analysis(
    hypotheses: Hypotheses,
    record: Source,
    conditions: Iterable[Intervention | Iterable[Intervention]] = ((),),
    *,
    truth: str,
    power: float = 0.8,
    certainty: float = 0.95,
    repeats: int = 30,
    prior: Mapping[str, float] | None = None,
) -> Power:
    """Find how long to record for the true hypothesis to be named.

    Each repeat records every condition once, and weighs the hypotheses on ten lengths, from the
    first 1% of each trial to all of it. A length that is too short to analyse names nothing.

    Parameters
    ----------
    hypotheses, prior
        As for `weigh_hypotheses`.
    record : callable
        ``record(interventions)`` returns a new `Recording` of the longest length in question:
        usually a `SimulatedRig` with the weights and noise that you expect.
    conditions : sequence
        For each recording, one intervention or several, or ``()`` for passive observation.
    truth : str
        The hypothesis that `record` stands for.
    power : float
        The share of repeats in which it is to be named.
    certainty : float
        The probability at which a hypothesis is named.
    repeats : int
    """
    graphs = Graphs.of(hypotheses)
    odds, certainty = prior_of(graphs, prior), checked_certainty(certainty)
    target, repeats = number(power, "power", 0.01, 1), count(repeats, "repeats")
    require_known(truth, graphs.names, "hypothesis")
    listed = conditions if isinstance(conditions, Iterable) else [conditions]
    planned = [checked(given, graphs.nodes, "set of hypotheses") for given in listed]
    if not planned:
        raise ClincError("Give at least one condition; () is passive observation.")

    right: Counter[int] = Counter()
    wrong: Counter[int] = Counter()
    rivals: Counter[str] = Counter()
    lengths: list[int] = []
    with progress_bar("Repeating the experiment") as report:
        for repeat in range(repeats):
            data = [steady_part(recorded(record, given), None)[0] for given in planned]
            lengths = lengths or _lengths(data)
            for length in lengths:
                try:
                    found = posterior_of(graphs, [_start(each, length) for each in data], odds)
                except TooShortError:
                    if length == lengths[-1]:
                        raise
                    continue
                named = found.named(certainty)
                right[length] += named == truth
                wrong[length] += named not in (truth, None)
            rivals.update(set(found.leaders) - {truth} if truth in found.leaders else ())
            report((repeat + 1) / repeats)
    tied = [name for name in graphs.names if rivals[name] > repeats / 2]
    counts = np.array([[tally[length] for length in lengths] for tally in (right, wrong)])
    return _summary(lengths, counts, repeats, data[0].sample, target, tied)


def _lengths(data: Sequence[Recording]) -> list[int]:
    full = min(recording.dataset.sizes["time"] for recording in data)
    return sorted({max(1, round(share * full)) for share in _SHARES})


def _start(recording: Recording, length: int) -> Recording:
    return Recording(recording.dataset.isel(time=slice(length)))


def _summary(
    lengths: list[int],
    counts: np.ndarray,
    repeats: int,
    sample: float | None,
    target: float,
    tied: list[str],
) -> Power:
    right, wrong = counts
    table = pd.DataFrame({"samples": lengths})
    if sample is not None:
        table["duration"] = np.round(table["samples"] * sample, 12)
    table["power"], table["wrong"] = right / repeats, wrong / repeats
    # The interval of Clopper and Pearson.
    table["low"] = np.where(right > 0, special.betaincinv(right, repeats - right + 1, 0.025), 0)
    table["high"] = np.where(
        right < repeats, special.betaincinv(right + 1, repeats - right, 0.975), 1
    )
    enough = table[table["power"][::-1].cummin()[::-1] >= target]
    if enough.empty:
        return Power(table, target, None, None, tied)
    duration = None if sample is None else Seconds(enough["duration"].iloc[0])
    return Power(table, target, int(enough["samples"].iloc[0]), duration, tied)
