"""The experiment file that `clinc demo` runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clinc._base.errors import note
from clinc.datasets import DEMO
from clinc.simulation.compiler import find_compiler


@contextmanager
def demo_file() -> Iterator[Path]:
    """Yield the bundled experiment, with a warning if it will be slow."""
    if not find_compiler():
        note("Without a C++ compiler the demo takes a few minutes.")
    yield DEMO
