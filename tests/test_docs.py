"""The examples in the README and the manual run, page by page, and print what they show."""

import doctest
import importlib
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md")), ROOT / "figures/README.md"]
RUN_EXAMPLES = [sys.executable, ROOT / "tools/manual/examples.py"]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("clinc", "brian_delayed_gaussian")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def examples(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.parent == ROOT else pytest.mark.slow)
        for page in PAGES
        if examples(page, "python") or examples(page, "console")
    ],
)
def test_a_pages_examples_print_what_it_shows(page):
    assert "assert" in examples(page, "python") or examples(page, "(?:text|console)")
    subprocess.run([*RUN_EXAMPLES, page], check=True)


def test_an_output_that_is_out_of_date_fails_until_it_is_renewed(tmp_path):
    page = tmp_path / "page.md"
    text = "```python\nx = 2\n```\n```python\nprint(x)\n```\n\n```text\n{}\n```\n"
    text += "```console\n$ echo one \\\n two\none ...\n$ echo {}\n{}\n```\n"
    page.write_text(text.format(3, "a", "b"))
    assert subprocess.run([*RUN_EXAMPLES, page], capture_output=True).returncode == 1
    subprocess.run([*RUN_EXAMPLES, page, "--renew"], check=True)
    assert page.read_text() == text.format(2, "a", "a")


@pytest.mark.slow
@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_a_modules_docstrings_print_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loosely = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # notes go to standard error, which no example shows
        outcome = doctest.testmod(importlib.import_module(module), optionflags=loosely)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.slow
def test_the_site_builds_without_a_warning_and_needs_no_network(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/manual/build.py", tmp_path], check=True)
    pages = [path.read_text("utf-8") for path in (tmp_path / "manual").rglob("*.html")]
    assert not any(re.search(r'<(script|link|img)[^>]* (src|href)="http', page) for page in pages)
    assert "--spill-width" in (tmp_path / "manual/reference/commands/infer.html").read_text("utf-8")
    assert "min_weight" in (tmp_path / "manual/reference/api/clinc.infer.html").read_text("utf-8")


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
