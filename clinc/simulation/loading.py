"""Importing Brian2 on demand. It takes seconds, which bad input need not wait for."""

import importlib
import sys
import warnings


def load_brian() -> None:
    """Import Brian2 without its hooks, which would present all errors and warnings as its own.

    The first call must come from the main thread, because Brian2 sets a signal handler.
    """
    hooks = sys.excepthook, warnings.showwarning
    importlib.import_module("brian2")
    sys.excepthook, warnings.showwarning = hooks
