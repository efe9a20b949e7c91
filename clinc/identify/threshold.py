"""The thresholded-correlation estimator of Willats et al."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note, require_known
from clinc._base.units import Floats, Time, number
from clinc.experiment.interventions import ClosedLoop, Intervention
from clinc.experiment.signals import Gaussian
from clinc.identify.inputs import as_recordings, shared_nodes, steady_part
from clinc.identify.patterns import Booleans, Graphs, Hypotheses, share_a_source
from clinc.recording import Recording
from clinc.recording.correlation import varies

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
    for k, whole in enumerate(as_recordings(recordings)):
        recording, acting = steady_part(whole, bin)
        nodes = _varying(recording, shared_nodes(graphs, whole), acting)
        first, second = np.triu_indices(len(nodes), 1)
        r = Recording(recording.dataset[["activity"]].sel(node=nodes)).correlation().to_numpy()
        names = np.array(nodes, dtype=object)
        tables.append(
            pd.DataFrame(
                {
                    "recording": k,
                    "first": names[first],
                    "second": names[second],
                    "r": r[first, second],
                }
            )
        )
        index = np.array([graphs.find(node) for node in nodes])
        for stack, linked in zip((required, allowed), _expected(graphs, acting), strict=True):
            stack.append(linked[:, index[first], index[second]])
    pairs = pd.concat(tables, ignore_index=True)
    return Identification(threshold, pairs, graphs.names, np.hstack(required), np.hstack(allowed))


def _expected(graphs: Graphs, acting: Sequence[Intervention]) -> tuple[Booleans, Booleans]:
    """The pairs that must be correlated, and those that may be."""
    loops = {
        k: item
        for item in acting
        if isinstance(item, ClosedLoop) and item.effectiveness
        if (k := graphs.find(item.node)) is not None
    }
    surely = graphs.reach(cut=list(loops))
    for k, item in loops.items():
        target = item.signal
        if isinstance(target, Gaussian) and not target.variance:
            surely[:, :, k] = False
    possibly = graphs.reach(cut=[k for k, item in loops.items() if item.effectiveness == 1])
    return share_a_source(surely), share_a_source(possibly)


def _varying(recording: Recording, nodes: list[str], acting: Sequence[Intervention]) -> list[str]:
    """A flat channel would pass for an uncorrelated node, which it is only if it was held so."""
    held = {
        item.node
        for item in acting
        if isinstance(item, ClosedLoop) and isinstance(item.target, Gaussian)
        if not item.target.variance
    }
    values = recording.activity.sel(node=nodes).values
    recorded = np.isfinite(values).any(axis=(0, 1))
    usable = varies(values, axis=(0, 1)) | (np.isin(nodes, list(held)) & recorded)
    if flat := [node for node, kept in zip(nodes, usable, strict=True) if not kept]:
        if len(flat) == len(nodes):
            raise ClincError(f"None of {listing(nodes)} varies in a recording. Leave it out.")
        note(f"{listing(flat)} never varies or is missing in a recording, which leaves it out.")
    return [node for node in nodes if node not in flat]


def _levels(thresholds: ArrayLike) -> pd.Index:
    return pd.Index(np.atleast_1d(np.asarray(thresholds, dtype=float)), name="threshold")
