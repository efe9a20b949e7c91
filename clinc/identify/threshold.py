"""The thresholded-correlation estimator of Willats et al."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clinc.correlation import varies
from clinc.errors import ClincError, listing, note, suggestion
from clinc.identify.patterns import Booleans, Graphs, Hypotheses, share_a_source
from clinc.interventions import ClosedLoop, Intervention, require_overlap, signal_of, window
from clinc.recording import Recording
from clinc.signals import Gaussian
from clinc.units import Floats, Seconds, Time, number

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
        if name not in self._names:
            raise ClincError(f"No hypothesis '{name}'. {suggestion(name, self._names)}")
        return self._names.index(name)

    def __repr__(self) -> str:
        return (
            f"<Identification at |r| > {self.threshold:g}: {listing(self.plausible) or 'none'} "
            f"plausible, of {len(self._names)}>"
        )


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


def as_recordings(
    recordings: Recording | Iterable[Recording], purpose: str = "match the hypotheses against"
) -> list[Recording]:
    """One recording or several, as a list."""
    given = list(recordings) if isinstance(recordings, Iterable) else [recordings]
    if not given or not all(isinstance(recording, Recording) for recording in given):
        raise ClincError(f"Give one or more recordings to {purpose}.")
    return given


def steady_part(recording: Recording, bin: Time | None) -> tuple[Recording, list[Intervention]]:
    """The span in which all interventions that touch the recording are on, binned; and those."""
    acting = list(recording.interventions)
    if recording.time is not None and recording.sample is not None and acting:
        begin, end = max(recording.time[0], 0), recording.time[-1] + recording.sample / 2
        acting = [item for item in acting if window(item)[0] < end and window(item)[1] > begin]
        start = max((window(item)[0] for item in acting), default=begin)
        stop = min((window(item)[1] for item in acting), default=end)
        require_overlap(acting, "Pass each span on its own, cut with Recording.between.")
        if start > begin or stop < end:
            recording = recording.between(Seconds(start), Seconds(min(stop, end)))
    return (recording if bin is None else recording.binned(bin)), acting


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
        target = signal_of(item)
        if isinstance(target, Gaussian) and not target.variance:
            surely[:, :, k] = False
    possibly = graphs.reach(cut=[k for k, item in loops.items() if item.effectiveness == 1])
    return share_a_source(surely), share_a_source(possibly)


def shared_nodes(graphs: Graphs, recording: Recording) -> list[str]:
    """The recording's nodes that the hypotheses name."""
    found = {node: graphs.find(node) for node in recording.nodes}
    claims = Counter(found.values())
    nodes = [n for n, k in found.items() if k is not None and (claims[k] == 1 or n in graphs.nodes)]
    if len(nodes) < 2:
        raise ClincError(
            f"The recording has {listing(recording.nodes)}, and the hypotheses have "
            f"{listing(graphs.nodes)}. They must share at least two nodes, spelt alike."
        )
    if unused := [node for node in recording.nodes if node not in nodes]:
        note(f"No hypothesis names {listing(unused)}, which the estimator leaves out.")
    return nodes


def _varying(recording: Recording, nodes: list[str], acting: Sequence[Intervention]) -> list[str]:
    """A flat channel would pass for an uncorrelated node, which it is only if it was held so."""
    held = {
        item.node
        for item in acting
        if isinstance(item, ClosedLoop) and isinstance(item.target, Gaussian)
        if not item.target.variance
    }
    values = recording.activity.sel(node=nodes).values
    usable = varies(values) | (np.isin(nodes, list(held)) & np.isfinite(values).any(axis=(0, 1)))
    if flat := [node for node, kept in zip(nodes, usable, strict=True) if not kept]:
        if len(flat) == len(nodes):
            raise ClincError(f"None of {listing(nodes)} varies in a recording. Leave it out.")
        note(f"{listing(flat)} never varies or is missing in a recording, which leaves it out.")
    return [node for node in nodes if node not in flat]


def _levels(thresholds: ArrayLike) -> pd.Index:
    return pd.Index(np.atleast_1d(np.asarray(thresholds, dtype=float)), name="threshold")
