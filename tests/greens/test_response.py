"""F(t, t′) against the reference tables, nonlinear simulations, and its other route."""

import numpy as np
import pytest

import clinc
from clinc import Circuit, ClincError, ClincWarning, OpenLoop, Pulse, Waveform
from clinc.greens import Equilibrium, Trajectory

PEAKS = {
    "beta->alpha": [0.002997, 0.2397, 0.4519, 0.4498, 0.2462, 0.00380],
    None: [0.002873, 0.0798, 0.0943, 0.0735, 0.0450, 0.00291],
}
EARLY = OpenLoop("beta", Pulse(0.6, "0.4s"), start="0.1s")


def drive(size):
    return OpenLoop("beta", Pulse(size, "1s"), start="0.5s")


def probe(size, time, node="mu"):
    return OpenLoop(node, Pulse(size, "50ms"), start=f"{time}s")


@pytest.mark.parametrize("nonlinear", PEAKS)
def test_the_probes_of_figure_1_have_their_reference_peaks(chain, model, nonlinear):
    def voltage(*currents):
        return Trajectory(chain, model, currents, duration="2.5s", nonlinear=nonlinear).voltage

    rest, driven = voltage(), voltage(drive(0.5))
    changes = [voltage(probe(0.1, 0.5)) - rest]
    changes += [voltage(drive(0.5), probe(0.1, t)) - driven for t in (0.25, 0.5, 0.75, 1.25, 1.5)]
    np.testing.assert_allclose([c["nu"].max() for c in changes], PEAKS[nonlinear], rtol=0.005)
    assert (driven - rest)["beta"].max() == pytest.approx(26.1905, abs=1e-4)
    assert changes[0]["mu"].max() == pytest.approx(3.9347, abs=1e-4)


@pytest.mark.parametrize("method", ["tangent", "volterra"])
@pytest.mark.parametrize(
    ("size", "nonlinear", "extremes"),
    [
        (0, "beta->alpha", (-0.3829, 0.0003)),
        (0, None, (-0.3829, 0.0003)),
        (0.5, "beta->alpha", (-0.3799, 0.6812)),
        (0.5, None, (-0.4065, 0.0981)),
        (3, "beta->alpha", (-0.3829, 0.0014)),
        (3, None, (-0.4844, 0)),
    ],
)
def test_figure_2_has_its_reference_extremes(forked, model, method, size, nonlinear, extremes):
    path = Trajectory(forked, model, drive(size), duration="2.5s", step="5ms", nonlinear=nonlinear)
    found = path.response("mu", "nu", at="0.75s", method=method, check=False).kernel
    assert (found.min(), found.max()) == pytest.approx(extremes, rel=0.005, abs=5e-5)


def test_the_trajectory_of_a_recurrent_circuit_follows_scipy(loops, model, by_scipy):
    path = Trajectory(loops, model, [EARLY, probe(-0.3, 0.3, "nu")], duration="1s")
    expected = by_scipy(path.time, ("beta", 0.6, 0.1, 0.5), ("nu", -0.3, 0.3, 0.35))
    np.testing.assert_allclose(path.voltage, expected, atol=1e-5)


@pytest.mark.parametrize("source", ["mu", "beta", "alpha"])
def test_f_predicts_the_difference_of_two_nonlinear_solutions(loops, model, by_scipy, source):
    path = Trajectory(loops, model, EARLY, duration="0.8s", step="2ms")
    up, down = (
        by_scipy(path.time, ("beta", 0.6, 0.1, 0.5), (source, size, 0.2, 0.25))
        for size in (1e-3, -1e-3)
    )
    change, held = (up - down) / 2, loops.nodes.index(source)
    np.testing.assert_allclose(path.probe(probe(1e-3, 0.2, source)), change, atol=2e-7)
    predicted, others = path.response(source).apply(change[:, held]), np.delete(change, held, 1)
    assert (np.abs(predicted - others).max("time") < 2e-3 * np.abs(others).max(axis=0)).all()


def test_f_along_a_brian_recording_predicts_the_difference_of_two_of_them(loops, model):
    current = OpenLoop("beta", Pulse(0.6, "0.15s"), start="20ms")
    probes = OpenLoop("mu", Waveform([[0], [0.002]], "50ms"), start="50ms")
    options = {"duration": "0.3s", "dt": "0.25ms", "trials": 2, "backend": "numpy"}
    recording = clinc.simulate(loops, model, [current, probes], **options)
    change = recording.activity[1] - recording.activity[0]
    response = Trajectory.from_recording(recording).response("mu")
    predicted, measured = response.apply(change.sel(node="mu")), change.values[:, 1:]
    assert (np.abs(predicted - measured).max("time") < 0.01 * np.abs(measured).max(axis=0)).all()
    resting = Trajectory(loops, model, duration="299ms").response("mu").apply(change[:, 0])
    assert np.abs(resting - measured).max() > 0.1 * np.abs(measured).max()


@pytest.mark.slow
def test_a_measured_recording_needs_its_circuit_and_may_be_refined(loops, model):
    path = Trajectory(loops, model, EARLY, duration="0.6s")
    shuffled = path.voltage.iloc[::2, ::-1]
    recording = clinc.Recording.from_array(shuffled, shuffled.columns, sample="2ms")
    with pytest.raises(ClincError, match="no circuit"):
        Trajectory.from_recording(recording)
    followed = Trajectory.from_recording(recording, loops, model, step="1ms")
    found, expected = (p.response("mu", at="0.2s").kernel for p in (followed, path))
    np.testing.assert_allclose(found, expected, atol=2e-3)
    with pytest.warns(ClincWarning, match="from the model's rest"):
        Trajectory.from_recording(recording.between("0.3s"), loops, model)


@pytest.mark.parametrize("source", ["mu", "beta", "alpha"])
@pytest.mark.parametrize(
    "nonlinear",
    [
        "beta->alpha",
        pytest.param("beta->alpha-|beta, mu->beta", marks=pytest.mark.slow),
        pytest.param(None, marks=pytest.mark.slow),
    ],
)
def test_the_routes_converge_at_second_order(loops, model, source, nonlinear):
    errors = []
    for step in ("4ms", "2ms"):
        path = Trajectory(loops, model, EARLY, duration="0.6s", step=step, nonlinear=nonlinear)
        fast, slow = (
            path.response(source, at=["0s", "0.12s", "0.3s"], method=method, check=False).kernel
            for method in ("tangent", "volterra")
        )
        errors.append(float(np.abs(fast - slow).max() / np.abs(fast).max()))
    if (source, nonlinear) == ("alpha", "beta->alpha"):  # the edge ends on the held node
        assert max(errors) < 1e-5
    else:
        assert errors[0] < 0.01
        assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_shares_sum_to_the_departure_from_equilibrium_and_give_the_ranking(loops, model):
    path = Trajectory(loops, model, EARLY, duration="0.8s", step="2ms")
    shares = path.response("mu", "nu", at="0.2s", method="volterra").shares[:, 0, 100:, 0]
    resting = Equilibrium(loops, model).connected("mu", "nu", duration="0.6s", step="2ms")
    departure = path.response("mu", "nu", at="0.2s").by_lag()["nu"] - resting.values[0, 0]
    np.testing.assert_allclose(shares.sum("edge"), departure, atol=3e-3 * departure.abs().max())
    ranked = path.rank_edges("mu", "nu", at="0.2s")
    peaks = shares.isel(time=np.abs(shares).argmax("time")).to_series()
    np.testing.assert_allclose(ranked["share"], peaks[ranked["pre"] + "->" + ranked["post"]], 0.01)
    assert ranked["fraction"].is_monotonic_decreasing


def test_the_user_hears_when_the_chosen_edges_miss_the_full_model(chain, model):
    def response(size, edges):
        path = Trajectory(chain, model, drive(size), duration="2s", nonlinear=edges)
        return path.response("mu", "nu", at="0.75s")

    with pytest.warns(ClincWarning, match="miss the full model by"):
        missed = response(0.5, [("beta", "alpha")])
    full = response(0.5, None)
    assert missed.miss == pytest.approx(abs(missed.kernel - full.kernel).max() / full.kernel.max())
    assert full.miss is None
    assert response(0.01, "beta->alpha").miss < 0.05


@pytest.mark.parametrize("nonlinear", ["beta->alpha", None])
def test_an_edges_kernels_do_what_their_equations_say(chain, model, nonlinear):
    path = Trajectory(chain, model, EARLY, duration="0.8s", step="2ms", nonlinear=nonlinear)
    voltage = path.voltage
    change, phi = voltage - voltage.iloc[0], 1 / (1 + np.exp(-0.25 * (voltage["beta"] + 10)))
    sigma, chi, g, f = (path.edge_kernel(k, "beta", "alpha") for k in ("sigma", "chi", "g", "f"))

    opened = phi[0] / (phi[0] + 5) + sigma.apply(change["beta"]).values[:, 0]
    residual = np.gradient(opened, 2e-3) - (phi * (1 - opened) - 5 * opened)
    assert np.median(np.abs(residual)) < 1e-4  # Eq 7
    np.testing.assert_allclose(g.apply(change["beta"])[:, 0], change["alpha"], atol=3e-3)
    connected = path.response("beta", "alpha", check=False)
    np.testing.assert_allclose(f.kernel, connected.kernel, atol=1e-3)

    column, later = chi.by_lag("0.12s")["alpha"].to_numpy(), phi.to_numpy()[60:]
    resting = np.exp(-(5 + phi[0]) * np.arange(len(column)) * 2e-3)
    lost = (later - phi[0]) * column
    memory = np.convolve(resting, lost)[: len(lost)] - (lost + resting * lost[0]) / 2
    direct = resting * 0.25 * later[0] * (1 - later[0]) * (1 - opened[60])
    np.testing.assert_allclose(column, direct - 2e-3 * memory, rtol=1e-4)  # Eq 10


def test_a_stiff_circuit_is_right_on_a_coarse_grid_but_is_not_convolved_there():
    circuit = Circuit([("A", "B", 2), ("C", "A", -1)], gaps=[("A", "B", 20), ("B", "C", 30)])
    path = Trajectory(circuit, duration="0.1s", step="5ms")
    with pytest.raises(ClincError, match="5ms is too coarse for the response of"):
        path.response("A")
    with pytest.raises(ClincError, match="too coarse for Eq 5"):
        path.response("A", method="volterra")
    unchecked = path.response("A", check=False)
    expected = Equilibrium(circuit).connected("A", ["B", "C"], duration="0.1s", step="0.05ms")
    np.testing.assert_allclose(unchecked.by_lag(0).T, expected[:, 0, ::100], rtol=1e-3, atol=1e-6)
    with pytest.raises(ClincError, match="too coarse"):
        unchecked.apply(np.ones(21))


def test_pulses_between_samples_keep_their_charge():
    train = OpenLoop("A", Pulse(1, "0.3ms", period="0.9ms"), start="0.25ms", stop="9ms")
    wave = OpenLoop("B", Waveform([3, 0, 0], "0.3ms", repeat=True), start="0.25ms", stop="9ms")
    sealed = clinc.Graded(leak_pS=1e-6, leak_reversal_mV=0)
    voltage = Trajectory(Circuit.parse("A, B"), sealed, [train, wave], duration="10ms").voltage
    np.testing.assert_allclose(voltage.iloc[-1], [3, 9], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "call", "message"),
    [
        ({"nonlinear": "nu->mu"}, None, "no edge nu->mu"),
        ({"nonlinear": "beta"}, None, "expected edges"),
        ({"stimulus": OpenLoop("mu")}, None, "simulate it"),
        ({"stimulus": probe(1, 5)}, None, "starts at 5s"),
        ({"model": clinc.LinearGaussian()}, None, "use Equilibrium"),
        ({"duration": "10min"}, lambda p: p.response("mu"), "too large: it would hold"),
        ({}, lambda p: p.edge_kernel("g", "nu", "mu"), "no edge nu->mu"),
        ({}, lambda p: p.response("mu", "mu"), "both source and target"),
        ({}, lambda p: p.response("mu", at="2s"), "outside the trajectory"),
        ({}, lambda p: p.response("mu", at="0.5ms"), "between samples"),
        ({}, lambda p: p.response("mu", method="voltera"), "Did you mean 'volterra'"),
        ({}, lambda p: p.response("mu", at="0.1s").apply(p.time), "needed at every time"),
        ({}, lambda p: p.response("mu", at="0.1s").apply([1, 2]), "each of 1001 times"),
    ],
)
def test_bad_input_is_named(chain, options, call, message):
    with pytest.raises(ClincError, match=message):
        call(Trajectory(chain, **{"duration": "1s"} | options))
