"""Writing a protocol as a C++ project whose code depends on its structure alone."""

from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from brian2 import prefs, second
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from clinc.errors import ClincError
from clinc.protocol import PYTHON_IN_CPP, Protocol, runs_python
from clinc.simulation import noise
from clinc.simulation.brian_state import borrowed
from clinc.simulation.network import Assembly, assemble


class _ValuesAsData(CPPStandaloneDevice):
    """Brian's standalone device, keeping every value out of the source code."""

    def fill_with_array(self, var: Any, arr: Any) -> None:
        # Brian would queue assignments in main.cpp, some with their values and in no fixed order.
        # A static array under the variable's own name is instead loaded straight into it.
        values = np.broadcast_to(np.asarray(arr, dtype=var.dtype), var.size).copy()
        self.array_cache[var] = self.static_arrays[self.get_array_name(var)] = values

    def code_object(self, owner: Any, name: str, *args: Any, **kwargs: Any) -> Any:
        # With the star, Brian numbers names after the objects still alive from earlier calls.
        return super().code_object(owner, name.rstrip("*"), *args, **kwargs)

    def generate_makefile(self, *args: Any, **kwargs: Any) -> None:
        """Write none: Brian's compiles each file apart, with paths of this machine."""


def write_project(protocol: Protocol, folder: Path) -> list[str]:
    """Write sources and data into `folder`, and return the names of the probes."""
    if runs_python(protocol.interventions):
        raise ClincError(PYTHON_IN_CPP)
    device = _ValuesAsData()
    with borrowed(device):
        assembly = assemble(protocol)
        # Brian sets the network up and runs it for no time; then our own loop takes over.
        device.insert_code("after_network_run", "int clinc_main(); return clinc_main();")
        assembly.network.run(0 * second, namespace={})
        device.build(str(folder), compile=False, run=False)
        (folder / "step.cpp").write_text(_step_source(device, assembly))
    support = sorted(name for name in device.writer.source_files if "code_objects" not in name)
    (folder / "support.cpp").write_text("".join(f'#include "{name}"\n' for name in support))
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


def _step_source(device: CPPStandaloneDevice, assembly: Assembly) -> str:
    def array(group: Any, variable: str) -> str:
        return str(device.get_array_name(group.variables[variable]))

    spiking = assembly.spiking
    return jinja2.Template(packaged("step.cpp.j2"), trim_blocks=True).render(
        headers=prefs["codegen.cpp.headers"],
        operations=[
            code.name for part in assembly.network.sorted_objects for code in part.code_objects
        ],
        sampler=assembly.sampler.codeobj.name,
        clock=assembly.clock.name,
        probes=[(name, array(*probe), len(probe[0])) for name, probe in assembly.probes.items()],
        spikes="nullptr" if spiking is None else array(spiking, "_spikespace"),
        neurons=0 if spiking is None else len(spiking),
    )
