"""The step from one sample to the next, by two-stage least squares on sums of products.

Noise on a sample shrinks a least-squares slope towards zero. Earlier samples share the signal
but not that noise, so regressing only on what they predict leaves no such bias.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers

_STRETCHES = 20
_CHUNK_VALUES = 2**22
_OLDER = 8  # samples whose mean is a second instrument, which averages their noise away
_RANK = 1e-12  # the least variance, relative to a column's own, that is not rounding


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of a row: the next sample, this one, instruments, stimulus terms and a 1."""

    nodes: int
    driven: Integers
    controlled: np.ndarray  # for each driven node, whether feedback sets its current
    instrumented: bool
    samples: int

    @property
    def history(self) -> int:
        """The samples of a trial that come before its first row."""
        return 1 + _OLDER * (self.instrumented and self.samples > 10 * _OLDER)


def moments(activity: Floats, stimulus: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """Sums of products of the columns ``[stretch, column, column]``, and the units divided out."""
    per_trial = layout.samples - layout.history - 1
    rows, needed = (
        len(activity) * per_trial,
        2 * _STRETCHES + 3 * (layout.nodes + len(layout.driven)),
    )
    if rows < needed:
        raise ClincError(
            f"A fit of {layout.nodes} nodes needs at least {needed} steps from sample to sample, "
            f"and better thousands; this recording has {max(rows, 0)}. Record for longer."
        )
    series = np.concatenate([activity, stimulus], axis=2, dtype=float)
    if not np.isfinite(series).all():
        raise ClincError("The recording has missing samples. Fill or remove them first.")
    series -= series.mean(axis=(0, 1))
    units = series.std(axis=(0, 1))
    series /= units
    sums = []
    for start, stop in pairwise(np.linspace(0, rows, _STRETCHES + 1).astype(int)):
        pieces = 1 + (stop - start) * 4 * series.shape[2] // _CHUNK_VALUES
        chunks = np.array_split(np.arange(start, stop), pieces)
        tables = (_rows(series, *np.divmod(chunk, per_trial), layout) for chunk in chunks)
        sums.append(sum(table.T @ table for table in tables))
    return np.array(sums) / rows, units


def transition(
    moment: Floats, units: Floats, layout: Layout, needs_gain: bool
) -> tuple[Floats, Floats]:
    """e^{Ah}, and the step's response to a constant unit current at each driven node."""
    size, inputs = layout.nodes, len(layout.driven)
    following, present = slice(size), slice(size, 2 * size)
    known = slice(len(moment) - 1 - inputs - 2 * np.count_nonzero(~layout.controlled), None)
    instruments = slice(2 * size, known.start) if layout.instrumented else present

    basis = _whitening(moment[known, known])
    explained = moment[:, known] @ basis
    rest = moment - explained @ explained.T
    predicted = rest[:, instruments] @ _whitening(rest[instruments, instruments])
    solution, _, _, strengths = np.linalg.lstsq(predicted[present].T, predicted[following].T)
    if np.count_nonzero(strengths**2 > _RANK) < size:
        raise ClincError(
            "The nodes do not vary independently enough to tell their effects apart. Drive more "
            "of them, with richer currents, and leave out any that copies others."
        )
    slopes = basis @ (explained[following].T - explained[present].T @ solution)
    # The first stimulus terms are the currents themselves; the rest are their changes.
    if needs_gain and np.diag(basis @ basis.T @ moment[known, known])[:inputs].min() < 1 - 1e-6:
        raise ClincError("self_loops needs a different current at each driven node.")
    scale = units[:size, None]
    return solution.T * scale / units[:size], slopes[:inputs].T * scale / units[size:]


def _rows(series: Floats, trial: Integers, time: Integers, layout: Layout) -> Floats:
    activity, stimulus = series[..., : layout.nodes], series[..., layout.nodes :]
    time = time + layout.history
    columns = [activity[trial, time + 1], activity[trial, time]]
    if layout.instrumented:
        columns.append(activity[trial, time - 1])
    if layout.history > 1:
        columns.append(np.mean([activity[trial, time - 2 - lag] for lag in range(_OLDER)], axis=0))
    # Neighbouring samples tell how an open-loop current ran between them. A controller's next
    # current depends on the next sample, so it may not be used.
    current = stimulus[trial, time]
    changes = [(stimulus[trial, time + lag] - current)[:, ~layout.controlled] for lag in (-1, 1)]
    return np.column_stack([*columns, current, *changes, np.ones(len(time))])


def _whitening(moment: Floats) -> Floats:
    """Combinations of the columns that are uncorrelated, of variance 1 and span the rest."""
    variances, directions = np.linalg.eigh(moment)
    kept = variances > _RANK
    return directions[:, kept] / np.sqrt(variances[kept])
