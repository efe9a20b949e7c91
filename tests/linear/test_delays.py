"""Modes, stability and responses with delays, against Lambert's W, series and the simulator."""

import math

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.optimize import brentq
from scipy.special import lambertw

import clinc
from clinc import Circuit, ClincWarning, LinearGaussian, OpenLoop, Pulse, UnstableCircuitError
from clinc.greens import Equilibrium
from clinc.linear import Dynamics

TAU = 0.01
EDGES = [
    ("A", "B", 1.2, 0.003),
    ("B", "C", 0.8, 0),
    ("C", "A", -0.9, 0.0071),
    ("B", "B", 0.2, 0.02),
]
EDGES += [("A", "B", -0.3, 0.001), ("C", "D", 2, 0.05), ("E", "A", 1, 0.004)]
TIMES = np.array([0.005, 0.01, 0.03, 0.002, 0.001])


def mixed(edges=EDGES, gap=0.4):
    circuit = Circuit([(*edge[:3], f"{edge[3]}s") for edge in edges], gaps=[("A", "C", gap)])
    return Dynamics(circuit, [f"{time}s" for time in TIMES])


def mixed_equation(s):
    """1 + τs − M(s), written out."""
    s = np.atleast_1d(s)
    matrix = np.eye(5) * (1 + s[:, None, None] * TIMES) + 0j
    matrix[:, 0:3:2, 0:3:2] += 0.4 * np.array([[1, -1], [-1, 1]])
    for pre, post, weight, delay in EDGES:
        matrix[:, "ABCDE".index(post), "ABCDE".index(pre)] -= weight * np.exp(-s * delay)
    return matrix


def by_lambert(weights, delay):
    """The roots of 1 + τs = μ·e^{−s·delay} for each eigenvalue μ, rightmost first."""
    argument = np.asarray(weights)[:, None] * delay / TAU * np.exp(delay / TAU)
    roots = (lambertw(argument, np.arange(-30, 31)) / delay - 1 / TAU).ravel()
    return roots[np.argsort(-roots.real)]


def assert_leading(found, expected):
    assert found.real == pytest.approx(expected.real[: len(found)], rel=1e-7)
    assert np.abs(found.imag) == pytest.approx(np.abs(expected.imag[: len(found)]), 1e-7, 1e-6)


@pytest.mark.parametrize("delay", [1e-4, 0.02, 1])
@pytest.mark.parametrize("weight", [0.01, 0.5, -3, 200])
def test_a_delayed_self_loop_has_the_roots_of_lambert_w(weight, delay):
    modes = Dynamics(Circuit([("A", "A", weight, f"{delay}s")])).modes()
    assert (len(modes), modes.complete) == (10, False)
    assert_leading(modes.eigenvalues, by_lambert([weight], delay))


def test_any_number_of_roots_can_be_had_with_their_repeats():
    weights = -0.3 * (1 - np.eye(4))
    modes = Dynamics(Circuit.from_matrix(weights).with_delay("5ms")).modes(40)
    assert len(modes) == 40
    assert_leading(modes.eigenvalues, by_lambert(np.linalg.eigvalsh(weights), 0.005))


def test_a_faint_loop_with_a_long_delay_is_slow():
    modes = Dynamics(Circuit([("A", "A", 1e-12, "1s")])).modes()
    assert_leading(modes.eigenvalues, by_lambert([1e-12], 1))


def test_signs_that_cancel_leave_only_the_leak():
    modes = Dynamics(Circuit.from_matrix([[4, -4], [4, -4]]).with_delay("2ms")).modes()
    assert modes.time_constants == pytest.approx([TAU, TAU])


def test_a_delayed_loop_gain_of_one_still_integrates():
    dynamics = Dynamics(Circuit.parse("A<->B", 1, delay="3ms"))
    assert (dynamics.modes().time_constants[0], dynamics.stable) == (np.inf, False)


def test_no_root_is_missed_among_unequal_delays():
    modes = mixed().modes()
    for k, root in enumerate(modes.eigenvalues):
        pattern = modes.pattern(k).to_numpy()
        assert np.abs(mixed_equation(root)[0] @ pattern).max() < 1e-7
    line = np.unique(modes.eigenvalues.real)[:2].mean()
    s = line + 1j * np.append(np.arange(3000), np.geomspace(3000, 1e7, 5000))
    phase = np.unwrap(np.angle(np.linalg.det(mixed_equation(s)) / (s - line + 100) ** 5))
    assert (phase[0] - phase[-1]) / np.pi == pytest.approx(sum(modes.eigenvalues.real > line), 0.01)


def test_share_and_pattern_are_the_residue_at_a_root():
    modes, current = mixed().modes(), np.arange(1.0, 6)
    for k in (0, 3):
        residue = 1e-4 * np.linalg.solve(mixed_equation(modes.eigenvalues[k] + 1e-4)[0], current)
        found = modes.share(current, k) * modes.pattern(k).to_numpy()
        assert found == pytest.approx(residue, rel=1e-3, abs=1e-3)


def test_sensitivity_matches_finite_differences():
    found = mixed().modes().sensitivity().set_index("weight")["derivative_s"]
    assert len(found) == 6

    def time_constant(weight, h):
        edges = [(a, b, w + h * (w == weight), d) for a, b, w, d in EDGES]
        return mixed(edges, 0.4 + h * (weight == 0.4)).modes().time_constants[0]

    for weight, slope in found.items():
        expected = (time_constant(weight, 1e-5) - time_constant(weight, -1e-5)) / 2e-5
        assert slope == pytest.approx(expected, rel=1e-4)


def test_delays_outside_loops_move_no_root():
    circuit = Circuit([("A", "B", 1), ("B", "A", 0.25), ("B", "C", 2, "1000s")])
    modes = Dynamics(circuit).modes()
    assert modes.complete
    assert modes.time_constants == pytest.approx([0.02, 0.01, 0.02 / 3])


@pytest.mark.parametrize("weight", [0.05, 2])
def test_negative_feedback_loses_stability_where_its_phase_turns(weight):
    loop = Circuit([("A", "B", weight, "20ms"), ("B", "A", -weight, "20ms")])
    omega = brentq(lambda w: math.atan(w * TAU) + 0.02 * w - np.pi / 2, 0, 100)
    assert Dynamics(loop).critical_scale == pytest.approx(math.hypot(1, omega * TAU) / weight)


@pytest.mark.parametrize("factor", [pytest.param(0.98, marks=pytest.mark.slow), 1.02])
def test_modes_greens_functions_and_predictions_agree_on_stability(factor):
    circuit = Circuit([("A", "B", 2, "20ms"), ("B", "A", -2, "20ms")], gaps=[("A", "B", 0.3)])
    near = circuit.scaled(factor * Dynamics(circuit).critical_scale)
    assert Dynamics(near).stable == (factor < 1)
    for analysis in (Equilibrium, clinc.predict):
        if factor < 1:
            analysis(near, LinearGaussian())
        else:
            with pytest.raises(UnstableCircuitError):
                analysis(near, LinearGaussian())


@pytest.mark.slow
def test_a_simulated_loop_rings_as_its_slowest_mode_says():
    loop = Circuit([("A", "B", 1, "20ms"), ("B", "A", -1, "20ms")], gaps=[("A", "B", 0.1)])
    dynamics, pulse = Dynamics(loop), OpenLoop("A", Pulse(1, "5ms"))
    run = clinc.simulate(loop, LinearGaussian(sigma=0), pulse, duration="0.5s", backend="numpy")
    trace, modes = run.activity.values[0], dynamics.modes()
    theory = dynamics.response(pulse, duration="0.5s").activity.values[0]
    assert theory == pytest.approx(trace, abs=0.01 * trace.max())
    value, time = modes.eigenvalues[0], run.time[350:, None]
    left = modes.share({"A": 1}) * -np.expm1(-value * 0.005) / value * modes.pattern().to_numpy()
    ringing = 2 * (left * np.exp(value * time)).real
    assert ringing == pytest.approx(trace[350:], abs=0.05 * np.abs(ringing).max())


@pytest.mark.parametrize(("delay", "sample"), [(3, 1), (3.14159, 1), (0.01, 5), (7.3, 20)])
def test_a_delayed_loop_answers_with_the_sum_of_its_round_trips(delay, sample):
    dynamics = Dynamics(Circuit([("A", "A", -0.9, f"{delay}ms")]))
    run, trips = {"duration": "100ms", "sample": f"{sample}ms"}, np.arange(80)
    impulse = dynamics.impulse_response("A", **run)
    late = dynamics.response(OpenLoop("A", 1, start="1.234ms"), **run)
    since = np.round(impulse.time[:, None] - trips * delay / 1e3, 12)
    gamma, gains = stats.gamma(trips + 1, scale=TAU), (-0.9) ** trips
    assert impulse.activity.values.ravel() == pytest.approx(gamma.pdf(since) @ gains, abs=1e-2)
    expected = gamma.cdf(since - 1.234e-3) @ gains
    assert late.activity.values.ravel() == pytest.approx(expected, abs=1e-4 * expected.max())


def test_long_samples_do_not_hide_a_growing_oscillation():
    dynamics = Dynamics(Circuit([("A", "A", -40, "0.5ms")]))
    step = dynamics.step_response("A", duration="0.2s", sample="0.1s").activity.values
    assert abs(step[0, -1, 0]) > 1e6
    with pytest.raises(UnstableCircuitError, match="overflows by"):
        Dynamics(Circuit([("A", "A", 50, "0.1ms")])).step_response("A", duration="0.3s")


def test_only_the_matrix_and_its_schur_form_leave_delays_out():
    dynamics = Dynamics(Circuit.parse("A<->B", delay="2ms"))
    with pytest.warns(ClincWarning, match="those of 2 edges as zero"):
        assert dynamics.matrix.toarray() == pytest.approx(np.array([[-100, 50], [50, -100]]))
    with pytest.warns(ClincWarning, match="those of 2 edges as zero"):
        dynamics.schur()


def test_a_part_too_large_for_its_delays_has_a_note_unless_it_is_too_weak_to_grow():
    ring = Circuit.from_matrix(0.5 * sparse.eye_array(3000, format="csr")[np.arange(3000) - 1])
    dynamics = Dynamics(ring.with_delay("2ms"))
    assert dynamics.stable
    step = dynamics.step_response("0", duration="20ms", nodes=["1"])
    expected = 0.5 * stats.gamma(2, scale=TAU).cdf(step.time - 0.002)
    assert step.activity.values.ravel() == pytest.approx(expected, abs=1e-6)
    with pytest.warns(ClincWarning, match="take all delays as zero"):
        assert dynamics.modes().time_constants[0] == pytest.approx(2 * TAU)


@pytest.mark.slow
def test_the_worm_with_one_delay_has_the_roots_of_its_weights():
    worm = clinc.read_circuit("varshney").chemical().scaled(0.02)
    weights = np.linalg.eigvals(worm.weights.toarray())
    modes = Dynamics(worm.with_delay("2ms")).modes()
    assert len(modes) == 10
    assert_leading(modes.eigenvalues, by_lambert(weights[np.abs(weights) > 1e-3], 0.002))
