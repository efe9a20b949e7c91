import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clinc import ClincError, ClincWarning, Recording, read_recording, write_recording

RNG = np.random.default_rng(0)
TIMES = np.sort(RNG.choice(np.arange(1, 4000), 60, replace=False)) / 2048
UNITS = RNG.choice([2, 10, 7], 60)
TABLE = pd.DataFrame({"time": TIMES, "unit": UNITS})
EXPECTED = Recording.from_spikes(TIMES, UNITS)


def saved(table, folder):
    table.to_csv(folder / "spikes.csv", index=False)
    return folder / "spikes.csv"


def test_rates_are_counts_over_the_bin():
    found = Recording.from_spikes(
        [0.0, 0.05, 0.1, 0.3], list("BBBA"), nodes=list("ABC"), sample="100ms", duration="0.5s"
    )
    assert found.activity.values[0].T.tolist() == [[0, 0, 0, 10, 0], [20, 10, 0, 0, 0], [0] * 5]


@settings(max_examples=25)
@given(st.lists(st.floats(-50, 50), min_size=1, max_size=30), st.sampled_from(["0.1s", "7s"]))
def test_every_spike_is_counted_once(times, sample):
    found = Recording.from_spikes(times, ["A"] * len(times), sample=sample)
    assert float(found.activity.sum()) * found.sample == pytest.approx(len(times))
    assert found.spikes["time"].tolist() == sorted(times)


def test_units_are_in_natural_order_and_a_late_start_is_no_silence():
    late = Recording.from_spikes(TIMES + 5000, UNITS)
    assert late.nodes == ("2", "7", "10")
    assert 0 <= TIMES[0] + 5000 - late.time[0] < late.sample


def test_spikes_can_be_counted_again_in_finer_bins():
    coarse = Recording.from_spikes(TIMES, UNITS, sample="100ms", duration="2s")
    assert coarse.binned("4ms") == Recording.from_spikes(TIMES, UNITS, sample="4ms", duration="2s")


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TABLE, {}),
        (TABLE.sort_values("unit")[["unit", "time"]].set_axis(["neuron_id", "t"], axis=1), {}),
        (pd.DataFrame({"spike_times": TIMES, "spike_clusters": UNITS}), {}),
        (pd.DataFrame({"Spike time (ms)": TIMES * 1000, "Cell": UNITS}), {}),
        (TABLE.assign(time=(TIMES * 2048).astype(int)), {"time_unit": "2048Hz"}),
    ],
)
def test_a_table_of_spikes(tmp_path, table, options):
    found = read_recording(saved(table, tmp_path), **options)
    pd.testing.assert_frame_equal(found.spikes, EXPECTED.spikes)
    np.testing.assert_array_equal(found.activity, EXPECTED.activity)


def test_a_column_of_times_for_each_unit(tmp_path):
    table = pd.DataFrame({f"u{unit}": pd.Series(TIMES[unit == UNITS]) for unit in (2, 7, 10)})
    with pytest.warns(ClincWarning, match="one unit's spike times"):
        found = read_recording(saved(table, tmp_path))
    np.testing.assert_array_equal(found.activity, EXPECTED.activity)


def test_units_within_nodes_and_trials(tmp_path):
    text = "trial,time,node,unit\n1,0.1,A,0\n1,0.15,A,1\n2,0.3,B,0\n2,0.12,A,1"
    (tmp_path / "spikes.csv").write_text(text)
    found = read_recording(tmp_path / "spikes.csv", sample="200ms")
    assert found.activity.values.tolist() == [[[5, 0], [0, 0]], [[2.5, 0], [0, 5]]]
    write_recording(found, tmp_path / "spikes.nc")
    assert read_recording(tmp_path / "spikes.nc") == found


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(time=TIMES * 2048), "whole numbers"),
        (TABLE.assign(amplitude=TIMES), "--layout spikes or --layout long"),
        (TABLE.assign(trial=TIMES > 1), "follow one another"),
        (TABLE.assign(unit=TABLE["unit"].drop(3)), "line 5: unit is empty"),
    ],
)
def test_an_unclear_table_is_refused(tmp_path, table, message):
    with pytest.raises(ClincError, match=message):
        read_recording(saved(table, tmp_path))


def test_milliseconds_that_pass_for_seconds_are_noted(tmp_path):
    with pytest.warns(ClincWarning, match="another unit"):
        read_recording(saved(TABLE.assign(time=TIMES * 1000), tmp_path), sample="1s")


@pytest.mark.parametrize(
    "arrays",
    [
        {"times": TIMES, "ids": UNITS, "nodes": [2, 7, 10], "truth": np.eye(3)},
        {"spike_times": (TIMES * 2048).astype(int), "spike_clusters": UNITS, "sample_rate": 2048},
    ],
)
def test_spikes_in_an_npz_file(tmp_path, arrays):
    np.savez(tmp_path / "spikes.npz", **arrays)
    assert read_recording(tmp_path / "spikes.npz") == EXPECTED


def test_the_published_spikes_open_as_they_are(reference_data):
    path = reference_data / "spikes/spikes.npz"
    found = read_recording(path)
    assert found.nodes == tuple(map(str, range(20)))
    np.testing.assert_array_equal(found.spikes["time"], np.sort(np.load(path)["times"]))
