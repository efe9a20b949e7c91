"""What the simulator's costs mean for a sweep: its back end, batches and workers."""

import math
from collections.abc import Hashable, Sequence

from clinc._base.errors import note
from clinc._base.machine import available_memory
from clinc.experiment.protocol import Protocol
from clinc.simulation import costs
from clinc.simulation.batch import batch_key, can_be_combined
from clinc.simulation.compiler import compiler_fault

_LARGEST_BATCH, _BATCH_BYTES, _BATCH_SECONDS = 64, 2**28, 2.0
_WORKER_BYTES = 3e8
_POINT_SECONDS = 5e-3


def batch_size(protocol: Protocol, backend: str, measuring: float = 0.0) -> int:
    """A power of two, small enough for memory and for results to arrive steadily."""
    shared, own = _seconds(protocol, backend)
    most = min(
        _LARGEST_BATCH,
        _BATCH_BYTES / costs.needed_memory(protocol),
        max(_BATCH_SECONDS, shared) / (own + measuring),
    )
    return 2 ** int(math.log2(max(most, 1)))


def expected_seconds(sample: Sequence[Protocol], points: int, backend: str) -> float:
    """About how long one worker takes over so many points like those of the sample."""
    total = 0.0
    for group in _groups(sample):
        shared, own = _seconds(group[0], backend)
        size = points * len(group) / len(sample)
        total += shared * math.ceil(size / batch_size(group[0], backend)) + own * size
    return total


def affordable_workers(sample: Sequence[Protocol]) -> int:
    """How many workers fit into this machine's memory."""
    largest = max(_BATCH_BYTES, *map(costs.needed_memory, sample))
    return max(1, int(available_memory() / (_WORKER_BYTES + largest)))


def chosen_backend(sample: Sequence[Protocol], points: int) -> str:
    """What "auto" means for a sweep. Back ends differ by round-off, so no cache may sway it."""
    saved = expected_seconds(sample, points, "numpy") - expected_seconds(sample, points, "cpp")
    if saved < costs.CPP_BUILD * len(_groups(sample)):
        return "numpy"
    if fault := compiler_fault():
        note(f"Using the slower numpy back end. {fault}")
        return "numpy"
    return "cpp"


def _groups(sample: Sequence[Protocol]) -> list[list[Protocol]]:
    groups: dict[Hashable, list[Protocol]] = {}
    for protocol in sample:
        groups.setdefault(batch_key(protocol), []).append(protocol)
    return list(groups.values())


def _seconds(protocol: Protocol, backend: str) -> tuple[float, float]:
    """What a batch takes whatever its size, and what each of its points adds."""
    shared, own = costs.running_seconds(protocol, backend)
    shared, own = shared + costs.CALL * protocol.model._timed, own + _POINT_SECONDS
    return (shared, own) if can_be_combined(protocol) else (0.0, shared + own)
