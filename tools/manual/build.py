"""Build the manual as a site in build/manual, without the network. A warning is an error.

The pages are plain Markdown. What Sphinx needs besides is written here, into a copy of them.
"""

import re
import shutil
import sys
from pathlib import Path

import reference
from sphinx.cmd.build import main as sphinx

ROOT = Path(__file__).resolve().parents[2]
# All that the pages link to.
_FOLDERS = ("docs", "figures", "experiments", "clinc/datasets")
_FILES = ("CONTRIBUTING.md", "CITATION.cff")
_GENERATED = "Reference"  # the section that gains the generated pages


def build(site: Path) -> int:
    """Return Sphinx's exit status."""
    source = site.with_name(f"{site.name}-source")
    for old in (source, site):
        shutil.rmtree(old, ignore_errors=True)
    for folder in _FOLDERS:
        shutil.copytree(ROOT / folder, source / folder)
    for name in _FILES:
        shutil.copy(ROOT / name, source / name)
    reference.write_api(source / "reference")
    reference.write_commands(source / "reference")
    _write_sections(source)
    options = ["-q", "-W", "--keep-going", "-c", str(Path(__file__).parent)]
    return sphinx([*options, "-d", str(source / "_doctrees"), str(source), str(site)])


def _write_sections(source: Path) -> None:
    """The README is the front page, and each part of its "Manual" a section of the site."""
    readme = (ROOT / "README.md").read_text("utf-8")
    sections = []
    for title, body in re.findall(r"^### (.+)\n\n((?:\|.*\n)+)", readme, re.M):
        pages = re.findall(r"^\| \[[^]]+\]\(([^)]+)\.md\)", body, re.M)
        if title == _GENERATED:
            pages = ["reference/api", "reference/commands", *pages]
            body += "| [Functions and classes](reference/api.rst) | Every public name |\n"
            body += "| [Commands](reference/commands.md) | Every option |\n"
        sections.append(title.lower().replace(" ", "-"))
        text = f"# {title}\n\n{body}\n{_hidden_contents(pages)}"
        (source / f"{sections[-1]}.md").write_text(text, "utf-8")
    (source / "index.md").write_text(f"{readme}\n{_hidden_contents(sections)}", "utf-8")


def _hidden_contents(pages: list[str]) -> str:
    return "\n".join(["```{toctree}", ":hidden:", *pages, "```\n"])


if __name__ == "__main__":
    folder = Path(sys.argv[1]) / "manual" if sys.argv[1:] else ROOT / "build" / "manual"
    status = build(folder)
    if not status:
        print(f"Open {folder / 'index.html'}")
    sys.exit(status)
