"""A simulation as a C++ project that builds and runs without Python."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError
from clinc.circuit import Circuit
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol, plan
from clinc.io.atomic import PathLike, atomic_folder
from clinc.io.recording_writer import csv_header
from clinc.models import NodeModel
from clinc.simulation.backends import prepared_to_run, run
from clinc.simulation.cells.run import export_cells
from clinc.simulation.checks import check
from clinc.simulation.combined import Combined
from clinc.simulation.compiler import FLAGS
from clinc.simulation.loading import load_brian
from clinc.simulation.templates import packaged, rendered


def export(
    circuit: Circuit,
    model: NodeModel | None = None,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    folder: PathLike,
    overwrite: bool = False,
    **options: Any,
) -> Path:
    """Write the simulation as C++. In `folder`, ``make && ./main`` gives results/recording.csv.

    Parameters
    ----------
    circuit, model, interventions
        As for `simulate`.
    folder : path
    overwrite : bool
        Replace the files of an earlier export. Other files in the folder are never touched.
    **options
        `devices`, `duration`, `samples`, `sample`, `dt`, `trials`, `seed`, `record_spikes` and
        `record_units`, as for `simulate`.
    """
    protocol = plan(circuit, model, interventions, **options)
    if not protocol.model._timed:
        raise ClincError(
            "The contemporaneous model is one matrix product, with no simulation to export. "
            "Use simulate, or the gaussian or lif model."
        )
    check(protocol, in_memory=False)
    header = csv_header(circuit.nodes, timed=True)
    with atomic_folder(Path(folder), overwrite, expected=["Makefile"]) as staged:
        probes = _write_program(protocol, staged)
        (staged / "header.csv").write_text(header, encoding="utf-8")
        (staged / "write_csv.h").write_text(packaged("write_csv.h"))
        for name in ("Makefile", "README.md"):
            text = rendered(name, flags=FLAGS, protocol=protocol, probes=probes)
            (staged / name).write_text(text, encoding="utf-8")
    return Path(folder)


def _write_program(protocol: Protocol, folder: Path) -> list[str]:
    if protocol.model._has_cells:
        return export_cells(protocol, folder, lambda source: run(source, "auto", lambda _: None))
    load_brian()
    from clinc.simulation.project import write_project

    return list(write_project(Combined([prepared_to_run(protocol)]), folder))
