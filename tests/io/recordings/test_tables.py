from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clinc import ClincError, OpenLoop, read_recording

RNG = np.random.default_rng(0)
TIMES, ROWS = np.sort(RNG.uniform(0, 5, 120)).round(4), np.arange(120)
SPIKES = pd.DataFrame({"time": TIMES, "unit": ROWS % 2 + 1})


def saved(table):
    Path("a.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False))
    return "a.csv"


def test_inscopix_gives_the_cells_that_were_not_rejected(noted):
    path = saved(
        " , C0, C1, C2\nTime(s)/Cell Status, accepted, rejected, undecided\n"
        "0, 1.5, nan, 3\n0.05, 2.5, nan, 4\n0.1, 0.5, nan, 2\n"
    )
    found, notes = noted(path)
    assert (found.nodes, found.sample) == (("C0", "C2"), 0.05)
    assert found.activity[0].values.tolist() == [[1.5, 3], [2.5, 4], [0.5, 2]]
    assert "'C1', marked 'rejected'" in notes
    assert read_recording(path, quality="accepted").nodes == ("C0",)


@pytest.mark.parametrize(
    "text",
    [
        " ,Area1,Mean1,Max1,Area2,Mean2,Max2\n1,8,1.5,9,7,2,9\n2,8,3,9,7,4,9\n3,8,5,9,7,6,9",
        " \tMean(a)\tIntDen(a)\tMean(b)\tIntDen(b)\n1\t1.5\t9\t2\t9\n2\t3\t9\t4\t9\n3\t5\t9\t6\t9",
        " ,Area,Mean,Slice\n1,8,1.5,1\n2,7,2,1\n3,8,3,2\n4,7,4,2\n5,8,5,3\n6,7,6,3",
        "Label,Mean,Min\ns:a:1,1.5,0\ns:a:2,3,0\ns:a:3,5,0\ns:b:1,2,0\ns:b:2,4,0\ns:b:3,6,0",
    ],
)
def test_imagej_gives_the_mean_of_each_roi(noted, text):
    found, notes = noted(saved(text), sample="10Hz")
    assert found.activity[0].values.tolist() == [[1.5, 2], [3, 4], [5, 6]]
    assert "ImageJ's 'Mean'" in notes


def test_another_of_imagejs_measures_can_be_chosen():
    path = saved(" ,Mean1,Max1,Mean2,Max2\n1,1,7,2,8\n2,3,9,4,6")
    assert read_recording(path, series="max", sample="1s").activity[0].values.tolist() == [
        [7, 8],
        [9, 6],
    ]


@pytest.mark.parametrize("place", ["Channel", "shank", "Probe ID", "area"])
def test_units_that_are_numbered_afresh_in_each_place_stay_apart(noted, place):
    table = SPIKES.assign(**{place: ROWS // 2 % 3})
    pulse = {"start": 1, "duration": 0.1, "unit": 1, place: 2}
    found, _ = noted(saved(table), events=pulse)
    assert found.nodes == ("0_1", "0_2", "1_1", "1_2", "2_1", "2_2")
    np.testing.assert_array_equal(found.spikes.query("node == '2_1'")["time"], TIMES[4::6])
    assert found.events["node"].tolist() == ["2_1"]


@pytest.mark.parametrize(
    ("table", "units"),
    [
        (SPIKES.assign(layer=np.array(["L2", "L5"])[ROWS // 2 % 2]), 4),
        (SPIKES.assign(channel=ROWS % 4), 4),
    ],
)
def test_a_column_that_may_tell_units_apart_is_not_dropped_unasked(noted, table, units):
    with pytest.raises(
        ClincError, match=f"--node-column '{table.columns[2]}' --node-column 'unit'"
    ):
        read_recording(saved(table))
    assert len(noted("a.csv", node_columns=[table.columns[2], "unit"])[0].nodes) == units
    assert noted("a.csv", node_columns="unit")[0].nodes == ("1", "2")


def test_columns_that_only_describe_a_unit_or_an_epoch_change_nothing(noted):
    table = SPIKES.assign(channel=SPIKES["unit"] * 7, state=np.where(TIMES < 2, "awake", "asleep"))
    assert noted(saved(table))[0] == read_recording(saved(SPIKES))


def test_a_column_of_labels_rates_the_units(noted):
    assert noted(saved(SPIKES.assign(KSLabel=["good", "noise"] * 60)))[0].nodes == ("1",)


def test_trials_that_are_numbered_afresh_in_each_block_stay_apart(noted):
    table = SPIKES.assign(trial=ROWS // 2 % 2, block=ROWS // 4 % 3)
    assert noted(saved(table))[0].trials == 6
    text = "session,time,A\nmon,0,1\nmon,1,2\ntue,0,3\ntue,1,4"
    assert noted(saved(text))[0].activity[..., 0].values.tolist() == [[1, 2], [3, 4]]


def test_rois_of_two_planes_stay_apart_in_a_long_table(noted):
    found, _ = noted(saved("roi,plane,dff\n1,0,0.5\n1,1,1.5\n1,0,2.5\n1,1,3.5"))
    assert found.to_pandas().to_dict("list") == {"0_1": [0.5, 2.5], "1_1": [1.5, 3.5]}


def test_calcium_events_are_not_taken_for_samples():
    with pytest.raises(ClincError, match="--layout spikes"):
        read_recording(saved(SPIKES.assign(unit=RNG.integers(0, 5, 120), Value=TIMES)))


@pytest.mark.parametrize("words", [("True", "False"), ("TRUE", "FALSE"), ("on", "off")])
def test_a_stimulus_may_be_true_or_false(words):
    found = read_recording(saved("time,DD01,B,dd1_stim\n0,1,2,{}\n1,3,4,{}".format(*words)))
    assert (found.nodes, found.interventions) == (("DD01", "B"), (OpenLoop("DD01"),))
    assert found.stimulus[0, :, 0].values.tolist() == [1, 0]


def test_a_column_that_recorded_the_light_becomes_events():
    table = pd.DataFrame({"trial": ROWS // 60 + 1, "time": ROWS % 60 / 10, "A": TIMES})
    found = read_recording(saved(table.assign(laser=np.isin(ROWS, [70, 71, 90]))), events="laser")
    assert found.nodes == ("A",)
    assert found.events[["start", "duration", "trial"]].values.tolist() == [
        [1, 0.2, 2],
        [3, 0.1, 2],
    ]


def test_the_nodes_of_events_may_be_spelt_another_way(noted):
    Path("log.csv").write_text("start,duration,cell\n0,1,DD1\n1,1,5101.0\n")
    found, notes = noted(saved("time,DD01,X5101\n0,1,2\n1,3,4"), events="log.csv")
    assert found.events["node"].tolist() == ["DD01", "X5101"]
    assert "'DD1' for 'DD01'" in notes


def test_a_row_for_each_node_reads_with_the_axes_that_the_refusal_names():
    path = saved("cell,0,0.5,1,1.5\nA,1,2,3,4\nB,5,6,7,9")
    with pytest.raises(ClincError, match="--axes node,time"):
        read_recording(path)
    found = read_recording(path, axes="node,time")
    assert (found.sample, found.to_pandas().to_dict("list")) == (
        0.5,
        {"A": [1, 2, 3, 4], "B": [5, 6, 7, 9]},
    )
