"""The experiment file that `clinc demo` runs."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clinc._base.errors import note
from clinc.datasets import DEMO
from clinc.simulation.compiler import find_compiler

# The numpy back end pays by the step, and little for more trials at once.
_FEWER_STEPS = 'duration = "2s"\ntrials = 30\ndt = "0.2ms"\n'


@contextmanager
def demo_file() -> Iterator[Path]:
    """Yield the bundled experiment; without a compiler, a copy with a tenth of its steps."""
    if find_compiler():
        yield DEMO
        return
    note(
        "Without a C++ compiler the demo takes a few minutes. To keep it so short, each condition "
        "runs as 30 trials of 2 s in place of 6 of 10 s, and in steps of 0.2 ms in place of 0.1 ms."
    )
    text = re.sub(r"duration = .*\ntrials = .*\n", _FEWER_STEPS, DEMO.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, DEMO.name)
        copy.write_text(text, encoding="utf-8")
        yield copy
