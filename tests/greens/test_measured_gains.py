"""The areas of measured kernels, against the weights of the circuit that was probed."""

import numpy as np
import pytest
from scipy import signal

import clinc
from clinc import LIF, Circuit, ClincWarning, OpenLoop, Pulse, Recording, Waveform
from clinc.greens import Equilibrium, estimate_connected, estimate_response, recover_direct

CHAIN, GAINS = Circuit.parse("A->B->C", 0.6), [0.6, 0.36]


def spiking(probes, trials=300, duration="300ms", seed=7):
    run = {"duration": duration, "trials": trials, "seed": seed, "record_spikes": False}
    return clinc.simulate(CHAIN, LIF(), probes, **run)


def gains(recording, **options):
    return estimate_connected(recording, **options).integrate("lag").values[1:, 0]


def synthetic(trials=60, size=10.0, decay=0.8, background=0.0, seed=0):
    """Rates about 40 in which B follows A with a gain of 0.6, probed from sample 100 of 300."""
    current = np.zeros((trials, 300, 2))
    current[:, 100:140, 0] = size
    change = current + np.random.default_rng(seed).normal(0, 3, current.shape)
    change[..., 1] += signal.lfilter([0, 0.6 * (1 - decay)], [1, -decay], change[..., 0])
    activity = 40 + change + np.reshape(background, (-1, 1))
    return Recording.from_array(activity, ["A", "B"], sample="1ms", stimulus=current)


def test_a_transient_that_has_ended_does_not_shift_the_level():
    early = -25 * np.exp(-np.arange(300) / 8)
    assert gains(synthetic(background=early)) == pytest.approx(0.6, abs=0.05)


def test_a_drift_is_noted_and_a_baseline_removes_it():
    drift = np.linspace(0, 15, 300)
    probed, still = synthetic(background=drift), synthetic(size=0, background=drift, seed=1)
    with pytest.warns(ClincWarning) as notes:
        estimate_connected(probed)
    assert any("at rest before the probe" in str(each.message) for each in notes)
    assert gains(probed, baseline=still) == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 10, "size": 1}, "too noisy"),
        ({"decay": 0.993, "size": 30}, "has not ended"),
        ({"size": 100}, "Probe more weakly"),
    ],
)
def test_trials_that_cannot_give_the_gain_are_noted(options, message):
    with pytest.warns(ClincWarning, match=message):
        estimate_connected(synthetic(**options))


def test_direct_kernels_that_are_cut_short_are_noted():
    rest = Equilibrium(Circuit.parse("A->B", 0.9), clinc.LinearGaussian())
    with pytest.warns(ClincWarning, match="direct gains into 'B'"):
        recover_direct(rest.connected(duration="10ms", step="0.5ms"))


@pytest.mark.slow
def test_the_errors_of_the_gains_match_their_scatter_with_a_noisy_baseline():
    scores = []
    for seed in range(30):
        found = estimate_connected(synthetic(seed=seed), baseline=synthetic(20, 0, seed=99 + seed))
        area = found.integrate("lag").sel(target="B", source="A")
        scores.append(float((area - 0.6) / area["gain_error"]))
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("start", ["60ms", "100ms"])
def test_populations_that_start_in_step_give_their_gains_in_any_bins(start):
    probed, still = spiking(OpenLoop("A", Pulse(0.5, "60ms"), start=start)), spiking([], seed=8)
    for width in ("1ms", "5ms", "20ms"):
        rates = probed.binned(width)
        assert gains(rates) == pytest.approx(GAINS, abs=0.1)
        assert gains(rates, baseline=still.binned(width)) == pytest.approx(GAINS, abs=0.1)


@pytest.mark.slow
def test_what_passes_within_a_bin_is_not_taken_for_a_direct_edge():
    sizes = np.kron(np.eye(3), np.full(250, 0.5))
    probes = [
        OpenLoop(node, Waveform(size[:, None], "60ms"), start="100ms")
        for node, size in zip("ABC", sizes, strict=True)
    ]
    probed = spiking(probes, trials=750)
    for rates in (probed, probed.binned("10ms"), probed.binned("20ms")):
        found = recover_direct(estimate_connected(rates)).gain
        np.testing.assert_allclose(found, CHAIN.weights.toarray(), atol=0.1)


@pytest.mark.slow
def test_the_two_time_response_of_populations_at_rest_has_their_gains():
    probed = spiking(OpenLoop("A", Waveform(0.5 * np.eye(4), "50ms"), start="100ms"), 800, "400ms")
    response = estimate_response(probed.binned("5ms"), "A")
    for at in ("100ms", "175ms", "250ms"):
        kernels = response.by_lag(at)
        assert np.trapezoid(kernels, kernels.index, axis=0) == pytest.approx(GAINS, abs=0.1)


@pytest.mark.slow
def test_in_one_long_trial_the_noise_that_feeds_the_source_is_no_response():
    train = OpenLoop("B", Pulse(0.5, "50ms", "200ms"), start="500ms")
    found = estimate_connected(spiking(train, 1, "60s").binned("5ms"), max_lag="0.1s")
    np.testing.assert_allclose(found.integrate("lag").values[[0, 2], 0], [0, 0.6], atol=0.1)
