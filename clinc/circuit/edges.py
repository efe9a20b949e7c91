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
    rows["pre"], rows["post"], rows["weight"], rows["delay"] = pre, post, weight, delay
    for name in given:
        # Circuits are compared by their bytes, so there must be one NaN and one zero.
        rows[name] = np.where(np.isnan(parameters[name]), np.nan, parameters[name] + 0.0)
    return rows


def parameters_of(rows: np.ndarray) -> dict[str, Floats]:
    """Those of `PARAMETERS` that the records hold."""
    return {name: rows[name].copy() for name in PARAMETERS if name in (rows.dtype.names or ())}


def merged(rows: np.ndarray, *, undirected: bool = False) -> np.ndarray:
    """Sorted, read-only records, with those that differ only in weight summed and zeros dropped."""
    pre, post, weight = rows["pre"], rows["post"], rows["weight"]
    # Rounded so that ms and s give the same circuit.
    traits = {"delay": np.round(rows["delay"], 15) + 0.0} | parameters_of(rows)
    if not np.all(np.isfinite(weight) & np.isfinite(traits["delay"])):
        raise ClincError("Weights and delays must be finite. Write 0 where there is no edge.")
    if np.any(traits["delay"] < 0):
        raise ClincError("Delays cannot be negative.")
    if any(np.isinf(values).any() for values in traits.values()):
        raise ClincError("An edge's parameters must be finite, or NaN for the default.")
    if undirected:
        pre, post, traits = np.minimum(pre, post), np.maximum(pre, post), {}

    keys = [pre * (post.max(initial=0) + 1) + post]
    keys += [np.nan_to_num(v, nan=np.inf) for v in traits.values() if np.any(v != v[:1])]
    order = np.lexsort(keys[::-1])
    starts = np.arange(len(order)) == 0
    for key in (key[order] for key in keys):
        starts[1:] |= key[1:] != key[:-1]
    totals = np.add.reduceat(weight[order], np.flatnonzero(starts))
    kept = order[starts][totals != 0]
    traits = {name: values[kept] for name, values in traits.items()}
    edges = edge_records(pre[kept], post[kept], totals[totals != 0], **traits)
    edges.flags.writeable = False
    return edges
