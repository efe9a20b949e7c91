import numpy as np
import pytest
from scipy import sparse, stats
from scipy.integrate import solve_ivp

import clinc
from clinc import Circuit, ClincError, OpenLoop, Pulse, Waveform
from clinc.linear import Dynamics

LOOP = Circuit([("A", "B", 1.2), ("B", "C", 0.8), ("C", "A", -0.9), ("B", "B", 0.2)])
TAU = {"A": "5ms", "C": "30ms"}


@pytest.mark.parametrize("size", [40, 700])
def test_a_chain_with_equal_tau_answers_with_gamma_densities(size):
    order = np.random.default_rng(0).permutation(size)
    chain = Circuit.from_matrix(sparse.eye_array(size, k=-1)).subcircuit(order)
    run = {"duration": "600ms", "sample": "20ms", "nodes": ["0", "3", "39"]}
    impulse, step = (
        Dynamics(chain).impulse_response("0", **run),
        Dynamics(chain).step_response("0", **run),
    )
    gamma, time = stats.gamma([1, 4, 40], scale=0.01), impulse.time[:, None]
    assert impulse.activity.values[0] == pytest.approx(gamma.pdf(time), abs=1e-10)
    assert step.activity.values[0] == pytest.approx(gamma.cdf(time), abs=1e-12)


def test_rounding_feeds_nothing_back_along_a_chain_of_high_gain():
    chain = Circuit.from_matrix(5 * np.eye(60, k=-1)).subcircuit(np.arange(60) * 7 % 60)
    step = Dynamics(chain).step_response("0", duration="5s", sample="100ms", nodes=["0", "59"])
    assert step.activity.values[0, -1] == pytest.approx([1, 5.0**59], rel=1e-10)
    assert Dynamics(chain).steady_state({"0": 1})["59"] == pytest.approx(5.0**59, rel=1e-12)


def test_a_perfect_integrator_holds_the_area_of_a_pulse():
    dynamics = Dynamics(Circuit.parse("A<->B", 1), "100ms")
    response = dynamics.response(OpenLoop("A", Pulse(1, "1s")), duration="5s", sample="0.5s")
    assert response.activity.values[0, -1] == pytest.approx([5, 5])


@pytest.mark.slow
def test_currents_that_switch_between_samples_match_an_ode_solver():
    currents = [
        OpenLoop("A", Pulse(2, "3.3ms", "11ms", baseline=-0.5), start="1.7ms", stop="40ms"),
        OpenLoop("C", Waveform([1, -2, 3], "7.1ms"), start="4ms"),
        OpenLoop("C", 0.25),
    ]

    def slope(t, v):
        first = (2 * ((t - 0.0017) % 0.011 < 0.0033) - 0.5) * (0.0017 <= t < 0.04)
        third = 0.25 + ([1, -2, 3][int((t - 0.004) / 0.0071)] if 0.004 <= t < 0.0253 else 0)
        return (LOOP.weights @ v - v + [first, 0, third]) / [0.005, 0.01, 0.03]

    found = Dynamics(LOOP, TAU).response(currents, duration="60ms", sample="5ms", initial={"B": 1})
    solved = solve_ivp(
        slope, (0, 0.06), [0, 1, 0], t_eval=found.time, rtol=1e-9, atol=1e-10, max_step=5e-4
    )
    assert found.activity.values[0] == pytest.approx(solved.y.T, abs=1e-6)
    assert found.stimulus.values[0, :7, 2].tolist() == [0.25, 1.25, 1.25, -1.75, 3.25, 3.25, 0.25]


def test_each_row_of_a_waveform_is_a_trial():
    current = OpenLoop("A", Waveform([[1, 2], [-3, -6]], "2ms", repeat=True))
    first, second = Dynamics(LOOP).response(current, duration="20ms").activity.values
    assert first.any()
    assert second == pytest.approx(-3 * first)


def test_a_step_settles_at_the_steady_state():
    dynamics = Dynamics(LOOP, TAU)
    expected = np.linalg.inv(np.eye(3) - LOOP.weights.toarray())[:, 1]
    assert dynamics.steady_state({"B": 1}).to_numpy() == pytest.approx(expected)
    step = dynamics.step_response("B", duration="20s", sample="10s")
    assert step.activity.values[0, -1] == pytest.approx(expected)


def rate_error(circuit, amplitude, rectify, dt="0.1ms"):
    pulse, model = OpenLoop("A", Pulse(amplitude, "30ms")), clinc.Rate(tau=TAU, rectify=rectify)
    run = clinc.simulate(circuit, model, pulse, duration="80ms", dt=dt, backend="numpy", seed=0)
    theory = Dynamics(circuit, TAU).response(pulse, duration="80ms")
    return float(abs(run.activity - theory.activity).max())


def test_the_linear_rate_model_follows_the_theory():
    assert rate_error(LOOP, 1, False) < 0.01  # dt/2τ: the simulator holds its input over a step


@pytest.mark.slow
def test_the_simulator_converges_on_the_theory_until_it_rectifies():
    halved = rate_error(LOOP, 1, False, "0.05ms")
    assert halved == pytest.approx(rate_error(LOOP, 1, False) / 2, rel=0.02)
    assert rate_error(Circuit.parse("A<->B->C"), 1, True) < 0.01
    assert rate_error(LOOP, -1, True) > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"currents": OpenLoop("A")}, "is random"),
        ({"currents": clinc.ClosedLoop("A", 1)}, "takes OpenLoop"),
        ({"nodes": ["D"]}, "No node 'D'"),
        ({"duration": "1000s", "sample": "1us"}, "the limit is"),
        ({"duration": "100s", "sample": "1s", "initial": 1}, "overflows by"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ClincError, match=message):
        Dynamics(Circuit.parse("A<->B", 2)).response(**{"duration": "1s"} | options)
