"""The weights among nodes that are not first-order low passes, as populations that spike are not.

Each node obeys aᵢ ∗ xᵢ = Σⱼ bᵢⱼ ∗ xⱼ + cᵢ ∗ Iᵢ + eᵢ with causal filters of any shape, and a weight
is the gain at zero frequency, Σbᵢⱼ/Σaᵢ. Regression on the past gives these equations, but mixed by
whatever passes between nodes within a sample. Three facts unmix them: a current enters only its
own node, the noises e are independent, and an edge that acts within a sample acts on the next too.
"""

from dataclasses import dataclass, replace

import numpy as np

from clinc._base.errors import listing
from clinc._base.units import Floats
from clinc.linear.regression import Regressors, jackknife

MAX_NODES = 40
_LONGEST = 400  # samples of memory
_ROWS_A_TERM = 30
_RIDGE = 1e-9
_NOISELESS = 1e-3  # of a node's variance, left over by the samples just before
_UNEQUAL = 0.3  # how much edges differ in the share of their effect that falls within a sample
_ALIASED = 0.07  # the false lagged effect that timing within bins gives, per squared coupling
_SPARSE = 2  # an effect within a sample goes to zero if under √(4 × this) standard errors
_ALIKE = 10  # the factor by which other currents may inflate the variance of one's effect
_DEGREE = 5  # of the polynomial that stands for a node's curve of activity against input
_USUAL_BEND = 0.07  # a correction whose error is larger than this is mostly left out
_BENT = 0.2  # the largest correction for curvature that can be trusted


@dataclass(frozen=True)
class Unmixed:
    """The nodes' own equations, as ``[node, column]`` coefficients that sum a row to its noise."""

    equations: Floats
    doubt: Floats  # the error of each weight that the three facts leave open


def can_fit(terms: Regressors) -> bool:
    """Whether the nodes are few enough, and each has a current or a noise of its own."""
    size = terms.columns[0].shape[1]
    if size > MAX_NODES or size == len(terms.driven):
        return size <= MAX_NODES
    noise = _regression(terms.moment(), size)[1]
    return bool(np.linalg.eigvalsh(noise)[0] > _NOISELESS)


def filtered_weights(
    terms: Regressors, means: Floats, nodes: np.ndarray
) -> tuple[Floats, Floats, list[str]]:
    """The weights, with mean lags in samples as a last column; their errors; and any doubts.

    `means` are those of the currents, in the units of `terms`.
    """
    doubts = []
    terms = _with_memory(terms)
    stretches, size = terms.moments(), len(nodes)
    moment, scale = stretches.sum(axis=0), terms.units[:size, None] / terms.units[:size]
    free = _unmixed(moment, terms)
    equations = _unmixed(moment, terms, free.equations, sparse=True).equations

    def estimate(moment: Floats, equations: Floats) -> Floats:
        weights, lags = _gains(equations, terms)
        shift = _shift(weights, _steady_response(moment, terms), terms)
        return np.column_stack([weights * scale, (weights + shift) * scale, shift * scale, lags])

    def again(part: Floats) -> Floats:
        return estimate(part, _unmixed(part, terms, free.equations, steps=3).equations)

    parts = size * np.arange(1, 4)
    weights, by_stimulus, shift, lags = np.hsplit(estimate(moment, equations), parts)
    error, stimulus_error, shift_error, lag_error = np.hsplit(jackknife(again, stretches), parts)
    error = np.maximum(error, free.doubt * scale)
    if (np.abs(shift) > np.maximum(4 * shift_error, 0.05)).any():
        weights, error = by_stimulus, np.maximum(error, stimulus_error)
        if len(terms.driven) < size:
            doubts.append(
                "The responses to the stimulus and the nodes' own fluctuations give different "
                "weights, as with measurement noise, a hidden common input or saturation, so those "
                "from undriven nodes are biased. Drive every node, each with its own weak current."
            )
    bend, bend_error, outside = _curvature(moment, terms, equations, means)
    fed = (np.abs(weights) > 3 * error).any(axis=1)
    if (saturated := nodes[fed & (outside | (np.abs(bend) > _BENT))]).size:
        doubts.append(
            f"The stimulus takes {listing(saturated)} far from rest, so the weights there may "
            "not be the small-signal ones. Drive more weakly, about a mean of zero."
        )
    # Only a source with a current of its own sweeps its target's curve and shows the mean slope.
    currents, swept = terms.columns[1][0], np.zeros(size)
    alike = moment[np.ix_(currents, currents)] + _RIDGE * np.eye(len(currents))
    swept[terms.driven] = np.diag(np.linalg.inv(alike)) < _ALIKE
    slope = 1 + bend[:, None] * swept
    error = np.hypot(error * slope, weights * bend_error[:, None])
    return np.hstack([weights * slope, lags]), np.hstack([error, lag_error]), doubts


def _with_memory(terms: Regressors) -> Regressors:
    """With as many ever wider spans as Akaike's criterion asks for."""
    edges = [0, 1, 2, 3]
    while (
        edges[-1] * 3 // 2 <= min(terms.series.shape[1] // 3, _LONGEST)
        and _ROWS_A_TERM * len(edges) * len(terms.units) < terms.rows
    ):
        edges.append(edges[-1] * 3 // 2)
    longest = replace(terms, edges=tuple(edges))
    moment, size = longest.moment(), longest.columns[0].shape[1]

    def criterion(spans: int) -> float:
        kept = np.r_[: spans * len(terms.units), -1]
        noise = _regression(moment[np.ix_(kept, kept)], size)[1]
        return float(longest.rows * np.linalg.slogdet(noise)[1] + 2 * size * len(kept))

    return replace(terms, edges=tuple(edges[: min(range(2, len(edges)), key=criterion) + 1]))


def _regression(moment: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Of the present on all else: the equations, their noises' covariance, and (XᵀX/n)⁻¹."""
    moment = moment + _RIDGE * np.eye(len(moment))
    inverse = np.linalg.inv(moment[size:, size:])
    equations = np.hstack([np.eye(size), -moment[:size, size:] @ inverse])
    return equations, equations @ moment @ equations.T, np.pad(inverse, (size, 0))


def _unmixed(
    moment: Floats,
    terms: Regressors,
    start: Floats | None = None,
    steps: int = 30,
    sparse: bool = False,
) -> Unmixed:
    """Mix the regression's equations so that the three facts hold best, by Gauss-Newton steps.

    If `sparse`, an effect within a sample for which there is little evidence is drawn to zero.
    """
    activity, stimulus = terms.columns
    size, pick = activity.shape[1], np.eye(len(moment))
    now, before, currents = pick[activity[0]], pick[activity[1]], pick[stimulus].sum(axis=0)
    mixed, noise, inverse = _regression(moment, size)
    others = ~np.eye(size, dtype=bool)
    mixing = np.eye(size) if start is None else start[:, :size].copy()
    for _ in range(steps):
        sigma = np.sqrt((mixing @ noise * mixing).sum(axis=1))
        within, lagged = mixing * others, mixing @ mixed @ before.T * others
        ratio = np.linalg.norm(within) / np.linalg.norm(lagged) if within.any() else 1
        relative = sigma[:, None] / sigma
        coupling = ((within / relative) ** 2 + (within / relative).T ** 2).sum(axis=1)
        aliased = _ALIASED * ratio * np.minimum.outer(coupling, coupling) * relative
        slack = _UNEQUAL**2 * (within**2 + (ratio * lagged) ** 2) / 2 + aliased**2

        # The normal equations, first for the correlations between the noises.
        shared = np.sqrt(terms.rows) * mixing @ noise / sigma[:, None]
        normal = np.einsum("ka,ib,i,k->iakb", shared, shared, 1 / sigma, 1 / sigma)
        gradient, refits = np.zeros((size, size)), np.zeros((size, *mixed.shape))
        for node, rest in enumerate(others):
            # Combinations of this node's coefficients that should vanish, each within a variance.
            zeros = [(now - ratio * before)[rest], currents[terms.driven != node]]
            allowed = [slack[node, rest], np.zeros(len(zeros[1]))]
            if sparse:
                zeros, allowed = [*zeros, now[rest]], [*allowed, within[node, rest] ** 2 / _SPARSE]
            facts = np.vstack(zeros)
            spread = sigma[node] ** 2 * facts @ inverse / terms.rows
            covariance = spread @ facts.T + np.diag(np.concatenate(allowed) + _RIDGE)
            weighed = np.linalg.solve(covariance, facts @ mixed.T).T
            own = shared[rest].T @ shared[rest] / sigma[node] ** 2 + weighed @ facts @ mixed.T
            normal[node, :, node], gradient[node] = own, own @ mixing[node]
            refits[node] = mixed - weighed @ spread
        step = np.linalg.solve(normal[others][:, others], gradient[others])
        mixing[others] -= step
        if np.abs(step).max(initial=0) < 1e-4:
            break

    equations = np.einsum("ia,iac->ic", mixing, refits)
    posterior = np.zeros_like(normal)
    posterior[np.multiply.outer(others, others)] = np.linalg.inv(normal[others][:, others]).ravel()
    sums, own_sum = refits[..., activity].sum(axis=2), np.diag(equations[:, activity].sum(axis=1))
    slopes = sums + np.einsum("iai,ij->iaj", sums, _gains(equations, terms)[0])
    variance = np.einsum("iaj,iaib,ibj->ij", slopes, posterior, slopes)
    return Unmixed(equations, np.sqrt(np.abs(variance)) / np.abs(own_sum[:, None]) * others)


def _gains(equations: Floats, terms: Regressors) -> tuple[Floats, Floats]:
    """The weights, and the mean lag in samples with which each node follows all of its inputs."""
    filters = equations[:, :-1].reshape(len(equations), -1, len(terms.units))
    middles = (np.array(terms.edges[:-1]) + terms.edges[1:] - 1) / 2
    areas, centres = filters.sum(axis=1), middles @ filters
    own = np.diag(areas)[:, None]
    gains = np.eye(*areas.shape) - areas / own
    delayed = (areas * np.diag(centres)[:, None] / own - centres) / own  # gain × mean lag
    evidence, total = (gains**2).sum(axis=1), (gains * delayed).sum(axis=1)
    # A node that follows nothing shows no lag, and takes that of the others.
    usual = total.sum() / (evidence.sum() + _RIDGE)
    return gains[:, : len(equations)], (total + 0.01 * usual) / (evidence + 0.01)


def _steady_response(moment: Floats, terms: Regressors) -> Floats:
    """Of each node to each current, which needs no unmixing."""
    activity, stimulus = terms.columns
    equations = _regression(moment, activity.shape[1])[0]
    return -np.linalg.solve(equations[:, activity].sum(axis=1), equations[:, stimulus].sum(axis=1))


def _shift(weights: Floats, response: Floats, terms: Regressors) -> Floats:
    """The least change with which the weights explain the responses to other nodes' currents."""
    shift = np.zeros_like(weights)
    for node, rest in enumerate(~np.eye(len(weights), dtype=bool)):
        seen = response[:, terms.driven != node]
        shift[node, rest] = (seen[node] - weights[node] @ seen) @ np.linalg.pinv(seen[rest])
    return shift


def _curvature(
    moment: Floats, terms: Regressors, equations: Floats, means: Floats
) -> tuple[Floats, Floats, np.ndarray]:
    """Each node's slope at rest over its mean slope, less 1; its error; and if rest is unseen.

    Its noise is regressed on powers of the part of its input that the stimulus explains.
    """
    activity, stimulus = terms.columns
    known, inputs = np.r_[stimulus.ravel(), -1], -equations
    inputs[np.arange(len(inputs)), activity] = 0
    explained = np.linalg.lstsq(moment[np.ix_(known, known)], moment[known] @ inputs.T, _RIDGE)[0]
    rows = [(table[:, known] @ explained, table @ equations.T) for _, table in terms.tables()]
    # Spikes are convex in a brief input, whatever the steady curve, so take means over some time.
    span = terms.edges[-1] // 2
    both = np.concatenate(rows, axis=1)[:, : terms.rows // span * span]
    drives, noises = both.reshape(2, -1, span, len(inputs)).mean(axis=2).swapaxes(1, 2)
    rests = -np.tile(means, len(stimulus)) @ explained[:-1] + explained[-1] - drives.mean(axis=1)
    spreads, bends = drives.std(axis=1) + _RIDGE, np.zeros((2, len(inputs)))
    outside = np.abs(rests) > 2 * spreads
    for node in np.flatnonzero(~outside & (spreads > 10 * _RIDGE)):
        powers = np.vander((drives[node] - drives[node].mean()) / spreads[node], _DEGREE + 1, True)
        degrees = np.arange(_DEGREE + 1)
        at_rest = degrees * (rests[node] / spreads[node]) ** np.maximum(degrees - 1, 0)
        excess = (at_rest - powers[:, 1] @ powers / len(powers)) / spreads[node]
        shares = excess @ np.linalg.pinv(powers)
        bend, error = shares @ noises[node], np.linalg.norm(shares) * noises[node].std()
        trust = _USUAL_BEND**2 / (_USUAL_BEND**2 + error**2)
        bends[:, node] = trust * bend, trust * error
    return bends[0], bends[1], outside
