"""Writing protocols as a C++ project whose code depends on their structure alone."""

from pathlib import Path

from clinc._base.errors import ClincError
from clinc.experiment import noise
from clinc.experiment.interventions import runs_python
from clinc.experiment.protocol import PYTHON_IN_CPP
from clinc.simulation.combined import Combined
from clinc.simulation.internals import CPPCodeGenerator, headers, translating
from clinc.simulation.lanes import Function, Storage, varying_arrays
from clinc.simulation.program import Program, program_of
from clinc.simulation.templates import packaged, rendered, write_settings


def write_project(combined: Combined, folder: Path, embedded: bool = False) -> dict[str, str]:
    """Write sources and data into an empty `folder`, and return the array of each probe.

    If `embedded`, the step is in rig.h, for another main program to call.
    """
    if runs_python(combined.interventions):
        raise ClincError(PYTHON_IN_CPP)
    protocol = combined.first
    spiking = bool(protocol.model.spiking)
    with translating():
        program = program_of(combined)
        sources = _sources(program, 1 if spiking else _lanes(program, protocol.trials), embedded)
    for name in ("brianlib", "static_arrays", "results"):
        (folder / name).mkdir()
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    for name, array in program.arrays.items():
        array.values.tofile(folder / "static_arrays" / name)
    write_settings(protocol, len(combined.nodes), folder)
    return program.probes


def _lanes(program: Program, trials: int) -> int:
    """Trials to run at once: more share the bookkeeping, and fewer fit the processor's cache."""
    values = sum(array.size for array in program.arrays.values())
    if trials == 1 or values > 2**22:
        return 1
    return 32 if trials >= 64 and values <= 2**15 else 8


def _storage(program: Program, lanes: int) -> Storage:
    operations = program.operations
    seeds = {name for name, array in program.arrays.items() if array.by_trial}
    seeds |= set(program.probes.values())
    own = seeds | {store.array for operation in operations for store in operation.stores}
    own |= {operation.spikes for operation in operations} | set(program.clock)
    node_ends = {name: ends for name, ends in program.node_ends.items() if name not in own}
    return Storage(varying_arrays(operations, seeds) if lanes > 1 else set(), own, node_ends)


def _sources(program: Program, lanes: int, embedded: bool) -> dict[str, str]:
    storage = _storage(program, lanes)
    functions = [Function(operation, storage) for operation in program.operations]
    scratch = [array for function in functions for array in function.scratch]
    support = dict.fromkeys(code for operation in program.operations for code in operation.support)
    main = rendered("main.cpp", functions=functions, embedded=embedded, **vars(program))
    return {
        "rig.h" if embedded else "main.cpp": main,
        "state.h": rendered(
            "state.h", arrays=program.arrays, lanes=lanes, scratch=scratch, **vars(storage)
        ),
        "noise.h": noise.c_source(),
        **{name: packaged(name) for name in ("bulk.h", "driver.h", "files.h")},
        **{f"brianlib/{name}": text for name, text in headers().items()},
        "brianlib/support.h": "\n".join([CPPCodeGenerator.universal_support_code, *support]),
    }
