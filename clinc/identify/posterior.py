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
from clinc.identify.bayes.inquiry import COMMON_INPUT, Assumptions, Inquiry, inquire
from clinc.identify.bayes.moments import Statistics
from clinc.identify.estimators.estimates import Check
from clinc.identify.inputs import as_recordings, labelled
from clinc.identify.patterns import Graphs, Hypotheses
from clinc.recording import Recording

CERTAINTY = 0.99


@dataclass(frozen=True, eq=False)
class Posterior:
    """How probable each hypothesis is, and whether that can be trusted.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each hypothesis, the most probable first: its `probability`, its `prior`, its
        `log_evidence` relative to the largest, and `fit`, the p-value of its best fit.
    """

    table: pd.DataFrame
    _graphs: Graphs = field(repr=False)
    _inquiry: Inquiry = field(repr=False)
    _rate: float | None = field(repr=False)  # the mean, if the activity is in Hz
    _spelling: list[str] = field(repr=False)  # of the nodes, as the last recording has them

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each hypothesis, the largest first."""
        return self.table["probability"]

    @property
    def other(self) -> float:
        """The probability that none of the hypotheses is true; 0.05 before any recording."""
        return self._inquiry.unlisted.probability

    @property
    def checks(self) -> pd.DataFrame:
        """The tests of the list and of the assumptions: `check`, `passed` and `detail`."""
        return pd.DataFrame(self._inquiry.checks, columns=Check._fields)

    @property
    def fits(self) -> bool:
        """Whether some hypothesis accounts for the recordings, at the level 0.001."""
        return self._inquiry.checks[0].passed

    @property
    def leaders(self) -> list[str]:
        """The most probable hypothesis, and those that these recordings cannot tell from it."""
        tie = dict(zip(self._graphs.names, self._inquiry.listed.tie, strict=True))
        return [name for name in self.table.index if tie[name] == tie[self.table.index[0]]]

    def named(self, certainty: float = CERTAINTY) -> str | None:
        """The hypothesis that has at least this probability, if all `checks` pass.

        One of them fails if `other` is above 0.1.
        """
        certain = self.probabilities.iloc[0] >= checked_certainty(certainty)
        return str(self.table.index[0]) if certain and not self._objections else None

    @property
    def _objections(self) -> list[str]:
        """What the failed checks say. If nothing fits, the list is wanting anyway."""
        fit, other, *rest = self._inquiry.checks
        return [each.detail for each in (other if fit.passed else fit, *rest) if not each.passed]

    @property
    def _summary(self) -> Statistics:
        """The recordings that set the size and speed of new experiments."""
        return self._inquiry.whole

    def __repr__(self) -> str:
        first = ", ".join(f"'{name}' {p:.3f}" for name, p in self.probabilities.head(3).items())
        rest = f", … of {len(self.table)}" if len(self.table) > 3 else ""
        failed = listing(each.check for each in self._inquiry.checks if not each.passed)
        doubt = f"; failed the check of {failed}" if failed else ""
        return f"<Posterior: {first}{rest}{doubt if self.fits else '; none fits'}>"

    def _repr_html_(self) -> str:
        notes = self._objections
        if self.fits and len(self.leaders) > 1:
            notes.append(f"These recordings cannot separate {listing(self.leaders)}.")
        return html_summary(self, {"Hypotheses": self.table, "Checks": self.checks}, notes)


def weigh_hypotheses(
    hypotheses: Hypotheses,
    recordings: Recording | Iterable[Recording],
    *,
    prior: Mapping[str, float] | None = None,
    common_input: float = COMMON_INPUT,
    spill: pd.DataFrame | None = None,
) -> Posterior:
    """The posterior P(h | data) ∝ P(h) ∫ P(data | W, s, h) P(W, s | h) dW ds.

    The model is x = W·x + e, with noise e of unknown covariance s; for time series it holds at
    each frequency, with edges that are unknown causal filters. All recordings share W, and s at
    the nodes that were left alone. A recorded stimulus or target is used, and one that was not
    recorded may have any variance. Common input that no hypothesis names is allowed for, and so
    are sensors and artefacts, as in `infer`. Hypotheses that the recordings cannot separate get the
    same evidence. A `ClincWarning` gives each of `Posterior.checks` that fails.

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
    common_input : float
        The prior probability that some input which no hypothesis names reaches several nodes.
        With 0, every correlation is put down to the wiring.
    spill : pandas.DataFrame, optional
        ``[reached, aimed]``: the share of a stimulus that reaches other nodes, as for `infer`.

    Returns
    -------
    Posterior

    Examples
    --------
    >>> push, noise = np.random.default_rng(0).normal(size=(2, 1000, 2))
    >>> activity = (push * [1, 0] + noise) @ [[1, 0.5], [0, 1]]
    >>> driven = Recording.from_array(activity, ["A", "B"], stimulus=push * [1, 0])
    >>> from clinc import OpenLoop
    >>> weigh_hypotheses({"edge": "A->B", "none": "A, B"}, driven.under(OpenLoop("A"))).named()
    'edge'
    """
    graphs = Graphs.of(hypotheses)
    assumed = Assumptions(number(common_input, "common_input", 0, 0.999), spill)
    found = posterior_of(graphs, as_recordings(recordings), prior_of(graphs, prior), assumed)
    note_doubts(found)
    return found


def posterior_of(
    graphs: Graphs,
    recordings: Sequence[Recording],
    prior: Floats,
    assumed: Assumptions | None = None,
) -> Posterior:
    """`weigh_hypotheses` for checked arguments, without its notes on the fit."""
    channels = [channels_of(each, graphs, label) for label, each in labelled(recordings).items()]
    with np.errstate(divide="ignore"):
        log_prior = np.log(prior)
    inquiry = inquire(channels, graphs, log_prior, assumed or Assumptions())
    weighing = inquiry.listed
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
    return Posterior(table.iloc[order], graphs, inquiry, rate, spelling)


def note_doubts(posterior: Posterior) -> None:
    """Say how the recordings were used, if not in full, and which checks failed."""
    for text in (posterior._inquiry.allowance, *posterior._objections):
        if text:
            note(text)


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
