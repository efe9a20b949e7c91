"""Granger causality and transfer entropy: does the past of `pre` help to predict `post`?

The past is a set of means over windows, one sample wide at first and then wider, so that long
delays and slow drifts cost few terms. A node's own past reaches further back than the
others', so that its slow drift is not credited to them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, stats

from clinc._base.errors import ClincError
from clinc._base.machine import CHUNK_VALUES
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.estimates import Estimates, Settings
from clinc.identify.estimators.pool import Pool
from clinc.identify.segments import Segment

_SINGLE_LAGS = 10
_GROWTH = 1.5
_DEFAULT_LAGS = 64
_DEPTHS = (2, 7)  # windows in the shorter tests, which have more power against short delays
_CLEAR = 1e-3
_OWN_LAGS = 512
_KNOTS = (-0.5, 0.5)  # standard deviations from the mean, where a nonlinear fit may bend
_MAX_COLUMNS = 6000


@dataclass(frozen=True)
class _History:
    """The columns of a regression. The last ones, one a node, are the present."""

    edges: Integers  # window k holds the lags above edges[k], up to edges[k + 1]
    node: Integers
    window: Integers
    feature: Integers  # 0 is the activity itself; k is its distance from knot k

    @classmethod
    def of(cls, nodes: int, own_lags: int, lags: int, knots: int) -> "_History":
        edges = list(range(min(_SINGLE_LAGS, lags) + 1))
        while edges[-1] < own_lags:
            limit = lags if edges[-1] < lags else own_lags
            edges.append(min(max(int(edges[-1] * _GROWTH), edges[-1] + 1), limit))
        columns = [
            (node, window, feature)
            for feature in range(knots + 1)
            for window in range(edges.index(lags) if feature else len(edges) - 1)
            for node in range(nodes)
        ]
        return cls(np.array(edges), *np.array(columns).T)

    def affordable(self, post: int, sources: Integers, lags: int, rows: int) -> Integers:
        """The columns of `post`, and of `sources` up to `lags` or as far as `rows` can fit."""
        own = self.node == post
        others = np.isin(self.node, sources) & (self.edges[self.window] < lags)
        sizes = own.sum() + np.cumsum(np.bincount(self.window[others]))
        if rows < 2 * sizes[0]:
            raise ClincError(
                f"{rows} samples with a full past are too few to fit {sizes[0]} terms. Record "
                "for longer, shorten max_lag, or keep fewer nodes."
            )
        columns = np.flatnonzero(own | others & (self.window < max(np.sum(sizes <= rows / 5), 1)))
        return columns[np.argsort(self.window[columns], kind="stable")]


def granger(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Conditional Granger causality, ln(σ² without pre / σ² with it) (Geweke 1984)."""
    return _predictive(data, settings, report, "granger", conditional=True, knots=0)


def transfer_entropy(data: Pool, settings: Settings, report: Report) -> Estimates:
    """I(post now; past of pre | past of post), in bits a sample (Schreiber 2000)."""
    return _predictive(data, settings, report, "transfer-entropy", False, len(_KNOTS))


def multivariate_transfer_entropy(data: Pool, settings: Settings, report: Report) -> Estimates:
    """I(post now; past of pre | past of all other nodes), in bits a sample."""
    return _predictive(data, settings, report, "transfer-entropy", True, len(_KNOTS))


def _predictive(
    data: Pool, settings: Settings, report: Report, name: str, conditional: bool, knots: int
) -> Estimates:
    sample, size = data.interval(name), len(data.nodes)
    lags = data.longest_lag(settings.max_lag, _DEFAULT_LAGS // (2 if knots else 1))
    # Windows that fit only a few times into a trial would overfit, and raise the false positives.
    own_lags = max(lags, min(_OWN_LAGS, data.typical_run() // 64))
    past = _History.of(size, own_lags, lags, knots)
    if len(past.node) > _MAX_COLUMNS:
        raise ClincError(
            f"{name} of {size} nodes would fit {len(past.node):,} terms; the limit is "
            f"{_MAX_COLUMNS:,}. Shorten max_lag, keep fewer nodes, or use cross-correlation."
        )
    grams, scale = _grams(data, past, report)
    estimates = Estimates(size)
    for post in range(size):
        free = [sums for controlled, sums in grams.items() if post not in controlled]
        if not free:
            continue
        gram, rows = reduce(np.add, (part for part, _ in free)), sum(count for _, count in free)
        others = np.delete(np.arange(size), post)
        for sources in [others] if conditional else others[:, None]:
            model = _Regression(gram, rows, past, post, past.affordable(post, sources, lags, rows))
            needed = [model.test(pre, estimates) for pre in sources]
            if not knots:
                model = model.shortened(max(needed))
                for pre in sources:
                    model.weigh(pre, scale[post] / scale[pre], estimates)
        report(0.8 + 0.2 * post / size)
    estimates.delay *= sample
    if knots:  # the entropy of a Gaussian residual is half the logarithm of its variance
        estimates.score /= 2 * np.log(2)
        estimates.weight = estimates.score.copy()
    for post, reason in data.never_free().items():
        estimates.withdraw(post, reason)
    estimates.present = settings.significant(estimates.p)
    return estimates


class _Regression:
    """The present of `post` on some columns of the past, which are in the order of their lags."""

    def __init__(
        self, gram: Floats, rows: int, past: _History, post: int, columns: Integers
    ) -> None:
        self.gram, self.rows, self.past, self.post, self.columns = gram, rows, past, post, columns
        chosen = np.append(columns, len(past.node) + post)
        block = gram[np.ix_(chosen, chosen)] + 1e-11 * rows * np.eye(len(chosen))
        factor = linalg.cholesky(block, lower=True)
        # Its last row holds what each column in turn explains, and then what is left.
        self.left, self.freedom = np.cumsum(factor[-1, ::-1] ** 2)[::-1], rows - len(columns)
        inverse = linalg.lapack.dtrtri(factor[:-1, :-1], lower=True)[0]
        self.coefficients = inverse.T @ factor[-1, :-1]
        self.covariance = inverse.T @ inverse * self.left[-1] / self.freedom

    def test(self, pre: int, estimates: Estimates) -> int:
        """Store the best of three F tests of a source, allowing for that choice, and its delay.

        Returns the last window that the source clearly needs.
        """
        terms = np.flatnonzero(self.past.node[self.columns] == pre)
        windows = self.past.window[self.columns[terms]]
        information = np.linalg.inv(self.covariance[np.ix_(terms, terms)])
        gains = (np.linalg.cholesky(information).T @ self.coefficients[terms]) ** 2
        sizes = np.unique(np.searchsorted(windows, [*_DEPTHS, np.inf]))
        wald = np.cumsum(gains)[sizes - 1]
        p = stats.f.sf(wald / sizes, sizes, self.freedom).min()
        estimates.p[self.post, pre] = stats.binom.sf(0, len(sizes), p)
        estimates.score[self.post, pre] = np.log1p(wald[-1] / self.freedom)
        # The source's terms are alike, so the one that would explain most alone marks the delay.
        alone = (information @ self.coefficients[terms]) ** 2 / np.diag(information)
        window = windows[alone.argmax()]
        estimates.delay[self.post, pre] = (self.past.edges[window : window + 2].sum() + 1) / 2
        return int(window if p < _CLEAR else 0)

    def shortened(self, needed: int) -> "_Regression":
        """Without the windows after `needed` that Akaike's criterion rejects: they blur a gain."""
        ends = np.cumsum(np.bincount(self.past.window[self.columns]))[needed:]
        used = ends[np.argmin(self.rows * np.log(self.left[ends]) + 2 * ends)]
        return _Regression(self.gram, self.rows, self.past, self.post, self.columns[:used])

    def weigh(self, pre: int, units: float, estimates: Estimates) -> None:
        """Store the steady gain Σb/(1 − Σa), with its interval by the delta method."""
        source, own = (self.past.node[self.columns] == node for node in (pre, self.post))
        leak = 1 - self.coefficients[own].sum()
        gain = self.coefficients[source].sum() / leak
        gradient = (source + gain * own) / leak
        error = np.sqrt(abs(gradient @ self.covariance @ gradient))
        estimates.set_weights((self.post, pre), gain * units, error * units, self.freedom)


def _grams(
    data: Pool, past: _History, report: Report
) -> tuple[dict[frozenset[int], tuple[Floats, int]], Floats]:
    """Sums of products and their freedom, by the nodes under control; and each node's scale."""
    squares = sum(np.sum(segment.centred() ** 2, axis=(0, 1)) for segment in data.segments)
    samples = sum(segment.complete.sum() for segment in data.segments)
    scale = np.sqrt(np.maximum(squares / samples, 1e-300))
    size = len(past.node) + len(data.nodes)
    grams: dict[frozenset[int], tuple[Floats, int]] = defaultdict(
        lambda: (np.zeros((size,) * 2), 0)
    )
    done = 0
    for segment in data.segments:
        gram, freedom = grams[frozenset(segment.loops)]
        sums, rows = np.zeros(size), 0
        for design in _designs(segment, past, scale):
            gram += design.T @ design
            sums, rows = sums + design.sum(axis=0), rows + len(design)
            report(0.8 * (done + rows) / samples)
        gram -= np.outer(sums, sums) / max(rows, 1)
        grams[frozenset(segment.loops)], done = (gram, freedom + max(rows - 1, 0)), done + rows
    return grams, scale


def _designs(segment: Segment, past: _History, scale: Floats) -> Iterator[Floats]:
    """Blocks of rows, for the samples whose whole past is there."""
    size, reach = len(scale), past.edges[-1]
    # One missing sample after each trial keeps windows from spanning two.
    values = np.pad(segment.centred() / scale, [(0, 0), (0, 1), (0, 0)]).reshape(-1, size)
    gaps = np.append(0, np.cumsum(np.pad(~segment.complete, [(0, 0), (0, 1)], constant_values=1)))
    times = reach + np.flatnonzero(gaps[reach + 1 :] == gaps[: -reach - 1])
    features = [values, *(np.abs(values - knot) for knot in _KNOTS[: past.feature.max()])]
    totals = [np.cumsum(np.pad(feature, [(1, 0), (0, 0)]), axis=0) for feature in features]
    for now in np.array_split(times, 1 + len(times) * len(past.node) // CHUNK_VALUES):
        blocks = []
        for feature, total in enumerate(totals):
            edges = past.edges[: past.window[past.feature == feature].max() + 2]
            means = np.diff(total[now[:, None] - edges], axis=1) / -np.diff(edges)[:, None]
            blocks.append(means.reshape(len(now), (len(edges) - 1) * size))
        yield np.hstack([*blocks, values[now]])
