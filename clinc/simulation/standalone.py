"""The C++ back end: write the project, fetch or build its program, run it and read its output."""

import os
import subprocess
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import require_memory, thread_count
from clinc._base.progress import Report
from clinc.experiment.protocol import Protocol
from clinc.simulation.cache import is_built, program_for
from clinc.simulation.combined import Combined
from clinc.simulation.compiler import NotBuiltError, scratch_folder
from clinc.simulation.costs import BYTES_PER_SPIKE, SMALLER_RUN
from clinc.simulation.readings import spike_sources
from clinc.simulation.results import Raw, divergence


def run_standalone(
    combined: Combined, compiler: tuple[str, ...], report: Report, may_compile: bool = True
) -> Raw:
    """Run the program that Brian's operations give."""
    from clinc.simulation.project import write_project

    units = len(combined.parts) * spike_sources(combined.first)
    write = partial(write_project, combined)
    return run_project(write, combined.first, units, compiler, report, may_compile)


def run_project(
    write: Callable[[Path], Iterable[str]],
    protocol: Protocol,
    units: int,
    compiler: tuple[str, ...],
    report: Report,
    may_compile: bool,
) -> Raw:
    """Run what `write` puts in a folder of this call's own; only the program is shared."""
    with scratch_folder() as folder:
        probes = write(folder)
        if not (may_compile or is_built(folder, compiler)):
            raise NotBuiltError
        _execute(program_for(folder, compiler), folder, protocol, report)
        results = folder / "results"
        shape = protocol.trials, protocol.samples + 1, -1
        arrays = {probe: np.fromfile(results / f"{probe}.bin").reshape(shape) for probe in probes}
        if not (results / "spikes.bin").exists():
            return Raw(arrays)
        require_memory((results / "spikes.bin").stat().st_size / 8 * BYTES_PER_SPIKE, SMALLER_RUN)
        codes = np.fromfile(results / "spikes.bin", dtype=np.int64)
        codes.sort()
        neurons = protocol.trials * units
        neuron = (codes % neurons).astype(np.int32)
        return Raw(arrays, (np.floor_divide(codes, neurons, out=codes), neuron))


def _execute(program: Path, folder: Path, protocol: Protocol, report: Report) -> float:
    """Run the program, and return the seconds that it spent in its loop."""
    said, seconds = [], 0.0
    with subprocess.Popen(
        [program],
        env=os.environ | {"CLINC_THREADS": str(thread_count())},
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        try:
            for line in map(str.strip, process.stdout or ()):
                if line.endswith("%"):
                    report(float(line[:-1]) / 100)
                elif line.startswith("diverged"):
                    raise divergence(int(line.split()[-1]) * protocol.dt)
                elif line.startswith("finished"):
                    seconds = float(line.split()[-1])
                else:
                    said.append(line)
        except BaseException:
            process.kill()
            raise
    if process.returncode or said:
        raise ClincError(
            f"The compiled simulation stopped with status {process.returncode}. {' '.join(said)} "
            "If memory or disk ran out, record less or point TMPDIR at a larger disk."
        )
    return seconds
