"""Linear dynamics beside plain NumPy and SciPy: accuracy on defective matrices, and size.

python benchmarks/linear.py [NODES]    # 14,000 by default; the whole fly brain has 140000
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigs
from scipy.special import lambertw

import clinc
from clinc.linear import Dynamics

TAU, DEGREE = 0.01, 5.7e6 / 140_000


def row(case: str, ours: str, peer: str, target: str) -> None:
    """Print a line of the table."""
    print(f"| {case} | {ours} | {peer} | {target} |", flush=True)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """A result, and the CPU seconds that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def defective() -> None:
    """The slowest time constant of shuffled matrices whose largest eigenvalue μ is known."""
    rng = np.random.default_rng(0)
    loops = np.kron(np.eye(60), [[0, 0.81], [1, 0]]) + np.eye(120, k=-2)
    two_way = np.eye(150, k=-1) + 0.01 * np.eye(150, k=1)
    rotation = linalg.qr(rng.normal(size=(12, 12)))[0]
    for case, weights, largest in [
        ("a chain of 60 identical loops", loops, 0.9),
        ("a chain of 150 with 1% feedback", two_way, 0.2 * np.cos(np.pi / 151)),
        ("a rotated Jordan block of 12", rotation @ np.eye(12, k=-1) @ rotation.T, 0),
    ]:
        order = rng.permutation(len(weights))
        matrix = weights[np.ix_(order, order)]
        ours = Dynamics(clinc.Circuit.from_matrix(matrix)).modes().time_constants[0]
        plain = TAU / (1 - np.linalg.eigvals(matrix).real.max())
        errors = [f"{abs(found * (1 - largest) / TAU - 1):.1e}" for found in (ours, plain)]
        row(f"Relative error, {case}", errors[0], f"`eigvals` {errors[1]}", "below 1e-9")


def fitting() -> None:
    """τ from exact samples of a noisy ring, beside regressing differences on samples."""
    rng, tau = np.random.default_rng(0), np.array([0.01, 0.02, 0.015])
    matrix = np.array([[-1, 0, -0.6], [0.9, -1, 0], [0, 0.7, -1]]) / tau[:, None]
    covariance = linalg.solve_continuous_lyapunov(matrix, -np.diag(2 / tau))
    for sample, noise in [(0.001, 0), (0.01, 0), (0.001, 0.5), (0.01, 0.5)]:
        step = linalg.expm(matrix * sample)
        fresh = covariance - step @ covariance @ step.T
        values = rng.multivariate_normal(np.zeros(3), fresh, (500, 2100))
        for k in range(1, values.shape[1]):
            values[:, k] += values[:, k - 1] @ step.T
        values = values[:, 100:] + rng.normal(0, noise, (500, 2000, 3))
        recording = clinc.Recording.from_array(values, list("ABC"), sample=f"{sample}s")
        slopes = np.diff(values, axis=1).reshape(-1, 3) / sample
        plain = -1 / np.diag(np.linalg.lstsq(values[:, :-1].reshape(-1, 3), slopes)[0])
        ours, peer = (np.abs(t / tau - 1).max() for t in (clinc.linear.fit(recording).tau, plain))
        case = f"Worst error of τ, 10⁶ samples of {sample * 1e3:g} ms, measurement noise {noise}"
        row(case, f"{ours:.1%}", f"differences {peer:.0%}", "below 3%")


def delays() -> None:
    """The worm's ten slowest modes with one delay, which Lambert's W gives from its weights."""
    worm, delay = clinc.read_circuit("varshney").chemical().scaled(0.02), 0.002
    modes, seconds = timed(Dynamics(worm.with_delay(f"{delay}s")).modes)
    argument = np.linalg.eigvals(worm.weights.toarray()) * delay / TAU * np.exp(delay / TAU)
    expected = np.sort(lambertw(argument).real / delay - 1 / TAU)[::-1][: len(modes)]
    error = np.abs(modes.eigenvalues.real / expected - 1).max()
    case = f"{len(modes)} slowest modes of the worm with delays of 2 ms"
    row(case, f"{seconds:.1f} s, relative error {error:.0e}", "Lambert's W", "below 1e-7")


def brain(nodes: int) -> clinc.Circuit:
    """Heavy-tailed degrees and weights, with 40% of the nodes inhibitory."""
    rng = np.random.default_rng(0)
    popularity, edges = rng.lognormal(0, 1, nodes), round(DEGREE * nodes)
    post, pre = rng.choice(nodes, (2, edges), p=popularity / popularity.sum())
    weight = (1 + 5 * rng.pareto(2.5, edges)) * np.where(rng.random(nodes) < 0.4, -1, 1)[pre]
    return clinc.Circuit.from_matrix(sparse.coo_array((weight / 1000, (post, pre)), (nodes, nodes)))


def large(nodes: int) -> None:
    """The ten slowest modes beside one bare ARPACK run, which gives no left eigenvectors."""
    circuit = brain(nodes)
    dynamics, building = timed(lambda: Dynamics(circuit))
    modes, ours = timed(dynamics.modes)
    values, peer = timed(lambda: eigs(dynamics.matrix, 10, which="LR", ncv=56, tol=1e-10)[0])
    size, ours = f"{nodes:,} nodes, {circuit.weights.nnz:,} edges", ours + building
    row(
        f"10 slowest modes, {size}", f"{ours:.1f} s, {ours / peer:.1f}×", f"`eigs` {peer:.1f} s", ""
    )
    difference = np.abs(np.sort(values.real)[::-1] / modes.eigenvalues.real - 1).max()
    row("Their relative difference", f"{difference:.1e}", "", "below 1e-6")
    state, seconds = timed(lambda: dynamics.steady_state(1).to_numpy())
    residual = np.abs(state - circuit.weights @ state - 1).max()
    row("Steady state", f"{seconds:.1f} s, residual {residual:.0e}", "", "")
    _, seconds = timed(lambda: dynamics.step_response("0", duration="50ms", sample="10ms"))
    row("Step response, 5 samples", f"{seconds:.1f} s", "", "")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    row("Peak memory", f"{peak:.1f} GB", "", "below 4 GB")


if __name__ == "__main__":
    print("| Case | clinc | Peer | Target |\n|---|---|---|---|")
    defective()
    delays()
    fitting()
    large(int(sys.argv[1]) if sys.argv[1:] else 14_000)
