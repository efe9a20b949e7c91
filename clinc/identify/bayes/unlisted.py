"""The circuits that nobody listed: could one of them be the truth?

Each hypothesis has a prior of `OTHER` of being wrong: in one edge half of the time, in two a
quarter of the time, and so on, and in any edge alike. The search climbs from the leaders.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clinc._base.units import Floats
from clinc.identify.bayes.moments import Statistics
from clinc.identify.bayes.projection import project
from clinc.identify.bayes.weighing import FIT_LEVEL, Scales, Weighing

OTHER = 0.05
_LEADERS, _NEAR = 3, 4.0  # how many are searched from, and how far behind in log probability
_ROUNDS = 4
_FEW_NODES = 5  # up to which every edge is tried
_ADDED, _REMOVED = 4, 2  # else so many of the likeliest changes


@dataclass(frozen=True)
class Unlisted:
    """The `probability` that the truth is not listed, and the best of such circuits.

    `best` holds its signs, ``[post, pre]``. `simpler` is one that explains the recordings better
    than the leading hypothesis, and without the unnamed input that the leader needs. `fits` says
    whether any of them fits.
    """

    probability: float = 0.0
    best: np.ndarray | None = None
    simpler: np.ndarray | None = None
    fits: bool = False


def search(scales: Scales, listed: Weighing) -> Unlisted:
    """Weigh the neighbours of the leaders, and theirs for as long as they get better."""
    data, standing = scales.parts[-1].data, listed.log + scales.log_prior
    leaders = np.argsort(-standing, kind="stable")[:_LEADERS]
    leaders = leaders[standing[leaders] > standing.max() - _NEAR]
    known = set(_keys(scales.listed, scales))
    tried: list[np.ndarray] = []
    weighed: list[Weighing] = []
    level, starts = listed.log[leaders[0]], scales.listed[leaders]
    for _ in range(_ROUNDS):
        near = [each for start in starts for each in _neighbours(start, scales.listed, data)]
        if not (listed.fits or tried) and len(data.seen) <= _FEW_NODES:
            near.append(np.where(_pairs(data) & (starts[0] == 0), 1, starts[0]))  # all edges
        keyed = dict(zip(_keys(np.array(near), scales), near, strict=True)) if near else {}
        if not (new := [signs for key, signs in keyed.items() if key not in known]):
            break
        known |= keyed.keys()
        tried += new
        weighed.append(found := scales.weigh(np.array(new), beside=listed))
        if found.log.max() < level + 0.1:
            break
        level, starts = found.log.max(), np.array([new[found.log.argmax()]])
    if not tried:
        return Unlisted()

    log, plain, fit = np.hstack([[each.log, each.plain, each.fit] for each in weighed])
    mass = log + [_log_prior(signs, scales, data) for signs in tried]
    odds = special.logsumexp(mass) - special.logsumexp(standing) - np.log(1 - OTHER)
    beaten = listed.needs_common(leaders[0]) and plain.max() > listed.log[leaders[0]]
    return Unlisted(
        float(special.expit(odds)),
        best=tried[mass.argmax()],
        simpler=tried[plain.argmax()] if beaten and fit[plain.argmax()] >= FIT_LEVEL else None,
        fits=bool(fit.max() >= FIT_LEVEL),
    )


def _keys(circuits: np.ndarray, scales: Scales) -> list[bytes]:
    """Equal for circuits that the recorded nodes show alike."""
    shown = [project(circuits, scales.listed, part.data) for part in scales.parts]
    codes = np.hstack([each.named + 2 * each.signs for each in shown]).astype(np.int8)
    return [code.tobytes() for code in codes]


def _pairs(data: Statistics) -> np.ndarray:
    seen = np.isin(range(len(data.scale)), data.seen)
    return np.outer(seen, seen) & ~np.eye(len(seen), dtype=bool)


def _neighbours(signs: np.ndarray, listed: np.ndarray, data: Statistics) -> list[np.ndarray]:
    """With one edge more, one fewer, or of the other sign where some hypothesis has that."""
    pairs = np.argwhere(_pairs(data))
    if len(data.seen) > _FEW_NODES:
        pairs = pairs[np.argsort(-_dependence(data)[*pairs.T], kind="stable")]
        has, linked = signs[*pairs.T] != 0, (abs(signs) + abs(signs.T))[*pairs.T] != 0
        pairs = np.vstack([pairs[~linked][:_ADDED], pairs[has][-_REMOVED:]])
    found = []
    for post, pre in pairs:
        for sign in {0, 1, int(listed[:, post, pre].min())} - {int(signs[post, pre])}:
            found.append(signs.copy())
            found[-1][post, pre] = sign
    return found


def _dependence(data: Statistics) -> Floats:
    """``[node, node]``: how clearly two nodes go together, given all the others."""
    total = np.zeros((len(data.scale),) * 2)
    for moments in data.moments:
        seen, inputs = moments.roles.seen, moments.roles.inputs
        precision = np.abs(np.linalg.inv(moments.covariance + moments.ridge))
        own = np.einsum("bii->bi", precision)
        shares = np.tensordot(moments.counts, precision**2 / own[:, None] / own[..., None], 1)
        np.add.at(total, np.ix_(seen, np.append(seen, inputs)), shares[: len(seen)])
    return total


def _log_prior(signs: np.ndarray, scales: Scales, data: Statistics) -> float:
    pairs, differs = _pairs(data), scales.listed != signs
    count, changes = pairs.sum(), differs[:, pairs].sum(axis=1)
    ways = np.log(special.comb(count, changes).clip(max=1e300))
    each = scales.log_prior + np.log(OTHER) - changes * np.log(2) - ways
    return float(np.logaddexp.reduce(each[~differs[:, ~pairs].any(axis=1)]))
