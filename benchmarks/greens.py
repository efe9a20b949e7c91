"""Response functions against solving again with SciPy, on the whole worm, and as the grid grows.

Times are CPU seconds, after Numba's cache is warm.
"""

import resource
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import clinc
from clinc.greens import Equilibrium, Trajectory

# Figure 2 of Randi and Leifer: μ → β → α → ν and μ ⊣ ν, with 0.5 pA into β from 0.5 s to 1.5 s.
PRE, POST = np.array([0, 1, 2, 0]), np.array([1, 2, 3, 3])
WEIGHT, SLOPE = np.array([1, 0.1, 1, -1]), np.array([0.125, 0.25, 0.125, 0.125])
EDGES = {"pre": PRE, "post": POST, "weight": WEIGHT, "slope_per_mV": SLOPE}
CIRCUIT = clinc.Circuit.from_pandas(pd.DataFrame(EDGES | {"threshold_mV": [None, -10, None, None]}))
MODEL = clinc.Graded(leak_reversal_mV=-70)
DRIVE = clinc.OpenLoop("1", clinc.Pulse(0.5, "1s"), start="0.5s")
REST = clinc.greens.resting_state(CIRCUIT, MODEL).to_numpy()
THRESHOLD = np.where(PRE == 1, -10, REST[PRE])
STRENGTH, REVERSAL = 100 * np.abs(WEIGHT), np.where(WEIGHT > 0, 0, -45)

PROBES, STEP, END = 500, 0.005, 3.0
TIME = np.round(np.arange(round(END / STEP) + 1) * STEP, 9)
CHECKED = range(0, PROBES, 50)
KICK = 1e-3  # mV·s, the area of the impulse in μ


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least CPU time over some repeats, and the result."""
    best = np.inf
    for _ in range(repeats):
        began = time.process_time()
        result = work()
        best = min(best, time.process_time() - began)
    return best, result


def derivative(_: float, state: np.ndarray, current: float) -> np.ndarray:
    """Eqs 6 and 7."""
    v, s = state[:4], state[4:]
    phi = 1 / (1 + np.exp(SLOPE * (THRESHOLD - v[PRE])))
    dv = -10 * (v + 70) - np.bincount(POST, STRENGTH * s * (v[POST] - REVERSAL), 4)
    dv[1] += current
    return np.concatenate([dv, phi * (1 - s) - 5 * s])


def solve(state: np.ndarray, first: int, method: str, tolerance: float) -> np.ndarray:
    """The states from a sample on, restarting where the drive changes."""
    states = [state[:, None]]
    edges = sorted({first, len(TIME) - 1, *(k for k in TIME.searchsorted([0.5, 1.5]) if k > first)})
    for a, b in pairwise(edges):
        options = {"t_eval": TIME[a + 1 : b + 1], "rtol": tolerance, "atol": tolerance / 100}
        current = 500.0 * (0.5 <= TIME[a] < 1.5)
        span, start = (TIME[a], TIME[b]), states[-1][:, -1]
        states.append(solve_ivp(derivative, span, start, method, args=(current,), **options).y)
    return np.hstack(states)


def by_scipy(probes: range, method: str, tolerance: float, size: float) -> np.ndarray:
    """F as ``[time, probe]``: one unprobed solution, and one from each probe time on.

    The peer is spared the probe's pulse: its impulse goes straight into the synapses from μ.
    """
    phi = 1 / (1 + np.exp(SLOPE * (THRESHOLD - REST[PRE])))
    unprobed = solve(np.append(REST, phi / (phi + 5)), 0, "DOP853", 1e-12)
    response = np.zeros((len(TIME), len(probes)))
    for column, k in enumerate(probes):
        kick = np.append(np.zeros(4), (PRE == 0) * SLOPE * phi * (1 - phi) * (1 - unprobed[4:, k]))
        probed = solve(unprobed[:, k] + size * kick, k, method, tolerance)
        response[k:, column] = (probed[3] - unprobed[3, k:]) / size
    return response


def by_clinc(step: float = STEP, probes: int | None = PROBES) -> np.ndarray:
    """F as ``[time, probe]``, from the circuit, its resting state included."""
    path = Trajectory(CIRCUIT, MODEL, DRIVE, duration=f"{END}s", step=f"{step}s")
    at = None if probes is None else [f"{t}s" for t in TIME[:probes]]
    return path.response("0", "3", at=at).kernel.values[0]


def against_scipy() -> list[str]:
    """The peer gets its fastest method, tolerance and probe size that come within 0.01%."""
    exact = sum(by_scipy(CHECKED, "DOP853", 1e-13, size) for size in (KICK, -KICK)) / 2

    def error(found: np.ndarray) -> float:
        return float(np.abs(found - exact).max() / np.abs(exact).max())

    candidates = []
    for method in ("LSODA", "RK45", "DOP853"):
        for tolerance in 10.0 ** -np.arange(6, 14):
            runs = [(method, tolerance, size) for size in (KICK, 10 * KICK)]
            trials = [(*timed(lambda run=run: by_scipy(CHECKED, *run)), run) for run in runs]  # type: ignore[misc]
            if passing := [(cost, run) for cost, found, run in trials if error(found) < 1e-4]:
                candidates += passing
                break
    best = min(candidates)[1]
    theirs, peer = timed(lambda: by_scipy(range(PROBES), *best))
    ours, found = timed(by_clinc, 3)
    return [
        f"| F for {PROBES} probe times | {ours:.3f} s, error {error(found[:, CHECKED]):.0e} | |",
        f"| SciPy ({best[0]}, rtol {best[1]:.0e}), once a probe | {theirs:.1f} s, error "
        f"{error(peer[:, CHECKED]):.0e} | |",
        f"| Ratio | {theirs / ours:.0f} | 20 or more |",
    ]


def growth() -> list[str]:
    """The slope of log time against log samples, with a probe at every sample."""
    steps = np.array([0.004, 0.002, 0.001, 0.0005])
    costs = [timed(lambda step=step: by_clinc(step, None), 2)[0] for step in steps]  # type: ignore[misc]
    exponent = np.polyfit(-np.log(steps), np.log(costs), 1)[0]
    seconds = ", ".join(f"{cost:.2f}" for cost in costs)
    return [f"| Exponent, 750 to 6,000 samples | {exponent:.2f} ({seconds} s) | 2 or less |"]


def worm() -> list[str]:
    """Run first, so that the process's peak memory is this one's."""
    cost, green = timed(lambda: Equilibrium(clinc.read_circuit("varshney")).connected())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    shape = " × ".join(map(str, green.shape))
    return [f"| All pairs of the worm, {shape} | {cost:.0f} s, {gigabytes:.2f} GB | 60 s, 2 GB |"]


if __name__ == "__main__":
    print("| Measure | Result | Target |\n|---|---|---|")
    for part in (worm, against_scipy, growth):
        print("\n".join(part()), flush=True)
