"""The C++ back end: write the project, fetch or build its program, run it and read its output."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from clinc.errors import ClincError
from clinc.progress import Report
from clinc.protocol import Protocol
from clinc.simulation.cache import is_built, program_for
from clinc.simulation.compiler import NotBuiltError
from clinc.simulation.project import write_project
from clinc.simulation.results import Raw, divergence


def run_standalone(
    protocol: Protocol, compiler: tuple[str, ...], report: Report, may_compile: bool = True
) -> Raw:
    """Run in a folder of this call's own; only the program is shared."""
    with tempfile.TemporaryDirectory(prefix="clinc-") as name:
        folder = Path(name)
        probes = write_project(protocol, folder)
        if not (may_compile or is_built(folder, compiler)):
            raise NotBuiltError
        _execute(program_for(folder, compiler), folder, protocol, report)
        results = folder / "results"
        arrays = {
            probe: np.fromfile(results / f"{probe}.bin").reshape(protocol.samples + 1, -1)
            for probe in probes
        }
        if not (results / "spikes.bin").exists():
            return Raw(arrays)
        step, neuron = np.fromfile(results / "spikes.bin", dtype=np.int64).reshape(-1, 2).T
        return Raw(arrays, (step, neuron))


def _execute(program: Path, folder: Path, protocol: Protocol, report: Report) -> None:
    said = []
    with subprocess.Popen(
        [program], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            for line in map(str.strip, process.stdout or ()):
                if line.endswith("%"):
                    report(float(line[:-1]) / 100)
                elif line.startswith("diverged"):
                    raise divergence(int(line.split()[-1]) * protocol.dt)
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
