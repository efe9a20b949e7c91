"""Sparse methods, on graphs whose spectra are known from their structure."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from clinc import Circuit, ClincError
from clinc.linear import Dynamics


def product_graph(size):
    """A Kronecker sum, whose eigenvalues are the sums of those of its two factors."""
    rng = np.random.default_rng(0)
    factors = rng.normal(0, 0.1, (2, size, size)) * (rng.random((2, size, size)) < 8 / size)
    values = np.add.outer(*map(linalg.eigvals, factors)).ravel()
    return sparse.kronsum(*map(sparse.csr_array, factors)), values[np.argsort(-values.real)]


def test_the_slowest_modes_of_a_signed_graph_are_the_rightmost():
    weights, values = product_graph(45)
    dynamics = Dynamics(Circuit.from_matrix(weights))
    modes = dynamics.modes()
    assert (len(modes), modes.complete) == (10, False)
    assert "the slowest 10 of 2025" in repr(modes)
    assert modes.time_constants == pytest.approx(0.01 / (1 - values[:10].real), rel=1e-7)
    assert dynamics.critical_scale == pytest.approx(1 / values[0].real)
    pattern = modes.pattern(3).to_numpy()
    assert dynamics.matrix @ pattern == pytest.approx(modes.eigenvalues[3] * pattern, abs=1e-6)
    # λ + 1/τ is proportional to the weights, so by Euler's theorem these add up to it.
    edges = modes.sensitivity(0)
    assert edges["weight"] @ edges["rate_derivative_per_s"] == pytest.approx(values[0].real / 0.01)


@pytest.mark.slow
def test_a_large_steady_state_solves_its_equation():
    weights, _ = product_graph(90)
    dynamics = Dynamics(Circuit.from_matrix(weights))
    current = np.random.default_rng(1).normal(size=8100)
    state = dynamics.steady_state(current).to_numpy()
    assert state - weights @ state == pytest.approx(current, abs=1e-8)
    with pytest.raises(ClincError, match="Ask for at most"):
        dynamics.modes(8100)
    with pytest.raises(ClincError, match="Schur form is dense"):
        dynamics.schur()


def test_a_long_two_way_chain_has_the_toeplitz_spectrum():
    weights = sparse.diags_array([2.0, 0.1], offsets=[-1, 1], shape=(8000, 8000))
    expected = 2 * np.sqrt(0.2) * np.cos(np.pi * np.arange(1, 11) / 8001)
    modes = Dynamics(Circuit.from_matrix(weights)).modes()
    assert modes.time_constants == pytest.approx(0.01 / (1 - expected), rel=1e-9)


@pytest.mark.slow
def test_a_deep_graph_with_faint_feedback_has_the_spectrum_it_is_similar_to():
    rng, layer = np.random.default_rng(0), np.arange(9000) // 600
    post, pre = rng.integers(9000, size=(2, 400_000))
    near = np.abs(layer[post] - layer[pre]) == 1
    even = sparse.csr_array((np.full(near.sum(), 0.03), (post[near], pre[near])))
    even = (even + even.T).tocoo()
    graded = even.copy()
    graded.data *= 10.0 ** (layer[even.row] - layer[even.col])
    expected = eigsh(even, 10, which="LA")[0][::-1]
    modes = Dynamics(Circuit.from_matrix(graded)).modes()
    assert modes.time_constants == pytest.approx(0.01 / (1 - expected), rel=1e-6)


def test_a_long_ring_gives_its_perron_root():
    gains = np.random.default_rng(0).uniform(0.3, 1.2, 8000)
    ring = sparse.coo_array((gains, (np.roll(np.arange(8000), -1), np.arange(8000))))
    modes = Dynamics(Circuit.from_matrix(ring)).modes()
    assert modes.time_constants[0] == pytest.approx(0.01 / (1 - np.exp(np.log(gains).mean())))


def test_a_large_feedforward_graph_has_all_its_modes():
    dynamics = Dynamics(Circuit.from_matrix(sparse.eye_array(20_000, k=1)), {"7": "1s"})
    assert dynamics.feedforward
    assert dynamics.modes().time_constants.tolist() == [1] + [0.01] * 19_999
    assert (dynamics.steady_state({"19999": 2}) == 2).all()
