"""Simulated moments against predicted ones, within standard errors taken over trials."""

import numpy as np
import pytest

import clinc
from clinc import PID, Circuit, ClosedLoop, Gaussian, LinearGaussian, OpenLoop, Replay

CYCLE = Circuit(
    [("A", "B", 0.8, "2ms"), ("B", "C", 0.7, "5ms"), ("C", "A", -0.6, "3ms"), ("A", "C", 0.3)]
)
MODEL = LinearGaussian(
    tau=["10ms", "5ms", "15ms"], sigma=[1, 0.7, 1.2], rest={"A": 0.5}, measurement_sigma=0.3
)
HELD = Gaussian(mean=1, variance=2, hold="10ms")
SAMPLED = PID(2, 100, 0.002, "3ms", period="2ms", latency="1ms", measurement_filter="1ms")
CONDITIONS = {
    "passive": [],
    "open": [OpenLoop("B", HELD)],
    "ideal": [ClosedLoop("B", HELD)],
    "partial": [ClosedLoop("B", HELD, effectiveness=0.6)],
    "pid": [ClosedLoop("B", HELD, PID(20, 200))],
    "sampled pid": [ClosedLoop("B", HELD, SAMPLED)],
    "several": [
        ClosedLoop("A", HELD, PID(3, period="0.5ms")),
        ClosedLoop("B", HELD, PID(2, 50, period="2ms")),
        OpenLoop("C", Gaussian(variance=100)),
    ],
}
RUN = {"duration": "10s", "sample": "2ms", "trials": 60, "backend": "cpp"}


def assert_mean_of(by_trial, expected, resolution):
    error = by_trial.std(axis=0, ddof=1) / np.sqrt(len(by_trial))
    assert error.max() < resolution, "too little data for this test to mean anything"
    np.testing.assert_array_less(np.abs(by_trial.mean(axis=0) - expected), 4.2 * error)


def assert_agreement(interventions, seed):
    recording = clinc.simulate(CYCLE, MODEL, interventions, seed=seed, **RUN)
    prediction = clinc.predict(
        CYCLE, MODEL, interventions, sample="2ms", dt="0.1ms", max_lag="20ms"
    )
    activity = recording.between("200ms").activity.values
    assert_mean_of(activity.mean(axis=1), prediction.mean.to_numpy(), 0.02)
    scaled = (activity - prediction.mean.to_numpy()) / np.sqrt(np.diag(prediction.covariance))
    for shift in (0, 1, 3, 8):
        earlier, later = scaled[:, : scaled.shape[1] - shift], scaled[:, shift:]
        expected = [
            [prediction.cross_correlation(i, j).iloc[10 + shift] for j in "ABC"] for i in "ABC"
        ]
        assert_mean_of(earlier.swapaxes(1, 2) @ later / later.shape[1], np.array(expected), 0.012)


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_cyclic_delayed_circuit_follows_the_prediction(name):
    assert_agreement(CONDITIONS[name], seed=1)


def test_its_replay_under_fresh_noise_follows_the_prediction():
    closed = clinc.simulate(CYCLE, MODEL, CONDITIONS["sampled pid"], seed=2, **RUN)
    assert_agreement([Replay(closed)], seed=3)


def test_proportional_control_divides_variance_by_one_plus_gain_and_its_replay_does_not():
    one, run = Circuit.parse("A"), RUN | {"dt": "0.01ms", "duration": "4s"}
    closed = clinc.simulate(one, None, ClosedLoop("A", 1, PID(kp=4)), seed=1, **run)
    replay = clinc.simulate(one, None, Replay(closed), seed=2, **run)
    for recording, variance in ((closed, 0.2), (replay, 1.5333)):
        activity = recording.between("100ms").activity.values
        assert_mean_of(activity.mean(axis=1), 0.8, 0.02)
        assert_mean_of(((activity - 0.8) ** 2).mean(axis=1) / variance, 1, 0.012)


@pytest.mark.parametrize(
    "interventions",
    [
        *list(CONDITIONS.values())[:4],
        [OpenLoop("B", HELD), ClosedLoop("B", HELD, effectiveness=0.3)],
    ],
)
def test_contemporaneous_samples_follow_the_static_theory(interventions):
    setup = CYCLE, clinc.Contemporaneous(sigma=[1, 0.7, 1.2], measurement_sigma=0.3), interventions
    prediction = clinc.predict(*setup)
    centred = clinc.simulate(*setup, trials=50, seed=1).activity.values - prediction.mean.to_numpy()
    assert_mean_of(centred.mean(axis=1), 0, 0.01)
    assert_mean_of(
        centred.swapaxes(1, 2) @ centred / 10_000, prediction.covariance.to_numpy(), 0.01
    )
