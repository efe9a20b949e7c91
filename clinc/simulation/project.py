"""Writing a protocol as a C++ project whose code depends on its structure alone.

Brian's standalone device generates every operation. The main program around them is ours: Brian's
has the duration and some values in its source, and takes longer to compile than the operations.
"""

import shutil
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from brian2 import second
from brian2.codegen.generators.cpp_generator import c_data_type
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice, CPPWriter

from clinc.errors import ClincError
from clinc.protocol import PYTHON_IN_CPP, Protocol, runs_python
from clinc.simulation import noise
from clinc.simulation.brian_state import borrowed
from clinc.simulation.network import Assembly, assemble

_BRIAN_HEADERS = ("devices/cpp_standalone/brianlib/common_math.h", "synapses/stdint_compat.h")


class _ValuesAsData(CPPStandaloneDevice):
    """Brian's standalone device, keeping every value out of the source code."""

    def fill_with_array(self, var: Any, arr: Any) -> None:
        values = np.broadcast_to(np.asarray(arr, dtype=var.dtype), var.size).copy()
        self.array_cache[var] = self.static_arrays[self.get_array_name(var)] = values

    def init_with_arange(self, var: Any, start: int, dtype: Any) -> None:
        self.fill_with_array(var, start + np.arange(var.size))

    def code_object(self, owner: Any, name: str, *args: Any, **kwargs: Any) -> Any:
        # With the star, Brian numbers names after the objects still alive from earlier calls.
        return super().code_object(owner, name.rstrip("*"), *args, **kwargs)


def write_project(protocol: Protocol, folder: Path) -> list[str]:
    """Write sources and data into an empty `folder`, and return the names of the probes."""
    if runs_python(protocol.interventions):
        raise ClincError(PYTHON_IN_CPP)
    for name in ("code_objects", "brianlib", "static_arrays", "results"):
        (folder / name).mkdir()
    device = _ValuesAsData()
    with borrowed(device):
        assembly = assemble(protocol)
        assembly.network.run(0 * second, namespace={})  # on this device, only generates the code
        device.generate_codeobj_source(CPPWriter(str(folder)))
        (folder / "main.cpp").write_text(_main_source(device, assembly))
    _write_arrays(device, folder)
    for header in _BRIAN_HEADERS:
        shutil.copy(str(resources.files("brian2") / header), folder / "brianlib")
    (folder / "noise.h").write_text(noise.c_source())
    (folder / "driver.h").write_text(packaged("driver.h"))
    settings = {
        "samples": protocol.samples,
        "steps_per_sample": protocol.steps_per_sample,
        "trials": protocol.trials,
        "nodes": len(protocol.circuit),
        "binned": int(bool(protocol.model.spiking)),
        "dt": float(protocol.dt),
    }
    (folder / "settings.txt").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
    return list(assembly.probes)


def packaged(name: str) -> str:
    """The text of a file that ships beside this module."""
    return (resources.files(__package__) / name).read_text()


def rendered(name: str, **values: Any) -> str:
    """Fill in the template that ships as `name`.j2."""
    template = jinja2.Template(packaged(f"{name}.j2"), trim_blocks=True, keep_trailing_newline=True)
    return str(template.render(values))


def _write_arrays(device: CPPStandaloneDevice, folder: Path) -> None:
    arrays = [
        (name, c_data_type(variable.dtype), variable.size, name in device.static_arrays)
        for variable, name in device.arrays.items()
    ]
    (folder / "objects.h").write_text(rendered("objects.h", arrays=sorted(arrays)))
    for name, values in device.static_arrays.items():
        values.tofile(folder / "static_arrays" / name)


def _main_source(device: CPPStandaloneDevice, assembly: Assembly) -> str:
    def array(group: Any, variable: str) -> str:
        return str(device.get_array_name(group.variables[variable]))

    spiking = assembly.spiking
    return rendered(
        "main.cpp",
        operations=[
            code.name for part in assembly.network.sorted_objects for code in part.code_objects
        ],
        sampler=assembly.sampler.codeobj.name,
        **{name: array(assembly.clock, name) for name in ("timestep", "t", "dt")},
        probes=[(name, array(*probe), len(probe[0])) for name, probe in assembly.probes.items()],
        spikes="nullptr" if spiking is None else array(spiking, "_spikespace"),
        neurons=0 if spiking is None else len(spiking),
    )
