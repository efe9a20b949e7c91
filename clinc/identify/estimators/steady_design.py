"""The regressions of each node's mean, over files, on those of the perturbed nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg

from clinc._base.units import Floats
from clinc.identify.estimators.estimates import Estimates, Settings
from clinc.identify.estimators.scatter import Contrasts, judge
from clinc.identify.estimators.steady_means import FileMean

_WEAKEST = 3.0  # the shift of a perturbed node, in standard errors
FEWEST_FREE = 3  # conditions that leave a node free, for their majority to stand for a control
FEWEST_CONTRASTS = 6  # from which to learn the scatter between files
_RIDGE = 0.5  # of a shift's power
_INPUTS = 3  # of a node, expected under sparse wiring


@dataclass
class SteadyFit:
    """The direct weights, and what the fit learnt of their errors."""

    estimates: Estimates
    log_odds: Floats  # [post, pre]
    scatter: Floats  # of each node's mean between files
    freedom: Floats  # of the errors of each node's weights
    repeats: float = 0  # contrasts a node that hold no effect
    scatter_ignored: bool = False


class SteadyDesign:
    """The files as rows, with a stand-in for each control that a background lacks.

    Attributes
    ----------
    sites, shifts : array
        ``[row, node]``: whether the node was perturbed, and its mean less its baseline.
    background, condition : array
        ``[row, kind]`` indicators. Rows of one condition are repeats.
    real : array of bool
        Whether a row is a file rather than a stand-in.
    number : array
        How many nodes were perturbed in each row.
    """

    def __init__(self, files: Sequence[FileMean], hidden: np.ndarray) -> None:
        files = [_without_nodes(file, hidden) for file in files]
        backgrounds = dict.fromkeys(file.background for file in files)
        groups = [[file for file in files if file.background == each] for each in backgrounds]
        self.files = [*files, *filter(None, map(_typical, groups))]
        self.real = np.arange(len(self.files)) < len(files)
        self.hidden, self.means = hidden, np.array([file.mean for file in self.files])
        self.sites = np.array([file.perturbed for file in self.files])
        self.background = _indicators([file.background for file in self.files])
        self.condition = _indicators([(file.background, file.sites) for file in self.files])
        self.freedom = np.array([max(len(file.errors), 1) for file in self.files])
        self.prior = min(_INPUTS / len(hidden), 1 / 2)
        self.sampled = all(len(file.errors) for file in files)
        # Nodes are compared in units of their noise, or failing that of their own perturbation.
        deviation = np.sqrt(np.mean([file.deviation**2 for file in files], axis=0))
        spread = self.means.std(axis=0) * self.sites.any(axis=0)
        units = (unit for unit in (deviation, spread) if np.all((unit > 0) | hidden))
        self.unit = np.where(hidden, 1, next(units, 1.0))
        # A node that is perturbed in all files is part of their background.
        self.number = np.sum(self.sites & ~self.sites.all(axis=0), axis=1)
        self.shifts = self.means.copy()
        for rows in self.background.T.astype(bool):
            plainest = rows & (self.number == self.number[rows].min())
            self.shifts[rows] -= self.means[plainest].mean(axis=0)

    def direct(self, usable: np.ndarray, settings: Settings) -> SteadyFit:
        """Regress each node on the shifts of all `usable` perturbed nodes."""
        size = len(self.unit)
        found = SteadyFit(Estimates(size), np.full((size, size), np.nan), *np.zeros((2, size)))
        solved = {post: self._solve(post, True, usable) for post in np.flatnonzero(~self.hidden)}
        tested = {post: result for post, result in solved.items() if result is not None}
        if not tested:
            return found
        contrasts = [each for _, each in tested.values()]
        found.repeats = float(np.mean([np.sum(each.prior == 0) for each in contrasts]))
        few = sum(each.telling.sum() for each in contrasts) < FEWEST_CONTRASTS
        found.scatter_ignored = bool(few and self.sampled and not found.repeats)
        estimates, verdicts = found.estimates, judge(contrasts, found.scatter_ignored)
        for (post, (inputs, each)), judged in zip(tested.items(), verdicts, strict=True):
            where, edges, units = (
                (post, inputs),
                each.prior > 0,
                self.unit[post] / self.unit[inputs],
            )
            value, error, freedom = each.value[edges], judged.error[edges], judged.freedom[edges]
            estimates.test_weights(where, value * units, error * units, freedom, settings)
            found.log_odds[where] = judged.log_odds[edges]
            found.scatter[post] = judged.scatter * self.unit[post]
            found.freedom[post] = np.median(freedom)
        return found

    def add_effects(self, fit: SteadyFit, usable: np.ndarray) -> None:
        """Regress each node on the imposed shifts alone, for the total effects.

        These are seldom sparse, so their scatter is the direct fit's, passed along its edges.
        """
        size = len(self.unit)
        likely = np.where(fit.log_odds > 0, fit.estimates.weight, 0)
        passed_on = np.linalg.pinv(np.eye(size) - likely) ** 2 @ fit.scatter**2
        scatter = np.sqrt(np.maximum(passed_on, fit.scatter**2)) / self.unit
        effect, error, freedom = np.full((3, size, size), np.nan)
        for post in np.flatnonzero(fit.freedom):
            if solved := self._solve(post, False, usable):
                inputs, each = solved
                variance = each.within + each.between * scatter[post] ** 2
                units = self.unit[post] / self.unit[inputs]
                effect[post, inputs] = each.value[: len(inputs)] * units
                error[post, inputs] = np.sqrt(variance[: len(inputs)]) * units
                freedom[post, inputs] = fit.freedom[post]
        fit.estimates.set_effects(effect, error, freedom)

    def sizes(self) -> Floats:
        """|W| between shifts of unit power, by a ridge that keeps noisy ones from inflating it."""
        shifts = self.shifts[self.real]
        shifts = shifts / np.maximum(np.linalg.norm(shifts, axis=0), 1e-300)
        sizes = np.zeros((len(self.unit),) * 2)
        for post, held in enumerate(self.sites[self.real].T):
            inputs = self.sites[self.real][~held].any(axis=0)
            moved = shifts[np.ix_(~held, inputs)]
            gram = moved.T @ moved + _RIDGE * np.eye(inputs.sum())
            sizes[post, inputs] = np.abs(np.linalg.solve(gram, moved.T @ shifts[~held, post]))
        return sizes

    def moved(self, scatter: Floats) -> np.ndarray:
        """Whether each node's perturbations shift it clearly, beyond its noise."""
        within = np.array([_mean_square(file.errors) for file in self.files])
        variance = within + within[self.number == self.number.min()].mean(axis=0) + 2 * scatter**2
        squares = np.sum(self.sites * self.shifts**2 / np.maximum(variance, 1e-300), axis=0)
        return squares > _WEAKEST**2 + self.sites.sum(axis=0) - 1

    def why_unknown(self, nodes: Sequence[str], post: int, pre: int, strong: bool) -> str:
        """What keeps a pair from being tested."""
        if not self.sites[:, pre].any():
            return f"'{nodes[pre]}' was not stimulated"
        if not np.any(self.sites[:, pre] & ~self.sites[:, post]):
            return f"'{nodes[pre]}' was perturbed only while the other node was"
        if not strong and np.any(self.number == 0):
            return f"'{nodes[pre]}' was moved too little from its usual mean"
        return f"no file differs from another at '{nodes[pre]}' alone; add a control"

    def _solve(
        self, post: int, direct: bool, usable: np.ndarray
    ) -> tuple[np.ndarray, Contrasts] | None:
        """The inputs that can be told apart; then their weights and the residuals, as contrasts."""
        rows = np.flatnonzero(~self.sites[:, post] & (direct | (self.number <= 1)))
        inputs = np.flatnonzero(self.sites[rows].any(axis=0))
        marks = self.sites[np.ix_(rows, inputs)]
        shifts = self.shifts[np.ix_(rows, inputs)] / self.unit[inputs]
        known = usable[inputs] & np.any(shifts * marks, axis=0)
        if known.any():
            known &= _estimable(np.c_[marks, self.background[rows]])[: len(inputs)]
        if not known.any():
            return None
        # The files of the other sites get a level of their own, and so say nothing.
        columns = shifts if direct else shifts * marks
        actual = np.c_[columns[:, known], marks[:, ~known], self.background[rows]]
        condition = self.condition[rows]
        design = condition @ (condition.T @ actual / condition.sum(axis=0).clip(1)[:, None])
        inputs, inverse = inputs[known], np.linalg.pinv(design)
        answer = self.shifts[rows, post] / self.unit[post]
        coefficients, nulls = inverse @ answer, linalg.null_space(design.T).T
        value = np.r_[coefficients[: len(inputs)], nulls @ (answer - actual @ coefficients)]
        squares = np.r_[inverse[: len(inputs)], nulls] ** 2

        residual = np.zeros(len(self.unit))
        residual[post] = 1 / self.unit[post]
        residual[inputs] = -value[: len(inputs)] / self.unit[inputs] * direct
        parts = squares * [_mean_square(self.files[row].errors @ residual) for row in rows]
        within = parts.sum(axis=1)
        shares = parts / np.maximum(within, 1e-300)[:, None]
        freedom = 1 / np.maximum(shares**2 @ (1 / self.freedom[rows]), 1e-9)
        between = np.maximum(squares @ self.real[rows], 1e-100)
        prior = np.zeros(len(value))
        prior[: len(inputs)] = self.prior
        telling = np.ones(len(value), bool)
        if not self.real.all():  # a stand-in for the control was chosen to make one effect small
            telling[np.argmin((value**2 / between)[: len(inputs)])] = False
        return inputs, Contrasts(value, within, between, freedom, prior, telling)


def _without_nodes(file: FileMean, hidden: np.ndarray) -> FileMean:
    """What was done to a node that is left out is a nuisance like any other."""
    lost = {(k, level) for k, level in file.sites if hidden[k]}
    background = file.background | {(f"node {k + 1}", level) for k, level in lost}
    mean, deviation = np.where(hidden, 0, [file.mean, file.deviation])
    return FileMean(mean, file.errors, deviation, file.sites - lost, background)


def _typical(files: Sequence[FileMean]) -> FileMean | None:
    """A stand-in for a control: the middle of the closest half of each node's means."""
    conditions = list(dict.fromkeys(file.sites for file in files))
    if frozenset() in conditions:
        return None
    free = pd.DataFrame([np.where(file.perturbed, np.nan, file.mean) for file in files])
    means = free.groupby(np.array([conditions.index(file.sites) for file in files])).mean()
    if means.count().min() < FEWEST_FREE:
        return None
    centre, width = np.zeros((2, means.shape[1]))
    for node, column in enumerate(means.to_numpy().T):
        ordered = np.sort(column[np.isfinite(column)])
        halves = np.lib.stride_tricks.sliding_window_view(ordered, len(ordered) // 2 + 1)
        closest = halves[np.ptp(halves, axis=1).argmin()]
        centre[node], width[node] = np.median(closest), np.ptp(closest) / 2
    errors = np.diag(width) * np.sqrt(len(width))  # independent between nodes
    return replace(files[0], mean=centre, errors=errors, sites=frozenset())


def _indicators(labels: Sequence[object]) -> Floats:
    """``[row, distinct label]``."""
    index = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    return np.eye(len(index))[[index[label] for label in labels]]


def _estimable(design: Floats) -> np.ndarray:
    """Whether each column's coefficient is the same in all least-squares solutions."""
    return np.asarray(np.abs(linalg.null_space(design)).sum(axis=1) < 1e-6)


def _mean_square(errors: Floats) -> Floats:
    return np.sum(errors**2, axis=0) / max(len(errors), 1)
