"""Gap junctions between linear membranes: the simulator, the predictions and closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_continuous_lyapunov

import clinc
from clinc import Circuit, ClosedLoop, Gaussian, LinearGaussian, OpenLoop, Rate

JOINED = Circuit([("A", "B", 0.8), ("C", "A", -0.5)], gaps=[("B", "C", 1.5), ("A", "C", 0.4)])
WEIGHTS = np.array([[-0.4, 0, -0.1], [0.8, -1.5, 1.5], [0.4, 1.5, -1.9]])
TAU, SIGMA, REST = np.array([0.01, 0.005, 0.02]), np.array([1, 0.5, 2]), np.array([1, 0, -2])
MODEL = LinearGaussian(tau=["10ms", "5ms", "20ms"], sigma=SIGMA, rest=REST)
OLDER_SWEEP = Path(__file__).parents[1] / "workflows/sweeps/version_1/gap_junctions"


@pytest.mark.parametrize("lags", [{}, {"max_lag": "2ms"}])
def test_predictions_solve_the_lyapunov_equation_with_the_graph_laplacian(lags):
    drift = (WEIGHTS - np.eye(3)) / TAU[:, None]
    found = clinc.predict(JOINED, MODEL, OpenLoop("B", 3), **lags)
    expected = solve_continuous_lyapunov(drift, -np.diag(2 * SIGMA**2 / TAU))
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-3)
    steady = np.linalg.solve(np.eye(3) - WEIGHTS, REST + np.array([0, 3, 0]))
    np.testing.assert_allclose(found.mean, steady, rtol=1e-6)


@pytest.mark.parametrize(
    "given",
    [
        ClosedLoop("B", Gaussian(hold="10ms"), effectiveness=0.6),
        ClosedLoop("C", Gaussian(mean=1, hold="10ms"), clinc.PID(4, 100)),
    ],
)
def test_simulations_have_the_predicted_moments(given):
    circuit, timing = JOINED.with_delay("2ms"), {"sample": "2ms", "dt": "0.5ms"}
    found = clinc.simulate(circuit, MODEL, given, duration="20s", trials=40, seed=1, **timing)
    expected = clinc.predict(circuit, MODEL, given, **timing)
    deviations = found.between("200ms").activity.values - expected.mean.to_numpy()
    products = np.einsum("nti,ntj->nij", deviations, deviations) / deviations.shape[1]
    for by_trial, truth in [(deviations.mean(axis=1), 0), (products, expected.covariance.values)]:
        error = by_trial.std(axis=0, ddof=1) / np.sqrt(40)
        assert error.max() < 0.02
        np.testing.assert_array_less(np.abs(by_trial.mean(axis=0) - truth), 4.2 * error)


def test_a_gap_junction_carries_what_the_rectifier_holds_back(backend):
    circuit = Circuit([("A", "C", 1)], gaps=[("A", "B", 2)])
    found = clinc.simulate(circuit, Rate(), OpenLoop("A", -5), duration="150ms", backend=backend)
    last = found.activity[0, -1].sel(node=["A", "B", "C"])
    np.testing.assert_allclose(last, [-3, -2, 0], atol=1e-4)


def test_no_gap_junction_is_too_strong_for_the_time_step():
    circuit, quiet = Circuit(gaps=[("A", "B", 1e4)]), LinearGaussian(sigma=0, rest=[1, -1])
    found = clinc.simulate(circuit, quiet, duration="5ms", backend="numpy")
    assert np.abs(found.activity).max() <= 1


def test_gap_junctions_can_close_a_loop_that_grows():
    # det(1 − M) = 1 + 2g − g·w, which is zero at w = 3 for g = 1.
    clinc.predict(Circuit([("A", "B", 2.9)], gaps=[("A", "B", 1)]))
    with pytest.raises(clinc.UnstableCircuitError):
        clinc.simulate(Circuit([("A", "B", 3.1)], gaps=[("A", "B", 1)]))


def test_the_points_of_a_batch_keep_their_own_gap_junctions():
    run = {"duration": "300ms", "backend": "numpy", "dt": "1ms"}
    table = clinc.sweep(
        Circuit(gaps=[("A", "B", 1)]),
        LinearGaussian(sigma=0),
        OpenLoop("A", 1),
        grid={"scale": [1, 2, 4]},
        measure=lambda recording: {"B": float(recording.activity[0, -1, 1])},
        **run,
    )
    np.testing.assert_allclose(table["B"], [1 / 3, 2 / 5, 4 / 9], rtol=1e-6)


def test_a_sweep_that_began_without_them_goes_on_without_them(tmp_path):
    circuit = Circuit([("A", "B", 0.5, "1ms")], gaps=[("A", "B", 2)])
    run = {"grid": {"seed": [1, 2]}, "measure": "variance", "duration": "20ms", "backend": "numpy"}
    shutil.copytree(OLDER_SWEEP, tmp_path, dirs_exist_ok=True)
    log = tmp_path / "points.log"
    log.write_bytes(log.read_bytes().splitlines(keepends=True)[0])
    with pytest.warns(clinc.ClincWarning) as notes:
        resumed = clinc.sweep(circuit, LinearGaussian(), folder=tmp_path, **run)
    assert any("left out again" in str(each.message) for each in notes)
    np.testing.assert_allclose(resumed["value"], pd.read_csv(OLDER_SWEEP / "sweep.csv")["value"])
    afresh = clinc.sweep(circuit, LinearGaussian(), **run)
    assert not np.allclose(afresh["value"], resumed["value"])


def test_a_negative_junction_pushes_its_nodes_apart():
    found = clinc.linear.Dynamics(Circuit(gaps=[("A", "B", -1.5)])).modes()
    np.testing.assert_allclose(found.eigenvalues, [200, -100])
    weak = Circuit(gaps=[("A", "B", -0.25)]), LinearGaussian(sigma=0), OpenLoop("A", 1)
    np.testing.assert_allclose(clinc.predict(*weak).mean, [1.5, -0.5])
    settled = clinc.simulate(*weak, duration="300ms", dt="1ms", backend="numpy").activity[0, -1]
    np.testing.assert_allclose(settled, [1.5, -0.5], rtol=1e-5)
