"""Run a page's examples in order, and hold what they print against what the page shows.

Usage: python tools/manual/examples.py [--renew] PAGE

A `python` block is run, and a `text` block right after it is its output. A `console` block has
commands after `$ `, each followed by its output. In an output, `...` stands for anything. `--renew`
rewrites the outputs that differ, and the pictures that the examples draw and the page shows.
"""

import argparse
import contextlib
import doctest
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<shown>.*?)^```\n)?"
    r"|^```console\n(?P<session>.*?)^```\n",
    re.S | re.M,
)
_COMMAND = re.compile(r"^\$ (?P<code>(?:.*\\\n)*.*\n)(?P<shown>(?:(?!\$ ).*\n)*)", re.M)
_LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


class Example(NamedTuple):
    """Code, and where on the page its output stands, if it does."""

    code: str
    is_command: bool
    shown: slice | None


def examples_of(text: str) -> Iterator[Example]:
    """In the order of the page."""
    for block in _BLOCK.finditer(text):
        if block["session"] is None:
            shown = None if block["shown"] is None else slice(*block.span("shown"))
            yield Example(block["code"], False, shown)
            continue
        for command in _COMMAND.finditer(text, *block.span("session")):
            yield Example(command["code"], True, slice(*command.span("shown")))


def printed_by(example: Example, names: dict[str, Any]) -> str:
    """Its standard output. Python blocks share `names`, and all share the working folder."""
    if example.is_command:
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "COLUMNS": "100", "PYTHONUTF8": "1"}
        return subprocess.check_output(example.code, shell=True, env=environment, encoding="utf-8")
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(example.code, "example", "exec"), names)
    return output.getvalue()


def check(page: Path, renew: bool) -> bool:
    """Whether the page shows what its examples print."""
    text, main = page.read_text("utf-8"), {"__name__": "__main__"}
    stale = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in examples_of(text):
            printed = re.sub(r" +\n", "\n", printed_by(example, main))
            if example.shown is None:
                continue
            if not doctest.OutputChecker().check_output(text[example.shown], printed, _LOOSELY):
                print(f"{page.name}:\n{example.code}shows\n{text[example.shown]}prints\n{printed}")
                stale.append((example.shown, printed))
        if not renew:
            return not stale
        for picture in re.findall(r"!\[[^]]*\]\(([\w-]+\.png)\)", text):
            if Path(picture).exists():
                shutil.copy(picture, page.parent)
    for shown, printed in reversed(stale):
        text = text[: shown.start] + printed + text[shown.stop :]
    page.write_text(text, "utf-8")
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    parser.add_argument("--renew", action="store_true")
    options = parser.parse_args()
    sys.exit(not check(options.page.resolve(), options.renew))
