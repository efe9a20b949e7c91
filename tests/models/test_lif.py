import math

import brian2
import numpy as np
import pytest
from scipy.integrate import quad

import clinc
from clinc import LIF, PID, Circuit, ClosedLoop, Gaussian, OpenLoop, Pulse

RUN = {"duration": "10s", "sample": "10ms", "trials": 4, "seed": 1, "backend": "cpp"}
APART, CHAIN = Circuit.parse("A, B, C"), Circuit.parse("A->B-|C", 0.5, "2ms")


def siegert(mean, sigma, tau=0.01, refractory=0.002):
    low, high = -mean / (sigma * math.sqrt(2)), (1 - mean) / (sigma * math.sqrt(2))
    area = quad(lambda u: math.exp(u * u) * math.erfc(-u), low, high)[0]
    return 1 / (refractory + tau * math.sqrt(math.pi) * area)


def rates(recording, start="200ms", stop=None):
    return recording.between(start, stop).activity.mean(["trial", "time"]).values


def test_rates_follow_the_siegert_formula():
    """Each node fires over 50,000 spikes, for a standard error below 0.4%."""
    rest, noise, tau = [0.4, 0.9, 1.6], [0.4, 0.2, 0.1], [0.01, 0.02, 0.01]
    model = LIF(rest=rest, sigma=0, private_sigma=noise, tau=[f"{t}s" for t in tau])
    expected = list(map(siegert, rest, noise, tau))
    assert model.resting_activity(APART.nodes) == pytest.approx(expected, rel=1e-6)
    assert rates(clinc.simulate(APART, model, **RUN)) == pytest.approx(expected, rel=0.012)


def test_common_noise_alone_collapses_a_node_into_one_neuron():
    model = LIF(sigma={"A": 0.5}, private_sigma={"A": 0})
    activity = clinc.simulate(APART, model, **RUN).activity
    assert not np.any(np.round(activity.sel(node="A")) % 100)  # all 100 fire together
    assert np.any(np.round(activity.sel(node="B")) % 100)
    assert activity.sel(node="A").mean() == pytest.approx(siegert(0.7, 0.5), rel=0.08)


def test_a_weight_is_the_small_signal_gain_from_rate_to_rate():
    model = LIF(sigma=0, rest=[0.7, 0.4, 1.1])
    up, down = (rates(clinc.simulate(CHAIN, model, OpenLoop("A", i), **RUN)) for i in (0.2, -0.2))
    change = up - down
    assert change[0] == pytest.approx(siegert(0.9, 0.5) - siegert(0.5, 0.5), rel=0.03)
    assert change[1:] / change[:-1] == pytest.approx([0.5, -0.5], rel=0.05)


def test_correlations_follow_the_linear_response():
    setup = CHAIN, LIF(sigma=0.07), OpenLoop("A", Gaussian(variance=0.005, hold="20ms"))
    recording = clinc.simulate(*setup, **RUN | {"sample": "2ms", "duration": "20s"}).between(
        "200ms"
    )
    prediction = clinc.predict(*setup, sample="2ms", max_lag="20ms")
    np.testing.assert_allclose(
        np.diag(recording.covariance()), np.diag(prediction.covariance), rtol=0.04
    )
    for pair in ("AA", "AB", "BC"):
        measured = recording.cross_correlation(*pair, "20ms")
        np.testing.assert_allclose(measured, prediction.cross_correlation(*pair), atol=0.03)


def test_the_coupling_equals_all_to_all_synapses_in_plain_brian(brian_on):
    brian_on("numpy")
    model = LIF(neurons=[3, 2], rest=[1.5, 1.3], sigma=0, private_sigma=0)
    options = {"duration": "200ms", "backend": "numpy"}
    ours = clinc.simulate(Circuit.parse("A->B", 0.4, "3ms"), model, **options).spikes

    ms, (rate, _), (_, gain) = brian2.ms, model.resting_activity("AB"), model.gain("AB")
    equations = "dv/dt = (mu - v)/(10*ms) : 1 (unless refractory)\nmu : 1"
    cells = brian2.NeuronGroup(
        5, equations, threshold="v > 1", reset="v = 0", refractory=2.1 * ms, method="exact"
    )
    # Until the first delay has passed, the source counts as being at rest.
    cells.mu = [1.5] * 3 + [1.3] * 2
    pulse = 0.4 / (gain * 0.01 * 3) * np.expm1(0.01) / 0.01
    synapses = brian2.Synapses(cells[:3], cells[3:], on_pre=f"v += {pulse}", delay=3 * ms)
    synapses.pre.when = "before_groups"
    synapses.connect()
    monitor = brian2.SpikeMonitor(cells)
    network = brian2.Network(cells, synapses, monitor)
    network.run(3.1 * ms)
    cells.mu[3:] -= 0.4 * rate / gain
    network.run(196.9 * ms)

    assert (ours["node"] == "B").sum() > 10
    np.testing.assert_array_equal(ours["unit"], monitor.i)
    np.testing.assert_allclose(ours["time"], monitor.t_, atol=1e-9)


def test_ideal_control_emits_poisson_spikes_and_partial_control_mixes_rates():
    clamps = [
        ClosedLoop("A", 80),
        ClosedLoop("B", 80, effectiveness=0.25),
        ClosedLoop("C", 0, start="5s"),
    ]
    recording, own = clinc.simulate(APART, LIF(sigma=0), clamps, **RUN), siegert(0.7, 0.5)
    assert rates(recording, stop="5s") == pytest.approx(
        [80, 0.25 * 80 + 0.75 * own, own], rel=0.012
    )
    assert rates(recording, start="5s")[2] == 0
    counts = recording.activity.sel(node="A").values  # 100 neurons × 10 ms: Hz are spikes
    assert counts.var() / counts.mean() == pytest.approx(1, abs=0.08)


def test_pid_holds_the_rate_and_proportional_control_leaves_one_over_one_plus_gain():
    own = siegert(0.7, 0.5)
    clamps = [ClosedLoop("A", 70, PID(2, 100, period="1ms")), ClosedLoop("B", own + 10, PID(3))]
    found = rates(clinc.simulate(APART, LIF(sigma=0), clamps, **RUN))
    assert found[0] == pytest.approx(70, abs=0.05)
    assert found[1] - own == pytest.approx(7.5, abs=0.35)


def test_activity_counts_the_recorded_spikes_on_every_back_end(backend):
    interventions = [
        ClosedLoop("A", Pulse(200, "5ms"), effectiveness=0.5),
        ClosedLoop("B", 60, PID(2)),
    ]
    setup, options = (
        (CHAIN, LIF(neurons=[8, 4, 5]), interventions),
        {"duration": "60ms", "trials": 2, "seed": 1},
    )
    recording = clinc.simulate(*setup, backend=backend, **options)
    spikes, counts = recording.spikes, np.zeros((2, 60, 3))
    np.add.at(
        counts,
        (spikes["trial"], (spikes["time"] * 1e3 + 1e-6).astype(int), spikes["node"].cat.codes),
        1,
    )
    np.testing.assert_allclose(recording.activity, counts / [8, 4, 5] / 1e-3)
    assert spikes.equals(clinc.simulate(*setup, backend="numpy", **options).spikes)
