"""Borrowing Brian's global device and preferences, and handing them back unchanged."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from brian2 import prefs

from clinc.simulation.internals import require_runtime, swap_device

_LOCK = threading.RLock()
_PREFERENCES = {
    "core.default_float_dtype": np.float64,
    "core.default_integer_dtype": np.int32,
    "core.stop_on_keyboard_interrupt": False,  # an interrupt must not look like a short recording
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
    "legacy.refractory_timing": False,
    "devices.cpp_standalone.openmp_threads": 0,
    "codegen.cpp.headers": [],
    # Without fast-math or fused multiplies, back ends and processors agree.
    "codegen.cpp.extra_compile_args": ["-w", "-O3", "-ffp-contract=off", "-std=c++17"],
}


@contextmanager
def borrowed(device: Any, target: str = "numpy") -> Iterator[None]:
    """Make `device` the active one, with the preferences on which our results rest."""
    require_runtime()
    known = {name: value for name, value in _PREFERENCES.items() if name in prefs}
    wanted = known | {"codegen.target": target}
    with _LOCK:
        previous = {name: prefs[name] for name in wanted}
        previous_device = swap_device(device)
        try:
            for name, value in wanted.items():
                prefs[name] = value
            if device.defaultclock is None:
                device.activate(build_on_run=False)
            yield
        finally:
            swap_device(previous_device)
            for name, value in previous.items():
                prefs[name] = value
