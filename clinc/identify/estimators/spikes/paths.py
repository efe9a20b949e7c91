"""Edges that are only the trace of stronger ones."""

import numpy as np
import pandas as pd

from clinc._base.units import Floats

_PATH_SLACK = 2.5e-3  # s, between the delay of an edge and that of a path that mimics it
_AT_ONCE = 1.2e-3  # s
_CLEAR = 3.0  # deviations


def mirrored(edges: pd.DataFrame) -> pd.Index:
    """The edges that may only be a stronger one the other way, with its sign turned.

    With an artefact at the centre, the level there is unknown, and a trough on one side is like a
    peak on the other that sets in at once.
    """
    reverse = edges.rename(columns={"pre": "post", "post": "pre"})
    both = edges.reset_index().merge(reverse, on=["pre", "post"], suffixes=("", "_reverse"))
    opposed = both["weight"] * both["weight_reverse"] < 0
    weaker = both["score"] < both["score_reverse"]
    return pd.Index(both.loc[opposed & weaker & (both["delay"] < _AT_ONCE), "index"])


def indirect(edges: pd.DataFrame, centres: pd.DataFrame, fired: Floats) -> pd.Series:
    """The edges that stronger ones account for, as a chain or a common input; and by what share.

    A step of the path may be an artefact at the centre: a unit inherits the edges of one whose
    spikes it shares, and the opposite edges of one whose spikes hide its own.
    """
    edges = edges[["pre", "post", "weight", "error", "delay"]].assign(size=edges["weight"].abs())
    links = centres[["pre", "post"]].assign(weight=centres["shared"], delay=0.0, size=np.inf)
    backward = edges.rename(columns={"pre": "post", "post": "pre"})
    backward["weight"] *= fired[backward["post"]] / fired[backward["pre"]]
    backward["delay"] *= -1
    backward["size"] = backward["weight"].abs()
    paths = pd.concat(
        first.rename(columns={"post": "via"})
        .merge(second.rename(columns={"pre": "via"}), on="via", suffixes=("_1", "_2"))
        .drop(columns="error", errors="ignore")
        .merge(edges.reset_index(), on=["pre", "post"])
        for first, second in ((pd.concat([edges, backward, links]), edges), (edges, links))
    )
    late = (paths["delay_1"] + paths["delay_2"] - paths["delay"]).abs() > _PATH_SLACK
    paths = paths[~late & (paths[["size_1", "size_2"]].min(axis=1) > paths["size"])]
    share = (paths["weight_1"] * paths["weight_2"] / paths["weight"]).groupby(paths["index"]).sum()
    # An edge that only just passed owes much of its weight to chance.
    rest = (1 - share) * (edges["size"] / edges["error"])[share.index]
    return share[(share > 0.5) | ((share > 0.2) & (rest < _CLEAR))]
