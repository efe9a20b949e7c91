"""A sweep from its grid to its table: what is stored, what is left, and where that runs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd

from clinc._base.errors import ClincError, note
from clinc._base.machine import usable_cores
from clinc._base.progress import progress_bar
from clinc._base.units import count
from clinc.circuit import Circuit
from clinc.circuit.derived import digest_of
from clinc.experiment.protocol import Protocol
from clinc.io.atomic import explained
from clinc.io.writing import write_table
from clinc.simulation.backends import require_backend
from clinc.workflows.sweeps.cluster import connected
from clinc.workflows.sweeps.driver import WORTH_PROCESSES, Driver
from clinc.workflows.sweeps.engines import local_processes
from clinc.workflows.sweeps.fingerprint import fingerprint, portable_fingerprint
from clinc.workflows.sweeps.grid import Grid
from clinc.workflows.sweeps.measures import BuiltIn
from clinc.workflows.sweeps.planning import affordable_workers, chosen_backend, expected_seconds
from clinc.workflows.sweeps.results import Result, require_rows, table_of
from clinc.workflows.sweeps.store import RESUME, TABLE, Specification, Store, open_store
from clinc.workflows.sweeps.work import Job

MAX_WORKERS = 1024
_SAMPLED, _MOST_TRIED, _MOST_NOTES = 16, 2000, 10


@dataclass(frozen=True)
class Running:
    """How a sweep is run and kept. None of this changes its table."""

    folder: Path | None = None
    overwrite: bool = False
    workers: int | None = None
    scheduler: Any = None
    progress: bool = True

    def __post_init__(self) -> None:
        if self.workers is None:
            return
        if self.scheduler is not None:
            raise ClincError("Give workers or a scheduler, not both: a scheduler has its own.")
        if count(self.workers, "workers") > MAX_WORKERS:
            raise ClincError(f"workers is {self.workers}; the limit is {MAX_WORKERS}. Use fewer.")


@dataclass(frozen=True)
class Summary:
    """The table, and how many points there are, were found stored, and failed."""

    table: pd.DataFrame
    points: int
    resumed: int
    failed: int


def run_sweep(grid: Grid, measure: Callable[..., Any], backend: str, how: Running) -> Summary:
    """Check a sweep, and run the points that its folder lacks."""
    require_backend(backend)
    sample = sample_of(grid, range(grid.size))
    if isinstance(measure, BuiltIn):
        require_rows(sum(measure.rows(len(p.circuit)) for p in sample) * grid.size // len(sample))
    chosen = chosen_backend(sample, grid.size) if backend == "auto" else backend
    with ExitStack() as stack:
        # Before the folder is touched, so that a wrong address costs nothing.
        cluster = None if how.scheduler is None else stack.enter_context(connected(how.scheduler))
        store = Store(chosen)
        if how.folder is not None:
            described = _specification(grid, measure, backend)
            store = stack.enter_context(open_store(how.folder, described, chosen, how.overwrite))
        grid.left_out = store.left_out
        left = [point for point in range(grid.size) if point not in store.results]
        if left and how.folder is not None:
            (how.folder / TABLE).unlink(missing_ok=True)  # it will be out of date
        if left and cluster is not None:
            cluster.look_for_workers(how.progress)
        with progress_bar(f"Sweeping {len(left):,} points", how.progress) as report:
            driver = Driver(
                grid,
                Job(measure, store.backend, backend == "auto"),
                keep=store.add,
                show=lambda: report(1 - (grid.size - len(store.results)) / len(left)),
            )
            if cluster is not None:
                driver.run_on(cluster, left)
            else:
                _run_locally(driver, left, sample, store.backend, how.workers)
        results = [store.results[point] for point in range(grid.size)]
        table = table_of(grid, results)
        if how.folder is not None and not (how.folder / TABLE).exists():
            with explained(how.folder / TABLE, RESUME):
                write_table(table, how.folder / TABLE, overwrite=False)
    table.attrs["backend"] = store.backend
    _pass_on_notes(results)
    return Summary(table, grid.size, grid.size - len(left), sum(bool(r.error) for r in results))


def sample_of(grid: Grid, points: Sequence[int]) -> list[Protocol]:
    """The protocols of a few points, always the same. If none has one, the input is at fault."""
    protocols, errors = [], {}
    for point in Random(0).sample(points, min(len(points), _MOST_TRIED)):
        try:
            protocols.append(grid.protocol(grid.place(point)))
        except Exception as error:
            errors[point] = error
        if len(protocols) == _SAMPLED:
            break
    if not protocols:
        raise errors[min(errors)]
    return protocols


def _run_locally(
    driver: Driver, left: list[int], sample: Sequence[Protocol], backend: str, asked: int | None
) -> None:
    workers = int(asked or min(usable_cores(), affordable_workers(sample)))
    seconds = expected_seconds(sample, len(left), backend)
    if workers == 1:
        left = driver.run_here(left)
    elif asked is None and (len(left) == 1 or seconds < WORTH_PROCESSES):
        left = driver.run_here(left, until_slow=True)
    if left:
        with local_processes(min(workers, len(left))) as engine:
            driver.run_on(engine, left)


def _specification(grid: Grid, measure: Callable[..., Any], backend: str) -> Specification:
    """A digest of each thing that decides the table. The keys are part of the stored format."""
    parts: Mapping[str, Any] = {
        "the axes": list(grid.axes),
        **{f"the axis '{name}'": (a.labels, a.values) for name, a in grid.axes.items()},
        **{f"the {part}": _choices(grid, part) for part in grid.entries},
        **grid.settings,
        "the measure": measure.described() if isinstance(measure, BuiltIn) else measure,
        "backend": backend,
    }
    digests = {name: fingerprint(value) for name, value in parts.items() if value is not None}
    # Circuits hold no code, and may be large.
    portable = {
        name: portable_fingerprint(parts[name]) for name in digests if name != "the circuit"
    }
    return Specification(digests, {k: v for k, v in portable.items() if v and v != digests[k]})


def _choices(grid: Grid, part: str) -> list[Any]:
    # A circuit otherwise counts by its text, which takes minutes to write for a whole brain.
    cells = any(getattr(model.value, "_has_cells", False) for model in grid.choices("model"))

    def described(value: Any) -> Any:
        return digest_of(value) if cells and isinstance(value, Circuit) else value

    return [
        (entry.axes, [described(choice.value) for choice in entry.choices.values()])
        for entry in grid.entries[part]
    ]


def _pass_on_notes(results: Sequence[Result]) -> None:
    notes = list(dict.fromkeys(text for result in results for text in result.notes))
    for text in notes[:_MOST_NOTES]:
        note(text)
    if len(notes) > _MOST_NOTES:
        note(f"The points gave {len(notes) - _MOST_NOTES:,} more notes, which are not shown.")
    if failed := [result.error for result in results if result.error]:
        note(
            f"{len(failed):,} of {len(results):,} points failed; see the column 'error'. "
            f"The first: {failed[0]}"
        )
