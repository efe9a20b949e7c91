"""The workers of a Dask scheduler, as an engine. They share no files with this process."""

import os
import sys
import threading
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from clinc._base.errors import ClincError, note
from clinc._base.version import installed_version
from clinc.circuit import Circuit
from clinc.simulation.loading import load_brian
from clinc.workflows.sweeps import shared
from clinc.workflows.sweeps.engines import POLL_SECONDS, THREAD_LIMITS, WorkerDiedError
from clinc.workflows.sweeps.shared import Recipe

_CONNECT_SECONDS, _QUIET_SECONDS = 10, 5
_LOST = (
    "The scheduler was lost, or cancelled the work. If the sweep has a folder, its finished "
    "points are there: run it again to resume."
)


@contextmanager
def _explained() -> Iterator[None]:
    """Turn what a client raises into a cause and a remedy."""
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError):
        raise ClincError(_LOST) from None
    except ImportError as error:
        raise ClincError(f"A worker cannot import clinc ({error}). Install it there.") from None


class Cluster:
    """Submits batches through a client."""

    lives = 2  # the scheduler itself tries several workers before it reports a death

    def __init__(self, client: Any) -> None:
        import distributed

        self._dask, self._client = distributed, client
        self._pending: set[Any] = set()
        self._plugins: list[str] = []
        self._workers, self._arrived = 1, threading.Event()

    @_explained()
    def look_for_workers(self, progress: bool) -> None:
        """Say if there is no worker yet. A cluster that adapts starts one only for work."""
        try:
            self._client.wait_for_workers(1, timeout=_QUIET_SECONDS)
        except TimeoutError:
            if progress:
                print("Waiting for the scheduler's first worker", file=sys.stderr)
        threads = self._client.nthreads()
        self._workers = max(len(threads), 1)
        if max(threads.values(), default=1) > 1:
            note(
                "A worker runs one batch at a time, however many threads it has. To use every "
                "core, start workers with --nworkers N --nthreads 1."
            )

    def capacity(self) -> int:
        # The spare work lets a cluster that adapts see that more workers would help.
        return self._workers + 1

    @_explained()
    def share(self, circuit: Circuit) -> Recipe:
        name = _new_name()

        class Holder(self._dask.WorkerPlugin):  # type: ignore[name-defined]
            """The scheduler keeps it, and gives it to workers that join later too."""

            def setup(self, worker: Any) -> None:
                shared.HELD[name] = circuit

            def teardown(self, worker: Any) -> None:
                shared.HELD.pop(name, None)

        self._plugins.append(name)
        self._client.register_plugin(Holder(), name=name)
        return shared.held, (name,)

    @_explained()
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        call = _call, installed_version(), function, *arguments
        future = self._client.submit(*call, key=_new_name())
        future.add_done_callback(lambda _: self._arrived.set())
        self._pending.add(future)
        return future

    @_explained()
    def finished(self, running: Collection[Any]) -> list[Any]:
        if self._client.status != "running":
            raise ClincError(_LOST)
        self._arrived.wait(POLL_SECONDS)
        self._arrived.clear()
        self._workers = max(len(self._client.nthreads()), 1)
        return [future for future in running if future.done()]

    @_explained()
    def outcome(self, future: Any) -> Any:
        self._pending.remove(future)
        try:
            # A result that died with its worker is computed again meanwhile.
            return future.result()
        except self._dask.KilledWorker:
            raise WorkerDiedError from None
        finally:
            future.release()  # or the scheduler would compute it again if its worker died

    def close(self) -> None:
        """Withdraw the batches that have not finished, and the circuits that were shared."""
        if self._pending and self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._pending))
        for name in self._plugins:
            _unregister(self._client, name)


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    """The cluster of a client, which is left open, or of a scheduler's address."""
    try:
        import distributed
    except ImportError:
        raise ClincError(
            "A scheduler needs the extra 'cluster'. Run: pip install 'dask[distributed]'"
        ) from None

    class Preparation(distributed.WorkerPlugin):
        """Runs in a worker's main thread, the only one that may import Brian2."""

        def setup(self, worker: Any) -> None:
            from clinc.workflows.sweeps.cluster import prepare_worker

            prepare_worker()

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(client, distributed.Client):
            client = stack.enter_context(_client_for(scheduler))
        if getattr(client.cluster, "processes", True) is False:  # its workers are our threads
            load_brian()
        if client.status != "running":
            raise ClincError("This Dask client is closed. Make a new one.")
        stack.callback(_unregister, client, name := _new_name())
        with _explained():
            client.register_plugin(Preparation(), name=name)
        stack.callback((cluster := Cluster(client)).close)
        yield cluster


def prepare_worker() -> None:
    """Keep the compiled program to one thread, unless told otherwise, and load Brian2."""
    for name, value in THREAD_LIMITS.items():
        os.environ.setdefault(name, value)
    load_brian()


def _client_for(address: Any) -> Any:
    import distributed

    if not (isinstance(address, str) and address.strip()) and not hasattr(address, "scheduler"):
        raise ClincError(
            f"scheduler is {address!r}, expected an address such as 'tcp://HOST:8786', or a Client."
        )
    try:
        if isinstance(address, str):  # a client that is given a malformed one fails to close
            distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClincError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check that `dask scheduler` "
            "is running, and give the address that it prints, as tcp://HOST:PORT."
        ) from None


def _unregister(client: Any, name: str) -> None:
    if client.status == "running":
        with suppress(OSError, ValueError, KeyError):  # a worker may have come or gone
            client.unregister_worker_plugin(name)


def _new_name() -> str:
    return f"clinc-{uuid.uuid4().hex}"


def _call(version: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if (installed := installed_version()) != version:
        raise ClincError(f"A worker has clinc {installed}, not {version}. Install the same there.")
    return function(*arguments)
