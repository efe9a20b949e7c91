"""Choosing a back end, and running checked protocols on it."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

from clinc._base.errors import ClincError, note, require_known
from clinc._base.machine import usable_cores
from clinc._base.progress import Report
from clinc.experiment.interventions import runs_python
from clinc.experiment.protocol import Protocol
from clinc.recording import Recording
from clinc.simulation import costs
from clinc.simulation.cells.run import run_cells
from clinc.simulation.combined import Combined
from clinc.simulation.compiler import (
    NO_COMPILER,
    BrianChangedError,
    CompilationError,
    NotBuiltError,
    find_compiler,
)
from clinc.simulation.contemporaneous import draw_samples
from clinc.simulation.loading import load_brian
from clinc.simulation.results import split, to_recording
from clinc.simulation.standalone import run_standalone
from clinc.theory.tuning import designed

BACKENDS = ("auto", "numpy", "cython", "cpp")
_MAX_THREADS = 4


def run(protocol: Protocol, backend: str, report: Report) -> Recording:
    """Run a protocol that has passed `check`."""
    if not protocol.model._timed:
        return draw_samples(protocol, report)
    if backend != "auto":
        return _run_on(protocol, backend, report)
    plain, scripted = (
        sum(costs.running_seconds(protocol, "numpy")),
        runs_python(protocol.interventions),
    )
    try:
        if find_compiler() is None:
            note(f"Using the slower numpy back end. {NO_COMPILER}")
        elif scripted and plain > costs.CYTHON_BUILD:
            return _run_on(protocol, "cython", report)
        elif not scripted and plain > costs.CALL:
            return _run_on(protocol, "cpp", report, may_compile=plain > costs.CPP_BUILD)
    except NotBuiltError:
        pass
    except CompilationError as error:
        note(f"Using the slower numpy back end. {error}")
    return _run_on(protocol, "numpy", report)


@contextmanager
def run_ahead(
    protocols: Sequence[Protocol], backend: str, report: Report
) -> Iterator[Iterator[Recording]]:
    """Yield the recordings in order, while later ones compile and run in other processes."""
    load_brian()
    done, abandoned, reporting = [0.0] * len(protocols), threading.Event(), threading.Lock()

    def work(k: int) -> Recording:
        def report_one(fraction: float) -> None:
            if abandoned.is_set():
                raise CancelledError
            with reporting:
                done[k] = fraction
                report(sum(done) / len(done))

        recording = run(protocols[k], backend, report_one)
        report_one(1)
        return recording

    pool = ThreadPoolExecutor(min(_MAX_THREADS, usable_cores()))
    try:
        yield pool.map(work, range(len(protocols)))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def require_backend(backend: str) -> None:
    """Refuse an unknown back end."""
    require_known(backend, BACKENDS, "back end")


def prepared_to_run(protocol: Protocol, report: Report = lambda _: None) -> Protocol:
    """Design any gains, and check and measure a user's model: compiled if that can be."""
    load_brian()
    from clinc.simulation.calibration import prepared

    def run_probe(probe: Protocol) -> Recording:
        with suppress(CompilationError):
            if find_compiler():
                return _run_on(probe, "cpp", lambda _: report(0))
        return _run_on(probe, "numpy", lambda _: report(0))

    return prepared(designed(protocol), run_probe)


def _run_on(
    protocol: Protocol, backend: str, report: Report, may_compile: bool = True
) -> Recording:
    if not protocol.model._has_cells:
        return run_combined([protocol], backend, report, may_compile=may_compile)[0]
    run_source = partial(
        _run_on, backend=backend, report=lambda _: report(0), may_compile=may_compile
    )
    try:
        return run_cells(protocol, backend, _compiler_for(backend), may_compile, report, run_source)
    except BrianChangedError as error:
        note(f"Using the slower numpy back end. {error}")
        return _run_on(protocol, "numpy", report)


def _compiler_for(backend: str) -> tuple[str, ...] | None:
    compiler = None if backend == "numpy" else find_compiler()
    if backend != "numpy" and compiler is None:
        raise ClincError(f"{NO_COMPILER} The numpy back end needs none.")
    return compiler


def run_combined(
    protocols: Sequence[Protocol],
    backend: str,
    report: Report,
    *,
    spare: int = 0,
    may_compile: bool = True,
) -> list[Recording]:
    """Run protocols of one structure as one network, filled up with `spare` copies of the last."""
    load_brian()
    from clinc.simulation.runtime import run_in_process

    compiler = _compiler_for(backend)
    protocols = [prepared_to_run(protocol, report) for protocol in protocols]
    combined = Combined([*protocols, *[protocols[-1]] * spare])
    if backend == "cpp" and compiler:
        try:
            raw = run_standalone(combined, compiler, report, may_compile)
        except BrianChangedError as error:
            note(f"Using the slower numpy back end. {error}")
            return run_combined(protocols, "numpy", report)
    else:
        raw = run_in_process(combined, backend, report)
    shares = zip(protocols, split(raw, combined.first, len(combined.parts)), strict=False)
    return [to_recording(protocol, share, backend) for protocol, share in shares]
