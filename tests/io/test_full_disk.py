"""A write that fails gives one message and status 2, and costs neither the old nor the new."""

import errno
import json
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import clinc
from clinc import ClincError, ClincWarning
from clinc.io.atomic import atomic_folder

PAIR = clinc.Circuit.parse("A->B")
STATIC = '"A->B" --model contemporaneous --samples 2000 --seed 1'
EXPERIMENT = "[circuit]\nsource = 'A->B'\n[models.contemporaneous]\n[simulation]\nsamples = 200\n"
slow = pytest.mark.slow


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.fixture
def fill(monkeypatch, tmp_path):
    """Make all that is written under `full` fail as it is flushed. Other folders have room."""
    (tmp_path / "full").mkdir()
    (tmp_path / "spare").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "spare"))

    def fsync(descriptor):
        written = os.fstat(descriptor)
        if any(os.path.samestat(written, path.stat()) for path in (tmp_path / "full").rglob("*")):
            no_space()

    return lambda: monkeypatch.setattr(os, "fsync", fsync)


def contents(path):
    files = [path] if path.is_file() else path.rglob("*")
    return {file.relative_to(path): file.read_bytes() for file in files if file.is_file()}


@pytest.mark.parametrize(
    ("line", "name", "is_rescued"),
    [
        (f"simulate {STATIC} -o", "r.nc", True),
        (f"simulate {STATIC} -o", "r.csv", True),
        ('linear "A->B" -o', "modes.csv", True),
        pytest.param('linear "A->B" --plot', "modes.png", False, marks=slow),
        pytest.param("infer given.nc --report", "wiring.html", True, marks=slow),
        pytest.param("run e.toml -o", "study", True, marks=slow),
        pytest.param(
            "reduce --preset fig3e --units 20 --modes 2 --duration 20ms -o",
            "reduced",
            True,
            marks=slow,
        ),
        ('export "A->B" -o', "project", False),
        ("sweep e.toml -o", "swept", False),
    ],
)
def test_the_old_file_stays_and_the_result_goes_elsewhere(command, fill, line, name, is_rescued):
    Path("e.toml").write_text(EXPERIMENT)
    command(f"simulate {STATIC} -o given.nc")
    command(f"{line} full/{name}")
    before, old = contents(Path("full")), contents(Path("full", name))
    fill()
    message = command(f"{line} full/{name} --force", status=2)
    assert message.count("Error:") == 1 and ".clinc-" not in message
    assert re.search(f"Cannot write full/{name}.*: No space left on device", message)
    assert contents(Path("full")) == before
    if is_rescued:
        spare = Path(re.search(r"saved as (\S+) instead", message)[1])
        assert contents(spare).keys() == old.keys()
        assert spare.is_dir() or spare.suffix == ".html" or contents(spare) == old


def limited(line, limit, folder, **streams):
    """Run a command in a process whose files cannot grow beyond `limit` bytes."""
    script = (
        "import resource, sys; from clinc.cli import main\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit})); main(sys.argv[1:])"
    )
    homes = dict.fromkeys(["TMPDIR", "XDG_DATA_HOME", "CLINC_CACHE_DIR"], str(folder / "spare"))
    (folder / "spare").mkdir(exist_ok=True)
    done = subprocess.run(
        [sys.executable, "-B", "-c", script, *shlex.split(line)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams,
        cwd=folder,
        env=os.environ | homes,
        text=True,
    )
    done.stderr = re.sub(r"(?m)^[\w ,]+: \d+%.*\n", "", done.stderr)  # progress, on a slow machine
    return done


@slow
def test_netcdf_that_fits_nowhere_is_one_message(tmp_path):
    (tmp_path / "r.nc").write_text("earlier")
    done = limited('simulate "A->B" --duration 0.1s --seed 1 -o r.nc --force', 3000, tmp_path)
    *notes, error = done.stderr.splitlines()
    assert (done.returncode, len(notes)) == (2, 1) and "numpy back end" in notes[0]
    assert re.match("Error: Cannot write r.nc: File too large.*--seed 1 gives", error)
    assert (tmp_path / "r.nc").read_text() == "earlier"
    assert not [*tmp_path.glob(".clinc-*"), *tmp_path.glob("spare/**/clinc-*")]


@slow
def test_output_that_cannot_be_written_is_one_message(tmp_path):
    with (tmp_path / "printed").open("w") as file:
        done = limited('predict "A->B"', 10, tmp_path, stdout=file)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


@slow
def test_a_sweep_whose_log_fills_up_resumes(tmp_path, command):
    Path("e.toml").write_text(EXPERIMENT + "[sweep]\nweight = { from = 0, to = 1, count = 30 }")
    done = limited("sweep e.toml -o out", 3000, tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "to resume" in done.stderr
    assert 0 < command("sweep e.toml -o out --json")["resumed"] < 30
    command("sweep e.toml -o whole")
    assert pd.read_csv("out/sweep.csv").equals(pd.read_csv("whole/sweep.csv"))


def test_a_result_is_printed_though_its_table_cannot_be_saved(tmp_path, fill, capsys):
    fill()
    with pytest.raises(SystemExit, match="2"):
        clinc.cli.main(["linear", "A->B", "--json", "-o", str(tmp_path / "full/modes.csv")])
    assert json.loads(capsys.readouterr().out)


def test_a_full_cache_stops_no_run(tmp_path, fill, monkeypatch):
    monkeypatch.setenv("CLINC_CACHE_DIR", str(tmp_path / "full"))
    fill()
    with pytest.warns(ClincWarning, match=r"Cannot keep builds .* \(No space left on device\)"):
        found = clinc.simulate(PAIR, duration="5ms", seed=1, backend="cpp")
    expected = clinc.simulate(PAIR, duration="5ms", seed=1, backend="numpy")
    np.testing.assert_allclose(found.activity, expected.activity)


def test_a_full_temporary_folder_leaves_numpy(monkeypatch):
    monkeypatch.setattr(Path, "write_text", no_space)
    with pytest.raises(ClincError, match="No space left on device.*TMPDIR"):
        clinc.simulate(PAIR, duration="50ms", backend="cpp")
    with pytest.warns(ClincWarning, match="numpy back end.*TMPDIR"):
        clinc.simulate(PAIR, duration="50ms")


@slow
def test_a_compiler_that_fails_cython_is_named(tmp_path, monkeypatch):
    (compiler := tmp_path / "c++").write_text('#!/bin/sh\ntest "$1" = --version && echo broken\n')
    compiler.chmod(0o755)
    for name in ("CC", "CXX"):
        monkeypatch.setenv(name, str(compiler))
    monkeypatch.setitem(
        pytest.importorskip("brian2").prefs, "codegen.runtime.cython.cache_dir", str(tmp_path)
    )
    with pytest.raises(ClincError, match="Cython could not build"):
        clinc.simulate(PAIR, duration="1ms", backend="cython")


@pytest.mark.parametrize("failing", range(4))
def test_a_folder_is_never_left_half_new(tmp_path, monkeypatch, failing):
    for name in "ab":
        (tmp_path / name).write_text("old")
    moves, replace = iter(range(99)), Path.replace
    monkeypatch.setattr(
        Path, "replace", lambda *paths: no_space() if next(moves) == failing else replace(*paths)
    )
    with pytest.raises(ClincError, match="No space"), atomic_folder(tmp_path, True) as staged:
        for name in "ab":
            (staged / name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(
        "ab", "old"
    )
