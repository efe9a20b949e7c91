"""Rough costs, which decide the back end, the size of a batch and whether to start processes."""

import math
from collections.abc import Hashable, Sequence

from clinc._base.errors import note
from clinc.experiment.protocol import Protocol, runs_python
from clinc.models import Contemporaneous, Graded
from clinc.simulation.batch import batch_key
from clinc.simulation.checks import available_memory, copies, needed_memory, unit_count
from clinc.simulation.compiler import NO_COMPILER, find_compiler
from clinc.simulation.results import total_steps

_LARGEST_BATCH, _BATCH_BYTES, _BATCH_SECONDS = 64, 2**28, 2.0
_WORKER_BYTES = 3e8
_BUILD_SECONDS, _CALL_SECONDS, _POINT_SECONDS = 3.0, 0.1, 5e-3
# Seconds for a step of a whole batch, and for a step of one unit.
_INTERPRETED, _COMPILED = (3e-4, 3e-7), (2e-8, 5e-9)
_DRAW_SECONDS = 1e-7


def batch_size(protocol: Protocol, backend: str, measuring: float = 0.0) -> int:
    """A power of two, small enough for memory and for results to arrive steadily."""
    shared, own = _seconds(protocol, backend)
    most = min(
        _LARGEST_BATCH,
        _BATCH_BYTES / needed_memory(protocol),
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
    largest = max(_BATCH_BYTES, *map(needed_memory, sample))
    return max(1, int(available_memory() / (_WORKER_BYTES + largest)))


def chosen_backend(sample: Sequence[Protocol], points: int) -> str:
    """What "auto" means for a sweep. Back ends differ by round-off, so no cache may sway it."""
    saved = expected_seconds(sample, points, "numpy") - expected_seconds(sample, points, "cpp")
    if saved < _BUILD_SECONDS * len(_groups(sample)):
        return "numpy"
    if find_compiler() is None:
        note(f"Using the slower numpy back end. {NO_COMPILER}")
        return "numpy"
    return "cpp"


def _groups(sample: Sequence[Protocol]) -> list[list[Protocol]]:
    groups: dict[Hashable, list[Protocol]] = {}
    for protocol in sample:
        groups.setdefault(batch_key(protocol), []).append(protocol)
    return list(groups.values())


def _seconds(protocol: Protocol, backend: str) -> tuple[float, float]:
    """What a batch takes whatever its size, and what each of its points adds."""
    units = protocol.trials * sum(unit_count(part) for part in copies(protocol))
    if isinstance(protocol.model, Contemporaneous):
        return 0.0, _POINT_SECONDS + protocol.samples * units * _DRAW_SECONDS
    scripted, steps = runs_python(protocol.interventions), total_steps(protocol)
    step, unit_step = _COMPILED if backend == "cpp" and not scripted else _INTERPRETED
    shared, own = _CALL_SECONDS + steps * step, _POINT_SECONDS + steps * units * unit_step
    return (0.0, shared + own) if scripted or isinstance(protocol.model, Graded) else (shared, own)
