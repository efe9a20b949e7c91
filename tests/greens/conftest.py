"""The circuits of these tests, and Eqs 6 and 7 written out again for SciPy."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import clinc

COLUMNS = ["pre", "post", "weight", "threshold_mV", "slope_per_mV", "reversal_mV", "type"]
CHAIN = [("mu", "beta", 1), ("beta", "alpha", 0.1, -10, 0.25), ("alpha", "nu", 1)]
LOOPS = [
    ("mu", "beta", 1),
    ("beta", "alpha", 0.6, -25, 0.2),
    ("alpha", "nu", 1.5),
    ("alpha", "beta", -0.8, -40, None, -80),
    ("nu", "mu", 0.7),
    ("mu", "mu", 0.2),
    ("mu", "alpha", 0.15, None, None, None, "gap"),
    ("beta", "nu", 0.2, None, None, None, "gap"),
]


def table(rows):
    return pd.DataFrame([dict(zip(COLUMNS, row, strict=False)) for row in rows])


@pytest.fixture
def model():
    return clinc.Graded(leak_reversal_mV=-70)


@pytest.fixture
def chain():
    return clinc.Circuit.from_pandas(table(CHAIN))


@pytest.fixture
def forked():
    return clinc.Circuit.from_pandas(table([*CHAIN, ("mu", "nu", -1)]))


@pytest.fixture
def loops():
    return clinc.Circuit.from_pandas(table(LOOPS))


@pytest.fixture
def by_scipy():
    """Potentials of `loops` under pulses (node, pA, start, stop), with a gate for every edge."""
    index = {"mu": 0, "beta": 1, "alpha": 2, "nu": 3}
    edges = table(LOOPS)
    synapses, gaps = edges[edges["type"] != "gap"], np.zeros((4, 4))
    for gap in edges[edges["type"] == "gap"].itertuples():
        gaps[index[gap.pre], index[gap.post]] = gaps[index[gap.post], index[gap.pre]] = gap.weight
    pre, post = (synapses[end].map(index).to_numpy() for end in ("pre", "post"))
    size, given = (
        100 * synapses["weight"].abs().to_numpy(),
        synapses["threshold_mV"].to_numpy(float),
    )
    slope = synapses["slope_per_mV"].astype(float).fillna(0.125).to_numpy()
    reversal = synapses["reversal_mV"].astype(float).fillna(0).to_numpy()

    def derivative(_, y, current, rest=None):
        v, s = y[:4], y[4:]
        threshold = np.where(np.isnan(given), (v if rest is None else rest)[pre], given)
        phi = 1 / (1 + np.exp(-slope * (v[pre] - threshold)))
        chemical = np.bincount(post, size * s * (v[post] - reversal), 4)
        dv = -10 * (v + 70) + 100 * (gaps @ v - gaps.sum(1) * v) - chemical + 1000 * current
        return np.concatenate([dv, phi * (1 - s) - 5 * s])

    options = {"method": "LSODA", "rtol": 1e-11, "atol": 1e-12}
    start = np.append(np.full(4, -70.0), np.zeros(len(pre)))
    rest = solve_ivp(derivative, (0, 30), start, args=(np.zeros(4),), **options).y[:, -1]

    def solve(time, *pulses):
        y, result = rest, np.empty((len(time), 4))
        for first, last in pairwise(sorted({0, time[-1], *(t for p in pulses for t in p[2:])})):
            current = np.zeros(4)
            for node, amplitude, on, off in pulses:
                current[index[node]] += amplitude * (on <= first < off)
            span, args = (first, last), (current, rest[:4])
            piece = solve_ivp(derivative, span, y, args=args, dense_output=True, **options)
            inside = (time >= first) & (time <= last)
            y, result[inside] = piece.y[:, -1], piece.sol(time[inside])[:4].T
        return result

    return solve
