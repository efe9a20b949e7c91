"""What Brian's own names, and a user's slips, do in a model of one's own."""

from dataclasses import make_dataclass, replace

import numpy as np
import pytest
from brian2 import Mohm, ms, mV, nA

import clinc
from clinc import ClincError, ClincWarning, OpenLoop
from clinc.simulation.backends import run

ONE, PAIR = clinc.Circuit.parse("A"), clinc.Circuit.parse("A->B", weight=0.5)
APART = clinc.Circuit(nodes=["A", "B"])
FIRING = {"spiking": {"threshold": "v > 1", "reset": "v = 0"}}


def model(equations, settings=None, base=clinc.NodeModel, **defaults):
    namespace = {"equations": equations, **(settings or {}), **defaults}
    members = [(name, type(value), value) for name, value in defaults.items()]
    options = {"bases": (base,), "namespace": namespace, "frozen": True, "kw_only": True}
    return make_dataclass("Own", members, **options)()


def simulate(circuit, own, *interventions, **options):
    defaults = {"duration": "15ms", "backend": "numpy", "seed": 1}
    return clinc.simulate(circuit, own, interventions, **(defaults | options))


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (model("dv/dt = (I - v)/(0.5*ms) : 1\nI : 1 # as for attach"), [1, 0.5]),
        (model("dv/dt = (I - v)/(0.5*ms) : 1", I=1.0), [2, 2]),
        (model("dv/dt = (I*mV - v)/(0.5*ms) : volt"), [1, 0.5]),
        (model("dv/dt = (I + g - v)/(0.5*ms) : 1\ng : 1 (shared, constant)", g=1.0), [2, 2]),
        (
            model("dx/dt = (I - x)/tau : 1", {"measure": "x", "method": "exact", "tau": 0.5 * ms}),
            [1, 0.5],
        ),
        (model("dv/dt = (R*I - v)/(0.5*ms) : volt", {"current_unit": nA}, R=2 * Mohm), [2, 2]),
        (model("dv/dt = (I - v)/(0.5*ms) + method*Hz : 1", method=0.0), [1, 0.5]),
    ],
    ids=["declared", "field", "volts", "shared", "attributes", "nA", "a field named method"],
)
def test_the_input_arrives_however_it_is_written(own, expected):
    found = simulate(PAIR, own, OpenLoop("A", 1)).activity.values[0, -1]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["euler", "heun"])
def test_xi_has_its_variance_and_follows_the_seed(method):
    equations = "dv/dt = -v/ms + xi_1/sqrt(ms) + xi_2/sqrt(ms) : 1"
    own, options = model(equations, {"method": method}), {"trials": 2000, "duration": "6ms"}
    first = simulate(ONE, own, **options).activity.values
    assert first[:, -1].var() == pytest.approx(1 / (1 - 0.05), rel=0.1)  # Euler's, at dt = τ/10
    np.testing.assert_array_equal(simulate(ONE, own, duration="6ms").activity[0], first[0])
    assert not np.array_equal(simulate(ONE, own, duration="6ms", seed=2).activity[0], first[0])


@pytest.mark.slow
def test_random_numbers_counts_and_integers_agree_between_back_ends():
    equations = """
        dv/dt = (clip(k, 0.5, 1.5) + common + i/N - v)/ms + xi/sqrt(ms) : 1
        common = randn() : 1 (shared, constant over dt)
        k : integer (constant)
    """
    spiking = {"threshold": "v > 1 and rand() < 0.5", "reset": "v = -rand()", "refractory": "1ms"}
    own = model(equations, {"spiking": spiking}, k=3, neurons=5)
    each = [simulate(APART, own, trials=2, record_units=True, backend=b) for b in ("numpy", "cpp")]
    assert each[0].activity.mean() > 50
    np.testing.assert_allclose(*(r.dataset["unit_activity"] for r in each), atol=1e-12)


def test_a_shared_draw_is_common_to_a_node_alone():
    own = model("dv/dt = x/ms : 1\nx = randn() : 1 (shared, constant over dt)", neurons=2)
    last = simulate(APART, own, trials=2, record_units=True).dataset["unit_activity"].values[:, -1]
    np.testing.assert_array_equal(last[:, ::2], last[:, 1::2])
    assert len(np.unique(last)) == 4


@pytest.mark.parametrize(
    ("fields", "expected"), [({"neurons": 3}, [30, 31, 32] * 2), ({}, [20, 21])]
)
def test_i_and_n_count_a_population_or_else_the_nodes(fields, expected):
    own = model("dv/dt = (i + 10*N - v)/dt : 1", **fields)
    units = simulate(APART, own, trials=2, record_units=True).dataset["unit_activity"]
    np.testing.assert_allclose(units[:, -1], [expected] * 2)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (model("dv/dt = (I + Rest - v)/ms : 1\nRest : 1", rest=1.0), "'Rest', which is thus zero"),
        (model("dv/dt = -v/ms : 1"), "do not use I"),
        (model("dv/dt = (I*mV - v)/ms : volt", v=-65.0), "no unit, so it is in SI units"),
    ],
)
def test_a_likely_slip_is_noted(own, message):
    with pytest.warns(ClincWarning, match=message):
        simulate(PAIR, own, duration="1ms")


@pytest.mark.parametrize(
    ("own", "message"),
    [
        (model("dv/dt = (I - v)/Tau : 1", tau="1ms"), "uses 'Tau'.*Did you mean 'tau'"),
        (model("dv/dt = I - v : 1"), "refused by Brian2: Inconsistent units"),
        (model("dv/dt = (I - v)/ms"), "refused by Brian2"),
        (model("dv/dt = (I - v)/ms : 1\ndI/dt = -I/ms : 1"), "sets 'I', which clinc supplies"),
        (model("du/dt = (I - u)/ms : 1"), "measure = 'u'"),
        (model("dv/dt = (I - v**3)/ms : 1", {"method": "exact"}), "Set method to"),
        (model("dv/dt = (I - v)/ms : 1", {"method": "gsl"}), "asks for the method 'gsl'"),
        (model("dv/dt = (I + poisson(2))/ms : 1"), "ignore the seed"),
        (model("dv/dt = (I + k)/ms : 1\nk : integer", k=2.5), "declared an integer"),
        (model("dv/dt = I/ms : 1", v=-65 * mV), "another unit"),
        (model("dv/dt = I/ms : 1", {"sends": "activity - low"}, low=1 * mV), "'low' in sends"),
        (model("dv/dt = I/ms : 1", {"spiking": {"reset": "v = 0"}}), "no 'threshold'"),
    ],
)
def test_what_cannot_run_is_refused_with_its_cause(own, message):
    with pytest.raises(ClincError, match=message):
        simulate(PAIR, own)


def integrator(drive=0.2, **fields):
    """Without a leak, the rate is 100 Hz × (drive + I), whatever the noise."""
    equations = "dv/dt = (drive + I)/(10*ms) + 0.1*(unit_noise + node_noise)/sqrt(dt*10*ms) : 1"
    return model(
        equations, {"spiking": {"threshold": "v > 1", "reset": "v -= 1"}}, drive=drive, **fields
    )


@pytest.mark.slow
def test_weights_and_targets_of_a_spiking_model_mean_what_they_do_for_lif():
    own = replace(integrator(neurons=50), drive={"B": 0.4})
    options = {"duration": "5s", "trials": 40, "backend": "cpp"}
    passive = simulate(PAIR, own, **options)
    np.testing.assert_allclose(passive._protocol.calibration, [[20, 100], [40, 100]], rtol=0.04)
    target = clinc.ClosedLoop("A", clinc.Gaussian(variance=9, hold="50ms"))
    for recording, rates in [
        (passive, [20, 40]),
        (simulate(PAIR, own, OpenLoop("A", 0.1), **options), [30, 45]),
        (simulate(PAIR, own, target, **options), [20, 40]),
    ]:
        np.testing.assert_allclose(recording.activity.mean(["trial", "time"]), rates, rtol=0.03)


@pytest.mark.slow
def test_regular_firing_is_measured_as_theory_gives_it():
    drives = 1.5 + np.arange(4) / 4
    periods = 0.02 * np.log(drives / (drives - 1))
    slopes = 0.02 / (drives * (drives - 1)) / periods**2
    own = model("dv/dt = (1.5 + i/N + I - v)/(20*ms) : 1", FIRING | {"method": "exact"}, neurons=4)
    measured = simulate(PAIR, own)._protocol.calibration
    np.testing.assert_allclose(measured, [[np.mean(1 / periods), slopes.mean()]] * 2, rtol=0.03)


@pytest.mark.slow
def test_a_node_that_is_silent_at_rest_is_noted():
    with pytest.warns(ClincWarning, match="'B' would be silent"):
        simulate(PAIR, model("dv/dt = (I - v)/(10*ms) : 1", FIRING))


def test_a_recording_from_before_rest_and_gain_were_measured_runs_as_it_did():
    own = integrator(0.0)
    stated = model(
        own.equations,
        {
            "spiking": own.spiking,
            "resting_activity": lambda self, nodes: np.zeros(2),
            "gain": lambda self, nodes: np.ones(2),
        },
        drive=0.0,
    )
    then = simulate(PAIR, stated, OpenLoop("A", 2))
    again = run(replace(then._protocol, model=own), "numpy", lambda _: None)
    assert then.activity.sel(node="B").any()
    np.testing.assert_array_equal(again.activity, then.activity)


def test_a_constant_of_the_class_is_never_taken_from_another_or_from_before():
    models = {level: model("dv/dt = (level - v)/dt : 1", {"level": level}) for level in (1, 2)}
    table = clinc.sweep(ONE, models, measure=lambda r: float(r.activity.max()), duration="2ms")
    np.testing.assert_allclose(table["value"], [1, 2])
    type(models[1]).level = 3
    assert simulate(ONE, models[1], duration="2ms").activity.max() == pytest.approx(3)


def test_an_activity_that_is_an_expression_is_recorded_without_a_lag():
    own = model("dx/dt = 1/ms : 1\nv = 2*x : 1", neurons=2)
    recording = simulate(ONE, own, duration="3ms", record_units=True)
    np.testing.assert_allclose(recording.activity.values.ravel(), [0, 2, 4])
    np.testing.assert_allclose(recording.dataset["unit_activity"][0, :, 1], [0, 2, 4])
