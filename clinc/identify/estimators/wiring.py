"""The result of `infer`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from clinc._base.display import html_summary
from clinc._base.errors import require_known
from clinc._base.units import Seconds
from clinc.circuit import Circuit


@dataclass(frozen=True, eq=False, repr=False)
class Wiring:
    """What the recordings say about every ordered pair of nodes.

    Attributes
    ----------
    method : str
    nodes : tuple of str
    edges : pandas.DataFrame
        One row a pair, with NaN for what the method or the data do not give:

        - `pre`, `post`
        - `score`: larger for stronger evidence, and zero for none
        - `weight`, and its 95% interval from `low` to `high`
        - `delay`, in seconds
        - `p`, before the correction for the number of pairs
        - `present`: significant after that correction
        - `determined`: whether the data can decide the edge; if not, `reason` says why
    """

    method: str
    nodes: tuple[str, ...]
    edges: pd.DataFrame

    @property
    def circuit(self) -> Circuit:
        """The edges that are present, with their weights, and their delays where known."""
        found = self.edges[self.edges["present"]]
        delays = map(Seconds, found["delay"].fillna(0))
        rows = zip(found["pre"], found["post"], found["weight"], delays, strict=True)
        return Circuit(rows, nodes=self.nodes)

    @property
    def undetermined(self) -> pd.DataFrame:
        """The pairs that the data cannot decide, each with the reason."""
        return self.edges.loc[~self.edges["determined"], ["pre", "post", "reason"]]

    def matrix(self, column: str = "weight") -> pd.DataFrame:
        """A column of `edges` as a ``[post, pre]`` table, with NaN on the diagonal."""
        require_known(column, self.edges.columns.drop(["pre", "post"]), "column")
        table = self.edges.pivot(index="post", columns="pre", values=column)
        return table.loc[list(self.nodes), list(self.nodes)]

    def __repr__(self) -> str:
        found, unknown = self.edges["present"].sum(), np.sum(~self.edges["determined"])
        return (
            f"<Wiring by {self.method}: {found} of {len(self.edges)} edges present, "
            f"{unknown} undetermined>"
        )

    def _repr_html_(self) -> str:
        found = self.edges[self.edges["present"]].sort_values("score", ascending=False)
        shown = found[["pre", "post", "weight", "low", "high", "delay", "p"]]
        shown = shown.rename(columns={"low": "95% from", "high": "to", "delay": "delay (s)"})
        tables = {"Present": shown.dropna(axis=1, how="all"), "Undetermined": self.undetermined}
        return html_summary(self, tables)
