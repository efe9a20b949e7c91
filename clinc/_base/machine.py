"""The machine's cores and memory, and the one limit on the size of an array."""

import os
from functools import cache
from pathlib import Path

import psutil

from clinc._base.errors import ClincError

MAX_VALUES = 2**29  # 4 GiB of floats, in one recording, result or working array
CHUNK_VALUES = 2**21  # work that can be done in pieces takes about this many at a time
_SMALL_VALUES = 2**24  # not worth asking the system about


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota and CLINC_THREADS."""
    return (
        min(_granted_cores(), thread_count())
        if os.environ.get("CLINC_THREADS")
        else _granted_cores()
    )


def thread_count() -> int:
    """For a compiled program: CLINC_THREADS, or else OMP_NUM_THREADS, or else all cores."""
    for name in ("CLINC_THREADS", "OMP_NUM_THREADS"):
        chosen = os.environ.get(name, "").strip()
        if chosen.isdecimal() and int(chosen) > 0:
            return int(chosen)
        if chosen and name == "CLINC_THREADS":
            raise ClincError(f"{name} is '{chosen}', expected a whole number, 1 or more.")
    return _granted_cores()


@cache
def _granted_cores() -> int:
    from joblib import cpu_count

    return int(cpu_count())


def available_memory() -> float:
    """Bytes that this process may still use, within a container's limit if there is one."""
    try:
        limit = float(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        limit = float("inf")
    return float(min(psutil.virtual_memory().available, limit))


def require_memory(needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes than are available."""
    available = available_memory()
    if needed > available:
        raise ClincError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, but {available / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )


def require_room(values: float, remedy: str, what: str = "This") -> None:
    """Refuse to make more than `MAX_VALUES` floats, or more than fit into memory."""
    if values > MAX_VALUES:
        raise ClincError(
            f"{what} is too large: it would hold {values:.3g} values, and the limit is "
            f"{MAX_VALUES:.3g} ({8 * MAX_VALUES / 2**30:g} GiB). {remedy}"
        )
    if values > _SMALL_VALUES:
        require_memory(8 * values, remedy)
