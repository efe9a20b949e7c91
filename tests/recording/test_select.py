import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import Circuit, Gaussian, OpenLoop, Recording


@pytest.fixture(scope="module")
def spiking():
    model, drive = clinc.LIF(neurons=[2, 3, 4]), Gaussian(hold="5ms")
    given = [OpenLoop("B", drive), OpenLoop("C", drive)]
    run = {"duration": "100ms", "trials": 2, "seed": 1, "backend": "numpy", "record_units": True}
    return clinc.simulate(Circuit.parse("A->B->C"), model, given, **run)


def test_spikes_units_and_stimuli_follow_the_nodes(spiking):
    part = spiking.select(["C", "A"])
    assert part.nodes == ("C", "A")
    np.testing.assert_array_equal(part.stimulus, spiking.stimulus[..., [2, 0]])
    whole = spiking.spikes.query("node != 'B'")
    assert (
        part.spikes[["trial", "time"]].values.tolist() == whole[["trial", "time"]].values.tolist()
    )
    assert part.spikes["unit"].tolist() == [unit - 3 * (unit > 1) for unit in whole["unit"]]
    kept = spiking.dataset["unit_activity"][..., [0, 1, 5, 6, 7, 8]]
    np.testing.assert_array_equal(part.dataset["unit_activity"], kept)
    assert part == Recording(spiking.dataset.sel(node=["C", "A"]))


def test_a_selection_is_saved_and_replayed(spiking, tmp_path):
    part = spiking.select("C")
    clinc.write_recording(part, tmp_path / "part.nc")
    loaded = clinc.read_recording(tmp_path / "part.nc")
    assert loaded == part
    replay = clinc.Replay(loaded, nodes="C")
    played = clinc.simulate(Circuit.parse("C"), None, replay, trials=2, seed=2, backend="numpy")
    np.testing.assert_allclose(played.stimulus, part.stimulus)


def test_spike_times_are_counted_again_in_the_chosen_order():
    recording = Recording.from_spikes([0.01, 0.02, 0.15, 0.16], list("AABC"), duration="200ms")
    counts = recording.select(["B", "A"]).binned("100ms").to_pandas() / 10
    pd.testing.assert_frame_equal(
        counts.reset_index(drop=True), pd.DataFrame({"B": [0.0, 1.0], "A": [2.0, 0.0]})
    )


def test_an_unknown_node_is_named(spiking):
    with pytest.raises(clinc.ClincError, match="No node 'a' in this recording. Did you mean 'A'"):
        spiking.select(["a"])
