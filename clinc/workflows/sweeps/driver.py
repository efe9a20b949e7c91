"""Cutting a grid into batches, and seeing each point through to its result."""

import statistics
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from types import ModuleType
from typing import Any

from clinc._base.errors import ClincError
from clinc.simulation.batch import batch_key
from clinc.workflows.sweeps.engines import Engine, WorkerDiedError
from clinc.workflows.sweeps.grid import Grid
from clinc.workflows.sweeps.parcels import packed, unpacked, users_modules
from clinc.workflows.sweeps.planning import batch_size
from clinc.workflows.sweeps.results import Result
from clinc.workflows.sweeps.shared import Recipe, worth_sharing
from clinc.workflows.sweeps.work import Finished, Job, Point, evaluate, work

WORTH_PROCESSES = 12.0  # seconds of work; a worker takes a few to start
_NOTICEABLE = 0.05  # seconds for one measure
_MOST_WAITING = 4096  # points held back for their batches to fill
_HOPELESS = 4  # points that killed their workers before any was finished
_DIED = "Its worker died each time that it ran. It may need more memory, or have crashed a library."


class Driver:
    """Runs points, and hands their results to `keep` as they arrive. `show` updates progress."""

    def __init__(
        self, grid: Grid, job: Job, keep: Callable[[list[Result]], None], show: Callable[[], None]
    ) -> None:
        self._grid, self._job, self._keep, self._show = grid, job, keep, show
        self._measuring: deque[float] = deque([0.0], maxlen=15)
        self._deaths: Counter[int] = Counter()
        self._answered = False
        self._recipes: dict[int, Recipe] = {}

    def run_here(self, indices: list[int], until_slow: bool = False) -> list[int]:
        """Run in this process; return what is left once that looks worth starting others for."""
        left = dict.fromkeys(indices)
        for batch in self._batches(indices, left.pop):
            for finished in evaluate(self._job, batch):
                self._accept([finished])
                del left[finished.result.point]
                if until_slow and len(left) * self._pace() > WORTH_PROCESSES:
                    return list(left)
                if self._pace() > _NOTICEABLE:  # else the batch is as good as done
                    self._show()
            self._show()
        return []

    def run_on(self, engine: Engine, indices: list[int]) -> None:
        """Run on workers. The points of a batch that was lost are tried again, one by one."""
        as_given = (choice.value for choice in self._grid.choices("circuit") if not choice.slots)
        self._recipes = {id(each): engine.share(each) for each in worth_sharing(as_given)}
        fresh = self._batches(indices, lambda index: None)
        again: deque[list[Point]] = deque()
        suspects: deque[Point] = deque()  # on their last life, so they run with no other
        running: dict[Any, list[Point]] = {}
        while True:
            if suspects and not running:
                self._submit(engine, running, [suspects.popleft()])
            while not suspects and self._has_room(engine, running):
                if not (batch := again.popleft() if again else next(fresh, None)):
                    break
                self._submit(engine, running, batch)
            if not running:
                return
            self._show()
            for future in engine.finished(running):
                batch = running.pop(future)
                try:
                    again += self._unfinished(batch, engine.outcome(future))
                except WorkerDiedError:
                    for point in self._survivors(batch, engine.lives):
                        if self._is_suspect(point, engine):
                            suspects.append(point)
                        else:
                            again.append([point])

    @cached_property
    def _modules(self) -> list[ModuleType]:
        return users_modules()

    def _batches(
        self, indices: Iterable[int], dropped: Callable[[int], None]
    ) -> Iterator[list[Point]]:
        """Points that share a build, gathered until there are enough of them."""
        waiting: dict[Hashable, list[Point]] = {}
        sizes: dict[Hashable, int] = {}
        held = 0
        for index in indices:
            place = self._grid.place(index)
            try:
                protocol = self._grid.protocol(place)
                key = batch_key(protocol)
                if key not in waiting:
                    sizes[key] = batch_size(protocol, self._job.backend, self._pace())
            except Exception as error:
                self._keep([Result.failure(index, error)])
                dropped(index)
                continue
            point = Point(index, protocol, self._grid.arguments(place, self._grid.measured))
            waiting.setdefault(key, []).append(point)
            held += 1
            if held > _MOST_WAITING:
                key = next(iter(waiting))  # the oldest goes as it is
            elif len(waiting[key]) < sizes[key]:
                continue
            held -= len(waiting[key])
            yield waiting.pop(key)
        yield from waiting.values()

    def _submit(self, engine: Engine, running: dict[Any, list[Point]], batch: list[Point]) -> None:
        parcel = packed((self._job, batch), self._modules, self._recipes)
        running[engine.submit(_unpack_and_work, parcel)] = batch

    def _has_room(self, engine: Engine, running: Mapping[Any, list[Point]]) -> bool:
        if any(self._is_suspect(batch[0], engine) for batch in running.values()):
            return False
        return len(running) < 2 * engine.capacity()

    def _is_suspect(self, point: Point, engine: Engine) -> bool:
        return self._deaths[point.index] >= engine.lives - 1

    def _unfinished(self, batch: list[Point], done: list[Finished]) -> list[list[Point]]:
        self._accept(done)
        settled = {finished.result.point for finished in done}
        rest = [point for point in batch if point.index not in settled]
        size = batch_size(rest[0].protocol, self._job.backend, self._pace()) if rest else 1
        return [rest[k : k + size] for k in range(0, len(rest), size)]

    def _survivors(self, batch: list[Point], lives: int) -> list[Point]:
        self._deaths.update(point.index for point in batch)
        if self._deaths[batch[0].index] < lives:
            return batch
        self._keep([Result(batch[0].index, error=_DIED, retry=True)])
        if not self._answered and sum(n >= lives for n in self._deaths.values()) >= _HOPELESS:
            raise ClincError(
                "Workers keep dying before any point is finished. They may lack memory: use fewer "
                "of them. With workers=1 the sweep runs in this process, and may show the cause."
            )
        return []

    def _accept(self, done: list[Finished]) -> None:
        self._answered = True
        self._measuring.extend(finished.seconds for finished in done if finished.seconds)
        self._keep([finished.result for finished in done])

    def _pace(self) -> float:
        """The seconds that the measure takes, ignoring one slow call that may have compiled."""
        return statistics.median_low(self._measuring)


def _unpack_and_work(parcel: bytes) -> list[Finished]:
    """Unpacking here makes a missing module an error, where it would kill a worker."""
    return work(*unpacked(parcel))
