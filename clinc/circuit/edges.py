"""Edges as record arrays, in the one canonical form that a `Circuit` stores."""

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError
from clinc._base.units import Floats

PARAMETERS = ("reversal_mV", "threshold_mV", "slope_per_mV")
"""What a directed edge may set for the graded model. They take room only where given."""
EDGE = np.dtype([("pre", np.int64), ("post", np.int64), ("delay", float), ("weight", float)])


def edge_records(
    pre: ArrayLike, post: ArrayLike, weight: ArrayLike, delay: ArrayLike = 0, **parameters: Floats
) -> np.ndarray:
    """Records from node indices, weights, delays in seconds, and any of `PARAMETERS`."""
    given = [name for name in PARAMETERS if not np.isnan(parameters.get(name, np.nan)).all()]
    rows = np.zeros(np.size(pre), EDGE.descr + [(name, float) for name in given])
    rows["pre"], rows["post"], rows["weight"] = pre, post, weight
    if np.any(delay):
        rows["delay"] = delay
    for name in given:
        # Circuits are compared by their bytes, so there must be one NaN and one zero.
        rows[name] = np.where(np.isnan(parameters[name]), np.nan, parameters[name] + 0.0)
    return rows


def parameters_of(rows: np.ndarray) -> dict[str, Floats]:
    """Those of `PARAMETERS` that the records hold."""
    return {name: rows[name].copy() for name in PARAMETERS if name in (rows.dtype.names or ())}


def merged(rows: np.ndarray, *, undirected: bool = False) -> np.ndarray:
    """Sorted, read-only records, with those that differ only in weight summed and zeros dropped."""
    delayed = rows["delay"].any()
    if not np.isfinite(rows["weight"]).all() or (delayed and not np.isfinite(rows["delay"]).all()):
        raise ClincError("Weights and delays must be finite. Write 0 where there is no edge.")
    traits = parameters_of(rows)
    if delayed:  # rounded, so that ms and s give the same circuit
        traits = {"delay": np.round(rows["delay"], 15) + 0.0} | traits
        if np.any(traits["delay"] < 0):
            raise ClincError("Delays cannot be negative.")
    if any(np.isinf(values).any() for values in traits.values()):
        raise ClincError("An edge's parameters must be finite, or NaN for the default.")
    if undirected:
        pre, post = rows["pre"], rows["post"]
        rows = edge_records(np.minimum(pre, post), np.maximum(pre, post), rows["weight"])
        traits = {}

    kept, totals = _summed(rows, list(traits.values()))
    if traits or rows.dtype != EDGE:
        traits = {name: values[kept] for name, values in traits.items()}
        edges = edge_records(rows["pre"][kept], rows["post"][kept], totals, **traits)
    else:  # the same, in half the memory
        edges = rows.take(kept)
        edges["weight"], edges["delay"] = totals, 0
    edges.flags.writeable = False
    return edges


def _summed(rows: np.ndarray, traits: list[Floats]) -> tuple[np.ndarray, Floats]:
    """The first row of each edge in sorted order, and its total weight, unless that is zero."""
    order, starts = _runs(rows, traits)
    totals = rows["weight"][order]
    if not starts.all():
        order, totals = order[starts], np.add.reduceat(totals, np.flatnonzero(starts))
    return (order, totals) if totals.all() else (order[totals != 0], totals[totals != 0])


def _runs(rows: np.ndarray, traits: list[Floats]) -> tuple[np.ndarray, np.ndarray]:
    """The stable order of the rows, and whether each row in it is another edge than the last."""
    pairs = rows["pre"] * (rows["post"].max(initial=0) + 1)
    pairs += rows["post"]
    keys = [np.nan_to_num(values, nan=np.inf) for values in traits if np.any(values != values[:1])]
    row_bits = len(rows).bit_length()
    if keys or int(pairs.max(initial=0)).bit_length() + row_bits > 63:
        order = np.lexsort([*keys[::-1], pairs])
        keys = [key[order] for key in (pairs, *keys)]
    elif np.all(pairs[:-1] <= pairs[1:]):  # as are the edges of a circuit that is being changed
        order, keys = np.arange(len(rows)), [pairs]
    else:  # sorting values, with the row in their low bits, is many times faster than an argsort
        pairs <<= row_bits
        pairs |= (order := np.arange(len(rows)))
        pairs.sort()
        np.bitwise_and(pairs, 2**row_bits - 1, out=order)
        pairs >>= row_bits
        keys = [pairs]
    starts = np.zeros(len(rows), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return order, starts
