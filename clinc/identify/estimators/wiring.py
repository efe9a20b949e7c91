"""The result of `infer`."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.display import counted, html_summary
from clinc._base.errors import require_known
from clinc._base.units import Seconds
from clinc.circuit import Circuit
from clinc.identify.estimators.estimates import Check

_GROUP_COLUMNS = ["group", "post", "effect", "effect_low", "effect_high", "p", "present"]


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
        - `effect`, with its interval from `effect_low` to `effect_high`: the change in `post` for a
          unit change in `pre`, over all paths
        - `probability` of a direct edge, given that the wiring is sparse
    checks : pandas.DataFrame
        The tests of the method's assumptions: `check`, `passed` and `detail`.
    groups : pandas.DataFrame
        For cells that were only ever stimulated together, the `effect` of each `group` on every
        other cell `post`, with `effect_low`, `effect_high`, `p` and `present`.
    """

    method: str
    nodes: tuple[str, ...]
    edges: pd.DataFrame
    checks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=Check._fields))
    groups: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_GROUP_COLUMNS))
    _responses: xr.DataArray | None = None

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
        failed = sum(not passed for passed in self.checks["passed"])
        doubt = f", {counted(failed, 'check')} failed" if failed else ""
        return (
            f"<Wiring by {self.method}: {found} of {len(self.edges)} edges present, "
            f"{unknown} undetermined{doubt}>"
        )

    def _repr_html_(self) -> str:
        found = self.edges[self.edges["present"]].sort_values("score", ascending=False)
        shown = found[["pre", "post", "weight", "low", "high", "delay", "p"]]
        shown = shown.rename(columns={"low": "95% from", "high": "to", "delay": "delay (s)"})
        tables = {"Present": shown.dropna(axis=1, how="all"), "Undetermined": self.undetermined}
        return html_summary(self, tables | {"Checks": self.checks})
