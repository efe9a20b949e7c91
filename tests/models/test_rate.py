"""The rectified rate network against SciPy, and what is said of it beforehand."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import clinc
from clinc import PID, Circuit, ClosedLoop, OpenLoop, Pulse
from clinc.experiment.stored import from_json, to_json
from clinc.models import Rate
from clinc.models.base import MODELS, named_model

WEIGHTS = np.array([[0, -0.9, 0.4], [1.2, 0, -0.5], [-0.7, 0.8, 0]])
TAU = np.array([0.01, 0.02, 0.005])
RIVALS = Circuit.parse("A-|B, B-|A", weight=2)


def run(circuit, model, interventions, **options):
    options = {"duration": "40ms", "backend": "numpy", "seed": 1} | options
    return clinc.simulate(circuit, model, interventions, **options).activity.values[0]


@pytest.mark.parametrize(
    ("backend", "rectify"),
    [
        ("numpy", True),
        pytest.param("numpy", False, marks=pytest.mark.slow),
        *(
            pytest.param(backend, [True, False, True], marks=pytest.mark.slow)
            for backend in ("numpy", "cython", "cpp")
        ),
    ],
)
def test_the_network_follows_scipy(backend, rectify):
    def slope(_, v):
        return (WEIGHTS @ np.where(rectify, np.maximum(v, 0), v) - v + [1, 0, -0.2]) / TAU

    expected = solve_ivp(slope, (0, 0.04), [0, 0, 0], t_eval=np.arange(40) / 1e3, rtol=1e-9).y.T
    model = Rate(tau=["10ms", "20ms", "5ms"], rectify=rectify)
    circuit = Circuit.from_matrix(WEIGHTS, ["A", "B", "C"])
    currents = [OpenLoop("A", 1), OpenLoop("C", -0.2)]
    if isinstance(rectify, list):  # inhibition to and from B can raise activity, so it counts
        with pytest.warns(clinc.ClincWarning, match="may grow"):
            found = run(circuit, model, currents, dt="0.05ms", backend=backend)
    else:
        found = run(circuit, model, currents, dt="0.05ms", backend=backend)
    assert expected.min() < -0.3
    np.testing.assert_allclose(found, expected, atol=3e-3)


def test_a_delayed_edge_carries_the_rectified_output_of_a_clamp():
    clamp = ClosedLoop("A", Pulse(3, "0.1ms", baseline=-1), start="1ms")
    found = run(Circuit.parse("A->B", 0.5, "2ms"), Rate(), clamp, duration="5ms", sample="0.1ms")
    assert found[20, 0] == -1
    assert not found[:31, 1].any()
    np.testing.assert_allclose(found[31:, 1], -np.expm1(-0.01) * np.exp(-0.01 * np.arange(19)))


def test_rivals_settle_with_one_silent_although_their_linear_form_is_unstable():
    currents = [OpenLoop("A", 1), OpenLoop("B", 0.4)]
    found = run(RIVALS, Rate(tau="2ms"), currents)
    np.testing.assert_allclose(found[-1], [1, 0.4 - 2], atol=1e-4)
    with pytest.raises(clinc.UnstableCircuitError, match="has gain 4"):
        run(RIVALS, Rate(rectify=False), currents)


@pytest.mark.parametrize("rectify", [True, False])
@pytest.mark.slow
def test_a_loop_of_gain_one_integrates(rectify):
    kick = OpenLoop("A", Pulse(1, "4ms"))
    found = run(Circuit.parse("A<->B", 1), Rate(tau="2ms", rectify=rectify), kick)
    np.testing.assert_allclose(found[-1], 4 / 2 / 2, rtol=0.03)


def test_runaway_excitation_is_refused_unless_something_could_hold_it():
    loop = Circuit.parse("A<->B", 1.1)
    with pytest.raises(clinc.UnstableCircuitError, match=r"A->B->A has gain 1\.21"):
        run(loop, Rate(), OpenLoop("A", 1))
    with pytest.warns(clinc.ClincWarning, match="unless inhibition or the input holds it"):
        assert not run(loop, Rate(), OpenLoop("A", -1), duration="2ms")[:, 1].any()
    with pytest.raises(clinc.UnstableCircuitError, match="The controller at 'A'"):
        run(RIVALS, Rate(), ClosedLoop("A", 1, PID(50, latency="2ms")))


def test_predict_takes_the_identity_and_refuses_the_rectifier():
    chain = Circuit.parse("A->B", 0.5)
    found = clinc.predict(chain, Rate(rectify=False, sigma=1)).covariance
    np.testing.assert_allclose(found, [[1, 0.25], [0.25, 1.125]], rtol=1e-3)
    with pytest.raises(clinc.ClincError, match="no linear form"):
        clinc.predict(chain, Rate(sigma=1))


@pytest.mark.slow
def test_rectify_is_read_as_the_command_line_gives_it_and_is_stored(tmp_path):
    model = named_model("rate", {"rectify": {"A": "false", "B": 1.0}})
    recording = clinc.simulate(Circuit.parse("A->B"), model, OpenLoop("A", -1), duration="2ms")
    clinc.write_recording(recording, tmp_path / "rate.nc")
    again = clinc.rerun(clinc.read_recording(tmp_path / "rate.nc"))
    assert again.activity.sel(node="B").min() < 0
    with pytest.raises(clinc.ClincError, match="expected true or false"):
        Rate(rectify="relu")


def test_a_users_own_rate_model_keeps_its_name_but_lif_cannot_be_taken(monkeypatch):
    monkeypatch.setitem(MODELS, "rate", Rate)

    class Mine(clinc.NodeModel):
        kind = "rate"

    assert type(named_model("rate", {})) is Mine
    with pytest.raises(clinc.ClincError, match="built-in"):
        type("Other", (clinc.NodeModel,), {"kind": "lif"})


def test_a_stored_model_of_a_user_is_not_taken_for_ours_of_the_same_name():
    theirs = from_json('{"type": "model", "kind": "rate", "parameters": {"sigma": 2}}')
    with pytest.raises(clinc.ClincError, match="Import the module that defines it"):
        theirs.per_node("sigma", ["A"])
    assert from_json(to_json(clinc.Rate(sigma=2))) == clinc.Rate(sigma=2)
