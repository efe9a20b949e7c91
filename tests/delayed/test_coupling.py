import numpy as np
import pytest
from brian2 import DimensionMismatchError, Network, NeuronGroup, StateMonitor, ms, mV, nA, nS

from brian_delayed_gaussian import DelayedCoupling


def counters(size, **options):
    """Neurons whose variable is 1000·(i + 1) + the step, so a value tells where it came from."""
    return NeuronGroup(size, "x = 1000.0*(i + 1) + t_in_timesteps : 1", **options)


def run(duration, target, *objects):
    monitor = StateMonitor(target, "I", record=True, when="end")
    Network(target, monitor, *objects).run(duration, namespace={})
    return np.asarray(monitor.I)


def test_every_synapse_reads_its_source_at_its_own_delay(stock_backend, brian_on):
    brian_on(stock_backend)
    first, second, target = counters(3), counters(2), NeuronGroup(4, "I : 1")
    # Zero delay, two delays on one pair, the longest delay that fits the ring, and a subgroup.
    synapses = [(0, 0, 1.0, 0), (1, 1, 2.0, 3), (1, 1, -0.5, 7), (2, 2, 1.0, 1)]
    i, j, weight, lag = np.array(synapses).T
    links = [
        DelayedCoupling(first, "x", target, "I", i=i.astype(int), j=j.astype(int), weight=weight,
                        delay=lag * 0.1 * ms, history=[10, 20, 30]),
        DelayedCoupling(second[1:], "x", target[2:], "I", i=0, j=[0, 1], delay=[0.8, 0] * ms,
                        history=lambda t: float(t / ms)),
    ]  # fmt: skip

    received = run(5 * ms, target, first, second, *links)

    step = np.arange(50)
    expected = np.zeros((4, 50))
    for pre, post, w, k in synapses:
        expected[post] += w * np.where(step >= k, 1000 * (pre + 1) + step - k, 10 * (pre + 1))
    expected[2] += np.where(step >= 8, 2000 + step - 8, 0.1 * (step - 8))
    expected[3] += 2000 + step
    np.testing.assert_allclose(received, expected, rtol=1e-14)


def test_delayed_self_inhibition_follows_the_method_of_steps(brian_on):
    """x' = −x(t − 1) from x = 1 has x(1) = 0, x(2) = −1/2 and x(3) = −1/6."""
    brian_on("numpy")
    cell = NeuronGroup(1, "dx/dt = I/ms : 1\nI : 1", method="euler", dt=0.001 * ms)
    cell.x = 1
    link = DelayedCoupling(cell, "x", cell, "I", i=0, j=0, weight=-1, delay=1 * ms, history=1)
    network = Network(cell, link)
    for expected in (0, -1 / 2, -1 / 6):
        network.run(1 * ms)
        assert cell.x[0] == pytest.approx(expected, abs=2e-3)


def test_units_carry_through_and_weights_change_between_runs(brian_on):
    brian_on("numpy")
    cells = NeuronGroup(2, "v : volt\nI : amp")
    cells.v = [3, 0] * mV
    link = DelayedCoupling(cells, "v", cells, "I", i=0, j=1, weight=1000 * nS, delay=1 * ms)
    network = Network(cells, link)
    network.store()
    network.run(2 * ms)
    assert cells.I[1] / nA == pytest.approx(3)
    link.weight = 2000 * nS
    network.run(0.1 * ms)
    assert cells.I[1] / nA == pytest.approx(6)
    network.restore()
    network.run(1 * ms)
    assert cells.I[1] / nA == 0


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"delay": 0.25 * ms}, ValueError, "not a whole number of steps"),
        ({"delay": -1 * ms}, ValueError, "not negative"),
        ({"delay": 2}, DimensionMismatchError, "must be a time"),
        ({"delay": 1e9 * ms}, ValueError, "above the limit"),
        ({"weight": 1 * mV}, DimensionMismatchError, "must have the unit of 'I'"),
        ({"i": 2}, ValueError, "has 2 neurons"),
        ({"i": [0, 1], "weight": [1, 2, 3]}, ValueError, "one for every synapse"),
        ({"history": [1, 2, 3]}, ValueError, "one value or 2"),
        ({"target_var": "v"}, ValueError, "plain parameter"),
        ({"source_var": "w"}, ValueError, "no variable 'w'"),
    ],
)
def test_bad_arguments_are_named(change, error, message):
    cells = NeuronGroup(2, "dv/dt = (I - v)/ms : 1\nI : 1")
    arguments = {"source_var": "v", "target_var": "I", "i": 0, "j": 1} | change
    with pytest.raises(error, match=message):
        DelayedCoupling(source=cells, target=cells, **arguments)


def test_a_changed_time_step_is_refused(brian_on):
    brian_on("numpy")
    cells = NeuronGroup(1, "v : 1\nI : 1", dt=0.1 * ms)
    link = DelayedCoupling(cells, "v", cells, "I", i=0, j=0, delay=1 * ms)
    cells.clock.dt = 0.05 * ms
    with pytest.raises(Exception) as raised:
        Network(cells, link).run(1 * ms)
    assert "same dt" in str(raised.value.__cause__)
