import numpy as np
import pytest
from brian2 import Mohm, Network, NeuronGroup, SpikeMonitor, StateMonitor, ms, mV, pA, second

import clinc
from brian_delayed_gaussian import DelayedCoupling
from clinc import PID, ClincError, ClosedLoop, OpenLoop

UNITS = {"measure_unit": mV, "current_unit": pA}


def cells(size=4):
    equations = "dv/dt = (-70*mV - v + R*I)/(10*ms) : volt\nI : amp\nout : volt"
    group = NeuronGroup(size, equations, method="exact", namespace={"R": 100 * Mohm})
    group.v = -70 * mV
    return group


def test_interventions_reach_their_steady_states_in_a_group_with_units(stock_backend, brian_on):
    brian_on(stock_backend)
    group = cells(6)
    interventions = [
        ClosedLoop("held", -60, PID(kp=30)),  # loop gain: 30 pA/mV × 100 MΩ = 3
        OpenLoop("driven", 50),
        ClosedLoop("mixed", -50, effectiveness=0.25),
    ]
    nodes = {"held": [0, 2], "driven": 1, "mixed": slice(3, 4)}
    rig = clinc.attach(group, interventions, nodes=nodes, output="out", **UNITS)
    link = DelayedCoupling(group, "out", group, "I", i=3, j=4, weight=1 * pA / mV, delay=1 * ms)
    monitor = StateMonitor(rig.nodes, ["activity", "stimulus"], record=0)
    Network(group, rig, link, monitor).run(200 * ms, namespace={})
    np.testing.assert_allclose(group.v / mV, [-62.5, -65, -62.5, -70, -76.5, -70], atol=1e-6)
    assert (monitor.activity[0, -1], monitor.stimulus[0, -1]) == pytest.approx((-62.5, 75))


def test_ideal_control_without_an_output_overwrites_the_variable(brian_on):
    brian_on("numpy")
    group = cells()
    rig = clinc.attach(group, ClosedLoop(2, -55, start="1ms"), **UNITS)
    monitor = StateMonitor(group, "v", record=[1, 2])
    Network(group, rig, monitor).run(2 * ms)
    np.testing.assert_allclose(monitor.v / mV, [[-70] * 20, [-70] * 10 + [-55] * 10])


@pytest.mark.slow
def test_a_rate_is_held_by_feedback_or_replaced_by_poisson_spikes(brian_on):
    brian_on("cpp")
    equations = "dv/dt = (I - v)/(10*ms) + 0.5*xi/sqrt(10*ms) : 1\nI : 1"
    group = NeuronGroup(200, equations, threshold="v > 1", reset="v = 0", method="euler")
    interventions = [ClosedLoop("E", 30, PID(0.01, 1, period="1ms")), ClosedLoop("P", 100)]
    nodes = {"E": range(100), "P": range(100, 200)}
    rig = clinc.attach(group, interventions, nodes=nodes, measure="spikes", seed=1)
    monitor = SpikeMonitor(rig.output)
    Network(group, rig, monitor).run(5 * second)
    counts = np.bincount(monitor.i[monitor.t > 1 * second] // 100) / (100 * 4)
    assert counts == pytest.approx([30, 100], rel=0.02)


def test_a_simulated_trial_replays_onto_ones_own_group(brian_on):
    brian_on("numpy")
    options = {"duration": "5ms", "sample": "0.1ms", "backend": "numpy"}
    closed = clinc.simulate(clinc.Circuit.parse("A"), None, ClosedLoop("A", 1, PID(4)), **options)
    group = cells()
    rig = clinc.attach(group, clinc.Replay(closed), nodes={"A": 0}, **UNITS)
    monitor = StateMonitor(group, "I", record=0, when="end")
    Network(group, rig, monitor).run(5 * ms)
    np.testing.assert_allclose(monitor.I[0] / pA, closed.stimulus.values.ravel())


@pytest.mark.parametrize(
    ("intervention", "options", "message"),
    [
        (OpenLoop(0), {}, "Say what 1 means with measure_unit"),
        (OpenLoop(0), UNITS | {"current": "i_ext"}, "no variable 'i_ext'"),
        (OpenLoop(0), UNITS | {"current": "v", "current_unit": mV}, "plain parameter"),
        (OpenLoop(9), UNITS, "No node '9'"),
        (OpenLoop("A"), UNITS | {"nodes": {"A": [0, 1], "B": [1]}}, "none that another node has"),
        (OpenLoop(0), {"measure": "spikes"}, "no threshold"),
        (ClosedLoop(0, effectiveness=0.5), UNITS, "apply γ again"),
        (ClosedLoop(0, 0, lambda *_: 0), UNITS, "would skip without a word"),
    ],
)
def test_what_cannot_be_attached_is_named(brian_on, intervention, options, message):
    brian_on("cpp")
    with pytest.raises((ClincError, ValueError), match=message):
        clinc.attach(cells(), intervention, **options)
