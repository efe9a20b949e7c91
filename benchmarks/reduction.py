"""Mode reduction against our own full network and The Virtual Brain, and how its cost grows.

The second comparison needs tvb-library (the `bench` extra) and tvb76/ in CLINC_REFERENCE_DATA.
"""

import logging
import os
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse, stats

from clinc import Circuit, Recording
from clinc.reduction import (
    Network,
    ReducedNetwork,
    hindmarsh_rose,
    mean_field_error,
    preset,
    simulate,
)

DT_MS, SAMPLE_MS = 0.01, 1.0
COUPLING = 0.005  # the weights into a region sum to tens


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """Processor seconds."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def row(measure: str, result: str, target: str, met: bool | None) -> None:
    """Print a line of the table."""
    verdict = {True: "yes", False: "NO", None: ""}[met]
    print(f"| {measure} | {result} | {target} | {verdict} |", flush=True)


def against_full(modes: int, duration: str) -> None:
    """Whole calls: finding the modes and making the recording are included."""
    network = preset("fig3e", units=3000)

    def reduced_run() -> Recording:
        return simulate(ReducedNetwork(network, modes, "gauss"), duration=duration)

    error = mean_field_error(simulate(network, duration=duration), reduced_run())
    slow, fast = best_time(lambda: simulate(network, duration=duration)), best_time(reduced_run, 10)
    row(
        f"3E for {duration}: 3,000 units against {modes} gauss modes",
        f"{slow:.2f} s / {fast * 1e3:.1f} ms = {slow / fast:.0f}×, error {error:.1e}",
        "100×, error under 1e-4",
        slow / fast >= 100 and error < 1e-4,
    )


def our_step(circuit: Circuit, modes: int, steps: int) -> float:
    """Seconds for a step of reduced Hindmarsh-Rose, with the setting up of the run included."""
    units = max(150, modes)
    network = Network(circuit, hindmarsh_rose(), stats.norm(3.3, 0.3), units=units, tau="1ms")
    reduced = ReducedNetwork(network, modes)
    times: dict[str, Any] = {
        "duration": f"{steps * DT_MS + SAMPLE_MS}ms",
        "sample": f"{SAMPLE_MS}ms",
    }
    return best_time(lambda: simulate(reduced, **times, dt=f"{DT_MS}ms")) / steps


def peer_step(weights: np.ndarray, steps: int) -> float:
    """Seconds for a step of The Virtual Brain's three modes, without its setting up."""
    logging.disable(logging.WARNING)  # it would write into the table
    from tvb.datatypes.connectivity import Connectivity
    from tvb.simulator import coupling, integrators, models, monitors, simulator

    regions = len(weights)
    peer = simulator.Simulator(
        model=models.ReducedSetHindmarshRose(),
        connectivity=Connectivity(
            weights=weights,
            tract_lengths=np.zeros_like(weights),
            region_labels=np.arange(regions).astype("U128"),
            centres=np.zeros((regions, 3)),
        ),
        coupling=coupling.Linear(a=np.array([COUPLING])),
        integrator=integrators.RungeKutta4thOrderDeterministic(dt=DT_MS),
        monitors=(monitors.SubSample(period=SAMPLE_MS),),
        initial_conditions=np.zeros((1, 6, regions, 3)),
        simulation_length=steps * DT_MS,
    ).configure()
    assert peer.model.number_of_modes == 3 and np.isfinite(peer.run()[0][1]).all()
    return best_time(peer.run) / steps


def against_peer() -> None:
    """Both take fourth-order Runge-Kutta steps without delays."""
    measure, target = "76 regions, 3 modes: a step of tvb-library against ours", "20×"
    path = Path(os.environ.get("CLINC_REFERENCE_DATA", ""), "tvb76", "tvb76_weights.csv")
    if not (path.is_file() and find_spec("tvb")):
        needs = "install the `bench` extra, and put tvb-data's weights in CLINC_REFERENCE_DATA"
        return row(measure, f"skipped: {needs} as tvb76/{path.name}", target, None)
    weights = np.loadtxt(path, delimiter=",")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["TVB_USER_HOME"] = folder  # for its logs
        theirs = peer_step(weights, 1000)
    ours = our_step(Circuit.from_matrix(COUPLING * weights), 3, 50_000)
    result = f"{theirs * 1e6:.0f} µs / {ours * 1e6:.1f} µs = {theirs / ours:.0f}×"
    return row(measure, result, target, theirs / ours >= 20)


def random_circuit(nodes: int, edges: int) -> Circuit:
    """Weights into a node sum to about a quarter."""
    weights = sparse.random_array((nodes, nodes), density=edges / nodes**2, rng=0)
    return Circuit.from_matrix(weights * nodes / edges / 2)


def growth(name: str, costs: dict[int, float]) -> None:
    """The exponent of the last quadrupling, where fixed costs matter least."""
    sizes, seconds = np.array(list(costs)), np.array(list(costs.values()))
    exponent = np.diff(np.log(seconds))[-1] / np.diff(np.log(sizes))[-1]
    listed = ", ".join(f"{size:,}: {cost * 1e6:.0f}" for size, cost in costs.items())
    row(f"µs a step by {name}", f"{listed}; exponent {exponent:.2f}", "1.2 or less", exponent < 1.2)


if __name__ == "__main__":
    print("| Measure | Result | Target | Met |\n|---|---|---|---|")
    against_full(5, "100ms")
    against_full(4, "20ms")
    against_peer()
    small = random_circuit(10, 40)
    growth("modes (10 nodes)", {m: our_step(small, m, 640_000 // m) for m in (4, 16, 64, 256)})
    growth(
        "edges (400 nodes)",
        {e: our_step(random_circuit(400, e), 3, 1500) for e in (1000, 4000, 16_000, 64_000)},
    )
