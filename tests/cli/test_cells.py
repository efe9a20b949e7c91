"""Single cells on the command line and in experiment files."""

from pathlib import Path

import pandas as pd
import pytest

import clinc
from clinc import Activate, Cells, OpenLoop, Silence

EDGES = "pre,post,weight\nS1,A,90\nS2,B,90\nA,M,140\nB,M,-40\n"
TYPES = "cell,class\nS1,sensory\nS2,sensory\nA,inter\nB,inter\nM,\n"
EXPERIMENT = """
[circuit]
source = "edges.csv"
[types]
table = "types.csv"
column = "class"
[models.cells]
[simulation]
duration = "300ms"
backend = "cpp"
[conditions.driven]
activate = { nodes = "sensory", rate = "200Hz" }
[conditions.cut]
activate = { nodes = ["S1", "S2"], times = [0.01, 0.011] }
silence = { nodes = "inter" }
"""


@pytest.fixture(autouse=True)
def _files(command):
    for name, text in {"edges.csv": EDGES, "types.csv": TYPES, "fly.toml": EXPERIMENT}.items():
        Path(name).write_text(text)


def simulated(command, options):
    command(f"simulate edges.csv {options} --duration 20ms --backend numpy -o out.nc --force")
    return clinc.read_recording("out.nc")


def test_options_make_the_interventions(command):
    options = "--activate S1,S2 --activate A --rate 10Hz --rate 2kHz --silence B --start 5ms"
    recording = simulated(command, options)
    timing = {"start": "5ms"}
    expected = Activate(["S1", "S2"], 10, **timing), Activate("A", 2000, **timing)
    assert recording.interventions == (*expected, Silence("B", **timing))
    assert recording._protocol.model == Cells()


@pytest.mark.parametrize("table", ["--cells", "--types-from"])
def test_a_type_stands_for_its_cells(command, table):
    options = "--types class --activate sensory --kick-times 1ms,3ms --open-loop inter --variance 0"
    assert simulated(command, f"{table} types.csv {options}").interventions == (
        Activate(["S1", "S2"], times=[0.001, 0.003]),
        OpenLoop(["A", "B"], clinc.Gaussian(variance=0)),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--activate 720575940620900446,S1,Q", "'720575940620900446' or 'Q' in this circuit. Ids"),
        ("--rate 5Hz", "go with --activate"),
        ("--activate A --rate 1 --rate 2", "once for each"),
        ("--activate A --model lif", "acts on single cells"),
        ("--activate sensor --types class --cells types.csv", "Did you mean 'sensory'"),
        ("--activate A --types-from types.csv", "goes with --types"),
    ],
)
def test_bad_options_are_refused(command, options, message):
    assert message in command(f"simulate edges.csv {options} -o out.nc", status=2)


def test_a_listed_cell_that_the_circuit_lacks_is_named():
    with pytest.warns(clinc.ClincWarning, match="'S2'"):
        types = clinc.cell_types(clinc.Circuit.parse("S1->A->M, B"), "types.csv", "Class")
    assert types == {"sensory": ("S1",), "inter": ("A", "B")}


def test_a_screen_writes_its_table_and_plot_and_resumes(command):
    line = "screen edges.csv --cells types.csv --types class --activate sensory --readout M"
    line += " --silence-each in:inter --trials 6 --backend cpp -o out"
    effects = command(f"{line} --json")["effects"]
    assert [(row["cell"], row["change"] > 0) for row in effects] == [("A", False), ("B", True)]
    assert pd.read_csv("out/screen.csv")["change"].tolist() == pytest.approx(
        [r["change"] for r in effects]
    )
    assert Path("out/screen.png").read_bytes().startswith(b"\x89PNG")
    assert "2 of 2 pairs changed" in command(line)
    assert "--force" in command(f"{line} --seed 1", status=2)


def test_a_screen_keeps_a_users_own_file(command):
    Path("screen.csv").write_text("mine")
    assert "exists" in command("screen edges.csv --activate-each A --readout M -o .", status=2)


def test_an_experiment_file_sweeps_cells(command):
    command("sweep fly.toml -o swept")
    means = pd.read_csv("swept/sweep.csv").query("measure == 'mean'")
    rates = means.set_index(["condition", "node"])["value"]
    assert rates["driven", "M"] > 0 == rates["cut", "M"]
    assert rates["cut", "S1"] == pytest.approx(2 / 0.3)


@pytest.mark.slow
def test_an_experiment_file_runs_cells_into_a_report(command):
    Path("edges.csv").write_text(EDGES + "".join(f"M,x{k},1\n" for k in range(120)))
    command("run fly.toml -o report")
    assert clinc.read_recording("report/recordings/cells-cut.nc").interventions[1] == Silence(
        ["A", "B"]
    )
