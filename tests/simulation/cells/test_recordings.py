"""Recordings of many cells hold spikes and mean rates, and behave like any other."""

import gc
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import PID, Activate, Cells, Circuit, ClincError, ClosedLoop, OpenLoop

DRIVE = Activate([f"c{k}" for k in range(8)], "120Hz")
CLAMP = ClosedLoop(["c10", "c11", "c12"], 40.0, PID(0.5, 40, latency="1ms"), start="10ms")
RUN = {"duration": "400ms", "trials": 3, "seed": 1, "backend": "cpp"}


@pytest.fixture(scope="module")
def sparse(network):
    return clinc.simulate(network, Cells(), DRIVE, **RUN)


@pytest.fixture(scope="module")
def dense(network):
    return clinc.simulate(network, Cells(), DRIVE, sample="1ms", **RUN)


def assert_same(one, other):
    assert one.spikes.equals(other.spikes)
    assert one.time == pytest.approx(other.time)
    for name in {"activity", "stimulus", "target"} & set(other.dataset):
        np.testing.assert_allclose(one.dataset[name], other.dataset[name], atol=1e-9)


def test_many_cells_get_one_mean_a_trial_unless_bins_are_asked_for(sparse, dense):
    assert (sparse.activity.shape, dense.activity.shape) == ((3, 1, 150), (3, 400, 150))
    counts = sparse.spikes.groupby(["trial", "node"], observed=True).size()
    for (trial, node), spikes in counts.sample(20, random_state=0).items():
        assert sparse.activity.sel(trial=trial, node=node).item() == pytest.approx(spikes / 0.4)
    assert sparse.activity.sum() == pytest.approx(len(sparse.spikes) / 0.4)


@pytest.mark.parametrize("sample", [None, "1ms"])
def test_rates_are_the_same_without_the_spikes(network, dense, sample):
    lean = clinc.simulate(network, Cells(), DRIVE, sample=sample, record_spikes=False, **RUN)
    assert lean.spikes is None
    np.testing.assert_allclose(lean.activity, dense.binned(lean.sample).activity)


def test_mean_rates_without_spikes_cannot_be_cut(network):
    lean = clinc.simulate(network, Cells(), DRIVE, record_spikes=False, **RUN)
    assert lean.select(["c1"]).activity.shape == (3, 1, 1)
    with pytest.raises(ClincError, match="no spikes to count"):
        lean.between("100ms")


@pytest.mark.parametrize("done", [[DRIVE], pytest.param([DRIVE, CLAMP], marks=pytest.mark.slow)])
def test_cutting_means_gives_what_cutting_bins_does(network, done):
    sparse, dense = (clinc.simulate(network, Cells(), done, sample=s, **RUN) for s in (None, "1ms"))
    few = ["c11", "c3", "c77"]
    assert_same(sparse.select(few), dense.select(few))
    assert_same(sparse.binned("20ms"), dense.binned("20ms"))
    span = "50ms", "250ms"
    assert_same(sparse.between(*span), dense.between(*span).binned("200ms"))
    assert_same(sparse.between(*span).select(few), dense.select(few).between(*span))


@pytest.mark.slow
def test_a_saved_recording_reruns_in_a_process_that_never_had_the_circuit(sparse, tmp_path):
    clinc.write_recording(sparse, tmp_path / "brain.nc")
    assert clinc.read_recording(tmp_path / "brain.nc") == sparse
    script = "import clinc; r = clinc.read_recording('brain.nc'); assert clinc.rerun(r) == r"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_recording_whose_circuit_was_dropped_says_so():
    recording = clinc.simulate(Circuit([("A", "B", 171)]), Cells(), **RUN)
    cut = recording.dataset[["activity"]]
    del recording
    gc.collect()
    with pytest.raises(ClincError, match="changed or dropped"):
        clinc.rerun(clinc.Recording(cut))


@pytest.mark.slow
def test_infer_finds_the_synapses_among_chosen_cells():
    edges = [("A", "B", 40), ("B", "C", 40), ("E", "D", 30)]
    circuit = Circuit(edges, nodes=[*"ABCDE", *range(200)])
    setup = circuit, Cells(sigma=dict.fromkeys("BCD", 3.5)), Activate(["A", "E"], "30Hz")
    recording = clinc.simulate(*setup, duration="200s", seed=1, backend="cpp")
    found = clinc.infer(recording.select(list("ABCDE"))).circuit.edges
    assert set(zip(found["pre"], found["post"], strict=True)) == {edge[:2] for edge in edges}


@pytest.mark.slow
@pytest.mark.parametrize("done", [[DRIVE], [DRIVE, CLAMP, OpenLoop("c20", 9.0)]])
def test_an_export_builds_and_gives_the_same_spikes(network, done, tmp_path):
    options = {key: RUN[key] for key in ("duration", "trials", "seed")}
    clinc.export(network, Cells(), done, folder=tmp_path, **options)
    subprocess.run("make && ./main", shell=True, cwd=tmp_path, check=True)
    expected = clinc.simulate(network, Cells(), done, **RUN)
    spikes = pd.read_csv(tmp_path / "results/spikes.csv")
    np.testing.assert_allclose(spikes, expected.spikes[["trial", "time", "unit"]])
    rates = pd.read_csv(tmp_path / "results/recording.csv")
    np.testing.assert_allclose(rates[list(network.nodes)], expected.activity[:, 0])
