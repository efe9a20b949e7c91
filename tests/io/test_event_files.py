import numpy as np
import pandas as pd
import pytest

from clinc import ClincError, ClincWarning, Recording, read_recording, write_recording
from clinc.cli.conditions import ConditionOptions

ID = "720575940612345677"
ROWS = [[0.25, 0.125, "007", 1.5, 0], [1.5, np.inf, ID, 2, 0]]


@pytest.fixture
def traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(f"time,007,{ID}\n0,1.5,2.5\n1,3.5,1.5\n2,0.5,4.5\n")
    (tmp_path / "log.csv").write_text("start,duration,node\n1,0.5,007\n")
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"start,duration,node,amplitude\n0.25,0.125,007,1.5\n1.5,inf,{ID},2\n", "utf-8-sig"),
        (f"Rig 2\n\nONSET;Dur;Cell;Power\n1,5;Inf;{ID};2\n;;;\n0,25;0,125;007;1,5\n", "utf-16"),
        (f"\tstart (µs)\tend_ms\troi\tamp\n0\t25e4\t375\t007\t1.5\n1\t15e5\tinf\t{ID}\t2", "utf-8"),
    ],
)
def test_a_log_reads_alike_however_it_was_saved(traces, text, encoding):
    log = traces.with_name("log.txt")
    log.write_text(text, encoding)
    assert read_recording(traces, events=log).events.to_numpy().tolist() == ROWS


@pytest.mark.parametrize("save", ["to_parquet", "to_excel"])
def test_typed_files_and_tables_give_the_same(traces, save):
    table = pd.DataFrame(ROWS, columns=["start", "duration", "node", "amplitude", "trial"])
    getattr(table, save)("log.xlsx", index=False)
    assert read_recording(traces, events="log.xlsx") == read_recording(traces, events=table)


def test_faults_in_a_log_are_named_with_its_file(traces):
    log = traces.with_name("log.csv")
    for rows, message in [
        ("1,,007", "log.csv, line 2: duration is empty"),
        ("1,1,8", "log.csv: No node '8'"),
        ("1,1,7.20576E+17", "lost its last digits"),
        ("1,long,007", "log.csv: The duration of event 1"),
    ]:
        log.write_text(f"start,duration,node\n{rows}\n")
        with pytest.raises(ClincError, match=message):
            read_recording(traces, events=log)
    log.write_text("start,duration,node\n0,1,007\n1,1,\n")
    with pytest.warns(ClincWarning, match="1 of 2 events have no node"):
        assert read_recording(traces, events=log).events["node"].tolist() == ["007", None]


@pytest.mark.parametrize("nodes", [["A", None], [None, None]])
def test_netcdf_keeps_events_and_csv_says_that_it_does_not(tmp_path, nodes):
    spikes = Recording.from_spikes([0.1, 0.2], ["A", "B"], trials=[0, 1])
    recording = spikes.with_events({"start": [0.1, 0.3], "duration": [0.1, np.inf], "node": nodes})
    write_recording(recording, tmp_path / "run.nc")
    found = read_recording(tmp_path / "run.nc")
    assert found == recording
    pd.testing.assert_frame_equal(found.events, recording.events)
    with pytest.warns(ClincWarning, match="replace those"):
        read_recording(tmp_path / "run.nc", events={"start": 0, "duration": 1})
    with pytest.warns(ClincWarning, match="does not hold the events"):
        write_recording(recording, tmp_path / "run.csv")


def test_a_neo_block_says_that_it_lacks_the_events(traces):
    pytest.importorskip("neo")
    with pytest.warns(ClincWarning, match="does not hold the events"):
        read_recording(traces, events="log.csv").to_neo()


def test_the_option_gives_each_recording_its_own_events(traces):
    (alone,) = ConditionOptions([traces], events=["log.csv"]).build()
    assert alone.events["start"].tolist() == [1]
    first, second = ConditionOptions([traces], ["007=b.csv"], events=["./b.csv=log.csv"]).build()
    assert first.events is None and second.events.equals(alone.events)


def test_the_option_is_refused_where_it_cannot_be_obeyed(traces, command):
    for line, message in [
        ("infer a.csv b.csv --events log.csv", "write --events RECORDING=log.csv"),
        ("infer a.csv --events b.csv=log.csv", "names 'b.csv'"),
        ("infer a.csv --events log.csv --events a.csv=log.csv", "twice"),
        ("infer a.csv --events lost.csv", "No file lost.csv"),
        ("design all:A,B --events log.csv", "goes with a recording"),
    ]:
        assert message in command(line, status=2)
