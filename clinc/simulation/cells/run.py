"""Running or exporting a protocol of Cells."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np

from clinc._base.progress import Report
from clinc._base.units import Floats, whole_steps
from clinc.experiment.interventions import OpenLoop
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import Replay, replays
from clinc.experiment.signals import Waveform
from clinc.recording import Recording, mean_rates
from clinc.simulation.cells.compiled import write_cells
from clinc.simulation.cells.pools import pools_of
from clinc.simulation.cells.results import cells_recording
from clinc.simulation.costs import total_steps
from clinc.simulation.loading import load_brian
from clinc.simulation.standalone import run_project

RunSource: TypeAlias = Callable[[Protocol], Recording]


def run_cells(
    protocol: Protocol,
    backend: str,
    compiler: tuple[str, ...] | None,
    may_compile: bool,
    report: Report,
    run_source: RunSource,
) -> Recording:
    """Run a checked protocol. `run_source` runs those that it replays."""
    pools = pools_of(_with_replays_as_waveforms(protocol, run_source))
    if backend == "cpp" and compiler:
        running = protocol
        if protocol.mean_rates and pools:  # their currents need every sample, so count the spikes
            running = replace(protocol, record_spikes=True)
        elif protocol.mean_rates:
            running = _as_one_sample(protocol)
        write = partial(write_cells, running, pools, not running.record_spikes)
        raw = run_project(write, running, len(protocol.circuit), compiler, report, may_compile)
    else:
        load_brian()
        from clinc.simulation.cells.reference import run_reference

        raw = run_reference(protocol, pools, backend, report)
    return cells_recording(protocol, pools, raw, backend)


def export_cells(protocol: Protocol, folder: Path, run_source: RunSource) -> list[str]:
    """Write the project into an empty `folder`, and return the names of the probes."""
    pools = pools_of(_with_replays_as_waveforms(protocol, run_source))
    return write_cells(
        _as_one_sample(protocol) if protocol.mean_rates else protocol, pools, True, folder
    )


def _as_one_sample(protocol: Protocol) -> Protocol:
    return replace(protocol, samples=1, sample=protocol.duration)


def _with_replays_as_waveforms(protocol: Protocol, run_source: RunSource) -> Protocol:
    """A whole brain is not run alongside, but first, and its currents are kept at every step."""
    played = replays(protocol.interventions)
    items = [item for item in protocol.interventions if not any(item is each for each in played)]
    for replay in played:
        first = whole_steps(replay.start, protocol.dt)
        for cells, currents in _currents(replay, protocol, run_source):
            rows = Waveform(currents[list(replay.trials), first:], protocol.dt)
            items.append(OpenLoop(cells, rows, start=replay.start, stop=replay.stop))
    return replace(protocol, interventions=tuple(items))


def _currents(
    replay: Replay, protocol: Protocol, run_source: RunSource
) -> Iterator[tuple[list[str], Floats]]:
    """Each set of cells that is replayed, and its current as ``[trial, step]``."""
    source, dt = replay.source, protocol.dt
    steps = min(total_steps(protocol) - 1, round(source.duration / dt))
    timing = {"dt": dt, "sample": dt, "samples": steps, "trials": max(replay.trials) + 1}
    recorded = {"record_spikes": False, "record_units": False}
    source = replace(source, **timing, **recorded, mean_rates=source.model._has_cells or None)  # type: ignore[arg-type]
    dataset = run_source(source).dataset
    if source.mean_rates:
        yield from mean_rates.pool_currents(dataset, replay.nodes)
    else:
        for node in replay.nodes:
            yield [node], np.asarray(dataset["stimulus"].sel(node=node))
