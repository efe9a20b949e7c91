import numpy as np
import pytest
from scipy.integrate import quad

import clinc
from clinc import (
    PID,
    Circuit,
    ClosedLoop,
    Contemporaneous,
    Gaussian,
    LinearGaussian,
    OpenLoop,
    predict,
)

CHAIN, ONE = Circuit.parse("A->B->C", weight=0.9), Circuit.parse("A")
TAU = 0.01


def r_squared(prediction):
    return prediction.correlation.to_numpy()[np.triu_indices(3, 1)] ** 2


def variance(*arguments, **options):
    return predict(ONE, *arguments, **options).covariance.iloc[0, 0]


def test_the_chain_has_different_static_and_dynamic_correlations():
    assert r_squared(predict(CHAIN, Contemporaneous())) == pytest.approx(
        [0.4475, 0.2660, 0.5945], abs=5e-5
    )
    assert r_squared(predict(CHAIN)) == pytest.approx([0.1441, 0.0248, 0.2256], abs=5e-5)


def test_means_over_long_bins_approach_the_static_values():
    assert r_squared(predict(CHAIN, bin="10s")) == pytest.approx([0.4475, 0.2660, 0.5945], abs=2e-3)


@pytest.mark.parametrize("dt", [None, "0.5ms"])
def test_the_spectrum_agrees_with_the_lyapunov_equation(dt):
    """A current of zero changes nothing, except the route by which the answer is found."""
    circuit = Circuit([("A", "B", 0.8), ("B", "C", 0.7), ("C", "A", -0.9), ("B", "B", 0.2)])
    model = LinearGaussian(tau=["5ms", "10ms", "20ms"], sigma=[1, 2, 0.5], rest=[1, 0, -1])
    plain, spectral = (
        predict(circuit, model, i, max_lag="30ms", dt=dt) for i in ((), OpenLoop("A", 0))
    )
    np.testing.assert_allclose(spectral.covariance, plain.covariance, atol=2e-4)
    np.testing.assert_allclose(spectral.mean, plain.mean, atol=1e-9)
    np.testing.assert_allclose(
        *(p.cross_correlation("A", "C") for p in (spectral, plain)), atol=5e-5
    )


def test_the_spectrum_agrees_with_the_closed_form_for_held_signals():
    """Asking for lags forces the route through the spectrum."""
    circuit = Circuit.parse("A->B->C-|A, A->C", 0.8)
    model = LinearGaussian(tau=["5ms", "10ms", "20ms"], rest=[1, 2, -1])
    interventions = [
        OpenLoop("B", Gaussian(mean=2, variance=3, hold="7ms")),
        ClosedLoop("B", Gaussian(variance=2, hold="20ms"), effectiveness=0.4),
        OpenLoop("C", Gaussian(hold="3ms")),
    ]
    closed, spectral = (predict(circuit, model, interventions, max_lag=lag) for lag in (0, "1ms"))
    np.testing.assert_allclose(spectral.covariance, closed.covariance, atol=2e-4)
    np.testing.assert_allclose(spectral.mean, closed.mean, atol=1e-9)


@pytest.mark.parametrize(
    ("v", "expected"),
    [(0.001, [0.677, 0.091, 0.344]), (0.01, [0.750, 0.500, 0.429]), (0.1, [0.923, 0.909, 0.750])],
)
def test_static_r_squared_under_open_closed_and_partial_control(v, expected):
    chain, model, signal = (
        Circuit.parse("A->B->C", 1),
        Contemporaneous(sigma=0.1),
        Gaussian(variance=v),
    )
    conditions = (
        OpenLoop("B", signal),
        ClosedLoop("B", signal),
        ClosedLoop("B", signal, effectiveness=0.5),
    )
    assert [r_squared(predict(chain, model, c))[2] for c in conditions] == pytest.approx(
        expected, abs=5e-4
    )
    assert r_squared(predict(chain, model))[1:] == pytest.approx([0.333, 0.667], abs=5e-4)


def test_proportional_control_and_its_replay_have_their_exact_moments():
    clamp = ClosedLoop("A", 1, PID(kp=4))
    closed = clinc.simulate(ONE, None, clamp, duration="1ms", backend="numpy")
    for intervention, expected in ((clamp, 1 / 5), (clinc.Replay(closed), 2 + 1 / 5 - 4 / 6)):
        prediction = predict(ONE, None, intervention)
        assert prediction.mean["A"] == pytest.approx(0.8)
        assert prediction.covariance.iloc[0, 0] == pytest.approx(expected, rel=5e-4)


def test_a_current_redrawn_each_step_adds_v_dt_over_two_tau():
    added = variance(LinearGaussian(sigma=0), OpenLoop("A", Gaussian(variance=3)), dt="0.1ms")
    assert added == pytest.approx(3 * 1e-4 / (2 * TAU), rel=1e-4)


def test_a_held_current_has_one_variance_on_average_and_another_at_its_jumps():
    setup = LinearGaussian(sigma=0), OpenLoop("A", Gaussian(hold="10ms"))
    assert variance(*setup) == pytest.approx(np.exp(-1), rel=2e-4)
    assert variance(*setup, sample="10ms") == pytest.approx(np.tanh(0.5), rel=2e-4)


def test_a_sampled_controller_is_a_first_order_recursion_at_its_samples():
    decay = np.exp(-0.2)
    pole = decay - 4 * (1 - decay)
    found = variance(None, ClosedLoop("A", 0, PID(kp=4, period="2ms")), sample="2ms")
    assert found == pytest.approx((1 - decay**2) / (1 - pole**2), rel=1e-4)


def test_a_delayed_filtered_pid_matches_quadrature_of_its_transfer_function():
    def power(omega):
        s = 1j * omega
        law = (3 + 150 / s + 0.004 * s / (1 + 0.003 * s)) * np.exp(-0.001 * s) / (1 + 0.002 * s)
        return 2 * TAU / abs(1 + s * TAU + law) ** 2 / np.pi

    pid = PID(3, 150, 0.004, "3ms", latency="1ms", measurement_filter="2ms")
    edges = [0, 1e2, 1e3, 1e4, 1e5, 1e6]
    expected = sum(quad(power, *edges[k : k + 2], limit=500)[0] for k in range(5)) + 2 / (
        np.pi * TAU * 1e6
    )
    prediction = predict(ONE, None, ClosedLoop("A", 2, pid))
    assert prediction.covariance.iloc[0, 0] == pytest.approx(expected, rel=1e-3)
    assert prediction.mean["A"] == pytest.approx(2)


@pytest.mark.parametrize("delay_ms", [7, 3.1416])
def test_a_delay_shifts_the_closed_form_cross_correlation(delay_ms):
    found = predict(Circuit.parse("A->B", 0.8, f"{delay_ms}ms"), max_lag="40ms").cross_correlation(
        "A", "B"
    )
    x = (found.index.to_numpy() - delay_ms / 1e3) / TAU
    expected = 0.8 * np.exp(-np.abs(x)) * (0.5 + np.maximum(x, 0)) / np.sqrt(1 + 0.8**2 / 2)
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_measurement_noise_adds_to_the_variance_and_averages_out_in_bins():
    model = LinearGaussian(sigma=0, measurement_sigma=2)
    assert (variance(model), variance(model, bin="8ms")) == pytest.approx((4, 0.5))


def test_a_time_chooses_among_interventions_that_do_not_overlap():
    both = [ClosedLoop("A", 1, stop="1s"), ClosedLoop("A", 5, start="1s")]
    assert predict(ONE, None, both, at="1s").mean["A"] == pytest.approx(5)
    with pytest.raises(clinc.ClincError, match="never all on together"):
        predict(ONE, None, both)


def test_a_replay_is_predicted_only_while_its_source_was_controlled():
    closed = clinc.simulate(ONE, None, ClosedLoop("A", 1, PID(4), start="1ms"), duration="2ms")
    assert predict(ONE, None, clinc.Replay(closed), at="1ms").mean["A"] == pytest.approx(0.8)
    with pytest.raises(clinc.ClincError, match="not all of the replayed trial's"):
        predict(ONE, None, clinc.Replay(closed), at=0)
