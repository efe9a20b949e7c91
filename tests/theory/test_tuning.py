"""Designed gains, against plants that are written out by hand here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import clinc
from clinc import (
    LIF,
    LQR,
    PID,
    AutoPID,
    Circuit,
    ClincError,
    ClosedLoop,
    LinearGaussian,
    OpenLoop,
    Opsin,
    Recording,
    simulate,
    tune,
)

PAIR = Circuit([("A", "B", 0.8), ("B", "A", -0.4)])
LEAK = -np.expm1(-0.01)
STEP = (1 - LEAK) * np.eye(2) + LEAK * np.array([[0, -0.4], [0.8, 0]])
# From one sample to the next, ten steps later.
A = np.linalg.matrix_power(STEP, 10)
B = LEAK * sum(np.linalg.matrix_power(STEP, k) for k in range(10))


def both(controller, second=0.5):
    return [ClosedLoop("A", 1, controller), ClosedLoop("B", second, controller)]


def riccati_gain(cost):
    value = solve_discrete_are(A, B, np.eye(2), cost)
    return np.linalg.solve(cost + B.T @ value @ B, B.T @ value @ A)


def test_lqr_gains_solve_the_riccati_equation_of_the_circuit():
    design = tune(both(LQR(effort=0.2)), PAIR)[0].controller.design
    z = np.exp(1j * np.linspace(0, np.pi, 2000))[:, None, None]
    most = np.abs(np.linalg.solve(z * np.eye(2) - A, B + 0 * z)).max(axis=0).diagonal()
    assert design.cost == pytest.approx(np.diag(0.2 * most**2), rel=0.01)
    assert design.gain @ np.linalg.inv(design.C) == pytest.approx(riccati_gain(design.cost), 1e-5)


def test_the_kalman_gain_is_where_the_filter_settles():
    design = tune(both(LQR(latency="2ms")), PAIR)[0].controller.design
    size = len(design.A)
    advance = np.block([[design.A, design.B], [np.zeros((2, size)), np.eye(2)]])
    seen, doubt = np.hstack([design.C, np.zeros((2, 2))]), np.eye(size + 2)
    for _ in range(2000):
        doubt = advance @ doubt @ advance.T + design.Q
        gain = doubt @ seen.T @ np.linalg.inv(seen @ doubt @ seen.T + design.R)
        doubt -= gain @ seen @ doubt
    assert size == 2 + 2 * 2
    assert design.kalman_gain == pytest.approx(gain, abs=1e-8)


def pilot(samples=40_000, gain=1.0):
    rng, state = np.random.default_rng(0), np.zeros(2)
    commands, states = np.repeat(rng.normal(1, 1, (samples // 5, 2)), 5, axis=0), []
    for command, noise in zip(commands, rng.normal(0, 0.03, (samples, 2)), strict=True):
        states.append(state)
        state = A @ state + gain * B @ command + noise
    readings = states + rng.normal(0, 0.1, (samples, 2))
    return Recording.from_array(readings, ["A", "B"], sample="1ms", stimulus=commands)


def test_a_pilot_gives_the_gains_of_the_plant_that_made_it():
    design = tune(both(LQR()), pilot())[0].controller.design
    assert design.gain @ np.linalg.inv(design.C) == pytest.approx(
        riccati_gain(design.cost), abs=0.06
    )
    assert np.sqrt(design.R.diagonal()) == pytest.approx([0.1, 0.1], rel=0.15)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("cpp", marks=pytest.mark.slow)])
def test_generated_code_is_the_filter_and_the_law_and_removes_a_disturbance(backend, tmp_path):
    loops = both(LQR(latency="1ms", adaptation="10ms", limits=(None, 2)), clinc.Pulse(1, "20ms"))
    setup = PAIR, LinearGaussian(sigma=0), [*loops[::-1], OpenLoop("A", 0.3, start="40ms")]
    recording = simulate(*setup, duration="150ms", trials=2, backend=backend)
    d = recording.interventions[0].controller.design
    order = ["AB".index(node) for node in d.nodes]
    settled = np.linalg.solve(np.eye(len(d.A)) - d.A, d.B)
    x, m, state, late, expected = np.zeros(len(d.A)), np.zeros(2), np.zeros(2), np.zeros(2), []
    for k in range(150):
        expected.append(state)
        correction = d.kalman_gain @ (state[order] - d.level - d.C @ x)
        x, m = x + correction[:-2], m + correction[-2:]
        needed = np.linalg.solve(d.C @ settled, np.array([1, k < 20])[order] - d.level)
        u = np.minimum(d.command + needed - m - d.gain @ (x - settled @ needed), 2)
        x = d.A @ x + d.B @ (u - d.command + m)
        state, late = A @ state + B @ (late + np.array([0.3 * (k >= 40), 0])), u[order]
    assert recording.stimulus.max() == 2
    assert recording.activity.values[1] == pytest.approx(np.array(expected), abs=1e-5)
    assert state == pytest.approx([1, 0], abs=1e-3)
    clinc.write_recording(recording, tmp_path / "lqr.nc")
    assert clinc.read_recording(tmp_path / "lqr.nc").interventions == recording.interventions


@pytest.mark.parametrize("latency", [1, 10])
def test_a_tuned_pid_has_all_the_integral_gain_that_its_margin_allows(latency):
    loop = ClosedLoop("A", 1, AutoPID(latency=f"{latency}ms"))
    pid = tune(loop, Circuit(nodes=["A"]))[0].controller
    z, decay = np.exp(1j * np.geomspace(1e-4, np.pi, 3000)), np.exp(-0.1)

    def peaks(kp, ki):
        looped = (kp + ki * 1e-3 / (1 - 1 / z)) * (1 - decay) / (z - decay) * z**-latency
        return np.abs(1 / (1 + looped)).max(), np.abs(looped / (1 + looped)).max()

    assert np.all(np.less(peaks(pid.kp, pid.ki), [1.41, 1.21]))
    for kp in pid.kp * np.geomspace(0.3, 3, 20):
        assert np.any(np.greater(peaks(kp, 1.25 * pid.ki), [1.4, 1.2]))


def test_latency_costs_gain_and_a_derivative_wins_some_back_from_a_slow_indicator():
    def ki(devices=None, **timing):
        loop = ClosedLoop("A", 0.5, AutoPID(period="25ms", **timing))
        return tune(loop, PAIR, devices=devices, dt="1ms")[0].controller.ki

    slow = clinc.Indicator("GCaMP6s")
    assert ki(slow) > 2 * ki(slow, latency="50ms")
    assert ki(slow, latency="50ms", derivative_filter="20ms") > 1.2 * ki(slow, latency="50ms")


def test_an_lqr_on_a_much_stronger_plant_is_refused_as_unstable():
    loops = tune(both(LQR(latency="3ms", effort=0.05)), pilot(10_000, gain=0.2))
    with pytest.raises(clinc.UnstableCircuitError, match="Tune it for this circuit"):
        simulate(PAIR, None, loops)


@pytest.mark.slow
@pytest.mark.parametrize("law", [AutoPID(latency="3ms"), LQR(latency="3ms")])
def test_gains_from_a_pilot_hold_a_spiking_node_far_from_rest_through_light(law):
    model, opsin = LIF(rest=0, sigma=0.05), Opsin("ChR2(H134R)", light=clinc.Fibre())
    options = {"devices": opsin, "duration": "20s", "backend": "cpp", "record_spikes": False}
    flicker = OpenLoop("A", clinc.Gaussian(mean=1, variance=0.1, hold="20ms"))
    trial = simulate(PAIR, model, flicker, seed=1, **options).between("1s")
    held = simulate(PAIR, model, tune(ClosedLoop("A", 25, law), trial), seed=2, **options)
    rates = held.between("1s").binned("200ms").activity.sel(node="A")
    assert rates.mean() == pytest.approx(25, abs=0.3)
    assert rates.std() < 1.5


def _flat():
    recording = pilot(2000)
    return Recording(recording.dataset.assign(stimulus=recording.stimulus * 0 + 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tune(OpenLoop("A"), PAIR), "nothing to tune"),
        (lambda: tune(ClosedLoop("A", 9, PID()), PAIR, devices=Opsin("ChR2")), "cannot reach"),
        (lambda: tune(ClosedLoop("A", -1, LQR()), PAIR, devices=Opsin("ChR2")), "opposite effect"),
        (lambda: tune(both(LQR()), _flat()), "must vary the stimulus"),
        (lambda: tune(both(LQR()), pilot(2000, gain=0)), "hardly follows"),
        (lambda: tune(both(LQR()), pilot(100)), "Record for longer"),
        (lambda: tune(both(LQR()), pilot(1000), LIF()), "speaks for itself"),
        (lambda: tune(both(LQR(period="0.1ms", latency="50ms")), PAIR), "the limit is 400"),
        (lambda: simulate(PAIR, None, tune(both(LQR()), PAIR)[0]), "designed for 'A' and 'B'"),
        (lambda: replace(tune(both(LQR()), PAIR)[0].controller, effort=1), "another effort"),
        (lambda: replace(LQR(), design=1), "comes from tune"),
    ],
)
def test_what_cannot_be_tuned_is_named(call, message):
    with pytest.raises(ClincError, match=message):
        call()
