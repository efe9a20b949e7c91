import brian2
import numpy as np
import pytest
from brian2 import ms, mV

import clinc
from clinc import ClincError, Recording


@pytest.fixture
def run(brian_on):
    brian_on("numpy")

    def run(*objects):
        brian2.Network(*objects).run(10 * ms)

    return run


def test_states_are_in_si_units_and_populations_are_means(run):
    cells = brian2.NeuronGroup(3, "dv/dt = (i + 1)*mV/ms : volt\nw : 1", method="euler")
    monitor = brian2.StateMonitor(cells, ["v", "w"], record=[0, 2], dt=1 * ms)
    run(cells, monitor)
    ramp = np.arange(10) * float(mV)

    found = Recording.from_brian2(monitor, variable="v")
    assert (found.nodes, found.sample) == (("0", "2"), 0.001)
    np.testing.assert_allclose(found.activity[0], np.outer(ramp, [1, 3]))
    pooled = Recording.from_brian2(monitor, variable="v", nodes={"all": slice(None)})
    np.testing.assert_allclose(pooled.activity[0, :, 0], 2 * ramp)
    with pytest.raises(ClincError, match="It has v, w"):
        Recording.from_brian2(monitor)
    with pytest.raises(ClincError, match="has 2 neurons, but nodes has 3"):
        Recording.from_brian2(monitor, variable="v", nodes=list("ABC"))
    with pytest.raises(ClincError, match="Expected a StateMonitor"):
        Recording.from_brian2(cells)


def test_spikes_give_the_rate_that_brian_measures(run):
    source = brian2.SpikeGeneratorGroup(3, [0, 1, 0], [1, 1.5, 7] * ms)
    spikes, rate = brian2.SpikeMonitor(source), brian2.PopulationRateMonitor(source)
    run(source, spikes, rate)

    each = Recording.from_brian2(spikes, nodes=list("ABC"))
    assert each.spikes["node"].tolist() == list("ABA")
    assert each.activity.shape == (1, 10, 3)
    counted = Recording.from_brian2(spikes, nodes={"all": [0, 1, 2]}, sample="2ms")
    measured = Recording.from_brian2(rate, nodes=["all"], sample="2ms")
    np.testing.assert_allclose(counted.activity, measured.activity)


def test_a_rigs_monitor_brings_its_closed_loop(run):
    cells = brian2.NeuronGroup(2, "dv/dt = (I - v)/(10*ms) : 1\nI : 1", method="euler")
    rig = clinc.attach(cells, clinc.ClosedLoop("1", 1.0, clinc.PID(4), start="2ms"))
    monitor = brian2.StateMonitor(rig.nodes, ["activity", "stimulus", "target"], True, when="end")
    run(cells, rig, monitor)

    found = Recording.from_brian2(monitor)
    (loop,) = found.interventions
    assert loop == clinc.ClosedLoop("1", 1, controller=loop.controller, start="2ms")
    error = (found.target - found.activity).values[0, 20:, 1]
    np.testing.assert_allclose(found.stimulus[0, 20:, 1], 4 * error)
