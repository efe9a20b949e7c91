"""Progress on standard error, shown only once work has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TaskID

_QUIET_SECONDS = 1.5
_LOG_INTERVAL = 10.0

Report = Callable[[float], None]


@contextmanager
def progress_bar(label: str, enabled: bool = True) -> Iterator[Report]:
    """Yield a function that takes the fraction done: a bar in a terminal, else a line at times."""
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    began = time.monotonic()
    due = began + (_QUIET_SECONDS if live else _LOG_INTERVAL)
    bar = Progress(console=console, transient=True)
    task: TaskID | None = None

    with ExitStack() as stack:

        def report(fraction: float) -> None:
            nonlocal due, task
            now = time.monotonic()
            if not enabled or now < due:
                return
            due = now + (0.1 if live else _LOG_INTERVAL)
            if live:
                if task is None:
                    task = stack.enter_context(bar).add_task(escape(label), total=1)
                bar.update(task, completed=fraction)
            else:
                left = f", {(now - began) * (1 / fraction - 1):.0f} s left" if fraction else ""
                print(f"{label}: {fraction:.0%}{left}", file=sys.stderr)

        yield report
