"""A recording as the rows of a regression on its own past, and the step between samples."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from clinc._base.errors import ClincError
from clinc._base.machine import CHUNK_VALUES
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers

STRETCHES = 20
_RANK = 1e-12  # the least variance, relative to a column's own, that is not rounding
_TESTED, _TEST_COLUMNS = (0, 1, 2, 3, 4, 6, 10, 18, 34), 1000  # spans, as far as they have room
_CHANCE = 1e-4  # of rejecting first-order nodes wrongly
_HARMLESS = 0.01  # a predictable residual, as a share of the change from sample to sample


@dataclass(frozen=True, eq=False)
class Regressors:
    """A row for each sample: the activity over spans of lags, the stimulus likewise, and a 1.

    Span k is the mean over the lags from ``edges[k]`` to before ``edges[k + 1]``. The first three
    are single samples: this one and the two before.
    """

    series: Floats  # [trial, time, nodes and then currents], standardised
    units: Floats  # what each was divided by
    driven: Integers
    edges: tuple[int, ...] = (0, 1, 2, 3)

    @property
    def rows(self) -> int:
        """The number of samples that have all of their lags within their trial."""
        return len(self.series) * (self.series.shape[1] - self.edges[-1] + 1)

    @property
    def columns(self) -> tuple[Integers, Integers]:
        """The columns of the activity as ``[span, node]``, and of the stimulus."""
        places = np.arange((len(self.edges) - 1) * len(self.units)).reshape(-1, len(self.units))
        size = len(self.units) - len(self.driven)
        return places[:, :size], places[:, size:]

    def tables(self) -> Iterator[tuple[int, Floats]]:
        """The rows, some at a time, each lot with the stretch of the recording that it is from."""
        sums = np.pad(self.series, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)
        ends = np.linspace(0, self.rows, STRETCHES + 1).astype(int)
        for stretch, (start, stop) in enumerate(pairwise(ends)):
            pieces = 1 + (stop - start) * len(self.edges) * len(self.units) // CHUNK_VALUES
            for chunk in np.array_split(np.arange(start, stop), pieces):
                trial, time = np.divmod(chunk, self.rows // len(sums))
                until = {lag: sums[trial, time + self.edges[-1] - lag] for lag in self.edges}
                spans = [(until[a] - until[b]) / (b - a) for a, b in pairwise(self.edges)]
                yield stretch, np.column_stack([*spans, np.ones(len(time))])

    def moment(self) -> Floats:
        """The means of the products of the columns."""
        return np.asarray(sum(table.T @ table for _, table in self.tables())) / self.rows

    def moments(self) -> Floats:
        """Each stretch's part of `moment`, as ``[stretch, column, column]``."""
        width = (len(self.edges) - 1) * len(self.units) + 1
        sums = np.zeros((STRETCHES, width, width))
        for stretch, table in self.tables():
            sums[stretch] += table.T @ table / self.rows
        return sums


def jackknife(estimate: Callable[[Floats], Floats], stretches: Floats) -> Floats:
    """The standard error of a function of the moments, from leaving out each stretch in turn."""
    total, partial = stretches.sum(axis=0), []
    with progress_bar("Fitting") as report:
        for stretch in stretches:
            partial.append(estimate((total - stretch) * STRETCHES / (STRETCHES - 1)))
            report(len(partial) / STRETCHES)
    return np.asarray(np.std(partial, axis=0) * math.sqrt(STRETCHES - 1))


def transition(
    moment: Floats, terms: Regressors, controlled: np.ndarray, instrumented: bool, needs_gain: bool
) -> tuple[Floats, Floats]:
    """e^{Ah}, and the step's response to a constant unit current at each driven node.

    Noise on a sample shrinks a least-squares slope towards zero. Earlier samples share the signal
    but not that noise, so regressing only on what they predict leaves no such bias.
    """
    activity, stimulus = terms.columns
    following, present, size = activity[0], activity[1], activity.shape[1]
    known = _known(terms, controlled)
    constant = (known[:, None] == stimulus[:3, None]).any(axis=0)  # [known, driven node]
    explained, basis = _projection(moment, known)
    rest = moment - explained @ explained.T
    predicted = _projection(rest, activity[2:].ravel() if instrumented else present)[0]
    solution, _, _, strengths = np.linalg.lstsq(predicted[present].T, predicted[following].T)
    if np.count_nonzero(strengths**2 > _RANK) < size:
        raise ClincError(
            "The nodes do not vary independently enough to tell their effects apart. Drive more "
            "of them, with richer currents, and leave out any that copies others."
        )
    if needs_gain and not np.allclose(explained[known] @ basis.T @ constant, constant, atol=1e-5):
        raise ClincError("self_loops needs a different current at each driven node.")
    gain = (explained[following] - solution.T @ explained[present]) @ basis.T @ constant
    scale = terms.units[:size, None] / terms.units
    return solution.T * scale[:, :size], gain * scale[:, size:]


def is_first_order(terms: Regressors, controlled: np.ndarray) -> bool:
    """Sargan's test: whether older samples and currents predict nothing that the step leaves."""
    edges = _TESTED[: max(5, _TEST_COLUMNS // len(terms.units))]
    terms = replace(terms, edges=tuple(lag for lag in edges if lag <= terms.series.shape[1] / 2))
    if len(terms.edges) < 5:
        return True
    moment = terms.moment()
    activity, stimulus = terms.columns
    explained = _projection(moment, _known(terms, controlled))[0]
    rest = moment - explained @ explained.T
    predicted = _projection(rest, np.r_[activity[2:].ravel(), stimulus[3:].ravel()])[0]
    step = np.linalg.lstsq(predicted[activity[1]].T, predicted[activity[0]].T)[0].T
    residual = np.eye(len(moment))[activity[0]] - step @ np.eye(len(moment))[activity[1]]
    left, variance = ((residual @ predicted) ** 2).sum(1), (residual @ rest * residual).sum(1)
    # Neighbouring residuals share a sample's noise, which at most doubles the statistic.
    freedom = max(predicted.shape[1] - len(step), 1)
    by_chance = 2 * special.chdtri(freedom, _CHANCE / len(step)) * variance / terms.rows
    return bool(np.all(left < by_chance + (_HARMLESS * (1 - np.diag(step))) ** 2 + _RANK))


def _known(terms: Regressors, controlled: np.ndarray) -> Integers:
    """The columns of the currents and the constant.

    Neighbouring samples tell how an open-loop current ran between them. A controller's next
    current depends on the next sample, so it may not be used.
    """
    stimulus = terms.columns[1]
    return np.r_[stimulus[1], stimulus[[0, 2]][:, ~controlled].ravel(), -1]


def _projection(moment: Floats, columns: Integers) -> tuple[Floats, Floats]:
    """Every column on uncorrelated combinations of `columns`, of variance 1; and those."""
    variances, directions = np.linalg.eigh(moment[np.ix_(columns, columns)])
    kept = variances > _RANK
    basis = directions[:, kept] / np.sqrt(variances[kept])
    return moment[:, columns] @ basis, basis
