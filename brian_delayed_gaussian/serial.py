"""An operation that keeps to one thread."""

from typing import Any

from brian2 import CodeRunner, prefs

_THREADS = "devices.cpp_standalone.openmp_threads"


class SerialRunner(CodeRunner):
    """Like `run_regularly`, but safe for code in which several elements add to one value.

    Under OpenMP, Brian shares such a loop among threads, which then lose each other's terms.
    """

    def before_run(self, run_namespace: dict[str, Any]) -> None:
        """Generate the code as if OpenMP were off. The rest of the network keeps its threads."""
        threads, prefs[_THREADS] = prefs[_THREADS], 0
        try:
            super().before_run(run_namespace)
        finally:
            prefs[_THREADS] = threads
