"""The files beside this one are frozen. If a test fails, stored recordings no longer open."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import clinc
from clinc import read_recording

HERE = Path(__file__).parent
nan = np.nan


def test_a_replay_opens_and_reproduces():
    stored = read_recording(HERE / "replay_v1.nc")
    again = clinc.rerun(stored, backend="numpy")
    assert isinstance(stored.interventions[0], clinc.Replay)
    xr.testing.assert_allclose(again.dataset, stored.dataset, rtol=1e-9)


def test_simulated_spikes_and_membranes_open_and_reproduce():
    stored = read_recording(HERE / "spiking_v1.nc")
    assert (stored.circuit, stored.seed) == (clinc.Circuit([("=A", "Zoë", 0.5, "1ms")]), 3)
    assert stored.interventions == (clinc.OpenLoop("=A", clinc.Pulse(3, "10ms"), start="2ms"),)
    assert stored.dataset["unit_activity"].shape == (2, 5, 4)
    # Two neurons a node, and bins of 4 ms.
    assert len(stored.spikes) == pytest.approx(stored.activity.sum() * 2 * 0.004)
    xr.testing.assert_allclose(clinc.rerun(stored, backend="numpy").dataset, stored.dataset, 1e-9)


@pytest.mark.parametrize("name", ["measured_v1.nc", "measured_v1.csv"])
def test_measured_data_with_gaps_open(name):
    stored = read_recording(HERE / name, missing="keep")
    assert (stored.nodes, stored.sample, stored.seed) == (("=A", "Zoë"), 0.002, None)
    assert stored.dataset["trial"].values.tolist() == ["left", "right"]
    trials = [[0.1, 1], [nan, 2], [1 / 3, 3]], [[-4, 4], [5e-7, 5.5], [nan, nan]]
    np.testing.assert_array_equal(stored.activity, trials)


def test_a_rigs_stimulus_target_and_unknown_controller_open():
    stored = read_recording(HERE / "measured_v1.nc")
    np.testing.assert_array_equal(stored.stimulus.sel(node="=A"), [[0, 1, 0], [1, 0, 0]])
    np.testing.assert_array_equal(stored.target.sel(node="Zoë"), [[1, 2, 3], [4, 5, nan]])
    driven, held = stored.interventions
    assert (driven, type(held), held.node) == (clinc.OpenLoop("=A"), clinc.ClosedLoop, "Zoë")
    assert isinstance(held.controller, clinc.PythonController)


def test_measured_spike_times_open_and_can_be_counted_again():
    stored = read_recording(HERE / "spike_times_v1.nc")
    assert stored.spikes[["time", "node"]].values.tolist() == [
        [0.01, "A"],
        [0.02, "A"],
        [0.15, "B"],
    ]
    assert stored.binned("40ms").activity.values[0].T.tolist() == [
        [50, 0, 0, 0, 0],
        [0, 0, 0, 25, 0],
    ]


def test_a_linear_simulation_that_left_out_gap_junctions_still_does():
    stored = read_recording(HERE / "gap_junctions_v1.nc")
    assert len(stored.circuit.gaps) == 1
    with pytest.warns(clinc.ClincWarning, match="left out again"):
        again = clinc.rerun(stored, backend="numpy")
    xr.testing.assert_allclose(again.dataset, stored.dataset, rtol=1e-12)
    replayed = clinc.simulate(stored.circuit, None, clinc.Replay(stored), seed=2, backend="numpy")
    np.testing.assert_allclose(replayed.stimulus, stored.stimulus, rtol=1e-12)
