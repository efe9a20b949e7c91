"""Which axis of an array runs over trials, which over time, and which over nodes."""

from itertools import permutations

import numpy as np

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.recording.dataset import DIMS
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note

Order = tuple[str, ...]
_FEW = 16  # values along an axis: too few for a time series, or to show that they are smooth


def axis_order(
    name: str,
    values: Floats,
    lengths: dict[str, int],
    reading: Reading,
    *,
    documented: bool = False,
    by_rows: bool = True,
) -> Order:
    """The axes of an array, as stated or as shown by the known `lengths` of some.

    A `documented` array has ours unless that cannot be. Formats that are filled `by_rows` usually
    have time before the nodes, and the others have no custom.
    """
    shape, stated = values.shape, reading.take("axes")
    if stated is not None and len(stated) != len(shape):
        raise ClincError(f"'{name}' has shape {shape}, but the axes are {listing(stated)}.")
    ours = DIMS[-len(shape) :] if len(shape) > 1 else ("time",)
    fitting = [
        order
        for order in ([stated] if stated else permutations(ours))
        if all(_length(order, shape, axis) == length for axis, length in lengths.items())
    ]
    if not fitting:
        counts = " and ".join(f"{length} {axis}s" for axis, length in lengths.items())
        under = f" under the axes {listing(stated)}" if stated else ""
        raise ClincError(f"'{name}' has shape {shape}{under}, but there are {counts}.")
    if len(fitting) > 1 and len(shape) == 3 and 1 in shape and not documented:
        fitting = [order for order in fitting if _length(order, shape, "trial") == 1] or fitting
    if len(fitting) == 1:
        return fitting[0]
    tall = ours in fitting and shape[-2] >= shape[-1]
    named = ours in fitting and "node" in lengths
    if (documented and (tall or named)) or (by_rows and named and shape[-2] == max(shape)):
        return ours
    time = _time_axis(values) if np.squeeze(values).ndim < 3 else None
    order = next((o for o in fitting if time is not None and o[time] == "time"), None)
    if order is None:
        choices = listing((",".join(order) for order in fitting), "or")
        raise ClincError(
            f"'{name}' has shape {shape}, which could be {choices}. State the order of its axes "
            "with --axes (axes=)."
        )
    nodes, samples = (_length(order, shape, axis) for axis in ("node", "time"))
    plain = by_rows and order == ours and samples >= (2 if nodes < _FEW else 10) * nodes
    if nodes > 1 and not plain:
        note(
            f"Took '{name}', of shape {shape}, for {samples:,} samples of {nodes:,} nodes, "
            "numbered from 0. If not, state the order of its axes with --axes (axes=)."
        )
    return order


def in_our_order(values: Floats, order: Order) -> Floats:
    """``[trial, time, node]``, from an array with these axes."""
    full = (*order, *(axis for axis in DIMS if axis not in order))
    values = values.reshape(values.shape + (1,) * (len(DIMS) - len(order)))
    return values.transpose([full.index(axis) for axis in DIMS])


def _length(order: Order, shape: tuple[int, ...], axis: str) -> int:
    return shape[order.index(axis)] if axis in order else 1


def _time_axis(values: Floats) -> int | None:
    """Of the two long axes, the much longer or the only smooth one, unless those disagree."""
    short, long = sorted(np.argsort(values.shape, kind="stable")[-2:], key=values.shape.__getitem__)
    matrix = np.moveaxis(values, (short, long), (0, 1)).reshape(values.shape[short], -1)
    across, along = _roughness(matrix[:200, :2000]), _roughness(matrix[:200, :2000].T)
    rows, columns = matrix.shape
    if across < 0.6 and along > 0.85:
        return None
    much_longer = rows == 1 or columns >= (2 if rows < _FEW else 4) * rows
    return int(long) if much_longer or (along < 0.6 and across > 0.85) else None


def _roughness(rows: Floats) -> float:
    """How much neighbouring rows differ, over how much distant ones do: near 1 if order is idle."""
    if len(rows) < _FEW:
        return 1.0
    with np.errstate(all="ignore"):
        rows = np.nan_to_num(rows)
        rows = rows - rows.mean(axis=1, keepdims=True)
        near, far = (np.abs(rows[lag:] - rows[:-lag]).mean() for lag in (1, len(rows) // 3))
        return float(near / far) if far else 1.0
