"""Activation, silencing, noise, and currents and controllers on pools of cells."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clinc
from clinc import PID, Activate, Cells, Circuit, ClincError, ClosedLoop, OpenLoop, Replay, Silence
from clinc.simulation.cells import compiled

LONE = Circuit(nodes=list("AB"))
POOL = [f"c{k}" for k in range(10, 30)]


def run(*setup, duration="1s", backend="cpp", seed=1, **options):
    return clinc.simulate(*setup, duration=duration, backend=backend, seed=seed, **options)


def times_of(recording, node):
    return recording.spikes.query("node == @node")["time"].to_numpy()


def test_a_kick_in_the_step_of_a_spike_is_lost():
    recording = run(LONE, Cells(), Activate("A", "2kHz"), trials=50)
    chance = 2000 * 1e-4  # each spike wastes a step, so a spike takes 1/chance + 1 steps
    assert recording.activity.sel(node="A").mean() == pytest.approx(2000 / (1 + chance), rel=0.01)


def test_a_cells_kicks_do_not_depend_on_what_else_is_driven():
    alone = run(LONE, Cells(), Activate("A"))
    both = run(LONE, Cells(), Activate(["B", "A"]))
    assert np.array_equal(times_of(alone, "A"), times_of(both, "A"))
    assert not np.array_equal(times_of(both, "A")[:20], times_of(both, "B")[:20])


def test_two_drives_at_one_cell_are_independent():
    recording = run(LONE, Cells(), [Activate("A", 100), Activate(["A", "B"], 100)], trials=40)
    assert recording.activity.sel(node="A").mean() == pytest.approx(195, abs=8)


def test_silencing_drops_what_would_arrive_while_it_is_on():
    kicks = Activate("A", times=[0.01, 0.049, 0.099, 0.15])
    cut = Silence("A", start="50ms", stop="100ms")
    recording = run(Circuit([("A", "B", 400)]), Cells(), [kicks, cut], duration="200ms")
    assert len(times_of(recording, "A")) == 4
    assert np.floor(times_of(recording, "B") * 100).tolist() == [1, 10, 15]


@pytest.mark.slow
def test_a_cell_is_refractory_again_once_its_activation_has_stopped():
    strong = OpenLoop("A", 5000.0)  # enough to fire on every step
    recording = run(LONE, Cells(), [strong, Activate("A", 0, stop="5ms")], duration="20ms")
    gaps = np.round(np.diff(times_of(recording, "A")) / 1e-4)
    assert gaps.tolist() == [1] * 50 + [22] * 6


@pytest.mark.slow
def test_a_current_gives_the_period_of_a_leaky_integrator():
    recording = run(LONE, Cells(), [OpenLoop(["A", "B"], 6.0), OpenLoop("A", 4.0)])
    climb = np.ceil(200 * np.log(10 / (10 - 7)))
    assert np.diff(times_of(recording, "A")) == pytest.approx((climb + 21) * 1e-4)
    assert not len(times_of(recording, "B"))
    assert recording.stimulus.mean(["trial", "time"]).values == pytest.approx([10, 6])


def test_noise_has_its_stated_size():
    recording = run(LONE, Cells(sigma={"A": 1.0}), trials=40, duration="2s", record_units=True)
    deviation = recording.between("100ms").dataset["unit_activity"].std(["trial", "time"])
    assert deviation.values == pytest.approx([1, 0], abs=0.04)


def test_equal_time_constants_give_an_alpha_function():
    setup = Circuit([("A", "B", 10)]), Cells(tau_synapse="20ms"), Activate("A", times=[0])
    recording = run(*setup, duration="60ms", record_units=True)
    since = np.maximum(recording.time - 0.002, 0) / 0.02
    expected = -52 + 2.75 * since * np.exp(-since)
    assert recording.dataset["unit_activity"].values[0, :, 1] == pytest.approx(expected, abs=1e-10)


def test_a_quiet_cell_catches_up_after_any_time():
    circuit, slow = Circuit([("A", "B", 1)]), Cells(tau="10s", tau_synapse="1ms", synapse_mV=40_000)
    # Each spike adds 4 mV, of which 3 must be left for the next to reach 7: 10 s × ln(4/3) = 2.88 s
    for gap, fires in ((2.8, 1), (2.95, 0)):
        recording = run(circuit, slow, Activate("A", times=[0, gap]), duration="3s")
        assert len(times_of(recording, "B")) == fires


EVERYTHING = [
    Activate([f"c{k}" for k in range(8)], "120Hz", start="5ms"),
    Silence(["c1", "c40"], start="20ms", stop="45ms"),
    OpenLoop(["c12", "c50"], clinc.Gaussian(variance=9, hold="5ms")),
    ClosedLoop(POOL, 40.0, PID(0.5, 40, period="1ms", latency="2ms"), start="10ms"),
]


@pytest.fixture(scope="module")
def everything(network):
    setup = network, Cells(sigma={"c12": 3.0, "c90": 6.0}), EVERYTHING
    return run(*setup, duration="80ms", trials=3, backend="numpy")


def assert_same(one, other):
    assert one.spikes.equals(other.spikes)
    for name in ("activity", "stimulus", "target"):
        np.testing.assert_allclose(one.dataset[name], other.dataset[name], atol=1e-9)


@pytest.mark.parametrize(("dense_from", "threads"), [(0, 1), (np.inf, 1), (6, 3)])
def test_neither_path_nor_threads_change_the_result(everything, monkeypatch, dense_from, threads):
    monkeypatch.setattr(compiled, "DENSE_FROM", dense_from)
    monkeypatch.setenv("CLINC_THREADS", str(threads))
    assert len(everything.spikes) > 400
    assert_same(clinc.rerun(everything, backend="cpp"), everything)


def test_the_state_is_carried_from_path_to_path_as_activity_comes_and_goes(network, monkeypatch):
    bursts = [Activate(POOL, 300, start=f"{k}ms", stop=f"{k + 20}ms") for k in range(0, 500, 50)]
    spikes = []
    for dense_from in (0, 1, 3):
        monkeypatch.setattr(compiled, "DENSE_FROM", dense_from)
        spikes.append(run(network, Cells(), bursts, duration="500ms").spikes)
    assert not spikes[0]["node"].isin(POOL).all()
    assert spikes[0].equals(spikes[1]) and spikes[0].equals(spikes[2])


TIMES = st.sampled_from(["0.1ms", "1ms", "5ms", "20ms", "300ms"])


@settings(max_examples=20)
@given(TIMES, TIMES, st.sampled_from([-70, -52, -45.5, -44]), st.sampled_from([0.1, 0.6, 4]))
def test_no_cell_that_is_left_alone_would_have_fired(network, tau, tau_synapse, rest, size):
    model = Cells(tau=tau, tau_synapse=tau_synapse, rest_mV=rest, synapse_mV=size, kick_mV=9)
    spikes = []
    for dense_from in (0, np.inf):
        with mock.patch.object(compiled, "DENSE_FROM", dense_from):
            spikes.append(run(network, model, Activate(POOL, 400), duration="100ms").spikes)
    assert spikes[0].equals(spikes[1])


@pytest.mark.slow
def test_cython_runs_the_reference_too(everything):
    assert_same(clinc.rerun(everything, backend="cython"), everything)


@pytest.mark.slow
@pytest.mark.parametrize("dense_from", [0, np.inf])
@pytest.mark.parametrize("tau", ["20ms", {"c3": "7ms"}])
def test_back_ends_agree_with_noise_everywhere_and_any_weights(
    network, monkeypatch, dense_from, tau
):
    monkeypatch.setattr(compiled, "DENSE_FROM", dense_from)
    setup = network.scaled(0.737), Cells(sigma=4.0, delay=0, tau=tau)
    one, other = (run(*setup, duration="100ms", trials=2, backend=b) for b in ("numpy", "cpp"))
    assert len(one.spikes) > 100
    assert one.spikes.equals(other.spikes)


def test_other_equations_are_not_run_as_the_usual_ones():
    class Leakless(Cells):
        kind = "_leakless"
        equations = Cells.equations.replace("rest + I - v", "I")

    with pytest.raises(ClincError, match="cannot follow the equations of Leakless"):
        run(LONE, Leakless())


@pytest.fixture(scope="module")
def clamped(network):
    return run(network, Cells(sigma=2.0), EVERYTHING, duration="2s", trials=3)


def test_a_controller_holds_a_pools_mean_rate(clamped):
    late = clamped.between("500ms")
    assert late.activity.sel(node=POOL).mean() == pytest.approx(40, abs=0.5)
    assert late.target.sel(node=POOL[0]).mean() == 40
    assert late.target.sel(node="c0").isnull().all()


@pytest.mark.slow
def test_a_replay_under_the_same_noise_repeats_the_spikes(clamped):
    setup = clamped.circuit, Cells(sigma=2.0), [*EVERYTHING[:2], Replay(clamped)]
    with pytest.warns(clinc.ClincWarning, match="same|also had the seed"):
        again = run(*setup, duration=None, trials=3)
    assert again.spikes.equals(clamped.spikes)


@pytest.mark.slow
def test_a_replay_of_some_cells_and_times_injects_just_that(clamped):
    replay = Replay(clamped, POOL[:2], start="20ms", stop="50ms")
    again = run(clamped.circuit, Cells(), replay, duration="60ms", seed=2, trials=4)
    found, first = (r.select(POOL[1:3]).stimulus.values[:, :60] for r in (again, clamped))
    assert found[:, 20:50, 0] == pytest.approx(first[[0, 1, 2, 0], 20:50, 0])
    assert not found[:, :20].any() and not found[:, 50:].any() and not found[..., 1].any()


@pytest.mark.slow
def test_a_python_controller_reads_the_pool_and_can_be_replayed():
    loop = ClosedLoop(["A", "B"], 50.0, lambda t, measured, target: 0.5 * (target - measured))
    first = run(LONE, Cells(), loop, duration="40ms", backend="numpy")
    again = run(LONE, Cells(), Replay(first), duration=None, backend="numpy")
    assert len(first.spikes) and again.spikes.equals(first.spikes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(LONE, clinc.LIF(), Activate("A")), "acts on single cells"),
        (lambda: run(LONE, clinc.LIF(), OpenLoop(["A", "B"])), "Make one for each"),
        (lambda: run(LONE, Cells(), ClosedLoop("A", 10.0)), "Give ClosedLoop a controller"),
        (lambda: run(LONE, Cells(), Activate("A", "20kHz")), "at most 10000"),
        (lambda: run(LONE, Cells(reset_mV=-40)), "below threshold"),
        (lambda: run(LONE, Cells(), dt="0.25ms"), "refractory is 2.2ms"),
        (lambda: run(LONE, Cells(measurement_sigma=1)), "counts spikes exactly"),
        (lambda: run(LONE, Cells(), Silence([720575940620900446, "A", 7])), "0446' or '7'"),
        (lambda: Activate([7.2e17]), "round long ids"),
        (lambda: Activate("A", "fast"), "such as '150Hz'"),
        (lambda: Activate("A", 10, times=[0.1]), "not both"),
        (lambda: Activate("A", times=[-1]), "not negative"),
        (lambda: Silence([]), "at least one"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ClincError, match=message):
        call()


@pytest.mark.parametrize(
    ("circuit", "times", "message"),
    [
        (LONE, [5, 10], "are in seconds, and 2 of 2"),
        (LONE, [0.001, 0.00101], "count as one"),
        (Circuit.parse("A->B"), [0], "counts of synapses"),
        (Circuit(gaps=[("A", "B", 1)]), [0], "no gap junctions"),
    ],
)
def test_what_looks_unintended_is_noted(circuit, times, message):
    with pytest.warns(clinc.ClincWarning, match=message):
        run(circuit, Cells(), Activate("A", times=times), duration="2ms", backend="numpy")
