"""`attach` and `DelayedCoupling` among the other things that a Brian2 script does."""

import brian2
import numpy as np
import pytest
from brian2 import (
    BrianObjectException,
    Hz,
    Network,
    NeuronGroup,
    PoissonGroup,
    PoissonInput,
    SpikeMonitor,
    StateMonitor,
    Synapses,
    ms,
    second,
)

import clinc
from brian_delayed_gaussian import DelayedCoupling
from clinc import ClincError, ClincWarning, ClosedLoop, OpenLoop, Recording


@pytest.fixture(autouse=True)
def _on_numpy(brian_on):
    brian_on("numpy")


def leaky(size=2, **options):
    equations = "dv/dt = (I - v)/ms : 1\nI : 1\nother : 1\nout : 1"
    return NeuronGroup(size, equations, **{"method": "exact", "threshold": "v > 9"} | options)


def firing(size, rate=200):
    return NeuronGroup(size, "I : 1", threshold=f"rand() < {rate}*Hz*dt")


def refusal(*parts):
    with pytest.raises(BrianObjectException) as caught:
        Network(*parts).run(1 * ms)
    return str(caught.value.__cause__)


@pytest.mark.slow
def test_sums_keep_every_term_under_openmp(brian_on, monkeypatch):
    brian_on("cpp")
    monkeypatch.setitem(brian2.prefs, "devices.cpp_standalone.openmp_threads", 2)
    source, target = NeuronGroup(2000, "v : 1", threshold="True"), NeuronGroup(1, "I : 1")
    source.v = 1
    link = DelayedCoupling(source, "v", target, "I", i=np.arange(2000), j=0)
    rig = clinc.attach(source, (), nodes={"A": source}, measure="spikes")
    current, rate = (
        StateMonitor(target, "I", 0, when="end"),
        StateMonitor(rig.nodes, True, 0, dt=1 * ms),
    )
    Network(source, target, link, rig, current, rate).run(20 * ms)
    np.testing.assert_array_equal(current.I[0], 2000)
    np.testing.assert_allclose(Recording.from_brian2(rate).activity[0, 1:], 1e4)
    # A race need not show in one run, so look at the code too.
    parallel = {
        name: "omp parallel" in code.code.cpp_file
        for name, code in brian2.get_device().code_objects.items()
    }
    assert not any(
        is_parallel for name, is_parallel in parallel.items() if "_sum" in name or "_count" in name
    )
    assert any(parallel.values())


def synapses(group, *model, **options):
    made = Synapses(group, group, *model, **options)
    made.connect(i=0, j=1)
    return made


@pytest.mark.parametrize(
    "rival",
    [
        lambda cells: synapses(cells, "I_post = 0.5 : 1 (summed)"),
        lambda cells: synapses(cells, on_pre="other += 1; I += 1"),
        lambda cells: PoissonInput(cells, "I", 10, 1 * Hz, 1),
        lambda cells: cells[1:].run_regularly("I = rand()"),
        lambda cells: cells.run_regularly("I = 1", when="groups", order=-1),
    ],
)
def test_another_writer_of_the_current_is_refused(rival):
    cells = leaky()
    message = refusal(cells, rival(cells), clinc.attach(cells, OpenLoop(0, 1)))
    assert "both write 'I'" in message and "a parameter of its own" in message


def test_writers_that_lose_nothing_are_let_be():
    cells = leaky(3)
    summed = Synapses(cells, cells[2:], "I_post = 0.25 : 1 (summed)")
    summed.connect(i=0, j=0)
    cells.other = 1
    cells[:1].run_regularly("I += 2", when="groups", order=-1)
    link = DelayedCoupling(cells, "other", cells[:2], "I", i=0, j=[0, 1])
    Network(cells, summed, link).run(0.2 * ms)
    np.testing.assert_array_equal(cells.I, [3, 1, 0.25])


def test_couplings_and_rigs_that_would_erase_each_other_are_refused():
    cells = leaky()
    links = [DelayedCoupling(cells, "v", cells, "I", i=0, j=1, order=k) for k in (0, 5)]
    assert "same when and order" in refusal(cells, links)
    cells = leaky()
    rigs = [clinc.attach(cells, ClosedLoop(k, 1), output="out") for k in (0, 1)]
    assert "one call of attach" in refusal(cells, rigs)


def test_a_steady_current_that_would_be_lost_is_noted():
    cells = leaky()
    cells.I = 0.5
    with pytest.warns(UserWarning, match="overwrites the values that you gave 'I'"):
        Network(cells, clinc.attach(cells, OpenLoop(0, 1))).run(0.1 * ms)


def test_a_change_of_dt_is_refused():
    cells = leaky(dt=0.1 * ms)
    rig = clinc.attach(cells, ClosedLoop(0, 50), measure="spikes")
    cells.clock.dt = 0.05 * ms
    assert "Set dt before calling attach" in refusal(cells, rig)


def test_a_clamp_holds_while_refractory():
    equations = "dv/dt = (2 - v)/ms : 1 (unless refractory)"
    cells = NeuronGroup(
        1, equations, threshold="v > 1", reset="v = 0", refractory=5 * ms, method="exact"
    )
    monitor = StateMonitor(cells, ["v", "not_refractory"], 0)
    Network(cells, clinc.attach(cells, ClosedLoop(0, 0.5, start="1ms")), monitor).run(2 * ms)
    assert not monitor.not_refractory[0, 10:].any()
    np.testing.assert_array_equal(monitor.v[0, 10:], 0.5)


@pytest.mark.parametrize("name", ["cortex", "thalamus"])
def test_what_is_constant_over_dt_is_in_step_whatever_the_name(name):
    cells = NeuronGroup(
        2, "dv/dt = 1/ms : 1\nx = v : 1 (constant over dt)", method="euler", name=name
    )
    clamp, reader = clinc.attach(cells, ClosedLoop(1, 7)), clinc.attach(cells, (), measure="x")
    monitor = StateMonitor(reader.nodes, "activity", True)
    Network(cells, clamp, reader, monitor).run(0.3 * ms)
    np.testing.assert_allclose(monitor.activity, [[0, 0.1, 0.2], [7, 7, 7]])


def test_an_inactive_rig_intervenes_no_more_but_still_measures():
    cells = leaky()
    rig = clinc.attach(cells, [OpenLoop(0, 1), ClosedLoop(1, 5)], output="out")
    network = Network(cells, rig)
    network.run(1 * ms)
    rig.active = False
    network.run(1 * ms)
    assert not np.any([cells.I[:], rig.nodes.stimulus[:], rig.nodes.target[:]])
    assert rig.nodes.activity[0] == pytest.approx((1 - np.exp(-1)) * np.exp(-0.9))
    assert cells.out[1] == 0
    rig.active = True
    network.run(0.1 * ms)
    assert (cells.I[0], cells.out[1]) == (1, 5)


def test_a_coupling_keeps_the_past_while_it_is_inactive():
    cells = NeuronGroup(1, "x = t/ms : 1\nI : 1")
    link = DelayedCoupling(cells, "x", cells, "I", i=0, j=0, delay=0.5 * ms)
    network, found = Network(cells, link), []
    for link.active in (True, False, True):
        network.run(0.7 * ms if len(found) < 2 else 0.1 * ms)
        found.append(cells.I[0])
    np.testing.assert_allclose(found, [0.1, 0, 0.9])


def test_a_restored_network_repeats_its_run():
    cells = leaky()
    loop = ClosedLoop(0, clinc.Gaussian(), clinc.PID(1, 100, latency="0.3ms"))
    network, ends = Network(cells, clinc.attach(cells, loop)), []
    network.store()
    for _ in range(2):
        network.restore()
        network.run(2 * ms)
        ends.append(cells.v[0])
    assert ends[0] == ends[1] != 0


def test_slow_monitors_of_a_rate_count_every_spike():
    cells = firing(30)
    rig = clinc.attach(cells, (), nodes={"A": cells[:10], "B": cells[10:25]}, measure="spikes")
    monitors = {k: StateMonitor(rig.nodes, "activity", [1, 0], dt=k * ms) for k in (0.1, 2, 5)}
    spikes = SpikeMonitor(cells)
    Network(cells, rig, spikes, *monitors.values()).run(30 * ms)
    step = np.round(spikes.t / (0.1 * ms))[spikes.i[:] < 10] + 1  # in which the rig sees each
    for width, monitor in monitors.items():
        recording = Recording.from_brian2(monitor, spikes)
        counts = np.histogram(step + 0.5, np.arange(0, 301, round(10 * width)))[0]
        assert recording.nodes == ("B", "A")
        np.testing.assert_allclose(recording.activity[0, :, 1], counts / 10 / (width / 1000))
        assert (recording.spikes["node"] == "A").sum() == len(step)


def test_a_recording_knows_what_the_rig_did():
    cells = leaky(3)
    done = OpenLoop("time"), ClosedLoop("B", 0, start="1ms"), ClosedLoop("C", 1, clinc.PID(2))
    rig = clinc.attach(cells, done, nodes={"time": 0, "B": 1, "C": 2})
    everything, little = StateMonitor(rig.nodes, True, True), StateMonitor(rig.nodes, "activity", 0)
    Network(cells, rig, everything, little).run(2 * ms)
    recording = Recording.from_brian2(everything)
    assert recording.interventions == done
    np.testing.assert_array_equal(recording.target[0, :, 1], [np.nan] * 10 + [0] * 10)
    with pytest.warns(ClincWarning, match="did not record the stimulus"):
        Recording.from_brian2(little)


@pytest.mark.slow
def test_from_attach_to_infer_in_three_lines():
    equations = "dv/dt = (I + syn - v)/(5*ms) + 0.2*xi/sqrt(5*ms) : 1\nI : 1\nsyn : 1"
    cells = NeuronGroup(3, equations, method="euler", dt=1 * ms)
    chain = Synapses(cells, cells, "syn_post = 0.6*v_pre : 1 (summed)", clock=cells.clock)
    chain.connect(i=[0, 1], j=[1, 2])
    brian2.seed(1)
    probes = [OpenLoop(node, clinc.Gaussian(hold="5ms")) for node in "ABC"]

    rig = clinc.attach(cells, probes, nodes={"A": 0, "B": 1, "C": 2}, seed=1)
    monitor = StateMonitor(rig.nodes, True, True)
    Network(cells, chain, rig, monitor).run(20 * second)
    edges = clinc.infer(Recording.from_brian2(monitor)).edges.query("present")

    assert sorted(edges["pre"] + edges["post"]) == ["AB", "BC"]
    np.testing.assert_allclose(edges["weight"], 0.6, atol=0.06)


def test_subgroups_name_the_nodes_of_any_monitor():
    cells = PoissonGroup(10, np.arange(10) // 5 * 1e4 * Hz)
    strangers = leaky()
    with pytest.raises(ClincError, match="needs one or more of the neurons"):
        clinc.attach(cells, (), nodes={"off": strangers[:1]}, measure="spikes")
    rig = clinc.attach(cells, (), nodes={"off": cells[:5], "on": cells[5:]}, measure="spikes")
    spikes = SpikeMonitor(cells[3:])
    Network(cells, rig, spikes).run(2 * ms)
    np.testing.assert_allclose(rig.nodes.activity[:], [0, 1e4])
    recording = Recording.from_brian2(
        spikes, nodes={"off": cells[3:5], "on": cells[5:]}, sample="1ms"
    )
    np.testing.assert_allclose(recording.activity[0], [[0, 1e4]] * 2)


def test_interventions_that_would_miss_their_mark_are_noted():
    cells = leaky()
    network = Network(cells, synapses(cells, on_pre="other += 1"))
    network.run(1 * ms)
    network.add(clinc.attach(cells, ClosedLoop(0, 50, stop="1ms"), measure="spikes"))
    with (
        pytest.warns(ClincWarning, match="ended at 1ms"),
        pytest.warns(ClincWarning, match="from rig.output"),
    ):
        network.run(0.1 * ms)


@pytest.mark.parametrize(
    ("intervention", "options", "message"),
    [
        (ClosedLoop(0, 1), {"measure": "twice"}, "cannot overwrite 'twice'"),
        (ClosedLoop(0, 1), {"output": "w"}, "cannot overwrite 'w'"),
        (ClosedLoop(0, 1, effectiveness=0.5), {"output": "v"}, "apply γ again"),
        (ClosedLoop(0, 1), {"measure": "spikes", "output": "I"}, "from rig.output"),
        (OpenLoop(0), {"current": "count"}, "plain parameter"),
        (clinc.Silence(0), {}, "Cells"),
    ],
)
def test_what_would_be_ignored_is_refused(intervention, options, message):
    equations = "dv/dt = I/ms : 1\ndw/dt = v/ms : 1\ntwice = 2*v : 1\nI : 1\ncount : integer"
    with pytest.raises((ClincError, ValueError), match=message):
        clinc.attach(NeuronGroup(2, equations, threshold="v > 1"), intervention, **options)


def test_a_run_with_the_rig_inactive_is_recorded_as_passive():
    cells = firing(1, rate=1e4)
    rig = clinc.attach(cells, OpenLoop(0, 1), measure="spikes")
    monitor = StateMonitor(rig.nodes, True, True, dt=1 * ms)
    rig.active = False
    Network(cells, rig, monitor).run(2 * ms)
    recording = Recording.from_brian2(monitor)
    assert not recording.interventions
    np.testing.assert_allclose(recording.activity.values.ravel(), [9000, 10000])
