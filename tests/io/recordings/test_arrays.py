from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest

from clinc import ClincError, OpenLoop, Recording, read_recording

RNG = np.random.default_rng(0)
TRIALS = RNG.normal(size=(4, 30, 3))
VALUES = TRIALS[0]
TIMES, UNITS = np.sort(RNG.choice(4000, 60, replace=False)) / 2000, np.arange(60) % 3 + 1
SPIKES = Recording.from_spikes(TIMES, UNITS)
TRAINS = [TIMES[unit == UNITS] for unit in (1, 2, 3)]


def cell(items):
    cells = np.empty((1, len(items)), object)
    for k, item in enumerate(items):
        cells[0, k] = item
    return cells


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_axes_may_be_in_any_stated_order(order):
    axes = [("trials", "time", "cells")[k] for k in order]
    np.save("a.npy", TRIALS.transpose(order))
    with pytest.raises(ClincError, match="--axes"):
        read_recording("a.npy")
    expected = Recording.from_array(TRIALS, range(3), sample="30Hz")
    assert read_recording("a.npy", axes=",".join(axes), sample="30Hz") == expected
    assert (
        Recording.from_array(TRIALS.transpose(order), range(3), axes=axes, sample="30Hz")
        == expected
    )
    np.savez("a.npz", dff=TRIALS.transpose(order), t=np.arange(30) / 30, names=list("ABC"))
    np.testing.assert_array_equal(read_recording("a.npz").activity, TRIALS)


def test_more_cells_than_frames_are_not_taken_for_a_long_recording():
    smooth = np.cumsum(RNG.normal(size=(400, 30)), axis=1)
    for matrix in (smooth, RNG.normal(size=(60, 40))):
        np.save("a.npy", matrix)
        with pytest.raises(ClincError, match="'time,node' or 'node,time'"):
            read_recording("a.npy")


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_struct_brings_its_names_rate_and_stimuli(noted, save_matlab, version):
    data = {"dFF": VALUES.T, "names": cell(["A", "B", "C"]), "meanImg": np.ones((8, 8))}
    stim = {"onset": (0.1, 0.5), "duration": 0.05, "cell": cell(["B", "C"])}
    content = {"data": data, "params": {"frameRate": 30.0}, "stim": stim}
    found, notes = noted(save_matlab(Path("a.mat"), content, version))
    expected = Recording.from_array(VALUES, list("ABC"), sample="30Hz")
    assert found == expected.with_events(
        {"start": [0.1, 0.5], "duration": 0.05, "node": list("BC")}
    )
    assert "'data/meanImg'" in notes
    assert noted("a.mat", events="none")[0] == expected


@pytest.mark.parametrize(
    "content",
    [
        {"s": {"T": TIMES * 2000, "label": UNITS, "spkFs": 2000.0, "comment": "CA1"}},
        {"spike_times": cell(TRAINS)},
        {"spikes": {"times": cell(TRAINS), "cluID": (1.0, 2, 3), "numcells": 3.0}},
        {"units": [{"spikeTimes": train, "id": k + 1.0} for k, train in enumerate(TRAINS)]},
        {"spikes": np.column_stack([UNITS, TIMES])},
    ],
)
def test_spikes_as_matlab_users_keep_them(save_matlab, content):
    found = read_recording(save_matlab(Path("a.mat"), content))
    assert found.nodes == SPIKES.nodes
    np.testing.assert_allclose(found.spikes[["time", "unit"]], SPIKES.spikes[["time", "unit"]])


def test_matlab_counts_named_units_from_one(save_matlab):
    content = {"times": TIMES, "ids": UNITS.astype(float), "names": cell(["A", "B", "C"])}
    found = read_recording(save_matlab(Path("a.mat"), content))
    assert found.spikes["node"].tolist() == list("ABC") * 20


def test_matlabs_events_count_unnamed_cells_from_one(noted, save_matlab):
    content = {"F": VALUES, "fs": 30.0, "stim": {"onset": (0.1, 0.5), "dur": 0.1, "roi": (1, 2)}}
    assert noted(save_matlab(Path("a.mat"), content))[0].events["node"].tolist() == ["0", "1"]


def test_one_of_several_sessions_must_be_chosen(save_matlab):
    sessions = [{"T": TIMES + k, "label": UNITS} for k in range(2)]
    save_matlab(Path("a.mat"), {"sim": sessions})
    with pytest.raises(ClincError, match="'sim/1' or 'sim/2'. Choose with --series"):
        read_recording("a.mat")
    np.testing.assert_array_equal(read_recording("a.mat", series="sim/2").spikes["time"], TIMES + 1)


def test_hdf5_with_attributes_and_a_named_stimulus(noted):
    with h5py.File("a.h5", "w") as file:
        file["imaging/traces"], file["imaging/time"] = VALUES, np.arange(30) * 50
        file["imaging/time"].attrs["units"] = "ms"
        file["imaging/traces"].attrs["names"] = list("ABC")
        file["rig/laser"] = np.arange(30) % 2
        file.create_dataset("movie", (10**5, 512, 512), "u2", chunks=(1, 512, 512))
    assert "left out 'rig/laser'" in noted("a.h5")[1]
    assert len(noted("a.h5", events="rig/laser")[0].events) == 15
    found, _ = noted("a.h5", stimulus={"B": "rig/laser"})
    assert (found.nodes, found.sample, found.interventions) == (
        tuple("ABC"),
        0.05,
        (OpenLoop("B"),),
    )
    np.testing.assert_array_equal(found.stimulus[0, :, 1], np.arange(30) % 2)


def test_two_columns_are_spikes_or_traces_as_stated():
    np.save("a.npy", np.column_stack([TIMES, UNITS]))
    with pytest.raises(ClincError, match="--layout spikes or --layout wide"):
        read_recording("a.npy")
    assert read_recording("a.npy", layout="spikes") == SPIKES
    assert read_recording("a.npy", layout="wide").activity.shape == (1, 60, 2)


def test_spike_times_may_be_a_column_and_units_numbered_by_shank(noted):
    ticks = (TIMES * 2000).round().astype(np.uint64)[:, None]
    np.savez("a.npz", spike_times=ticks, spike_clusters=UNITS, sample_rate=2000)
    np.testing.assert_allclose(read_recording("a.npz").spikes["time"], TIMES)
    np.savez("a.npz", times=TIMES, units=UNITS, shanks=np.arange(60) // 30)
    assert noted("a.npz")[0].nodes == ("0_1", "0_2", "0_3", "1_1", "1_2", "1_3")


@pytest.mark.parametrize(
    "option",
    [
        {"layout": "long"},
        {"sheet": "a"},
        {"time_unit": "ms"},
        {"quality": "good"},
        {"neuropil": 0},
        {"by_trial": True},
        {"node_columns": "unit"},
    ],
)
def test_an_option_that_would_change_nothing_is_refused(option):
    np.save("a.npy", VALUES)
    with pytest.raises(ClincError, match=f"{next(iter(option))}=. does not apply"):
        read_recording("a.npy", **option)


def test_the_published_matlab_structs_open_as_they_are(reference_data):
    from scipy.io import loadmat

    path = reference_data / "spivak/CA1_Data.mat"
    found, given = read_recording(path, sample="1s"), loadmat(path, simplify_cells=True)["CA1_Data"]
    for unit, times in found.spikes.groupby("node", observed=True)["time"]:
        np.testing.assert_allclose(times, np.sort(given["T"][given["label"] == int(unit)]) / 20000)
    assert found.nodes == tuple("123456")
    pair = read_recording(reference_data / "spivak/simData.mat", series="simData/8", sample="1s")
    assert (pair.nodes, len(pair.time)) == (("1", "2"), pytest.approx(21600, abs=2))
