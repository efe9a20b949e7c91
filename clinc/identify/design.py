"""Ranking interventions by how well their correlation patterns tell hypotheses apart."""

from collections import Counter

import numpy as np
import pandas as pd

from clinc._base.progress import progress_bar
from clinc.identify.patterns import Graphs, Hypotheses, share_a_source


def rank_interventions(hypotheses: Hypotheses) -> pd.DataFrame:
    """Rank passive observation, and open and closed loop at each node, by entropy.

    Each hypothesis predicts a sign for each pair of nodes, where nodes reach themselves and closed
    loop first cuts the inputs of its node k. The pair is ``0`` if no node reaches both. Otherwise
    it is ``+`` if k reaches both, ``-`` if k reaches one and ``=`` if neither: how r² changes with
    a strong input at k. A passive pair is ``1`` or ``0``. With p the share of hypotheses that give
    a pattern, an intervention is worth H = −Σ p·log₂ p bits.

    Parameters
    ----------
    hypotheses : mapping of name to Circuit or arrows

    Returns
    -------
    pandas.DataFrame
        `kind`, `node`, `bits` and `patterns`, best first; in a tie, the simpler kind comes first.
        `patterns` maps each hypothesis to its signs, for the pairs AB, AC, BC, … of the nodes in
        order of appearance.
    """
    graphs = Graphs.of(hypotheses)
    first, second = np.triu_indices(len(graphs.nodes), 1)
    intact = graphs.reach()
    passive = share_a_source(intact)[:, first, second]

    def row(kind: str, node: str | None, codes: np.ndarray, symbols: bytes) -> dict[str, object]:
        patterns = [signs.tobytes().decode() for signs in np.frombuffer(symbols, np.uint8)[codes]]
        shares = np.sort(list(Counter(patterns).values())) / len(patterns)
        bits = round(float(shares @ np.log2(1 / shares)), 12)
        named = dict(zip(graphs.names, patterns, strict=True))
        return {"kind": kind, "node": node, "bits": bits, "patterns": named}

    rows = [row("passive", None, passive.astype(int), b"01")]
    with progress_bar("Ranking") as report:
        for kind in ("open-loop", "closed-loop"):
            for k, node in enumerate(graphs.nodes):
                reach = graphs.reach(cut=[k]) if kind == "closed-loop" else intact
                linked = passive if reach is intact else share_a_source(reach)[:, first, second]
                reached = reach[:, first, k].astype(int) + reach[:, second, k]
                rows.append(row(kind, node, linked * (1 + reached), b"0=-+"))
                report(len(rows) / (2 * len(graphs.nodes) + 1))
    table = pd.DataFrame(rows, dtype=object).astype({"bits": float})
    return table.sort_values("bits", ascending=False, kind="stable", ignore_index=True)
