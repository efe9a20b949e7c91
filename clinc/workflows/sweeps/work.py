"""What a worker does with a batch: check, simulate and measure, blaming only the guilty point."""

import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from clinc._base.errors import ClincError, ClincWarning, UnstableCircuitError
from clinc.experiment.interventions import runs_python
from clinc.experiment.protocol import Protocol
from clinc.models.base import MODELS
from clinc.recording import Recording
from clinc.simulation.batch import run_batch
from clinc.simulation.checks import check
from clinc.simulation.compiler import CompilationError
from clinc.workflows.sweeps.parcels import packed, unpacked, users_modules
from clinc.workflows.sweeps.results import Result, as_columns

_MEASURING_SECONDS = 3.0
_MISHAPS = (MemoryError, OSError, ImportError)
_ALONE = threading.RLock()  # the filters for warnings belong to the whole process


@dataclass(frozen=True)
class Point:
    """A simulation, and what the measure takes besides its recording."""

    index: int
    protocol: Protocol
    arguments: dict[str, Any]


@dataclass(frozen=True)
class Job:
    """What all batches have in common. If `automatic`, what C++ cannot run takes numpy."""

    measure: Callable[..., Any]
    backend: str
    automatic: bool


@dataclass(frozen=True)
class Finished:
    """A result, and the seconds that its measure took."""

    result: Result
    seconds: float = 0.0


def work(job: Job, points: Sequence[Point]) -> list[Finished]:
    """Do a batch. With a slow measure, stop early, so that what is finished gets stored."""
    done: list[Finished] = []
    for finished in evaluate(job, points):
        done.append(finished)
        # The first measure may have had to compile.
        if sum(each.seconds for each in done[1:]) > _MEASURING_SECONDS:
            break
    return done


def evaluate(job: Job, points: Sequence[Point]) -> Iterator[Finished]:
    """The results of a batch, one by one."""
    sound, notes = [], {}
    for point in points:
        kind = type(point.protocol.model)
        if not kind.__module__.startswith("clinc."):  # one sent here has not registered itself
            MODELS[kind.kind] = kind
        try:
            with _isolated() as notes[point.index]:
                check(point.protocol)
            sound.append(point)
        except Exception as error:
            yield _failed(point, error)
    scripted = job.automatic and runs_python(points[0].protocol.interventions)
    for point, recording, said in _simulated(
        sound, "numpy" if scripted else job.backend, job.automatic
    ):
        if isinstance(recording, Exception):
            yield _failed(point, recording)
            continue
        began = time.monotonic()
        with _isolated() as more:
            result = _measured(job, point, recording)
        heard = list(dict.fromkeys([*notes[point.index], *said, *more]))
        yield Finished(replace(result, notes=heard), time.monotonic() - began)


def _simulated(
    points: Sequence[Point], backend: str, automatic: bool
) -> Iterator[tuple[Point, Recording | Exception, list[str]]]:
    if not points:
        return
    protocols = [_fresh(point.protocol) for point in points]
    outcomes: Sequence[Recording | Exception]
    try:
        with _isolated() as said:
            outcomes = run_batch(protocols, backend)
    except CompilationError as error:
        if automatic and backend != "numpy":  # this worker's compiler, or this model, is at fault
            for point, outcome, said in _simulated(points, "numpy", automatic):
                yield point, outcome, [f"Using the slower numpy back end. {error}", *said]
            return
        outcomes = [error] * len(points)
    except Exception as error:
        if len(points) > 1:  # singly, since every further size of batch would need a build
            for point in points:
                yield from _simulated([point], backend, automatic)
            return
        outcomes = [error]
    for k, point in enumerate(points):
        yield point, outcomes[k], said


def _fresh(protocol: Protocol) -> Protocol:
    """A controller written in Python may keep state, which one point must not pass to the next."""
    if runs_python(protocol.interventions):
        with suppress(ClincError):  # one that cannot be copied runs in this process only
            protocol = unpacked(packed(protocol, users_modules()))
    return protocol


def _measured(job: Job, point: Point, recording: Recording) -> Result:
    try:
        return Result(point.index, as_columns(job.measure(recording, **point.arguments)))
    except Exception as error:
        return Result.failure(point.index, error, retry=isinstance(error, _MISHAPS))


def _failed(point: Point, error: Exception) -> Finished:
    retry = not isinstance(error, UnstableCircuitError)
    return Finished(Result.failure(point.index, error, retry))


@contextmanager
def _isolated() -> Iterator[list[str]]:
    """Collect warnings, and use one thread for algebra, whose round-off depends on their number."""
    notes: list[str] = []

    def keep(message: Any, category: type, *_: Any, **__: Any) -> None:
        ours = issubclass(category, ClincWarning)
        notes.append(str(message) if ours else f"{category.__name__}: {message}")

    with _ALONE, _algebra().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in (ClincWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        warnings.filterwarnings("always", category=UserWarning, module="(?!brian2|pyparsing)")
        warnings.showwarning = keep
        yield notes


@cache
def _algebra() -> ThreadpoolController:
    return ThreadpoolController()
