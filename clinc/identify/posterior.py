"""The probability of each hypothesis, given recordings."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note, suggestion
from clinc._base.units import Floats, non_negative, number
from clinc.identify.bayes.channels import channels_of
from clinc.identify.bayes.moments import Statistics, summarise
from clinc.identify.bayes.weighing import Weighing, weigh
from clinc.identify.inputs import as_recordings, labelled
from clinc.identify.patterns import Graphs, Hypotheses
from clinc.recording import Recording

CERTAINTY = 0.99
_CONFIDENT, _ROUGHNESS = 0.9, 100
NONE_FITS = (
    "No hypothesis fits the recordings, so the probabilities only say which is least wrong. Look "
    "for a missing edge, an unrecorded common input, or a condition that is stated wrongly."
)
_TOO_COARSE = "The samples are also slow for this coupling, which alone can cause it: do not bin."


@dataclass(frozen=True, eq=False)
class Posterior:
    """How probable each hypothesis is, and whether any of them fits.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each hypothesis, the most probable first: its `probability`, its `prior`, its
        `log_evidence` relative to the largest, and `fit`, the p-value of its best fit.
    """

    table: pd.DataFrame
    _graphs: Graphs = field(repr=False)
    _weighing: Weighing = field(repr=False)
    _rate: float | None = field(repr=False)  # the mean, if the activity is in Hz
    _spelling: list[str] = field(repr=False)  # of the nodes, as the last recording has them

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each hypothesis, the largest first."""
        return self.table["probability"]

    @property
    def fits(self) -> bool:
        """Whether some hypothesis accounts for the recordings, at the level 0.001."""
        return self._weighing.fits

    @property
    def leaders(self) -> list[str]:
        """The most probable hypothesis, and those that these recordings cannot tell from it."""
        tie = dict(zip(self._graphs.names, self._weighing.tie, strict=True))
        return [name for name in self.table.index if tie[name] == tie[self.table.index[0]]]

    def named(self, certainty: float = CERTAINTY) -> str | None:
        """The hypothesis that has at least this probability, if there is one and any fits."""
        certain = self.fits and self.probabilities.iloc[0] >= checked_certainty(certainty)
        return str(self.table.index[0]) if certain else None

    @property
    def _summary(self) -> Statistics:
        """The recordings from which new experiments are predicted."""
        return self._weighing.joint.model.data

    def __repr__(self) -> str:
        first = ", ".join(f"'{name}' {p:.3f}" for name, p in self.probabilities.head(3).items())
        rest = f", … of {len(self.table)}" if len(self.table) > 3 else ""
        return f"<Posterior: {first}{rest}{'' if self.fits else '; none fits'}>"

    def _repr_html_(self) -> str:
        notes = [] if self.fits else [NONE_FITS]
        if self.fits and len(self.leaders) > 1:
            notes.append(f"These recordings cannot separate {listing(self.leaders)}.")
        return html_summary(self, {"Hypotheses": self.table}, notes)


def weigh_hypotheses(
    hypotheses: Hypotheses,
    recordings: Recording | Iterable[Recording],
    *,
    prior: Mapping[str, float] | None = None,
) -> Posterior:
    """The posterior P(h | data) ∝ P(h) ∫ P(data | W, s, h) P(W, s | h) dW ds.

    The model is x = W·x + e, with independent noise e of unknown variances s; for time series it
    holds at each frequency, with edges that are unknown causal filters. All recordings share W,
    and s at the nodes that were left alone. A recorded stimulus or target is used, and one that
    was not recorded may have any variance. Hypotheses that the recordings cannot separate get the
    same evidence. If none fits, a `ClincWarning` says so and `Posterior.fits` is False.

    Parameters
    ----------
    hypotheses : mapping of name to Circuit or arrows
        Their weights and delays are ignored, and so is a sign that no two of them dispute. They
        may have loops, and nodes that were not recorded.
    recordings : Recording, or several
        Each is used over the time in which all of its interventions are on. Time series need no
        binning: their time scale is found from the data.
    prior : mapping of name to float, optional
        Relative weights; a hypothesis that is left out has 1.
    """
    graphs = Graphs.of(hypotheses)
    found = posterior_of(graphs, as_recordings(recordings), prior_of(graphs, prior))
    note_doubts(found)
    return found


def posterior_of(graphs: Graphs, recordings: Sequence[Recording], prior: Floats) -> Posterior:
    """`weigh_hypotheses` for checked arguments, without its notes on the fit."""
    channels = [channels_of(each, graphs, label) for label, each in labelled(recordings).items()]
    with np.errstate(divide="ignore"):
        log_prior = np.log(prior)
    weighing = weigh(summarise(channels), graphs, log_prior)
    probability = special.softmax(weighing.log + log_prior)
    columns = {
        "probability": probability,
        "prior": prior,
        "log_evidence": weighing.log - weighing.log.max(),
        "fit": weighing.fit,
    }
    table = pd.DataFrame(columns, index=pd.Index(graphs.names, dtype=object, name="hypothesis"))
    order = np.lexsort((-weighing.log, -probability))
    rates = [each.activity for each in recordings if each.activity.attrs.get("units") == "Hz"]
    rate = float(rates[0].mean()) if rates else None
    spelt = {graphs.find(node): node for node in recordings[-1].nodes}
    spelling = [
        node if node in recordings[-1].nodes else spelt.get(k, node)
        for k, node in enumerate(graphs.nodes)
    ]
    return Posterior(table.iloc[order], graphs, weighing, rate, spelling)


def note_doubts(posterior: Posterior) -> None:
    """Say if no hypothesis fits, or none with the same weights, or if the odds are rough."""
    if not posterior.fits:
        note(f"{NONE_FITS} {_TOO_COARSE}" if posterior._summary.coarse else NONE_FITS)
    elif not posterior._weighing.shared:
        note(
            "No hypothesis fits with the same weights and noise in all recordings, as after drift "
            "or a saturating stimulus, so each recording was given its own."
        )
    if posterior.fits and (rivals := _roughly_judged(posterior)):
        note(
            f"'{posterior.table.index[0]}' is less certain than it looks: it differs from "
            f"{listing(rivals)} at an unrecorded node, and in a time series such odds can be off a "
            "hundredfold. Stimulate the source of a disputed edge to settle it."
        )


def _roughly_judged(posterior: Posterior) -> list[str]:
    """Rivals that trail a confident leader by no more than the error of Laplace's method."""
    data, graphs = posterior._summary, posterior._graphs
    probability = posterior.probabilities[list(graphs.names)].to_numpy()
    if not data.span or probability.max() < _CONFIDENT:
        return []
    unseen = ~np.isin(range(len(graphs.nodes)), data.seen)
    at_unseen = graphs.edges[:, unseen[:, None] | unseen]
    differs = (at_unseen != at_unseen[probability.argmax()]).any(axis=1)
    close = probability * _ROUGHNESS > 1 - CERTAINTY
    return [name for name, doubted in zip(graphs.names, differs & close, strict=True) if doubted]


def checked_certainty(certainty: float) -> float:
    """A probability that only one hypothesis can have."""
    return number(certainty, "certainty", 0.501, 0.999999)


def prior_of(graphs: Graphs, given: Mapping[str, float] | None) -> Floats:
    """The prior probabilities, in the order of the hypotheses."""
    weights = dict.fromkeys(graphs.names, 1.0)
    given = {} if given is None else given
    if not hasattr(given, "items"):
        raise ClincError(f"prior is {given!r}, expected names and weights: {{'chain': 2}}.")
    for name, weight in given.items():
        if str(name) not in weights:
            hint = suggestion(str(name), graphs.names)
            raise ClincError(f"The prior names '{name}', which is no hypothesis. {hint}")
        weights[str(name)] = non_negative(weight, f"The prior of '{name}'")
    values = np.array(list(weights.values()))
    if not values.any():
        raise ClincError("The prior rules out every hypothesis. Give one a weight above zero.")
    return values / values.max() / np.sum(values / values.max())
