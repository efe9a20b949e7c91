"""The package as a user gets it: in a fresh environment, outside the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_committed_package_installs_and_runs_the_demo(tmp_path, source):
    """The wheel goes into this Python, and the git URL into CLINC_NEWEST_PYTHON."""
    if not (ROOT / ".git").exists():
        pytest.skip("not a git checkout")
    if source == "wheel":
        call("git", "clone", "-q", ROOT, tmp_path / "clone")
        call(sys.executable, "-m", "build", "-o", tmp_path / "dist", tmp_path / "clone")
        python, package = sys.executable, next((tmp_path / "dist").glob("*.whl"))
    else:
        python, package = (
            os.environ.get("CLINC_NEWEST_PYTHON", sys.executable),
            f"git+{ROOT.as_uri()}",
        )
    call(python, "-m", "venv", tmp_path / "env")
    call(tmp_path / "env/bin/pip", "install", "-q", package)
    home = tmp_path / "my work"
    home.mkdir()

    results = json.loads(call(tmp_path / "env/bin/clinc", "demo", "--json", cwd=home))

    assert [model["plausible"] for model in results["models"].values()] == [["both"], ["both"]]
    assert (home / results["report"]).stat().st_size > 100_000
    call(tmp_path / "env/bin/clinc", "export", "A->B", "-o", "project", cwd=home)
    assert "Wrote" in call("make", "run", cwd=home / "project")
