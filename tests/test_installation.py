"""The committed package as a user gets it: in a fresh environment, outside the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from clinc.cli.app import app

ROOT = Path(__file__).parents[1]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (ROOT / ".git").exists(), reason="not a git checkout"),
]
# Root writes to a read-only folder, unless it gives up the capability to.
AS_A_USER = (
    ["setpriv", "--bounding-set=-dac_override"]
    if shutil.which("setpriv") and os.geteuid() == 0
    else []
)


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def home(tmp_path):
    """A user's folder with an awkward name, for the environment, the caches and the work."""
    home = tmp_path / "Zoë's lab 神経"
    (home / "temporary files").mkdir(parents=True)
    yield home
    call("chmod", "-R", "u+w", home)
    shutil.rmtree(home / "env", ignore_errors=True)  # it is large, and pytest keeps old folders


def installed(home, python, package, **variables):
    """Install into a folder that is then read-only, and give a function that runs `clinc`."""
    call(python, "-m", "venv", home / "env")
    call(home / "env/bin/python", "-m", "pip", "install", "-q", package)
    call("chmod", "-R", "a-w", home / "env")
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "TMPDIR": str(home / "temporary files"),
        "COLUMNS": "200",
        "OMP_NUM_THREADS": "1",
    } | variables
    command = [*AS_A_USER, "env", "-i", *map("=".join, environment.items()), home / "env/bin/clinc"]
    return lambda *arguments: call(*command, *arguments, cwd=home)


def named(demo):
    return [model["named"] for model in json.loads(demo.stdout)["models"].values()]


def test_from_a_wheel_the_demo_and_the_example_in_each_help_work(tmp_path, home):
    call("git", "clone", "-q", ROOT, tmp_path / "clone")
    call(sys.executable, "-m", "build", "-o", tmp_path / "dist", tmp_path / "clone")
    clinc = installed(home, sys.executable, next((tmp_path / "dist").glob("*.whl")))

    demo = clinc("demo", "-o", "demo", "--json")
    assert named(demo) == ["RIM excites AIB"]
    assert "Note:" not in demo.stderr
    assert (home / "demo/report.html").stat().st_size > 100_000

    (home / "small.toml").write_text('circuit.source = "A->B"\nsweep.weight = [0.3, 0.6]')
    swept = json.loads(clinc("sweep", "small.toml", "-o", "swept", "--workers=2", "--json").stdout)
    assert (swept["points"], swept["failed"]) == (2, 0)

    shown = ("demo", "run", "sweep")
    for name in (name for name in get_command(app).commands if name not in shown):
        example = re.search(r"Example: clinc (.*)", clinc(name, "--help").stdout)[1]
        assert json.loads(clinc(*shlex.split(example), "--json").stdout)
    call("make", "run", cwd=home / "project")
    assert (home / "project/results/recording.csv").read_text().startswith("trial,time,A,B,C\n0,")
    assert not list((home / "env").rglob("*.nbi")) or (os.geteuid() == 0 and not AS_A_USER)


def test_from_a_git_url_the_demo_works_on_the_newest_python_without_a_compiler(home):
    python = os.environ.get("CLINC_NEWEST_PYTHON", sys.executable)
    clinc = installed(home, python, f"git+{ROOT.as_uri()}", PATH=str(home / "env/bin"))

    demo = clinc("demo", "--json")

    assert demo.stderr.startswith("Note: Without a C++ compiler the demo takes a few minutes.")
    assert named(demo) == ["RIM excites AIB"]
