"""Where batches run: on local processes, or on the workers of a Dask scheduler."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent import futures
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

import psutil
from joblib.externals import loky

from clinc.circuit import Circuit
from clinc.io.atomic import explained
from clinc.workflows.sweeps.shared import Recipe, through_files

THREAD_LIMITS = dict.fromkeys(
    ["CLINC_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"
)
POLL_SECONDS = 0.5


class WorkerDiedError(Exception):
    """A batch was lost with its worker."""


class Engine(Protocol):
    """Runs functions elsewhere. After `lives` deaths of its worker, a point is given up."""

    lives: int

    def capacity(self) -> int:
        """How many workers there are now."""

    def share(self, circuit: Circuit) -> Recipe:
        """Give a circuit to every worker, now or when it starts."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a call, and return its future."""

    def finished(self, running: Collection[Any]) -> list[Any]:
        """The futures that are done, after a short wait for the first."""

    def outcome(self, future: Any) -> Any:
        """What a finished call returned. Raises `WorkerDiedError` if it was lost."""


class Processes:
    """A pool of local processes, which is replaced when one of them dies."""

    lives = 3  # one death takes all running batches with it, so only a lone one is to blame

    def __init__(self, workers: int, scratch: str) -> None:
        self._workers, self._scratch = workers, scratch
        self._pool = self._started()

    def capacity(self) -> int:
        return self._workers

    def share(self, circuit: Circuit) -> Recipe:
        with explained(Path(self._scratch), "Point TMPDIR at a larger disk, or use one worker."):
            return through_files(circuit, Path(tempfile.mkdtemp(dir=self._scratch)))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self._pool.submit(function, *arguments)
        except loky.BrokenProcessPool:
            self.close()
            self._pool = self._started()
            return self._pool.submit(function, *arguments)

    def finished(self, running: Collection[Any]) -> list[Any]:
        return list(futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done)

    def outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except loky.BrokenProcessPool:
            raise WorkerDiedError from None

    def close(self) -> None:
        """End the workers, and the programs that they run."""
        self._pool.shutdown(kill_workers=True)

    def _started(self) -> Any:
        return loky.ProcessPoolExecutor(
            self._workers,
            initializer=_follow,
            initargs=(os.getpid(), self._scratch),
            env=THREAD_LIMITS | {"TMPDIR": self._scratch},
        )


@contextmanager
def local_processes(workers: int) -> Iterator[Engine]:
    """Workers that end with the block, or with this process if it is killed."""
    with (
        tempfile.TemporaryDirectory(prefix="clinc-", ignore_cleanup_errors=True) as scratch,
        closing(Processes(workers, scratch)) as engine,
    ):
        yield engine


def _follow(driver: int, scratch: str) -> None:
    """In a worker: end when the driver does, however it ends."""

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(POLL_SECONDS)
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(1)

    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the driver's to answer
    threading.Thread(target=watch, daemon=True).start()
