"""Progress on standard error, shown only once work has taken a while."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress, TaskID

_QUIET_SECONDS = 1.5
_LOG_INTERVAL = 10.0
_SHOWING = threading.Lock()

Report = Callable[[float], None]


@contextmanager
def progress_bar(label: str, enabled: bool = True) -> Iterator[Report]:
    """Yield a function that takes the fraction done: a bar in a terminal, else a line at times."""
    # Work inside other work stays silent: a terminal shows one bar at a time.
    if not enabled or not _SHOWING.acquire(blocking=False):
        yield lambda fraction: None
        return
    began = time.monotonic()
    due = began + _QUIET_SECONDS
    bar: Progress | None = None  # made late, since most work is over before it would show
    task: TaskID | None = None

    with ExitStack() as stack:
        stack.callback(_SHOWING.release)

        def report(fraction: float) -> None:
            nonlocal due, bar, task
            now = time.monotonic()
            if now < due:
                return
            bar = bar or Progress(console=Console(stderr=True), transient=True)
            live = bar.console.is_terminal or bar.console.is_jupyter
            if not live and now < began + _LOG_INTERVAL:
                due = began + _LOG_INTERVAL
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
