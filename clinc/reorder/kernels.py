"""The compiled inner loops. Graphs come as the `indptr` and `indices` of a sparse matrix."""

import numpy as np

from clinc._base.compiled import kernel

_UNSEEN, _END = -2, -1
_NEGLIGIBLE = 18.0  # a place that costs this many temperatures more than the best is never drawn


@kernel(nogil=True)
def finishing_ranks(starts: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """When a depth-first search, begun at each unseen node in turn, is done with each node."""
    size = len(starts) - 1
    finished, stack = np.empty(size, np.int64), np.empty(size, np.int64)
    cursor = np.full(size, -1, np.int64)
    done = 0
    for root in range(size - 1, -1, -1):  # so that, reversed, unrelated nodes keep their order
        if cursor[root] >= 0:
            continue
        stack[0], cursor[root], depth = root, starts[root], 1
        while depth:
            node = stack[depth - 1]
            if cursor[node] == starts[node + 1]:
                finished[node] = done
                done, depth = done + 1, depth - 1
                continue
            target = targets[cursor[node]]
            cursor[node] += 1
            if cursor[target] < 0:
                stack[depth], cursor[target] = target, starts[target]
                depth += 1
    return finished


@kernel(nogil=True, error_model="numpy")
def reinsert(
    starts: np.ndarray,
    neighbours: np.ndarray,
    toll: np.ndarray,
    position: np.ndarray,
    temperatures: np.ndarray,
    draws: np.ndarray,
) -> None:
    """Sweep once at each temperature, drawing each node's `position` in (0, 1) anew.

    A node's cost changes only where it passes a neighbour, by that neighbour's `toll`. So each
    stretch between neighbours is drawn with probability ∝ length·exp(−cost/temperature).
    """
    size = len(position)
    bounds, odds = np.empty(size + 2), np.empty(size + 2)
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        for node in range(size):
            first, degree = starts[node], starts[node + 1] - starts[node]
            around, tolls = neighbours[first : first + degree], toll[first : first + degree]
            places = bounds[1 : degree + 1]
            for k in range(degree):
                places[k] = position[around[k]]
            _sort(places, around, tolls)
            bounds[0], bounds[degree + 1] = 0.0, 1.0

            cost = least = odds[0] = 0.0
            for k in range(degree):
                cost += tolls[k]
                odds[k + 1] = cost
                least = min(least, cost)
            total = 0.0
            for k in range(degree + 1):
                excess = (odds[k] - least) / temperature
                if excess < _NEGLIGIBLE:
                    total += (bounds[k + 1] - bounds[k]) * np.exp(-excess)
                odds[k] = total

            drawn, k = draws[sweep, node] * total, 0
            if total > 0:
                while odds[k] <= drawn and k < degree:
                    k += 1
                below = odds[k - 1] if k else 0.0
                share = (drawn - below) / (odds[k] - below)
                position[node] = bounds[k] + share * (bounds[k + 1] - bounds[k])


@kernel(nogil=True, inline="always")
def _sort(keys: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
    """Shell sort of three arrays by `keys`, which the last sweep left nearly sorted."""
    stride = 1
    while 24 * stride < len(keys):
        stride = 5 * stride - 1
    while True:
        for k in range(stride, len(keys)):
            key = keys[k]
            if keys[k - stride] > key:
                one, two, j = first[k], second[k], k
                while j >= stride and keys[j - stride] > key:
                    keys[j], first[j] = keys[j - stride], first[j - stride]
                    second[j] = second[j - stride]
                    j -= stride
                keys[j], first[j], second[j] = key, one, two
        if stride == 1:
            return
        stride = (stride + 1) // 5


@kernel(nogil=True)
def pack_cycles(
    starts: np.ndarray,
    targets: np.ndarray,
    twin: np.ndarray,
    room: np.ndarray,
    heads: np.ndarray,
    tails: np.ndarray,
    unmet: np.ndarray,
    effort: int,
) -> None:
    """Close each backward edge ``tail -> head`` into cycles, using up `unmet` and `room` alike.

    Nodes are numbered in their order. Row 2·node of the graph lists the forward edges out of the
    node, nearest first, and row 2·node + 1 those into it; `targets` are such rows too. Each
    edge is thus listed twice, and `twin` links the two. A path is sought from both ends at once,
    and given up after looking at `effort` edges.
    """
    rows = len(starts) - 1
    # The entry through which each row was reached. Entries of earlier searches are wiped.
    through, queue = np.full(rows, _UNSEEN, np.int32), np.empty((2, rows), np.int32)
    taken, queued, work = np.empty(2, np.int64), np.empty(2, np.int64), np.empty(2, np.int64)
    for k in range(len(heads)):
        low, high, meeting = 2 * heads[k], 2 * tails[k] + 1, 0
        while unmet[k] > 0 and meeting >= 0:
            for side in range(2):
                row = high if side else low
                queue[side, 0], through[row] = row, _END
                taken[side], queued[side], work[side] = 0, 1, 0
            meeting = -1
            while meeting < 0 and work[0] + work[1] < effort:
                if taken[0] == queued[0] or taken[1] == queued[1]:
                    break
                side = 1 if work[1] < work[0] else 0
                row, count = queue[side, taken[side]], queued[side]
                entry = starts[row]
                stop = min(starts[row + 1], entry + effort)
                while meeting < 0 and entry < stop and low <= targets[entry] <= high:
                    target = targets[entry]
                    if room[entry] > 0 and through[target] == _UNSEEN:
                        through[target], queue[side, count] = entry, target
                        count += 1
                        if through[target ^ 1] != _UNSEEN:
                            meeting = target
                    entry += 1
                taken[side], queued[side] = taken[side] + 1, count
                work[side] += entry - starts[row] + 1
            if meeting >= 0:
                unmet[k] -= _spend(targets, twin, room, through, meeting, unmet[k])
            for side in range(2):
                for row in queue[side, : queued[side]]:
                    through[row] = _UNSEEN


@kernel(nogil=True, inline="always")
def _spend(
    targets: np.ndarray,
    twin: np.ndarray,
    room: np.ndarray,
    through: np.ndarray,
    meeting: int,
    amount: float,
) -> float:
    """Take as much of `amount` as fits from the path whose halves join at `meeting`."""
    for taking in range(2):
        for side in range(2):
            entry = through[meeting ^ side]
            while entry != _END:
                if taking:
                    room[entry] = room[twin[entry]] = room[entry] - amount
                else:
                    amount = min(amount, room[entry])
                entry = through[targets[twin[entry]] ^ 1]
    return amount
