"""The four-neuron circuit of Randi and Leifer (2021), with parameters of our own choosing."""

import numpy as np
import pandas as pd

import clinc

MODEL = clinc.Graded(leak_reversal_mV=-70)
ONE_EDGE = "β->α"
CAPTION = (
    "After Randi & Leifer (2021). The parameters are ours: the paper's supplement was not "
    "available to us."
)


def circuit(*more: tuple[str, str, float]) -> clinc.Circuit:
    """μ → β → α → ν, where β rests at the foot of its synapse's sigmoid."""
    rows = [("μ", "β", 1), ("β", "α", 0.1), ("α", "ν", 1), *more]
    edges = pd.DataFrame(rows, columns=["pre", "post", "weight"])
    gated = np.where(edges["pre"] == "β", 1, np.nan)
    return clinc.Circuit.from_pandas(edges.assign(threshold_mV=-10 * gated, slope_per_mV=gated / 4))


def drive(picoamperes: float) -> clinc.OpenLoop:
    """A current into β from 0.5 s to 1.5 s."""
    return clinc.OpenLoop("β", clinc.Pulse(picoamperes, "1s"), start="0.5s")
