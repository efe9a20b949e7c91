"""How far the recordings can be trusted, and the checks of what is concluded from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from clinc._base.errors import listing
from clinc._base.units import Floats
from clinc.identify.bayes.channels import Observed
from clinc.identify.bayes.moments import Statistics, summarise
from clinc.identify.bayes.responses import Evoked, evoked_in
from clinc.identify.bayes.unlisted import OTHER, Unlisted, search
from clinc.identify.bayes.weighing import (
    MOST_DOUBTED_ODDS,
    Part,
    Scales,
    Weighing,
    allows_any_common_input,
)
from clinc.identify.estimators.estimates import Check
from clinc.identify.patterns import Graphs

COMMON_INPUT = 0.75
MOST_OTHER = 2 * OTHER  # above which the recordings point away from the list
NONE_FITS = (
    "No hypothesis fits the recordings, so the probabilities only say which is least wrong. Look "
    "for a missing edge, or a condition that is stated wrongly."
)
_TOO_COARSE = "The samples are also slow for this coupling, which alone can cause it: do not bin."
_APART = (
    "No hypothesis fits with the same weights and noise in all recordings, as after drift or a "
    "saturating stimulus, so each recording was given its own."
)
_RESPONSES_ONLY = (
    "No circuit explains the ongoing activity, so only the responses to the stimuli count. They "
    "say nothing of the edges out of nodes that no stimulus reached."
)


class Assumptions(NamedTuple):
    """The prior probability of unnamed common input, and the spill that is known."""

    common_input: float = COMMON_INPUT
    spill: pd.DataFrame | None = None


@dataclass(frozen=True)
class Inquiry:
    """One way to use the recordings, and what it finds.

    `whole` holds the recordings as they are, and `allowance` says in a sentence how they were used
    instead, if they were.
    """

    graphs: Graphs
    scales: Scales
    whole: Statistics
    evoked: Evoked
    allowance: str = ""

    @cached_property
    def listed(self) -> Weighing:
        """Of the hypotheses."""
        return self.scales.weigh()

    @cached_property
    def unlisted(self) -> Unlisted:
        """Of other circuits."""
        return search(self.scales, self.listed)

    @property
    def leader(self) -> int:
        """The most probable hypothesis."""
        return int(np.argmax(self.listed.log + self.scales.log_prior))

    @cached_property
    def checks(self) -> list[Check]:
        """Those of the hypotheses, and then those of the responses."""
        used = Check("ongoing activity", True, self.allowance or "It counts in full.")
        found = [self._fit(), self._completeness(), *self._worlds(), used]
        return found + self.evoked.checks

    def _fit(self) -> Check:
        if not self.listed.fits:
            return Check(
                "fit", False, f"{NONE_FITS} {_TOO_COARSE}" if self.whole.coarse else NONE_FITS
            )
        if self.unlisted.simpler is not None:
            detail = (
                "No hypothesis fits the recordings without common input that it does not name, "
                f"but {self._described(self.unlisted.simpler)} does. List that circuit, or "
                "stimulate the source of each edge in doubt."
            )
            return Check("fit", False, detail)
        return Check("fit", True, "A hypothesis accounts for the recordings.")

    def _completeness(self) -> Check:
        other, best = self.unlisted.probability, self.unlisted.best
        if other <= MOST_OTHER or best is None:
            return Check("other circuits", True, "The recordings do not point away from the list.")
        detail = (
            f"With a probability of {other:.2f} the truth is not listed. The likeliest such "
            f"circuit is {self._described(best)}. Add it to the hypotheses."
        )
        return Check("other circuits", False, detail)

    def _worlds(self) -> Iterator[Check]:
        listed, leader = self.listed, self.leader
        if all(part.doubted or part.data.responses_only for part in self.scales.parts):
            detail = "Responses to a stimulus do not depend on it."
        elif listed.needs_common(leader):
            detail = "Some input reaches several nodes that no hypothesis names; it is allowed for."
        else:
            detail = "The leader needs none that it does not name."
        if not allows_any_common_input(self.scales.parts[-1].data):
            detail += " Among so many nodes, it was looked for only at disputed edges."
        yield Check("common input", True, detail)
        if listed.aimed[leader] - listed.log[leader] < np.log(0.5):
            detail = "Stimuli seem to reach nodes at which they were not aimed; it is allowed for."
            yield Check("stray stimuli", True, detail)

    def _described(self, signs: np.ndarray) -> str:
        """An unlisted circuit, as the nearest hypothesis with some edges changed."""
        nodes, distance = self.graphs.nodes, (self.graphs.signs != signs).sum(axis=(1, 2))
        nearest = np.lexsort((-self.listed.log, distance))[0]
        own, changes = self.graphs.signs[nearest], []
        for word, which, where in (("with", signs, signs != 0), ("without", own, signs == 0)):
            edges = [
                f"{nodes[pre]}{'->' if which[post, pre] > 0 else '-|'}{nodes[post]}"
                for post, pre in np.argwhere(where & (signs != own))
            ]
            changes += [f"{word} {listing(edges)}"] if edges else []
        return f"'{self.graphs.names[nearest]}' {' and '.join(changes)}"


def inquire(
    recordings: Sequence[Observed], graphs: Graphs, log_prior: Floats, assumed: Assumptions
) -> Inquiry:
    """Use all that the recordings show, or as much of it as the model holds for.

    It is at fault, and not the list, if no circuit at all fits.
    """
    groups, evoked = summarise(recordings), evoked_in(recordings, graphs, assumed.spill)

    def using(parts: Sequence[Part], allowance: str = "") -> Inquiry:
        return Inquiry(
            graphs,
            Scales(parts, graphs.signs, log_prior, assumed.common_input),
            groups[-1],
            evoked,
            allowance,
        )

    if evoked.distortion:
        rest = [each for each, used in zip(recordings, evoked.used, strict=True) if not used]
        others = groups if len(rest) == len(recordings) else summarise(rest)
        parts = [Part(data, doubted=data.moments[0].sample is not None) for data in others]
        allowance = (
            f"Since {evoked.distortion}, timing and correlation can mislead, and count for odds of "
            f"at most {MOST_DOUBTED_ODDS:g} to 1. Responses to recorded stimuli count in full."
        )
        return using(parts + ([Part(evoked.areas)] if evoked.areas else []), allowance)

    together = using([Part(data) for data in groups])
    if together.listed.fits or together.unlisted.fits:
        return together
    alone = [Part(replace(data, moments=(each,))) for data in groups for each in data.moments]
    lesser = [using(alone, _APART)] if len(alone) > len(groups) else []
    if responses := [evoked.areas] if evoked.areas else list(_responses_in(groups)):
        lesser.append(using([Part(data) for data in responses], _RESPONSES_ONLY))
    return next((each for each in lesser if each.listed.fits or each.unlisted.fits), together)


def _responses_in(groups: Sequence[Statistics]) -> Iterator[Statistics]:
    """The recordings whose inputs are on record, without their ongoing activity."""
    for data in groups:
        if driven := [each.responses_only() for each in data.moments if len(each.roles.inputs)]:
            yield replace(data, moments=tuple(driven))
