"""The slowest roots of a component with delays, of which it has infinitely many.

The recent past of each variable that sends late becomes a few more variables, its Legendre
coefficients. The eigenvalues of that larger system are the roots, within a radius in which its
delay lines pass e^{st} accurately. Outside the radius the loops are too weak to have a root right
of some horizon, so right of it none is missed.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers
from clinc.theory.legendre import derivative, polynomials
from clinc.theory.roots.components import MAX_DENSE_NODES, Component
from clinc.theory.roots.eigen import MAX_COMPLETE_NODES, Spectrum, spectrum
from clinc.theory.solve import is_thin
from clinc.theory.stability import too_weak_to_grow

_ACCURACY = 1e-9  # of e^{−s·delay}
_MAX_ORDER = 1000
_DEEPEST = 16  # −Re s × delay, beyond which rounding hides a root
_CHEAP = 400  # variables
_MARGIN = 1e-9

# A line of order n errs by about zⁿ·n!/(2n)! at z = |s|·length, and by twice its square at the end.
_ORDERS = np.arange(1, _MAX_ORDER + 1)
_LOG_FACTOR = gammaln(2 * _ORDERS + 1) - gammaln(_ORDERS + 1)
_REACH_WITHIN = np.exp((math.log(_ACCURACY) + _LOG_FACTOR) / _ORDERS)
_REACH_AT_END = np.exp((math.log(_ACCURACY / 2) / 2 + _LOG_FACTOR) / _ORDERS)


class TooManyDelaysError(ClincError):
    """The delays within a component would take too many variables."""


def surely_decays(bound: sparse.csr_array | Floats) -> bool:
    """Whether a matrix of sizes has a spectral radius below 1: then any signs and delays decay."""
    size, level = bound.shape[0], 1 - _MARGIN
    if isinstance(bound, np.ndarray):
        spread = np.linalg.solve(level * np.eye(size) - bound, np.ones(size))
    elif too_weak_to_grow(bound):
        return True
    elif is_thin(bound):  # iteration is slow to tell where gap junctions are strong
        spread = spsolve((level * sparse.eye_array(size) - bound).tocsc(), np.ones(size))
    else:
        return False
    return bool(np.all(spread > 0) and np.all(bound @ spread < spread))


def slowest_roots(part: Component, count: int) -> Spectrum:
    """The rightmost roots: `count` or more, unless those after the first are costly to resolve."""
    if not part.delay.any():
        return spectrum(part, count)
    if len(part) + 2 * np.count_nonzero(_lengths(part)) <= MAX_COMPLETE_NODES:
        # Where all roots decay, s is counted from a line just right of them. That leaves the
        # `values` as they are, since they are counted from the leak.
        centre = min(_horizon(part, 0, -part.leak.max()), 0)
        late = part.coupling * np.exp(-centre * part.delay)
        moved = replace(part, coupling=late, leak=part.leak + centre).balanced()
        if (found := _resolved(moved, count)) is not None:
            late = moved.coupling * np.exp(centre * part.delay)
            return replace(found, block=replace(moved, coupling=late, leak=part.leak))
    raise TooManyDelaysError(
        f"The delays within a recurrent part of {len(part):,} variables are too many or too long "
        "to resolve"
    )


def _resolved(part: Component, count: int) -> Spectrum | None:
    """Refine the lines until `count` roots lie right of the horizon, or it costs too much."""
    found, affordable, floor = None, MAX_COMPLETE_NODES, -_DEEPEST / part.delay.max()
    sought = _horizon(part, 0, floor)
    for radius, orders in _resolutions(part):
        if len(part) + orders.sum() > affordable:
            break
        if (horizon := _horizon(part, radius, floor)) >= sought:
            continue
        # One root is asked for again and again, by the search for the critical scale.
        every = spectrum(_with_lines(part, orders), count, MAX_DENSE_NODES if count > 1 else _CHEAP)
        values = every.values - part.shift
        sure = (values.real > horizon) & (np.abs(values) <= radius)
        if sure.any():
            if found is None:
                affordable = min(affordable, max(_CHEAP + 20 * count, 2 * len(every.block)))
            found = _restricted(every, sure, part)
        if sure.sum() >= count or horizon <= floor:
            break
        # A finer attempt is of use once it clears the next root that this one hints at.
        hinted = values[~sure & (np.abs(values) <= 2 * radius) & (values.real > floor)].real
        sought = min(hinted.max(), horizon) if hinted.size else horizon
    return found


def _resolutions(part: Component) -> Iterator[tuple[float, Integers]]:
    """Ever larger radii, each with the order of every variable's line; 0 if it has none."""
    length = _lengths(part)
    tapped = np.zeros(len(part), dtype=bool)
    tapped[part.pre[(part.delay > 0) & (part.delay < length[part.pre])]] = True
    reach, order = _REACH_WITHIN if tapped[length.argmax()] else _REACH_AT_END, 2
    while order <= _MAX_ORDER:
        radius = reach[order - 1] / length.max()
        z = radius * length * (1 - 1e-12)
        needed = np.where(tapped, _REACH_WITHIN.searchsorted(z), _REACH_AT_END.searchsorted(z))
        yield radius, (needed + 1) * (length > 0)
        order += max(1, order // 3)


def _lengths(part: Component) -> Floats:
    length = np.zeros(len(part))
    np.maximum.at(length, part.pre, part.delay)
    return length


def _horizon(part: Component, radius: float, floor: float) -> float:
    """A line, no lower than `floor`, right of which every root lies within `radius` of zero."""
    own = (part.post == part.pre) & (part.delay == 0)
    leak = part.leak - np.bincount(part.post[own], part.coupling[own], len(part))
    post, pre, size, delay = part.post[~own], part.pre[~own], part.coupling[~own], part.delay[~own]

    def is_clear(line: float) -> bool:
        # The least |s + leak| where Re s ≥ line and |s| ≥ radius.
        corner = np.sqrt(np.maximum(radius**2 + leak * (2 * line + leak), 0))
        least = np.maximum(np.where(leak > 0, corner, radius + leak), line + leak)
        if least.min() <= 0 or -line * delay.max() > 300:
            return False
        gains = np.abs(size) * np.exp(-line * delay) / least[post]
        if len(part) > _CHEAP:
            return surely_decays(sparse.csr_array((gains, (post, pre)), shape=(len(part),) * 2))
        cells = post.astype(np.int64) * len(part) + pre
        return surely_decays(np.bincount(cells, gains, len(part) ** 2).reshape(len(part), -1))

    top = 1.01 * max((np.bincount(post, np.abs(size), len(part)) - leak).max(), 0)
    precision = 1e-3 * min(1 / delay.max(), np.abs(leak).max() or math.inf)
    return _least(is_clear, floor, top + precision, precision)


def _least(holds: Callable[[float], bool], low: float, high: float, precision: float) -> float:
    if holds(low):
        return low
    for _ in range(math.ceil(math.log2((high - low) / precision))):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _with_lines(part: Component, orders: Integers) -> Component:
    """The same without delays: each late term reads its sender's line instead."""
    prompt, length = part.delay == 0, _lengths(part)
    terms = [(part.post[prompt], part.pre[prompt], part.coupling[prompt])]
    size = len(part)
    for sender in np.flatnonzero(orders):
        order, k = orders[sender], np.flatnonzero((part.pre == sender) & ~prompt)
        line, norm = size + np.arange(order), np.sqrt(2 * np.arange(order) + 1)
        matrix, entry = derivative(order)
        within = part.shift * np.eye(order) - matrix / norm[:, None] * norm / length[sender]
        taps = part.coupling[k, None] * polynomials(part.delay[k] / length[sender], order) * norm
        terms += [
            (line, sender, entry / norm / length[sender]),
            (line[:, None], line, within),
            (part.post[k, None], line, taps),
        ]
        size += order
    flat = ([each.ravel() for each in np.broadcast_arrays(*term)] for term in terms)
    post, pre, coupling = map(np.concatenate, zip(*flat, strict=True))
    leak, none = np.append(part.leak, np.full(size - len(part), part.shift)), np.zeros(len(post))
    return Component(np.arange(size), post, pre, coupling, none, none > 0, leak, np.zeros(size))


def _restricted(every: Spectrum, kept: np.ndarray, part: Component) -> Spectrum:
    """These roots, with the part of their vectors that is not in the lines."""
    left, right = every.left[: len(part), kept], every.right[: len(part), kept]
    values, errors = every.values[kept], every.errors[kept]
    return Spectrum(part, values, errors, left, right, every.repeated[kept], every.defective[kept])
