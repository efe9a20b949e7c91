"""Screens: their paired statistics, their linear prediction, and their life as a sweep."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import clinc
from clinc import Activate, Cells, Circuit, ClincError, Silence
from clinc.workflows.sweeps import driver, shared

PATHS = Circuit([("S", "A", 90), ("S", "B", 90), ("S", "X", 90), ("A", "M", 140), ("B", "M", -40)])
PER_SYNAPSE = 0.275 * 5 / (20 * 7)
RUN = {"trials": 12, "backend": "cpp", "workers": 1}


def rates(*done, node="M"):
    recording = clinc.simulate(
        PATHS, Cells(), done, duration="1s", trials=12, seed=0, backend="cpp"
    )
    return recording.activity.sel(node=node).mean("time").values


@pytest.fixture(scope="module")
def silenced():
    cells = {"A": "A", "B": "B", "X": "X", "both": ["A", "B"]}
    return clinc.screen(PATHS, Cells(), Activate("S"), silence=cells, readouts=["M", "A"], **RUN)


def test_changes_are_those_of_paired_trials(silenced):
    table = silenced.table.query("readout == 'M'").set_index("cell")
    test = stats.ttest_rel(rates(Activate("S"), Silence("B")), rates(Activate("S")))
    expected = [*test.confidence_interval(), test.pvalue]
    assert table.loc["B", ["low", "high", "p"]].tolist() == pytest.approx(expected, rel=1e-6)
    assert table.loc["A", "change"] == -table.loc["A", "baseline"] < 0
    assert table.loc["X", ["low", "change", "high", "p"]].tolist() == [0, 0, 0, 1]
    assert table["changed"].tolist() == [True, True, False, True]


def test_silencing_is_predicted_to_take_away_what_a_cell_sends(silenced):
    sent = rates(Activate("S"), node="A").mean() * PER_SYNAPSE  # B fires as A does
    assert silenced.scale == 1
    expected = np.array([-140, 0, 40, 0, 0, 0, -100, 0]) * sent
    assert silenced.table["predicted"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("back", [20, 400])
def test_activation_is_predicted_by_the_steady_state(back):
    loop = Circuit([("A", "B", 60), ("B", "A", back), ("B", "C", -30), ("D", "A", 50)])
    found = clinc.screen(loop, activate=["A", "D"], readouts=loop.nodes, rate="80Hz", **RUN)
    weights = loop.weights.toarray() * PER_SYNAPSE
    scale = min(1, 0.9 / np.abs(np.linalg.eigvals(weights)).max())
    expected = 80 * np.linalg.inv(np.eye(4) - scale * weights)[:, [0, 3]].T
    assert found.scale == pytest.approx(scale)
    assert found.table["predicted"].tolist() == pytest.approx(expected.ravel(), rel=1e-4)


def test_the_prediction_is_met_by_cells_that_are_nearly_linear():
    # Far above threshold, without a refractory period, and with a g too brief to be reset.
    model = Cells(rest_mV={"M": 0}, refractory=0, tau_synapse="0.02ms", synapse_mV=10)
    circuit = Circuit([("up", "M", 20), ("down", "M", -10)])
    options = {"activate": ["up", "down"], "readouts": "M", "rate": 500, "dt": "0.02ms"}
    table = clinc.screen(circuit, model, **options, **RUN).table
    assert table["change"].tolist() == pytest.approx(table["predicted"].tolist(), rel=0.1)


def test_no_effect_is_predicted_through_a_cell_that_the_baseline_silences():
    table = clinc.screen(PATHS, Cells(), Silence("A"), activate="S", readouts="M", **RUN).table
    assert table["predicted"].item() == pytest.approx(150 * 90 * -40 * PER_SYNAPSE**2)


def test_the_most_active_cells_are_taken_from_the_baseline():
    found = clinc.screen(PATHS, Cells(), Activate("S"), silence="top:2", readouts="M", **RUN)
    assert found.table["cell"].tolist() == ["S", "A"]


def test_a_screen_resumes_and_refuses_another_circuit(tmp_path, monkeypatch):
    options = {"silence": ["A", "B"], "readouts": "M", "folder": tmp_path, **RUN}
    first = clinc.screen(PATHS, Cells(), Activate("S"), **options)
    monkeypatch.setattr(driver, "evaluate", None)  # nothing is left to run
    pd.testing.assert_frame_equal(
        clinc.screen(PATHS, Cells(), Activate("S"), **options).table, first.table
    )
    with pytest.raises(ClincError, match="circuit"):
        clinc.screen(PATHS.scaled(2), Cells(), Activate("S"), **options)


def test_a_sweep_sets_the_rate_of_activation():
    options = {"grid": {"rate": [0, 1000]}, "measure": "mean", "duration": "1s", **RUN}
    table = clinc.sweep(PATHS, Cells(), Activate("S"), **options).query("node == 'S'")
    assert table["value"].tolist() == pytest.approx([0, 1000 / 1.1], rel=0.03)


def test_the_plots_show_names_as_text(tmp_path):
    circuit = Circuit([("$a", "_m$", 200)])
    found = clinc.screen(circuit, activate="$a", readouts="_m$", **RUN)
    with clinc.plot.figure(1, 2, save=tmp_path / "screen.png") as (_, axes):
        clinc.plot.screen_effects(axes[0], found)
        clinc.plot.screen_predictions(axes[1], found)
    assert axes[1].containers[0][0].get_xydata().tolist() == [
        found.table.loc[0, ["predicted", "change"]].tolist()
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "not both"),
        ({"silence": "A", "rate": "10Hz"}, "activated in turn"),
        ({"silence": "A"}, "None of these cells fires"),
        ({"silence": "top:3"}, "No cell fires"),
        ({"activate": ["A", "Q", "R"]}, "No node 'Q' or 'R'"),
        ({"activate": "A", "trials": 1}, "2 or more"),
        ({"activate": "A", "model": clinc.LIF()}, "acts on single cells"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ClincError, match=message):
        clinc.screen(PATHS, readouts="M", **RUN | options)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["processes", "dask"])
def test_workers_get_a_large_circuit_apart_from_their_batches(engine, monkeypatch, request):
    rng = np.random.default_rng(0)
    large = Circuit.from_matrix(rng.integers(-12, 13, (300, 300)) + 100 * np.eye(300, k=-1))
    options = {"activate": range(6), "readouts": range(1, 4), "duration": "200ms", **RUN}
    expected = clinc.screen(large, **options).table
    options["workers"] = 2
    if engine == "dask":
        distributed = pytest.importorskip("distributed")
        local = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
        client = distributed.Client(host="127.0.0.1", set_as_default=False, **local)
        request.addfinalizer(client.close)
        options |= {"workers": None, "scheduler": client}
    parcels, packed = [], driver.packed
    monkeypatch.setattr(driver, "packed", lambda *a: parcels.append(packed(*a)) or parcels[-1])
    pd.testing.assert_frame_equal(clinc.screen(large, **options).table, expected)
    assert 0 < sum(map(len, parcels)) < 50_000  # the edges take 2.7 MB
    if engine == "dask":
        assert not any(client.run(lambda: len(shared.HELD)).values())
