"""The graded model in Brian2, against SciPy and against the response functions' own form."""

import subprocess
import sys

import numpy as np
import pytest
from brian2 import mV, nS, pA, pF
from hypothesis import given
from hypothesis import strategies as st

import clinc
from clinc import PID, Circuit, ClincError, ClosedLoop, Graded, OpenLoop, Pulse
from clinc._base.units import amount_in
from clinc.greens import Trajectory, resting_state

FAST = Graded(leak_pS=100, synapse_pS=1000, rise_rate=20, decay_rate=100)


def run(circuit, model, interventions=(), **options):
    options = {"duration": "60ms", "backend": "numpy", "seed": 1} | options
    return clinc.simulate(circuit, model, interventions, **options)


@pytest.mark.slow
def test_brian_converges_to_scipy_and_to_the_trajectory(loops, model, by_scipy, backend):
    pulse = OpenLoop("beta", Pulse(1, "40ms"), start="10ms")
    path = Trajectory(loops, model, pulse, duration="79ms")
    errors = []
    for dt in ("0.5ms", "0.25ms"):
        found = run(loops, model, pulse, duration="80ms", dt=dt, trials=2, backend=backend).activity
        errors.append(np.abs(found - by_scipy(path.time, ("beta", 1, 0.01, 0.05))).max())
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.05)
    np.testing.assert_allclose(found[1], path.voltage, atol=0.03)


@pytest.mark.slow
def test_a_clamp_drives_gap_junctions_at_once_and_synapses_after_their_delay():
    circuit = Circuit([("A", "B", 1, "3ms")], gaps=[("A", "C", 1)])
    clamp = ClosedLoop("A", -15, start="1ms")
    a, b, c = run(circuit, FAST, clamp, sample="0.1ms").activity.values[0].T
    rest = resting_state(circuit, FAST)
    np.testing.assert_allclose(b[:41], rest["B"], atol=1e-12)
    assert b[41] > rest["B"] + 1e-5
    np.testing.assert_allclose(c[10:], -25 - 10 * np.exp(-0.02 * np.arange(590)))
    opening = 20 / (1 + np.exp(-0.125 * 20))
    assert (a[-1], b[-1]) == pytest.approx((-15, -35 / (1 + 10 * opening / (opening + 100))), 2e-3)


@pytest.mark.slow
def test_a_controller_finds_the_current_that_ohms_law_asks_for_and_replay_repeats_it():
    alone = Circuit.parse("A")
    closed = run(alone, FAST, ClosedLoop("A", -20, PID(4, 600)))
    assert closed.stimulus[0, -1, 0] == pytest.approx(100e-3 * 15, rel=1e-3)
    replayed = run(alone, FAST, clinc.Replay(closed), seed=2)
    np.testing.assert_allclose(replayed.activity, closed.activity)


@pytest.mark.slow
def test_sigma_is_the_deviation_of_an_isolated_node():
    found = run(Circuit.parse("A"), Graded(leak_pS=200, sigma=2), trials=2000, duration="25ms")
    assert found.activity[:, -1].std() == pytest.approx(2, rel=3 / np.sqrt(4000))


def test_what_brian_cannot_resolve_or_predict_is_said():
    with pytest.warns(clinc.ClincWarning, match="use a dt below"):
        found = run(Circuit(gaps=[("A", "B", 500)]), Graded(), OpenLoop("A", 1), duration="5ms")
    assert np.abs(found.activity + 35).max() < 5
    with pytest.warns(clinc.ClincWarning, match="'A' strays too far from rest"):
        clinc.predict(Circuit.parse("A->B"), Graded(), OpenLoop("A", 0.2))


@pytest.mark.slow
def test_a_fresh_process_finds_the_model_by_name_and_in_a_recording(tmp_path, loops, model):
    clinc.write_recording(run(loops, model, duration="3ms"), tmp_path / "graded.nc")
    for code in (
        "from clinc.models.base import named_model; named_model('graded', {})",
        "import clinc; r = clinc.read_recording('graded.nc'); "
        "assert (clinc.rerun(r, backend='numpy').activity == r.activity).all()",
    ):
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@given(st.floats(-1e6, 1e6), st.sampled_from([("fA", 1e-3), ("pA", 1), (" nA", 1e3), ("*A", 1e12)]))
def test_currents_are_read_in_any_unit(value, unit):
    assert amount_in("pA", f"{value!r}{unit[0]}", "I") == pytest.approx(value * unit[1])


def test_parameters_take_strings_and_quantities_of_the_right_dimension():
    given = Graded(leak_reversal_mV=-70 * mV, leak_pS=0.02 * nS, capacitance_pF={"A": 2 * pF})
    assert (given.leak_reversal_mV, given.leak_pS) == pytest.approx((-70, 20))
    assert given.per_node("capacitance_pF", ["A", "B"]) == pytest.approx([2, 1])
    for wrong in (5 * pA, "5pA", "5", 0):
        with pytest.raises(ClincError, match="leak_pS is"):
            Graded(leak_pS=wrong)
