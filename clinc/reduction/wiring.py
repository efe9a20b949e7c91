"""A circuit's edges, delays and gap junctions as one sparse product with the recent past.

Every Runge-Kutta stage leaves what the nodes send in a ring. An edge with a delay of n steps reads
the same stage n steps back. That is the method of steps, so the coupling keeps the fourth order.
"""

from typing import TypeAlias

import numpy as np

from clinc._base.machine import require_room
from clinc._base.units import Floats, Integers, Seconds, on_grid
from clinc.circuit import Circuit, edge_arrays, gap_arrays

STAGES = 4
EdgeProduct: TypeAlias = tuple[Integers, Integers, Floats]
"""received[i] = Σ weights[e] · ring[present + offsets[e]], for e from starts[i] to the next."""


def edge_product(circuit: Circuit, dt: float, steps: int, width: int) -> tuple[EdgeProduct, int]:
    """Starts, offsets and weights, if nodes send `width` numbers; and the stages in the ring."""
    pre, post, weight, delay = map(
        np.concatenate, zip(edge_arrays(circuit), _gaps(circuit), strict=True)
    )
    edge, lag, share = _interpolated(np.minimum(delay / dt, steps))
    slots, size = STAGES * int(lag.max(initial=0)) + 1, len(circuit) * width
    past = f"The past that a delay of {Seconds(delay.max(initial=0))} needs at dt {Seconds(dt)}"
    require_room(slots * size, "Shorten the delays or use a larger dt.", past)
    require_room(6 * len(edge) * width, "Use fewer edges, or the derived coupling.", "The coupling")
    rows = (post[edge, None] * width + np.arange(width)).ravel()
    offsets = ((pre[edge] * width - STAGES * lag * size)[:, None] + np.arange(width)).ravel()
    order = np.argsort(rows, kind="stable")
    starts = np.searchsorted(rows[order], np.arange(size + 1))
    return (starts, offsets[order], np.repeat(weight[edge] * share, width)[order]), slots


def _gaps(circuit: Circuit) -> tuple[Integers, Integers, Floats, Floats]:
    """Each gap junction as four edges: g (xᵐ − xⁿ) into both of its ends."""
    first, second, weight = gap_arrays(circuit)
    return (
        np.concatenate([first, second, first, second]),
        np.concatenate([second, first, first, second]),
        np.concatenate([weight, weight, -weight, -weight]),
        np.zeros(4 * len(weight)),
    )


def _interpolated(lags: Floats) -> tuple[Integers, Integers, Floats]:
    """Edge, whole lag and share: a lag between steps is the cubic through the four around it."""
    whole, between = np.flatnonzero(on_grid(lags)), np.flatnonzero(~on_grid(lags))
    first = np.maximum(np.floor(lags[between]) - 1, 0)
    offset, points = lags[between] - first, range(4)
    shares = [np.prod([(offset - j) / (k - j) for j in points if j != k], axis=0) for k in points]
    return (
        np.concatenate([whole, np.tile(between, 4)]),
        np.concatenate([np.rint(lags[whole]), *(first + k for k in points)]).astype(np.int64),
        np.concatenate([np.ones(len(whole)), *shares]),
    )
