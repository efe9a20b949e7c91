"""Every figure has a script, and an entry in the index that quotes what the script prints."""

import os
import re
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from clinc import reduction

ROOT = Path(__file__).parents[1]
NAMES = sorted(path.stem for path in (ROOT / "experiments").glob("[a-z]*.py"))
NEEDS_DATA = "greens_atlas"
# These take seconds at their full size, and are not chaotic.
CHEAP = [
    "greens_derivative",
    "hypothesis_entropy",
    "linear_eigenvalues",
    "linear_fly_circuit",
    "open_loop_direction",
    "reduction_modes",
    "reorder_small_circuits",
]
ROUND_OFF = 1e-9
PLAIN = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)(%?)")


def sections():
    """The index's text for each image."""
    parts = (ROOT / "figures/README.md").read_text("utf-8").split("\n### ")[1:]
    return [(re.findall(r"!\[[^]]+\]\((\w+)\.png\)", part), part) for part in parts]


def numbers(text):
    """Each number with its digits, outside names such as T4a. A percentage is a fraction."""
    power = r"(?:·|(?<![\d.]))10(⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)"
    text = re.sub(power, lambda m: ("e" if "·" in m[0] else "1e") + m[1].translate(PLAIN), text)
    found = NUMBER.findall(re.sub(r"\]\([^)]*\)", "", text).replace("−", "-"))
    return [Decimal(digits.replace(",", "")).scaleb(-2 * len(percent)) for digits, percent in found]


def unprinted(quoted, printed):
    """The quoted numbers to which no printed one rounds."""
    known = numbers(printed)
    return [
        float(number)
        for number in numbers(quoted)
        if all(
            2 * abs(number - one) > Decimal(1).scaleb(number.as_tuple().exponent) for one in known
        )
    ]


def stored(name, folder=ROOT / "figures"):
    return (folder / f"{name}.txt").read_text("utf-8")


def run(*arguments, root=ROOT, **options):
    command = [sys.executable, root / "experiments" / "_run.py", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **options)


@pytest.fixture
def project(tmp_path):
    """The runner beside three scripts of the test's own."""
    scripts = {
        "good": "import os, sys; print(os.environ['OMP_NUM_THREADS'], 'thread', *sys.argv[1:])",
        "idle": "print('Skipped: there is no data.')",
        "wrong": "raise ValueError('the cause')",
    }
    (folder := tmp_path / "experiments").mkdir()
    for name in ("_run.py", "_options.py"):
        shutil.copy(ROOT / "experiments" / name, folder)
    for name, text in scripts.items():
        (folder / f"{name}.py").write_text(text)
    return tmp_path


def test_the_index_has_every_script_with_its_image_claim_result_and_verdict():
    listed = []
    for (name,), section in sections():
        assert f"(../experiments/{name}.py)" in section
        assert re.findall(r"^- \*\*(\w+)", section, re.M) == ["Claim", "Result", "Verdict"], name
        listed.append(name)
    assert sorted(listed) == NAMES == sorted(p.stem for p in (ROOT / "figures").glob("*.png"))


@pytest.mark.parametrize("name", NAMES)
def test_every_number_in_a_result_or_verdict_is_one_that_the_script_printed(name):
    (section,) = [text for images, text in sections() if images == [name]]
    quoted = section.split("- **Result")[1].split("\n## ")[0]
    remedy = f"Run `make figures FIGURES={name}`, and quote figures/{name}.txt."
    assert unprinted(quoted, stored(name)) == [], remedy


def test_a_quoted_number_must_agree_in_sign_and_in_every_digit_that_it_shows():
    printed = "T4a: r = 0.586, gain -0.061 over 3486 pairs; error 1.6e-10, residual 2.5e-02, 10.3%"
    agreeing = "r² of Tm9 is 0.59 or 0.6, −0.06, 3,486, 1.6·10⁻¹⁰, 2.5% and 10%; see [it](a.md#8)"
    assert unprinted(agreeing, printed) == []
    wrong = [0.58, 0.061, 3487, 1.6e-9, 1e-11, 0.25, 4]
    assert unprinted("0.58, 0.061, 3,487, 1.6·10⁻⁹, 10⁻¹¹, 25% and 4", printed) == wrong


def test_a_failure_is_reported_and_stops_nothing_else(project):
    done = run(root=project)
    assert done.returncode == 1
    assert "ValueError: the cause" in done.stdout
    printed = f"1 thread --output {project / 'figures'} --format png\n"
    assert printed in done.stdout
    assert "1 made, 1 skipped, 1 failed" in done.stdout
    assert {path.name: path.read_text() for path in (project / "figures").iterdir()} == {
        "good.txt": printed
    }


def test_a_quick_run_of_named_scripts_keeps_away_from_the_published_figures(project):
    done = run("--quick", "--format", "svg", "good", "idle", root=project)
    assert done.returncode == 0
    assert f"--output {project / 'build' / 'figures'} --format svg --quick" in done.stdout
    assert "1 made, 1 skipped, 0 failed" in done.stdout
    refused = run("--quick", "-o", project / "figures", root=project)
    assert refused.returncode == 2
    assert "would replace the figures" in refused.stderr


def test_an_unknown_name_gets_a_suggestion(project):
    done = run("god", root=project)
    assert done.returncode == 2
    assert "No figure 'god'. Choose from: good." in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_each_script_draws_its_figure_and_prints_numbers(name, tmp_path, request):
    if name == NEEDS_DATA:
        request.getfixturevalue("reference_data")
    done = run("--quick", name, "-o", tmp_path)
    assert done.returncode == 0, done.stdout
    printed = done.stdout.split(f"{name}: made\n")[1].split(f"\n\n{name} ")[0]
    assert re.search(r"\d", printed)
    with Image.open(tmp_path / f"{name}.png") as drawn:
        grey = np.asarray(drawn.convert("L"))
    with Image.open(ROOT / "figures" / f"{name}.png") as published:
        assert drawn.size == published.size
    assert 0.01 < np.mean(grey < 200) < 0.5
    border = np.r_[grey[0], grey[-1], grey[:, 0], grey[:, -1]]
    assert border.min() > 240, "something is cut off at the edge"


@pytest.mark.slow
@pytest.mark.parametrize("name", CHEAP)
def test_a_script_still_prints_what_is_stored(name, tmp_path):
    done = run(name, "-o", tmp_path)
    assert done.returncode == 0, done.stdout
    fresh, kept = (
        list(map(float, numbers(text))) for text in (stored(name, tmp_path), stored(name))
    )
    assert fresh == pytest.approx(kept, abs=ROUND_OFF)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "mark"), [("pdf", b"/FontFile2"), ("svg", b"<svg")])
def test_a_figure_is_written_for_print_on_request(kind, mark, tmp_path):
    name = "reorder_small_circuits"
    assert run(name, "--format", kind, "-o", tmp_path).returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {f"{name}.{kind}", f"{name}.txt"}
    assert mark in (tmp_path / f"{name}.{kind}").read_bytes()


@pytest.mark.slow
def test_the_coherence_grid_resumes_from_its_folder(tmp_path):
    script = ROOT / "experiments" / "reduction_coherence.py"
    command = [sys.executable, script, "--quick", "--grid", "1", "--modes", "3", "-o", tmp_path]
    runs = []
    for _ in range(2):
        subprocess.run(command, check=True, capture_output=True)
        kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/*/sweep.csv")}
        runs.append((kept, (tmp_path / "reduction_coherence.csv").read_text()))
    assert runs[0] == runs[1]
    assert len(kept) == 2
    assert len(runs[0][1].splitlines()) == 1 + 2 * (3 * 2 + 1)  # couplings × sizes, and a full run


@pytest.mark.slow
def test_the_stored_grid_has_the_errors_that_the_reductions_give():
    table = pd.read_csv(ROOT / "figures/reduction_coherence.csv")
    row = table.query("unit == 'Van der Pol' and coupling == 'derived' and modes == 3").iloc[-1]
    network = reduction.preset("fig3e", w=row["w"], K=row["local"], mu=row["mu"])
    few = reduction.ReducedNetwork(network, 3)
    found = reduction.compare(network, few, duration="100ms", dt="2.5us")
    assert found.table["coherence_total"][0] == pytest.approx(row["coherence_total"], rel=1e-3)


@pytest.mark.slow
def test_a_figure_without_its_data_is_skipped_and_says_how_to_get_it(tmp_path):
    environment = {key: value for key, value in os.environ.items() if key != "CLINC_REFERENCE_DATA"}
    done = run(NEEDS_DATA, "-o", tmp_path, env=environment)
    assert done.returncode == 0
    assert "pip install" in done.stdout
    assert "0 made, 1 skipped" in done.stdout
    assert not list(tmp_path.iterdir())
