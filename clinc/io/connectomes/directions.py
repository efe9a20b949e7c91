"""Connections that have no direction: gap junctions, and undirected data."""

import numpy as np

from clinc._base.errors import ClincError, note
from clinc.circuit.edges import edge_records, merged
from clinc.io.connectomes.contents import Contents

IF_UNDIRECTED = (
    "If its connections act both ways, pass --undirected (undirected=True), or --type gap for gap "
    "junctions; if not, --directed (undirected=False)."
)
_SLIPS = 0.05  # the share of pairs whose two entries may differ


def once_a_pair(contents: Contents, rows: np.ndarray, what: str) -> np.ndarray:
    """The rows, with a pair that is listed both ways counted once."""
    rows = merged(edge_records(rows["pre"], rows["post"], rows["weight"])).copy()
    pre, post, weight = rows["pre"], rows["post"], rows["weight"]
    size = len(contents.nodes)
    _, there, back = np.intersect1d(pre * size + post, post * size + pre, return_indices=True)
    there, back = (side[pre[there] < post[there]] for side in (there, back))
    differ = np.flatnonzero(~np.isclose(weight[there], weight[back], atol=0))
    if differ.size:
        one, other = there[differ[0]], back[differ[0]]
        example = (
            f"the {what} between '{contents.nodes[pre[one]]}' and '{contents.nodes[post[one]]}' "
            f"is listed both ways, as {weight[one]:g} and {weight[other]:g}"
        )
        if differ.size > _SLIPS * there.size:
            raise ClincError(f"{contents.where}: {example}. List it once, or with one weight.")
        note(f"{contents.where}: {example}. Took the mean for the {differ.size} such pairs.")
    weight[there] = (weight[there] + weight[back]) / 2
    weight[back] = 0
    return rows


def both_ways(contents: Contents) -> np.ndarray:
    """The directed edges, with each undirected one in both directions."""
    edges = contents.edges
    two_way = np.ones(len(edges), bool) if contents.two_way is None else contents.two_way
    rows = edges[two_way]
    pairs = once_a_pair(contents, rows, "undirected connection")
    if rows["delay"].any() or rows.dtype != pairs.dtype:
        if not pairs["weight"].all():
            raise ClincError(
                f"{contents.where} lists pairs both ways, each with its own delay or parameters. "
                "List each pair once, or leave out --undirected (undirected=)."
            )
        pairs = rows
    back = pairs[pairs["pre"] != pairs["post"]]
    back["pre"], back["post"] = back["post"].copy(), back["pre"].copy()
    return np.concatenate([edges[~two_way], pairs, back])


def is_triangular(pre: np.ndarray, post: np.ndarray, fewest: int) -> bool:
    """Whether there are several connections between nodes, all on one side of the diagonal."""
    sides = np.count_nonzero(pre < post), np.count_nonzero(pre > post)
    return bool(min(sides) == 0 and max(sides) >= fewest)
