import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from clinc.io.experiments import read_experiment
from clinc.simulation.backends import run
from clinc.workflows.study import plan_study

STATIC = """
[circuit]
source = "edges.csv"
scale = 0.5
[simulation]
samples = 20000
[models.contemporaneous]
"""


@pytest.fixture
def swept(command):
    def sweep(more="", options="--json", status=0):
        Path("e.toml").write_text(STATIC + more)
        return command(f"sweep e.toml -o out {options}", status)

    Path("edges.csv").write_text("pre,post,weight\nA,=B,4\n")
    return sweep


def slopes():
    """The weight of a pair, from its correlation."""
    r = pd.read_csv("out/sweep.csv").query("measure == 'correlation'").value.to_numpy()
    return r / np.sqrt(1 - r**2)


def test_a_file_without_axes_gives_one_table_and_resumes(swept):
    columns = ["model", "condition", "point_seed", "measure", "node", "other", "value", "error"]
    expected = {"table": "out/sweep.csv", "points": 1, "failed": 0, "rows": 5, "columns": columns}
    assert swept() == expected | {"resumed": 0}
    assert set(pd.read_csv("out/sweep.csv").node) == {"A", "'=B"}
    assert swept("\n\n# a comment\n") == expected | {"resumed": 1}
    assert "1 were already done" in swept(options="")


def test_a_changed_file_that_it_names_is_noticed(swept):
    swept()
    Path("edges.csv").write_text("pre,post,weight\nA,=B,2\n")
    assert "changed: the circuit. Choose another folder" in swept(status=2)
    assert swept(options="--force --json")["resumed"] == 0
    assert slopes() == pytest.approx([1], rel=0.04)


@pytest.mark.parametrize(
    ("table", "weights"),
    [
        ("scale = [0.25, 0.5]", [1, 2]),
        ("circuit.weight = { from = 2, to = 4, count = 3 }", [1, 1.5, 2]),
        ("weight = [2]\nscale = { from = 0.5, to = 2, count = 3, log = true }", [1, 2, 4]),
        ("circuits = { own = {}, less = { scale = 0.25 }, drawn = 'X-|Y' }", [2, 1, -0.25]),
    ],
)
def test_an_axis_takes_the_place_of_the_files_own_value(swept, table, weights):
    swept(f"[sweep]\n{table}")
    assert slopes() == pytest.approx(weights, rel=0.04, abs=0.025)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[sweep]\nsigmma = [1]", "e.toml, [sweep]: The axis 'sigmma' changes no point"),
        ("[sweep]\nmeasure = ['mean']", "Did you mean 'measures'"),
        ("[sweep]\nmeasures = [[1]]", "No measure '[1]'"),
        ("[sweep]\nsigma = { from = 1, to = 2 }", "count = 5"),
        ("[sweep]\nsigma = { from = 0, to = 2, count = 3, log = true }", "cannot include zero"),
        ("[sweep]\nsigma = { from = 1, to = 2, count = 9999999999 }", "the limit is"),
        ("[sweep]\nsigma = [1979-05-27]", "a table cannot show"),
        ("[sweep]\ncircuits = ['A->B']", "[sweep.circuits]: Expected lines"),
        ("[sweep.circuits]\na = { scael = 1 }", "[sweep.circuits.a]: Unknown key 'scael'"),
        ("[conditions.a]\n[conditions.b.open_loop]\nnode = 'Z'", "[conditions.b]: No node 'Z'"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(swept, more, message):
    assert message in swept(more, status=2)
    assert not Path("out").exists()


def test_the_status_tells_some_failures_from_nothing_but_failures(swept):
    loop = "[sweep]\ncircuits.loop = 'A<->B'\nweight = "
    assert swept(loop + "[1, 3]")["failed"] == 1
    assert "Every point failed" in swept(loop + "[3]", "--force", status=2)


def test_a_scheduler_without_dask_names_the_extra(swept, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "extra 'cluster'" in swept(options="--scheduler tcp://127.0.0.1:1", status=2)
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_points_of_the_demo_are_those_of_run(command):
    demo = Path(__file__).parents[2] / "report/first_demo.toml"
    text = demo.read_text().replace('"10s"', '"0.2s"\ndt = "0.5ms"').replace("pilot =", "# ")
    text = text.replace('"auto"', '"numpy"')
    Path("e.toml").write_text(text + "\n[sweep]\nmeasures = ['correlation']\n")
    assert command("sweep e.toml -o out --workers 1 --json")["points"] == 8
    planned = plan_study(read_experiment(Path("e.toml")))
    for (model, condition), rows in pd.read_csv("out/sweep.csv").groupby(["model", "condition"]):
        recording = run(planned[model][condition], "numpy", lambda fraction: None)
        expected = recording.binned("50ms").correlation().to_numpy()[np.triu_indices(4, 1)]
        np.testing.assert_allclose(rows.value, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("axis", "seconds"),
    [
        ('tau = { from = "1ms", to = "0.009s", count = 3 }', [0.001, 0.005, 0.009]),
        ('tau = { from = "1ms", to = "100ms", count = 3, log = true }', [0.001, 0.01, 0.1]),
        ('delay = { from = 0, to = "0.6ms", count = 3 }', [0, 0.0003, 0.0006]),
    ],
)
def test_a_range_may_be_one_of_times(command, axis, seconds):
    text = f'[circuit]\nsource = "A->B"\n[simulation]\nduration = "3ms"\n[sweep]\n{axis}'
    Path("e.toml").write_text(text)
    assert command("sweep e.toml -o out --json")["failed"] == 0
    assert pd.read_csv("out/sweep.csv")[axis.split()[0]].unique().tolist() == seconds
