"""Progress on standard error, shown only once work has taken a while."""

import html
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, TaskProgressColumn

_QUIET_SECONDS = 1.5
_LOG_INTERVAL = 10.0
_SHOWING = threading.Lock()

Report = Callable[[float], None]
_Draw = Callable[[float, str], None]  # takes the fraction done and the time left


@contextmanager
def progress_bar(label: str, enabled: bool = True) -> Iterator[Report]:
    """Yield a function that takes the fraction done: a bar in a terminal, else a line at times."""
    # Work inside other work stays silent: a terminal shows one bar at a time.
    if not enabled or not _SHOWING.acquire(blocking=False):
        yield lambda fraction: None
        return
    began = time.monotonic()
    due = began + _QUIET_SECONDS
    draw: _Draw | None = None  # made late, since most work is over before it would show

    with ExitStack() as stack:
        stack.callback(_SHOWING.release)

        def report(fraction: float) -> None:
            nonlocal due, draw
            now = time.monotonic()
            if now < due:
                return
            left = _time_left(now - began, fraction)
            if draw is None and _is_live(console := Console(stderr=True)):
                bar = _notebook_bar(label) if console.is_jupyter else _terminal_bar(label, console)
                draw = stack.enter_context(bar)
            if draw is not None:
                due = now + 0.1
                draw(fraction, left)
            elif now < began + _LOG_INTERVAL:
                due = began + _LOG_INTERVAL
            else:
                due = now + _LOG_INTERVAL
                print(_line(label, fraction, left), file=sys.stderr)

        yield report


@contextmanager
def compiling_shown(enabled: bool = True) -> Iterator[None]:
    """If Numba has to compile within the block, say so once, in a terminal or a notebook."""
    from numba.core import event

    class Notice(event.Listener):
        said = not enabled

        def on_start(self, _: object) -> None:
            if not self.said and _is_live(console := Console(stderr=True)):
                console.print("Compiling for first use, which takes some seconds")
            self.said = True

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


@contextmanager
def _terminal_bar(label: str, console: Console) -> Iterator[_Draw]:
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[left]}"
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(escape(label), total=1, left="")
        yield lambda fraction, left: bar.update(task, completed=fraction, left=left)


@contextmanager
def _notebook_bar(label: str) -> Iterator[_Draw]:
    """Rich's own bar would need ipywidgets, which a plain kernel lacks."""
    from IPython.display import display

    def draw(fraction: float, left: str) -> None:
        text = _line(label, fraction, left)
        bar = f'<progress value="{fraction:.3f}"></progress> {html.escape(text)}'
        handle.update({"text/plain": text, "text/html": bar}, raw=True)

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    try:
        yield draw
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _line(label: str, fraction: float, left: str) -> str:
    return f"{label}: {fraction:.0%}{left and ', '}{left}"


def _is_live(console: Console) -> bool:
    return console.is_terminal or console.is_jupyter


def _time_left(elapsed: float, fraction: float) -> str:
    if fraction <= 0:
        return ""
    left = max(elapsed * (1 / fraction - 1), 0)
    if left < 120:
        return f"{left:.0f} s left"
    return f"{left / 60:.0f} min left" if left < 7200 else f"{left / 3600:.1f} h left"
