"""Each model's linear form, against the model itself."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import clinc
from clinc import Circuit, Gaussian, Graded, OpenLoop
from clinc.models import siegert
from clinc.models.rational import fit_equations
from clinc.models.siegert import NoisyNeuron

OMEGA = np.geomspace(0.1, 1e4, 333)


def response_of(matrix, current, omega):
    return np.linalg.solve(1j * omega[:, None, None] * np.eye(len(matrix)) - matrix, current)[:, 0]


def test_fitted_equations_recover_known_poles():
    poles, omega = np.array([-1, -3 + 8j, -3 - 8j]), np.geomspace(0.01, 100, 200)
    wanted = np.prod(poles / (poles - 1j * omega[:, None]), axis=1)
    matrix, _ = fit_equations(omega, wanted, tolerance=1e-6)
    found = np.linalg.eigvals(matrix)
    assert np.abs(found[:, None] - poles).min(axis=0).max() < 1e-6


@pytest.mark.parametrize(("mean", "sigma"), [(0.7, 0.52), (0.4, 0.15), (1.1, 0.1), (0.92, 0.02)])
def test_a_few_equations_have_a_populations_response_and_no_false_slow_mode(mean, sigma):
    neuron = NoisyNeuron(mean, sigma, 0.01, 1, 0, 0.002)
    matrix, current = siegert.response_equations(neuron)
    exact = siegert.linear_response(neuron, OMEGA)[0]
    assert np.abs(response_of(matrix, current, OMEGA) - exact).max() < 0.01 * np.abs(exact).max()
    assert response_of(matrix, current, np.zeros(1)) == pytest.approx(1)
    assert np.abs(np.linalg.eigvals(matrix)).min() > 0.9 / neuron.tau


@settings(max_examples=15)
@given(st.floats(0.2, 1), st.floats(0.45, 1), st.floats(0, 0.004))
def test_noisy_neurons_below_threshold_do_not_resonate(mean, sigma, refractory):
    neuron = NoisyNeuron(mean, sigma, 0.01, 1, 0, refractory)
    assume(siegert.peak_response(neuron) == 1)
    assert np.abs(siegert.linear_response(neuron, OMEGA)[0]).max() < 1 + 1e-6


def test_regular_firing_can_unsettle_a_loop_of_gain_below_one():
    circuit = Circuit([("A", "A", 0.6, "21ms")])
    regular = clinc.LIF(neurons=2000, rest=1.15, sigma=0, private_sigma=0.05)
    with pytest.warns(clinc.ClincWarning, match="will oscillate"):
        found = clinc.simulate(circuit, regular, duration="1.5s", seed=1, record_spikes=False)
    late = found.between("1s").activity
    assert late.std() > late.mean()  # independent neurons would give a tenth of it


@pytest.mark.parametrize("delay", [0, "10ms"])
def test_the_graded_model_is_predicted_near_rest(delay):
    edges = [("A", "B", 0.5, delay), ("B", "C", 0.4, delay), ("C", "A", -0.3, delay)]
    circuit, model = Circuit(edges, gaps=[("A", "C", 0.1)]), Graded(sigma=0.3)
    drive = OpenLoop("A", Gaussian(mean=0.004, variance=1e-4, hold="100ms"))
    expected = clinc.predict(circuit, model, drive)
    run = {"duration": "105s", "sample": "7ms", "dt": "0.5ms", "trials": 30, "seed": 1}
    found = clinc.simulate(circuit, model, drive, **run).between("2s")
    np.testing.assert_allclose(found.activity.mean(["trial", "time"]), expected.mean, atol=0.02)
    np.testing.assert_allclose(found.covariance(), expected.covariance, rtol=0.05, atol=0.003)
