"""The simulator against plain loops that share no code with it, to round-off."""

import numpy as np
import pytest
from brian2 import ms

import clinc
from clinc import (
    PID,
    Circuit,
    ClosedLoop,
    Gaussian,
    LinearGaussian,
    OpenLoop,
    Pulse,
    Replay,
    Waveform,
)

QUIET, LEAK = LinearGaussian(sigma=0), 1 - np.exp(-0.01)
ONE = Circuit.parse("A")


def simulate(circuit, interventions, model=QUIET, **options):
    options = {"duration": "30ms", "sample": "0.1ms", "backend": "numpy", "seed": 1} | options
    return clinc.simulate(circuit, model, interventions, **options)


@pytest.mark.parametrize("lag", [0, 1, 20, 31, 32])
def test_a_delay_holds_to_the_exact_step(lag):
    circuit = Circuit.parse("A->B", 0.5, lag * 0.1 * ms)
    kick = ClosedLoop("A", Pulse(1, "0.1ms"), start="1ms")
    follower = simulate(circuit, kick, duration="6ms").activity.sel(node="B").values[0]
    assert np.flatnonzero(follower)[0] == 10 + lag + 1
    assert follower[11 + lag] == pytest.approx(0.5 * LEAK)


def test_currents_add_up_within_their_windows():
    interventions = [
        OpenLoop("A", 10, start="0.2ms", stop="0.5ms"),
        OpenLoop("A", 100, start="0.4ms"),
        OpenLoop("A", Pulse(1, "0.1ms", period="0.3ms"), start="0.1ms"),
        OpenLoop("A", Waveform([[0.1, 0.2], [0.3, 0.4]], "0.2ms"), start="0.3ms"),
        OpenLoop("A", Waveform([0, 1000], "0.1ms", repeat=True), stop="0.4ms"),
    ]
    found = simulate(ONE, interventions, duration="0.8ms", trials=3).stimulus.values[..., 0]
    common = np.array([0, 1001, 10, 1010, 111, 100, 100, 101])
    rows = np.array([[0, 0, 0, 0.1, 0.1, 0.2, 0.2, 0], [0, 0, 0, 0.3, 0.3, 0.4, 0.4, 0]])
    np.testing.assert_allclose(found, common + rows[[0, 1, 0]])


def test_partial_control_applies_gamma_once_and_sends_the_mixture_on():
    model = LinearGaussian(sigma=0, rest={"A": 2})
    clamp = ClosedLoop("A", 10, effectiveness=0.25, start="1ms", stop="2ms")
    recording = simulate(Circuit.parse("A->B", 1), clamp, model, duration="3ms")
    first, second = recording.activity.values[0].T
    np.testing.assert_allclose(first, np.repeat([2, 0.25 * 10 + 0.75 * 2, 2], 10))
    np.testing.assert_allclose(second[1:], second[:-1] + LEAK * (first - second)[:-1])
    np.testing.assert_array_equal(
        recording.target.values[0, :, 0], np.repeat([np.nan, 10, np.nan], 10)
    )


def pid_by_hand(targets, anti_windup):
    """kp 3, ki 900, kd 2 ms, from step 10 to 280; period 4 steps, latency 6, limits −1 and 2.5."""
    v, commands, voltages, currents = 0.0, [], [], []
    command = integral = derivative = 0.0
    measured = last = None
    for step in range(300):
        on = 10 <= step < 280
        if on and (step - 10) % 4 == 0:
            measured = v if measured is None else measured + (1 - np.exp(-0.4)) * (v - measured)
            error = targets[step] - measured
            slope = 0 if last is None else (error - last) / 4e-4
            derivative += (1 - np.exp(-0.2)) * (slope - derivative)
            last = error
            wanted = 3 * error + 900 * (integral + error * 4e-4) + 0.002 * derivative
            command = min(max(wanted, -1), 2.5)
            if not (anti_windup and (wanted - command) * error > 0):
                integral += error * 4e-4
        commands.append(command)
        voltages.append(v)
        currents.append(commands[step - 6] if on else 0.0)
        v += LEAK * (currents[-1] - v)
    return voltages, currents


@pytest.mark.parametrize("anti_windup", [True, False])
def test_the_pid_follows_its_difference_equations(backend, anti_windup):
    timing = {"period": "0.4ms", "latency": "0.6ms", "measurement_filter": "1ms"}
    pid = PID(3, 900, 0.002, "2ms", anti_windup, limits=(-1, 2.5), **timing)
    clamp = ClosedLoop("A", Pulse(1, "12ms"), pid, start="1ms", stop="28ms")
    recording = simulate(ONE, clamp, backend=backend)
    voltages, currents = pid_by_hand(np.arange(300) < 130, anti_windup)
    assert (min(currents), max(currents)) == (-1, 2.5)
    np.testing.assert_allclose(recording.activity.values.ravel(), voltages, atol=1e-12)
    np.testing.assert_allclose(recording.stimulus.values.ravel(), currents, atol=1e-12)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("cython", marks=pytest.mark.slow)])
def test_a_python_controller_equals_the_pid_that_it_spells_out(backend):
    shared = {"period": "0.5ms", "latency": "1ms", "limits": (-3, 3)}
    calls = []

    def proportional(t, measured, target):
        calls.append(t)
        return 4 * (target - measured)

    python, built_in = (
        simulate(
            ONE, ClosedLoop("A", Gaussian(hold="5ms"), law), LinearGaussian(), trials=2, backend=on
        )
        for law, on in (
            (clinc.PythonController(proportional, **shared), backend),
            (PID(4, **shared), "numpy"),
        )
    )
    np.testing.assert_allclose(python.activity, built_in.activity, atol=1e-12)
    assert calls[:3] == pytest.approx([0, 0.0005, 0.001])


@pytest.mark.parametrize("law", [PID(4, 100), lambda t, measured, target: 4 * (target - measured)])
def test_replay_from_a_coarse_file_has_the_current_of_every_step(tmp_path, law):
    clamp, model = ClosedLoop("A", 1, law), LinearGaussian()
    fine, coarse = (simulate(ONE, clamp, model, trials=2, sample=s) for s in ("0.1ms", "10ms"))
    clinc.write_recording(coarse, tmp_path / "closed.nc")
    replay = Replay(clinc.read_recording(tmp_path / "closed.nc"), start="5ms")
    replayed = simulate(ONE, replay, model, trials=3, seed=2)
    np.testing.assert_array_equal(replayed.stimulus[:, 50:], fine.stimulus[[0, 1, 0], 50:])
    assert not replayed.stimulus[:, :50].any()
    assert np.abs(replayed.activity[:2] - fine.activity).max() > 0.5


def test_replay_with_the_same_seed_repeats_the_trial_and_says_so():
    closed = simulate(ONE, ClosedLoop("A", 1, PID(4)), LinearGaussian())
    with pytest.warns(clinc.ClincWarning, match="Use another seed"):
        replayed = simulate(ONE, Replay(closed), LinearGaussian())
    np.testing.assert_array_equal(replayed.activity, closed.activity)


def test_a_measured_stimulus_is_replayed_as_held_samples():
    rig = clinc.Recording.from_array(np.zeros((3, 1)), "A", sample="1ms", stimulus=[[1], [2], [3]])
    replayed = simulate(ONE, Replay(rig), duration=None)
    np.testing.assert_array_equal(replayed.stimulus.values.ravel(), np.repeat([1, 2, 3], 10))


def test_noise_belongs_to_its_trial_and_node_whatever_else_is_simulated():
    alone = simulate(ONE, (), LinearGaussian(), trials=2)
    crowd = simulate(
        Circuit.parse("Z, A->B"), OpenLoop("B"), LinearGaussian(), trials=5, sample="1ms"
    )
    np.testing.assert_array_equal(crowd.activity.sel(node="A")[:2], alone.activity[:, ::10, 0])


def test_a_function_of_time_is_injected_at_every_step():
    wave = Waveform.from_function(lambda t: np.sin(200 * t), "30ms")
    current = simulate(ONE, OpenLoop("A", wave)).stimulus.values.ravel()
    np.testing.assert_allclose(current, np.sin(0.02 * np.arange(300)), atol=1e-12)
