"""The thresholded-correlation estimator of Willats et al."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clinc._base.display import html_summary
from clinc._base.errors import listing, require_known
from clinc._base.units import Floats, Time, number
from clinc.identify.inputs import as_recordings, labelled, named_part, steady_part
from clinc.identify.patterns import Booleans, Graphs, Hypotheses, share_a_source
from clinc.identify.segments import Segment, sites_among
from clinc.recording import Recording
from clinc.recording.correlation import pair_moments

DEFAULT_THRESHOLD = 0.1
_SWEEP = np.round(np.linspace(0, 1, 201), 3)


@dataclass(frozen=True, eq=False)
class Identification:
    """Which hypotheses fit the thresholded correlations of the recordings.

    Attributes
    ----------
    threshold : float
    pairs : pandas.DataFrame
        The measured `r` of each pair (`first`, `second`) in each `recording`, by its position.
    """

    threshold: float
    pairs: pd.DataFrame
    _names: tuple[str, ...] = field(repr=False)
    _required: Booleans = field(repr=False)  # [hypothesis, pair]
    _allowed: Booleans = field(repr=False)

    @property
    def plausible(self) -> list[str]:
        """The hypotheses whose pattern equals the measured one in every recording."""
        return [
            self._names[k] for k in np.flatnonzero(~self._conflicts(self.threshold).any(axis=1))
        ]

    @property
    def estimate(self) -> str | None:
        """The plausible hypothesis, if there is exactly one."""
        return self.plausible[0] if len(self.plausible) == 1 else None

    def conflicts(self, hypothesis: str) -> pd.DataFrame:
        """The rows of `pairs` that rule a hypothesis out."""
        return self.pairs[self._conflicts(self.threshold)[self._row(hypothesis)]]

    def sweep(self, thresholds: ArrayLike = _SWEEP) -> pd.DataFrame:
        """Whether each hypothesis (columns) is plausible at each threshold (rows)."""
        levels = _levels(thresholds)
        fits = [~self._conflicts(level).any(axis=1) for level in levels]
        return pd.DataFrame(fits, index=levels, columns=self._names)

    def roc(self, truth: str, thresholds: ArrayLike = _SWEEP) -> pd.DataFrame:
        """The share of pairs above each threshold, among those that `truth` does and does not link.

        The columns are `true_positive_rate` and `false_positive_rate`; NaN if it has no such pair.
        """
        levels, row = _levels(thresholds), self._row(truth)
        above = pd.DataFrame(self._strength() > levels.to_numpy()[:, None], index=levels)
        return pd.DataFrame(
            {
                "true_positive_rate": above.loc[:, self._required[row]].mean(axis=1),
                "false_positive_rate": above.loc[:, ~self._allowed[row]].mean(axis=1),
            }
        )

    def _strength(self) -> Floats:
        return np.abs(self.pairs["r"].to_numpy())

    def _conflicts(self, threshold: float) -> Booleans:
        return np.where(self._strength() > threshold, ~self._allowed, self._required)

    def _row(self, name: str) -> int:
        require_known(name, self._names, "hypothesis")
        return self._names.index(name)

    def __repr__(self) -> str:
        return (
            f"<Identification at |r| > {self.threshold:g}: {listing(self.plausible) or 'none'} "
            f"plausible, of {len(self._names)}>"
        )

    def _repr_html_(self) -> str:
        conflicts = self._conflicts(self.threshold).sum(axis=1)
        names = pd.Index(self._names, name="hypothesis")
        against = pd.Series(conflicts, names, name="pairs against").sort_values(kind="stable")
        pairs = self.pairs.assign(correlated=self._strength() > self.threshold)
        return html_summary(self, {"Hypotheses": against, "Pairs": pairs})


def match_hypotheses(
    hypotheses: Hypotheses,
    recordings: Recording | Iterable[Recording],
    *,
    threshold: float = DEFAULT_THRESHOLD,
    bin: Time | None = None,
) -> Identification:
    """Keep the hypotheses whose pattern of correlated pairs equals that of |r| > `threshold`.

    A hypothesis expects a pair to be correlated if some node reaches both. Ideal and PID control
    cut the inputs of their node. Partial control weakens them by an unknown amount, so pairs that
    depend on them may fall either way, as may those that depend on a constant target.

    Parameters
    ----------
    hypotheses : mapping of name to Circuit or arrows
        Only their graphs matter. They may have nodes that were not recorded.
    recordings : Recording, or several
        Each is used over the time in which all of its interventions are on.
    threshold : float
    bin : time, optional
        Correlate means over bins. Bins of several time constants strengthen delayed and indirect
        correlations, and smooth spike counts.
    """
    graphs = Graphs.of(hypotheses)
    threshold = number(threshold, "threshold", 0, 1)
    tables = []
    required: list[Booleans] = []
    allowed: list[Booleans] = []
    for k, (label, whole) in enumerate(labelled(as_recordings(recordings)).items()):
        segment = named_part(graphs, *steady_part(whole, bin), label)
        names = np.array(segment.nodes, dtype=object)
        first, second = np.triu_indices(len(names), 1)
        r = pair_moments(segment.activity, segment.nodes)[1].to_numpy()[first, second]
        columns = {"recording": k, "first": names[first], "second": names[second], "r": r}
        tables.append(pd.DataFrame(columns))
        index = np.array([graphs.find(node) for node in names])
        for stack, linked in zip((required, allowed), _expected(graphs, segment), strict=True):
            stack.append(linked[:, index[first], index[second]])
    pairs = pd.concat(tables, ignore_index=True)
    return Identification(threshold, pairs, graphs.names, np.hstack(required), np.hstack(allowed))


def _expected(graphs: Graphs, segment: Segment) -> tuple[Booleans, Booleans]:
    """The pairs that must be correlated, and those that may be."""
    loops = sites_among(segment.acting, graphs.find)[0]
    flat = set(map(graphs.find, segment.flat()))
    surely = graphs.reach(cut=list(loops))
    surely[:, :, [k for k, loop in loops.items() if loop.constant or k in flat]] = False
    possibly = graphs.reach(cut=[k for k, loop in loops.items() if loop.effectiveness == 1])
    return share_a_source(surely), share_a_source(possibly)


def _levels(thresholds: ArrayLike) -> pd.Index:
    return pd.Index(np.atleast_1d(np.asarray(thresholds, dtype=float)), name="threshold")
