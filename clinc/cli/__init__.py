"""The `clinc` command."""

import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from clinc._base.errors import ClincError, ClincWarning
from clinc.cli.app import app
from clinc.cli.outputs import unsaved

__all__ = ["main"]

# Each module adds its commands to the help, in this order. They reach the library through
# `clinc`, which loads only what is used.
_MODULES = (
    "simulate",
    "sweep",
    "screen",
    "identify",
    "infer",
    "connectome",
    "linear",
    "response",
    "reduce",
)
for _module in _MODULES:
    import_module(f"clinc.cli.{_module}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and one message; notes go to standard error."""
    said = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Note: {message}", file=sys.stderr)

    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    # Unwinding on SIGTERM removes half-written files and stops the compiled program.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ClincWarning)
            warnings.showwarning = show
            _run(arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (ClincError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'Out of memory. Record less.'}", file=sys.stderr)
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(arguments: Sequence[str] | None) -> None:
    """Run the command, and then raise what it could not write, its own output included."""
    unsaved.clear()
    logging.raiseExceptions = False  # Brian2 keeps a log, and would complain of a full disk
    try:
        app(args=arguments, prog_name="clinc")
    except SystemExit as done:
        if unsaved and not done.code:
            raise ClincError(" ".join(map(str, unsaved))) from None
        raise
    finally:
        try:
            sys.stdout.flush()
        except OSError:  # or Python would try again as it exits, and print a traceback
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise
