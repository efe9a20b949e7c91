"""The examples in the README and the manual run, page by page, and their assertions hold."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "figures/README.md"]


def examples(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.parent == ROOT else pytest.mark.slow)
        for page in PAGES
        if examples(page, "python")
    ],
)
def test_python_examples(page, tmp_path):
    assert "assert" in examples(page, "python")
    (tmp_path / "example.py").write_text(examples(page, "python"), "utf-8")
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted((ROOT / "tests/released_examples").glob("*.txt")), ids=lambda path: path.stem
)
def test_the_examples_of_the_first_release_still_run(script, tmp_path):
    """They are frozen. If one fails, so does a program that a user wrote from that manual."""
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)


@pytest.mark.slow
def test_the_command_line_example_names_its_circuit(tmp_path):
    script = examples(ROOT / "docs/command-line.md", "sh").replace("-o ", "--seed 1 -o ")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    assert "|r| > 0.1: chain\n" in subprocess.check_output(["sh", "-ec", script], **options)


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    if not (anchor and target.exists()):
        return target.exists()
    headings = re.findall(r"^#+ (.+)", target.read_text("utf-8"), re.M)
    return anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_links_lead_to_files():
    prose = {page: re.sub(r"`[^`\n]*`", "", page.read_text("utf-8")) for page in PAGES}
    links = [
        (p, target) for p in PAGES for target in re.findall(r"\]\((?!http)([^)]+)\)", prose[p])
    ]
    assert links
    assert [target for page, target in links if not leads_somewhere(page, target)] == []
