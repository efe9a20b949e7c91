"""Which cells to stimulate next, by how much doubt about the wiring each could remove."""

import numpy as np
import pandas as pd
from scipy.special import entr

from clinc.identify.estimators.wiring import Wiring

_WORTHWHILE = 0.3  # bits


def next_sites(wiring: Wiring) -> pd.DataFrame:
    """`node`, `bits` and `why`, best first.

    A cell's stimulus decides its own outputs. If it was never stimulated, it also decides the
    effects that may pass through it.
    """
    probability, low, high, determined = (
        wiring.matrix(column).to_numpy(float, na_value=np.nan)
        for column in ("probability", "effect_low", "effect_high", "determined")
    )
    doubt = np.nan_to_num(entr(probability) + entr(1 - probability)) / np.log(2)
    stimulated, moved = np.isfinite(low).any(axis=0), low * high > 0
    open_by_site = np.where((determined == 0) & np.isfinite(low), np.maximum(doubt, 0.5), 0)
    # Each effect in doubt is shared out among the cells that could carry it.
    carriers = moved & ~stimulated[:, None]
    through = carriers @ (open_by_site.sum(axis=0) / np.maximum(carriers.sum(axis=0), 1))
    why = np.where(through > 0, "effects may pass through it", "its outputs are unknown")
    table = pd.DataFrame(
        {
            "node": wiring.nodes,
            "bits": doubt.sum(axis=0) + through,
            "why": np.where(stimulated, "some of its outputs are in doubt", why),
        }
    )
    table = table[table["bits"] > _WORTHWHILE]
    return table.sort_values("bits", ascending=False, kind="stable", ignore_index=True)
