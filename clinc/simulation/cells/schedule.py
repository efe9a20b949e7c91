"""What `Activate` and `Silence` do to which cell on which step, as arrays for any back end."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.units import Floats, Integers, whole_steps
from clinc.circuit.derived import node_index
from clinc.experiment import noise
from clinc.experiment.protocol import Protocol

_RANDOM = np.dtype(
    [("cell", "i4"), ("stream", "i8"), ("chance", "f8"), ("first", "i8"), ("last", "i8")]
)
_TIMED = np.dtype([("step", "i8"), ("cell", "i4")])
_SWITCH = np.dtype([("step", "i8"), ("cell", "i4"), ("driven", "i4"), ("silenced", "i4")])


@dataclass(frozen=True)
class CellSchedule:
    """Record arrays; the last two are in the order of their steps.

    Attributes
    ----------
    random
        A `cell` gets a kick on each step in [`first`, `last`) whose draw is below `chance`.
    timed
        A `cell` gets a kick on this `step`.
    switch
        From this `step`, so many more interventions have a `cell` `driven`, or `silenced`.
    """

    random: np.ndarray
    timed: np.ndarray
    switch: np.ndarray


def schedule_of(protocol: Protocol) -> CellSchedule:
    """Gather the interventions on single cells."""
    index, dt = node_index(protocol.circuit), protocol.dt
    random, timed, switch = ([np.zeros(0, kind)] for kind in (_RANDOM, _TIMED, _SWITCH))
    drives: Counter[str] = Counter()
    for item in protocol.interventions:
        kicks = item._kicks
        if kicks is None and not item._silences:
            continue
        cells = np.array([index[node] for node in item.sites])
        first, last = (whole_steps(time, dt) for time in item.window)
        for step, change in ((first, 1), (last, -1)):
            driven, silenced = change * (kicks is not None), change * item._silences
            switch.append(_rows(_SWITCH, step, cells, driven, silenced))
        if kicks is None:
            continue
        steps = kick_steps(kicks.times, dt)
        timed.append(_rows(_TIMED, steps[(steps >= first) & (steps < last), None], cells))
        if kicks.rate:
            # Named by the cell alone, so that what is done to others leaves its kicks as they are.
            drives.update(item.sites)
            names = ((protocol.seed, f"kicks {drives[node]}", node) for node in item.sites)
            random.append(_rows(_RANDOM, cells, noise.streams(names), kicks.rate * dt, first, last))
    return CellSchedule(np.concatenate(random), _in_order(timed), _in_order(switch))


def kick_steps(times: Floats, dt: float) -> Integers:
    """The steps on which kicks at these times come, each once."""
    return np.unique(np.round(np.minimum(times / dt, 2**62)).astype(np.int64))


def _rows(kind: np.dtype, *columns: ArrayLike) -> np.ndarray:
    return np.rec.fromarrays([each.ravel() for each in np.broadcast_arrays(*columns)], dtype=kind)


def _in_order(parts: list[np.ndarray]) -> np.ndarray:
    rows = np.concatenate(parts)
    return rows[np.argsort(rows["step"], kind="stable")]
