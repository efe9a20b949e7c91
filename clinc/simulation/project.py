"""Writing protocols as a C++ project whose code depends on their structure alone."""

import functools
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from clinc._base.errors import ClincError
from clinc.experiment import noise
from clinc.experiment.interventions import runs_python
from clinc.experiment.protocol import PYTHON_IN_CPP
from clinc.simulation.combined import Combined
from clinc.simulation.internals import CPPCodeGenerator, headers, translating
from clinc.simulation.lanes import Function, Storage, varying_arrays
from clinc.simulation.program import Program, program_of


def write_project(combined: Combined, folder: Path) -> list[str]:
    """Write sources and data into an empty `folder`, and return the names of the probes."""
    if runs_python(combined.interventions):
        raise ClincError(PYTHON_IN_CPP)
    protocol = combined.first
    spiking = bool(protocol.model.spiking)
    with translating():
        program = program_of(combined)
        sources = _sources(program, 1 if spiking else _lanes(program, protocol.trials))
    for name in ("brianlib", "static_arrays", "results"):
        (folder / name).mkdir()
    for name, text in sources.items():
        (folder / name).write_text(text, encoding="utf-8")
    for name, array in program.arrays.items():
        array.values.tofile(folder / "static_arrays" / name)
    settings = {
        "samples": protocol.samples,
        "steps_per_sample": protocol.steps_per_sample,
        "trials": protocol.trials,
        "nodes": len(combined.nodes),
        "binned": int(spiking),
        "dt": float(protocol.dt),
    }
    (folder / "settings.txt").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    return list(program.probes)


@functools.cache
def packaged(name: str) -> str:
    """The text of a file in cpp/."""
    return (resources.files(__package__) / "cpp" / name).read_text(encoding="utf-8")


def rendered(name: str, **values: Any) -> str:
    """Fill in the template that ships as cpp/`name`.j2."""
    return str(_template(name).render(values))


@functools.cache
def _template(name: str) -> jinja2.Template:
    return jinja2.Template(packaged(f"{name}.j2"), trim_blocks=True, keep_trailing_newline=True)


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


def _sources(program: Program, lanes: int) -> dict[str, str]:
    storage = _storage(program, lanes)
    functions = [Function(operation, storage) for operation in program.operations]
    scratch = [array for function in functions for array in function.scratch]
    support = dict.fromkeys(code for operation in program.operations for code in operation.support)
    return {
        "main.cpp": rendered("main.cpp", functions=functions, **vars(program)),
        "state.h": rendered(
            "state.h", arrays=program.arrays, lanes=lanes, scratch=scratch, **vars(storage)
        ),
        "noise.h": noise.c_source(),
        **{name: packaged(name) for name in ("bulk.h", "driver.h", "files.h")},
        **{f"brianlib/{name}": text for name, text in headers().items()},
        "brianlib/support.h": "\n".join([CPPCodeGenerator.universal_support_code, *support]),
    }
