from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clinc import read_recording


@pytest.fixture
def run(command):
    Path("run.csv").write_text("time (ms),A,B\n0,1,2\n50,,4\n100,,1\n150,3,5\n200,2,\n")
    Path("log.csv").write_text("start,duration,cell\n0.05,0.02,a\n0.15,0.04,B\n")
    return "info run.csv --missing keep --events log.csv"


def test_info_says_what_a_recording_holds(command, run):
    found = command(f"{run} --json")
    assert found.pop("assumed") == ["Among the events' nodes: took 'a' for 'A'."]
    expected = {"nodes": 2, "duration_s": 0.25, "rate_hz": 20, "events": 2, "gaps": 2}
    assert found.items() >= (expected | {"missing_share": 0.3, "stimulated": ["A", "B"]}).items()
    assert "Stimuli: 2 events of 0.02 to 0.04 s, at 2 nodes\nGaps: 2, with 30%" in command(run)


def test_info_writes_a_table_a_plot_and_the_recording(command, run):
    command(f"{run} --nodes B -o nodes.csv --plot run.png --save run.nc")
    assert pd.read_csv("nodes.csv")[["node", "mean", "missing"]].values.tolist() == [["B", 3, 1]]
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert len(read_recording("run.nc").events) == 2


def test_info_tells_a_recording_from_a_circuit(command):
    Path("edges.csv").write_text("source,target,time\nA,B,1\nB,C,2\n")
    Path("spikes.csv").write_text("Channel,Unit,Timestamp\n1,1,0.5\n2,1,0.75\n")
    Path("counts.csv").write_text("A,B\n1,2\n3,4\n0,0\n")
    np.save("traces.npy", np.random.default_rng(0).normal(size=(50, 3)))
    np.save("matrix.npy", np.random.default_rng(0).normal(size=(3, 3)))
    assert command("info spikes.csv --json")["spikes"] == 2
    assert command("info traces.npy --json")["samples"] == 50
    assert command("info counts.csv --recording --json")["samples"] == 3
    assert command("info matrix.npy --json")["edges"] == 9
    assert command("info edges.csv --weight-column time --json")["edges"] == 2
    assert "for a circuit" in command("info traces.npy --sample 1ms --scale 2", status=2)


def test_an_option_must_suit_at_least_one_recording(command):
    values = np.random.default_rng(0).normal(size=(2, 200))
    np.save("a.npy", values)
    pd.DataFrame(values.T**3, columns=["0", "1"]).assign(trial=0).to_csv("b.csv", index=False)
    assert command("infer a.npy b.csv --layout wide --series a --json")["nodes"] == ["0", "1"]
    assert "--quality" in command("infer a.npy b.csv --quality good", status=2)
    assert "for no file" in command("infer --open-loop 0=b.csv --stimulus-column 1=x", status=2)
