"""Whether an effect is direct, or passes through a cell that responded but was never stimulated.

Either way one edge is needed, so the two are weighed by how well that edge fits: by its size, by
what other sites do to the same two cells, and by who is next to whom in the ongoing activity.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from clinc._base.units import Floats

_WORTH_WEIGHING = 0.05  # the probability of an effect
_ROUNDS = 3
_MANY = 100  # unlinked pairs
_LEAST_SPREAD = 0.25  # of the logarithm of an edge's size
_CHANCE = 0.1  # that a rule of thumb fails, as when two paths add up


def direct_shares(
    weight: Floats,
    error: Floats,
    linked: Floats,
    unknown: np.ndarray,
    expected: Floats,
    covariance: Floats | None,
) -> tuple[Floats, Floats]:
    """``[post, pre]``: the chance that an effect is direct, and that an `unknown` edge carries one.

    `linked` is the chance of an effect, and `expected` that of an edge beforehand.
    """
    direct, onward, moved = np.ones_like(weight), np.zeros_like(weight), linked > 0.5
    rivals = {
        (post, pre): between
        for post, pre in np.argwhere(linked > _WORTH_WEIGHING)
        if (between := np.flatnonzero(moved[:, pre] & unknown[post])).size
    }
    if not rivals:
        return direct, onward
    sizes = np.where(moved, np.abs(weight), 0)
    # At first, only each site's strongest effect is taken for direct.
    surely = 1.0 * (moved & (sizes == sizes.max(axis=0)))
    for _ in range(_ROUNDS):
        plausible = _size_density(sizes[moved], surely[moved])
        adjacent = _adjacency(weight, surely, linked, covariance)
        onward[:] = 0
        for (post, pre), between in rivals.items():
            sources = np.append(pre, between)
            needed = weight[post, pre] / np.append(1, weight[between, pre])
            odds = expected[post, sources] * plausible(needed) * adjacent(post, sources, needed)
            odds[1:] *= _agreement(weight, error, moved, post, pre, between)
            odds /= odds.sum()
            direct[post, pre] = odds[0]
            onward[post, between] = np.maximum(onward[post, between], odds[1:] * linked[post, pre])
        surely = moved * direct
    return direct, onward


def sharpened(weight: Floats, error: Floats, linked: Floats, covariance: Floats | None) -> Floats:
    """`linked`, with the evidence of the ongoing activity, where enough pairs show its worth."""
    surely = 1.0 * (linked > 0.9)
    if covariance is None or np.sum(linked < _WORTH_WEIGHING) < _MANY or surely.sum() < 5:
        return linked
    post, pre = np.nonzero(np.isfinite(linked))
    # A weak estimate that is an edge after all is nearer the usual size than it seems.
    sizes, noise = np.abs(weight[surely > 0]), error[post, pre] ** 2
    trust = sizes.var() / (sizes.var() + noise)
    size = sizes.mean() + trust * (np.abs(weight[post, pre]) - sizes.mean())
    ratio = _adjacency(weight, surely, linked, covariance)(
        post, pre, np.copysign(size, weight[post, pre])
    )
    # Neighbours look alike from both sides, and a path through others needs no neighbour.
    ratio = np.where(linked[pre, post] > 0.5, 1, np.maximum(ratio, _CHANCE))
    result, odds = linked.copy(), linked[post, pre] * ratio
    result[post, pre] = odds / (odds + 1 - linked[post, pre])
    return result


def _size_density(sizes: Floats, surely: Floats) -> Callable[[Floats], Floats]:
    """The density of log |weight| among direct edges."""
    centre = np.average(np.log(sizes), weights=surely)
    variance = (surely @ (np.log(sizes) - centre) ** 2 + 1) / (surely.sum() + 2)
    spread = max(np.sqrt(variance), _LEAST_SPREAD)
    return lambda weights: stats.t.pdf((np.log(np.abs(weights)) - centre) / spread, 6)


def _adjacency(
    weight: Floats, surely: Floats, linked: Floats, covariance: Floats | None
) -> Callable[[Any, Floats, Floats], Floats]:
    """How much likelier the partial slopes of the ongoing activity are if edges have these weights.

    Hidden input and noise blur those slopes. The tested pairs show how much.
    """
    unlinked = linked < _WORTH_WEIGHING
    if covariance is None or unlinked.sum() < 10:
        return lambda post, sources, needed: np.ones(len(sources))
    precision = np.linalg.inv(covariance + 0.02 * np.diag(np.diag(covariance)))
    slopes = -precision / np.diag(precision)[:, None]
    known = np.nan_to_num(weight)
    share = np.sum(surely * slopes * known) / np.sum(surely * known**2)
    blur = stats.median_abs_deviation(slopes[unlinked], scale="normal") + 1e-9
    wide = np.hypot(blur, np.sqrt(np.average(slopes**2, weights=surely)))
    miss = np.average((slopes - share * known) ** 2, weights=surely) - blur**2
    relative = max(np.sqrt(max(miss, 0) / np.average(known**2, weights=surely)), 0.3 * abs(share))

    def ratio(post: Any, sources: Floats, needed: Floats) -> Floats:
        seen = slopes[post, sources]
        without = (1 - _CHANCE) * stats.norm.pdf(seen, 0, blur) + _CHANCE * stats.norm.pdf(
            seen, 0, wide
        )
        given = stats.norm.pdf(seen, share * needed, np.hypot(blur, relative * needed))
        return _CHANCE / 5 + given / (without + 1e-300)

    return ratio


def _agreement(
    weight: Floats, error: Floats, moved: np.ndarray, post: int, pre: int, between: Floats
) -> Floats:
    """If a cell drives `post`, every other site that moves that cell moves `post` in proportion."""
    ratios = np.ones(len(between))
    for k, cell in enumerate(between):
        sites = np.flatnonzero(moved[cell] & np.isfinite(weight[post]))
        sites = sites[sites != pre]
        onward, seen, noise = (
            weight[post, pre] / weight[cell, pre],
            weight[post, sites],
            error[post, sites],
        )
        doubt = np.hypot(error[post, pre], onward * error[cell, pre]) / abs(weight[cell, pre])
        scatter = np.sqrt(
            noise**2 + (onward * error[cell, sites]) ** 2 + (doubt * weight[cell, sites]) ** 2
        )
        given = stats.norm.pdf(seen, onward * weight[cell, sites], scatter)
        anything = stats.norm.pdf(seen, 0, np.hypot(noise, weight[post, pre]))
        without = (1 - _CHANCE) * stats.norm.pdf(seen, 0, noise) + _CHANCE * anything
        ratios[k] = np.prod(
            ((1 - _CHANCE) * given + _CHANCE * anything + 1e-300) / (without + 1e-300)
        )
    return ratios
