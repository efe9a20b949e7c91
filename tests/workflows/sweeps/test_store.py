import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import Circuit, ClincError, ClincWarning
from clinc.io.experiments import read_experiment
from clinc.workflows.study import plan_study
from clinc.workflows.sweeps import work
from clinc.workflows.sweeps.fingerprint import fingerprint, matches, portable_fingerprint

FROZEN = Path(__file__).parent / "version_1"


def summary(recording):
    return {"mean": recording.activity.values.mean(), "odd": [np.nan, np.inf], "name": "=1+1"}


def sweep(folder, **changes):
    arguments = {"circuit": Circuit.parse("A->B"), "model": clinc.Contemporaneous(), "samples": 20}
    arguments |= {"grid": {"seed": range(4)}, "measure": summary, "folder": folder}
    return clinc.sweep(**arguments | changes)


@pytest.fixture
def simulated(monkeypatch):
    """The seed of each point that is simulated."""
    seeds, run_batch = [], work.run_batch

    def counting(batch, backend):
        seeds.extend(protocol.seed for protocol in batch)
        return run_batch(batch, backend)

    monkeypatch.setattr(work, "run_batch", counting)
    return seeds


def test_a_finished_sweep_is_read_back_exactly(tmp_path, simulated):
    first = sweep(tmp_path)
    pd.testing.assert_frame_equal(sweep(tmp_path), first, check_exact=True)
    assert simulated == [0, 1, 2, 3]
    assert set(pd.read_csv(tmp_path / "sweep.csv")["name"]) == {"'=1+1"}


@pytest.mark.parametrize(
    ("damage", "again"),
    [
        (lambda log: log[:-9], [3]),
        (lambda log: log[:-1], []),
        (lambda log: log + b"\0" * 100, []),
        (lambda log: log.replace(b'"point":1', b'"point":2'), [1]),
    ],
)
def test_damage_to_the_log_costs_only_the_point_that_it_hit(tmp_path, simulated, damage, again):
    first, log = sweep(tmp_path), tmp_path / "points.log"
    log.write_bytes(damage(log.read_bytes()))
    for _ in range(2):
        pd.testing.assert_frame_equal(sweep(tmp_path), first, check_exact=True)
    assert simulated[4:] == again


def test_only_failures_of_the_machine_are_tried_again(tmp_path, simulated):
    def measure(recording, seed):
        if seed == 1:
            return float((tmp_path / "late.txt").read_text())
        return 1 / (seed - 2)

    with pytest.warns(ClincWarning, match="2 of 4 points failed"):
        sweep(tmp_path, measure=measure)
    (tmp_path / "late.txt").write_text("5")
    with pytest.warns(ClincWarning, match="1 of 4 points failed.*ZeroDivisionError"):
        sweep(tmp_path, measure=measure)
    assert simulated[4:] == [1]
    assert pd.read_csv(tmp_path / "sweep.csv").value[1] == 5


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"grid": {"seed": range(5)}}, "the axis 'seed'"),
        ({"circuit": Circuit.parse("A->B", 0.6)}, "the circuit"),
        ({"model": clinc.Contemporaneous(sigma=2)}, "the model"),
        ({"interventions": clinc.OpenLoop("A")}, "the condition"),
        ({"samples": 21}, "samples"),
        ({"measure": "mean"}, "the measure"),
    ],
)
def test_a_changed_sweep_is_refused_unless_overwritten(tmp_path, change, named):
    sweep(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    with pytest.raises(ClincError, match=f"has changed: {named}\\. .*overwrite=True"):
        sweep(tmp_path, **change)
    assert before == {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}
    assert sweep(tmp_path, **change, overwrite=True).equals(sweep(None, **change))


SOURCE = """
import numpy as np
LEVEL, NODES, mean = np.array([0.1]), {"A", "B"}, 0
def helper(x, power=2):
    return x**power
class Scale:
    def by(self, x):
        return 3 * x + self[x]
    def __getitem__(self, x):
        return x - 5
def outer(shift):
    def measure(r):
        if r:
            return [helper(r) > LEVEL + shift for _ in NODES], np.mean(Scale().by(r), axis=0)
        return measure(r)
    return measure
measure = outer(1)
"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("        if r:", '        """Says more."""\n\n        # why\n        if (r):', True),
        ('"B"}, 0', '"B"}, 1', True),
        ("[0.1]", "[0.2]", False),
        ('"B"', '"C"', False),
        ("x**power", "x*power", False),
        ("power=2", "power=3", False),
        ("3 * x", "4 * x", False),
        ("x - 5", "x - 6", False),
        ("outer(1)", "outer(2)", False),
        ("axis=", "out=", False),
        ("np.mean", "np.median", False),
        (" > ", " < ", False),
    ],
)
def test_a_function_is_known_by_all_that_it_uses(old, new, same, tmp_path):
    digests = []
    for k, source in enumerate([SOURCE, SOURCE.replace(old, new)]):
        measure = loaded(tmp_path / f"{k}.py", source)["measure"]
        digests.append((fingerprint(measure), portable_fingerprint(measure)))
    assert old in SOURCE
    assert [first == second for first, second in zip(*digests, strict=True)] == [same, same]


def loaded(path, source):
    path.write_text(source)
    exec(compile(source, str(path), "exec"), names := {"__name__": "__main__"})
    return names


def test_syntax_counts_only_where_it_is_that_of_the_function(tmp_path):
    names = loaded(tmp_path / "two.py", "first, second = lambda r: 1, lambda r: 2")
    assert portable_fingerprint(names["first"]) != portable_fingerprint(names["second"])
    stale = loaded(tmp_path / "edited.py", "def measure(r): return 1")["measure"]
    (tmp_path / "edited.py").write_text("def measure(r): return 2")
    assert portable_fingerprint(stale) is None


@pytest.mark.slow
def test_a_sweep_over_a_users_code_resumes_under_another_python(tmp_path):
    other = os.environ.get("CLINC_OTHER_PYTHON")
    if not other:
        pytest.skip("CLINC_OTHER_PYTHON does not name a second Python that has clinc")
    script = Path(shutil.copy(FROZEN / "script.py", tmp_path))
    runpy.run_path(str(script))["sweep"](tmp_path / "out")
    log = (tmp_path / "out/points.log").read_bytes()
    resume = [other, "-B", "-c", "import script; script.sweep('out')"]
    subprocess.run(resume, cwd=tmp_path, check=True)
    assert (tmp_path / "out/points.log").read_bytes() == log
    script.write_text(script.read_text().replace("power=2", "power=3"))
    refused = subprocess.run(resume, cwd=tmp_path, capture_output=True, text=True)
    assert "what has changed: the measure." in refused.stderr


@pytest.mark.parametrize(
    "source",
    [
        "import lab.tools\ndef measure(r): return lab.tools.used(r)",
        "def measure(r):\n from lab.tools import used\n return used(r)",
        "def measure(r):\n from lab import tools\n return tools.used(r)",
        "from lab.near import measure",
    ],
)
def test_a_function_is_known_by_what_it_uses_of_the_users_package(tmp_path, monkeypatch, source):
    (lab := tmp_path / "lab").mkdir()
    (lab / "__init__.py").touch()
    (lab / "near.py").write_text("def measure(r):\n from .tools import used\n return used(r)")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def digest(used, unused):
        (lab / "tools.py").write_text(f"used = lambda r: {used}\nunused = {unused}")
        exec(source, names := {"__name__": "__main__"})
        found = fingerprint(names["measure"])
        for name in ("lab", "lab.tools", "lab.near"):
            sys.modules.pop(name, None)
        return found

    first, changed = digest(1, 1), digest(2, 1)
    assert matches(first, digest(1, 2))
    assert not matches(first, changed)
    assert matches(first.partition("+")[0], first)


def test_a_folder_without_the_second_part_of_a_digest_resumes(tmp_path, simulated):
    class Gains:
        def __getitem__(self, node):
            return 2

    sweep(tmp_path, measure=(measure := lambda _: Gains()["A"]))
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    manifest["specification"]["the measure"], _ = fingerprint(measure).split("+")
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    sweep(tmp_path, measure=measure)
    assert simulated == [0, 1, 2, 3]


def test_a_second_driver_is_turned_away(tmp_path):
    with pytest.warns(ClincWarning, match="Another sweep is running"):
        sweep(tmp_path, measure=lambda _: sweep(tmp_path, overwrite=True))
    assert len((tmp_path / "points.log").read_text().splitlines()) == 4


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("sweep.csv", "mine", "sweep.csv exists"),
        ("sweep.json", "[]", "is not a sweep's"),
        ("sweep.json", '{"format_version": 2}', "Upgrade clinc"),
    ],
)
def test_other_files_are_not_overwritten(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ClincError, match=message):
        sweep(tmp_path)
    assert (tmp_path / name).read_text() == text


def test_a_sweep_of_format_version_1_opens(command, tmp_path, simulated):
    """Never make these files again: they stand for what users have stored."""
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    assert json.loads(Path("stored/sweep.json").read_text())["format_version"] == 1
    Path("stored/sweep.csv").unlink()
    found = command("sweep experiment.toml -o stored --json")
    # At the larger scale, the loop is unstable in both models unless B is controlled.
    assert (found["resumed"], found["failed"], simulated) == (16, 6, [])
    assert Path("stored/sweep.csv").read_text() == (FROZEN / "stored/sweep.csv").read_text()


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="Digests hold 3.11's instructions")
def test_a_sweep_of_format_version_1_over_a_users_code_resumes(tmp_path, simulated):
    """Never make these files again: they stand for what users have stored."""
    shutil.copytree(FROZEN / "scripted", tmp_path, dirs_exist_ok=True)
    (tmp_path / "sweep.csv").unlink()
    runpy.run_path(str(FROZEN / "script.py"))["sweep"](tmp_path)
    assert simulated == []
    assert (tmp_path / "sweep.csv").read_text() == (FROZEN / "scripted/sweep.csv").read_text()


def test_an_experiment_file_of_format_version_1_opens():
    planned = plan_study(read_experiment(FROZEN / "experiment.toml"))
    assert list(planned["slow"]) == ["passive", "open", "closed", "replay"]
    closed = planned["gaussian"]["closed"]
    assert closed.circuit == Circuit([("A", "B", 4, "2ms"), ("B", "A", 3, "2ms")]).scaled(0.1)
    assert (closed.seed, closed.samples, closed.trials) == (5, 20, 2)
    assert closed.interventions[0].controller == clinc.PID(2, 10, limits=(-5, 5))
