"""Modes, responses and Green's functions of models other than the linear rate network."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import clinc
from clinc import LIF, Circuit, ClincError, ClincWarning, Graded, OpenLoop, Pulse
from clinc.greens import Equilibrium, Trajectory, resting_state
from clinc.linear import Dynamics
from clinc.models.linear_node import LinearNode

LOOP = Circuit([("A", "B", 0.8, "4ms"), ("B", "A", -0.6, "2ms"), ("B", "C", 0.5, "3ms")])
WORMLIKE = Circuit([("A", "B", 1, "30ms"), ("B", "A", -2, "10ms")], gaps=[("B", "C", 0.3)])


@dataclass(frozen=True, kw_only=True)
class TwoStages(clinc.NodeModel):
    """Two equal leaks in a row, so that the node's own matrix is defective."""

    kind = "_two_stages"

    def linear_nodes(self, nodes):
        return [LinearNode([[-100, 100], [0, -100]], current=[0, 100]) for _ in nodes]


class Staircase(clinc.Signal):
    def course(self, duration, trial):
        return [0, 0.0105], [0.01, 0.03]


def test_a_ring_of_two_stage_nodes_is_a_ring_twice_as_long():
    own = Dynamics(Circuit([("A", "B", 1.5, "4ms"), ("B", "A", -0.6)]), model=TwoStages())
    edges = [("a", "A", 1), ("A", "b", 1.5, "4ms"), ("b", "B", 1), ("B", "a", -0.6)]
    long = Dynamics(Circuit(edges))
    modes, expected = own.modes(), long.modes()
    assert modes.eigenvalues[:4] == pytest.approx(expected.eigenvalues[:4])
    assert own.critical_scale == pytest.approx(long.critical_scale**2)
    assert modes.participation().tolist() == pytest.approx([0.5, 0.5])
    slopes = (m.sensitivity().set_index("weight")["derivative_s"] for m in (modes, expected))
    assert next(slopes)[[1.5, -0.6]].tolist() == pytest.approx(next(slopes)[[1.5, -0.6]].tolist())
    residue = expected.share({"a": 1}) * expected.pattern()[["A", "B"]].to_numpy()
    assert modes.share({"A": 1}) * modes.pattern().to_numpy() == pytest.approx(residue)
    run = {"duration": "50ms", "nodes": ["A", "B"]}
    assert own.impulse_response("A", **run).activity.values == pytest.approx(
        long.impulse_response("a", **run).activity.values, abs=1e-4
    )


def test_the_kernels_of_two_stage_nodes_are_gamma_densities():
    rest = Equilibrium(Circuit.parse("A->B->C", 0.5, delay="2.5ms"), TwoStages())
    direct, connected = rest.direct("A", "B")[0, 0], rest.connected("A", "C")[0, 0]
    lag = direct["lag"].values
    assert direct.values == pytest.approx(stats.gamma(2, 0.0025, 0.01).pdf(lag) / 2)
    assert connected.values == pytest.approx(stats.gamma(4, 0.005, 0.01).pdf(lag) / 4, abs=1e-4)


def test_lif_has_the_steady_state_and_the_gains_of_its_weights():
    total = np.linalg.inv(np.eye(3) - LOOP.weights.toarray())[:, 0]
    change = Dynamics(LOOP, model=LIF()).steady_state({"A": 0.01})
    mean = clinc.predict(LOOP, LIF(), OpenLoop("A", 0.01)).mean
    assert change.to_numpy() == pytest.approx(
        np.asarray(mean) - LIF().resting_activity("ABC"), 1e-4
    )
    gain = Equilibrium(LOOP, LIF()).gain("A")["A"]
    assert gain[["B", "C"]].tolist() == pytest.approx(total[1:] / total[0])


def test_a_stiff_lif_response_has_the_transform_that_the_spectrum_gives():
    pulse = OpenLoop("A", Pulse(0.01, "5ms"))
    found = Dynamics(LOOP, model=LIF()).response(pulse, duration="120ms", sample="0.05ms")
    source, _, target = np.exp(-2j * np.pi * 30 * found.time) @ found.activity.values[0]
    expected = Equilibrium(LOOP, LIF()).spectrum(30, "A", "C").item()
    assert target / source == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_lif_loses_stability_where_predict_says(factor):
    near = LOOP.scaled(factor * Dynamics(LOOP, model=LIF()).critical_scale)
    assert Dynamics(near, model=LIF()).stable == (factor < 1)
    if factor < 1:
        assert np.isfinite(np.asarray(clinc.predict(near, LIF(), dt="0.02ms").mean)).all()
    else:
        with pytest.raises(clinc.UnstableCircuitError):
            clinc.predict(near, LIF(), dt="0.02ms")


@pytest.mark.slow
def test_simulated_lif_populations_follow_the_linear_response():
    model, run = LIF(neurons=1000, sigma=0), {"duration": "250ms"}
    up, down = (OpenLoop("A", Pulse(size, "30ms"), start="150ms") for size in (0.1, -0.1))
    rates = [
        clinc.simulate(LOOP, model, pulse, **run, trials=40, seed=0).activity.values.mean(axis=0)
        for pulse in (up, down)
    ]
    theory = Dynamics(LOOP, model=model).response(up, **run, sample="0.1ms").activity.values[0]
    found = (rates[0] - rates[1])[150:].reshape(-1, 10, 3).mean(axis=1) / 2
    # A bin of 10 ms holds 10,000 spikes, so the half difference has an error of 0.2 Hz at most.
    assert np.abs(found).max() > 4
    assert found == pytest.approx(theory[1500:].reshape(-1, 100, 3).mean(axis=1), abs=0.6)


def test_a_simulated_graded_circuit_with_delays_follows_its_response_and_its_kernel():
    pulse, run = OpenLoop("A", Pulse(0.002, "50ms")), {"duration": "0.6s", "sample": "2ms"}
    found = clinc.simulate(WORMLIKE, Graded(), pulse, **run, dt="0.2ms", backend="numpy")
    change = found.activity.values[0] - resting_state(WORMLIKE).to_numpy()
    peaks = np.abs(change).max(axis=0)
    theory = Dynamics(WORMLIKE, model=Graded()).response(pulse, **run).activity.values[0]
    assert theory / peaks == pytest.approx(change / peaks, abs=0.01)
    rest, grid = Equilibrium(WORMLIKE), {"duration": "0.6s", "step": "2ms"}
    passed = 0.002 * np.convolve(rest.connected("A", "C", **grid)[0, 0], change[:, 0])[:300]
    assert passed == pytest.approx(change[:, 2], abs=0.01 * peaks[2])
    direct = rest.direct("A", "B", **grid)[0, 0]
    prompt = Equilibrium(WORMLIKE.with_delay(0)).direct("A", "B", **grid)[0, 0]
    assert direct.values == pytest.approx(prompt.shift(lag=15, fill_value=0).values)


def test_a_graded_synapse_adds_the_mode_of_its_gate():
    modes = Dynamics(Circuit.parse("A->B", 1), model=Graded()).modes()
    assert modes.eigenvalues == pytest.approx([-5.5, -10, -10 - 100 / 11])
    assert (modes.carriers(0), modes.pattern(0).tolist()) == (["A"], [0, 1])


def test_a_current_too_strong_for_the_graded_linear_form_has_a_note():
    with pytest.warns(ClincWarning, match="takes 'A' too far from rest"):
        Dynamics(Circuit.parse("A->B", 0.01), model=Graded()).steady_state({"A": 1})


def test_a_signal_of_ones_own_drives_responses_and_trajectories():
    lone, current = Circuit.parse("A"), OpenLoop("A", Staircase())
    found = Dynamics(lone, model=Graded()).response(current, duration="50ms")
    rise = stats.expon(scale=0.1).cdf
    expected = rise(found.time) + 2 * rise(found.time - 0.0105)
    assert found.activity.values.ravel() == pytest.approx(expected)
    voltage = Trajectory(lone, stimulus=current, duration="49ms").voltage["A"]
    assert voltage.to_numpy() + 35 == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Dynamics(LOOP, "10ms", model=LIF()), "not both"),
        (lambda: Dynamics(LOOP, model=clinc.Contemporaneous()), "has no time"),
        (lambda: Equilibrium(LOOP, clinc.Contemporaneous()), "has no time"),
        (lambda: Dynamics(LOOP, model=clinc.Rate()), "no linear form"),
        (lambda: Dynamics(LOOP, model=LIF()).schur(), "variables besides the activity"),
        (lambda: Dynamics(LOOP, model=LIF()).response(duration="5ms", initial=1), "give a current"),
        (lambda: Dynamics(LOOP, model=Graded()).critical_scale, "no critical scale"),
        (lambda: Dynamics(LOOP, model=Graded()).modes().sensitivity(), "move its rest"),
        (lambda: Trajectory(LOOP, duration="1s"), "Equilibrium keeps them"),
    ],
)
def test_what_has_no_meaning_for_a_model_is_refused(call, message):
    with pytest.raises(ClincError, match=message):
        call()
