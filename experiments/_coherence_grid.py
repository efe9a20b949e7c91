"""The grid behind figure 2 of Dutta, Roy and Banerjee, as a sweep that can be resumed."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _shared import sized

import clinc
from clinc.reduction import ReducedNetwork, compare, preset

COUPLINGS, SIZES = ("derived", "same-mode", "summed"), (1, 3, 10, 30, 75, 150)
UNITS = sized(150, 12)
# The upper ends of the paper's ranges, which start at zero. The local coupling is the ratio of
# inhibition to excitation for Hindmarsh-Rose, and K for Van der Pol.
RANGES = {
    "Van der Pol": {"w": 1, "local": 0.5, "mu": 0.5},
    "Hindmarsh-Rose": {"w": 1, "local": 2.5, "mu": 2.5},
}
TIMES: dict[str, dict[str, Any]] = {
    # The step is fixed: `summed` would otherwise spend minutes on steps a thousand times smaller.
    "Van der Pol": {"duration": sized("100ms", "10ms"), "dt": "2.5us"},
    "Hindmarsh-Rose": {"duration": sized("2s", "130ms"), "sample": "0.1ms"},
}
K11 = 0.5


def errors_at(unit: str, w: float, local: float, mu: float, most: int) -> pd.DataFrame:
    """A row for each reduction of one network, and one named "full" for a second full run."""
    if unit == "Van der Pol":
        network = preset("fig3e", units=UNITS, w=w, mu=mu, K=local)
    else:
        network = preset("fig2c", units=UNITS, w=w, mu=mu, K11=K11, K12=local * K11)
    sizes = [size for size in SIZES if size <= min(most, UNITS)]
    reductions = [ReducedNetwork(network, m, coupling=c) for c, m in product(COUPLINGS, sizes)]
    found = compare(network, reductions, **TIMES[unit])
    twin = pd.DataFrame([{"coupling": "full", "modes": UNITS, **found.floor}])
    columns = ["coupling", "modes", "coherence_total", "coherence_error"]
    return pd.concat([found.table[columns], twin[columns]], ignore_index=True)


def run_grid(values: int, most: int, folder: Path) -> pd.DataFrame:
    """Both models at the middles of `values` equal parts of each range, with up to `most` modes."""
    middles, tables = (np.arange(values) + 0.5) / values, []
    for unit, ranges in RANGES.items():
        axes = {name: (middles * end).round(4).tolist() for name, end in ranges.items()}
        # A sweep simulates a node model at each point. These networks integrate for themselves,
        # so it is given one sample of one node, and the measure does the work.
        table = clinc.sweep(
            clinc.Circuit.parse("A"),
            clinc.Contemporaneous(),
            grid={"unit": [unit], "most": [most], **axes},
            measure=lambda _, unit, w, local, mu, most: errors_at(unit, w, local, mu, most),
            samples=1,
            backend="numpy",
            folder=folder / f"{unit} {values} {most}".lower().replace(" ", "-"),
            workers=1,
        )
        for error in table["error"][table["error"] != ""]:
            raise RuntimeError(error)
        tables.append(table.drop(columns=["most", "point_seed", "error"]))
    return pd.concat(tables, ignore_index=True)
