"""What a compiled program is made of: Brian's operations and arrays, for one trial."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Network, NeuronGroup

from clinc.simulation.blocks import Block
from clinc.simulation.brian_state import borrowed
from clinc.simulation.combined import Combined
from clinc.simulation.internals import (
    SPIKES,
    ArrayVariable,
    Constant,
    c_data_type,
    mark_as_run,
    spiking_rules,
)
from clinc.simulation.network import Assembly, assemble
from clinc.simulation.statements import CapturingDevice, Operation

_REMEMBERED = 64
_operations_of: dict[Hashable, list[Operation]] = {}


@dataclass(frozen=True)
class Array:
    """An array's values at the start: a row for each trial, or one for all."""

    values: np.ndarray

    @property
    def by_trial(self) -> bool:
        return self.values.ndim == 2

    @property
    def type(self) -> str:
        return str(c_data_type(self.values.dtype))

    @property
    def size(self) -> int:
        return int(self.values.shape[-1])


@dataclass(frozen=True)
class Program:
    """The operations of a step, the arrays that they use, and the names of those with a role."""

    operations: list[Operation]
    sampler: str  # the operation that runs only when a sample is due
    arrays: dict[str, Array]
    clock: list[str]  # step, time and dt
    probes: dict[str, str]
    spikes: str  # empty if none are recorded
    node_ends: dict[str, str]
    guards: dict[str, str]  # an operation runs only if its array is not all zero


def program_of(combined: Combined) -> Program:
    """Build the network for one trial, and take it apart."""
    with borrowed(CapturingDevice()):
        assembly = assemble(combined, side_by_side=False)
        operations = _operations(assembly.network)
        clock = [_name(assembly.clock, variable) for variable in ("timestep", "t", "dt")]
        probes = {role: _name(*probe) for role, probe in assembly.probes.items()}
        node_ends = {
            _name(part, variable): _name(part, "_node_end")
            for part in assembly.network.sorted_objects
            if isinstance(part, Block)
            for variable in part.by_node
        }
        guards = {
            operation.name: _name(part, "changed")
            for part in assembly.network.sorted_objects
            if isinstance(part, Block) and part.skipped_unless_changed
            for operation in operations
            if operation.name.startswith(tuple(part.skipped_unless_changed))
        }
        used = {name for operation in operations for name in operation.arrays}
        used |= {*clock, *probes.values(), *node_ends.values()}
        arrays = dict(sorted(_arrays(assembly, used)))
        spikes = "" if assembly.spiking is None else _name(assembly.spiking, SPIKES)
    sampler = assembly.sampler.name
    return Program(operations, sampler, arrays, clock, probes, spikes, node_ends, guards)


def _operations(network: Network) -> list[Operation]:
    """Translation takes most of a short call, so it is done once for each structure."""
    parts = network.sorted_objects
    for part in parts:
        mark_as_run(part, network)
    structure = tuple(map(_structure, parts))
    if structure not in _operations_of:
        for part in parts:
            part.before_run({})
        if len(_operations_of) == _REMEMBERED:
            del _operations_of[next(iter(_operations_of))]
        _operations_of[structure] = [part.codeobj for part in parts if part.code_objects]
    return _operations_of[structure]


def _structure(part: Any) -> Hashable:
    """All that Brian reads of an object when it generates code."""
    if not isinstance(part, NeuronGroup):
        return part.name, getattr(part, "abstract_code", None)
    variables = tuple(
        (name, part.variables.indices[name], variable.dtype, _identity(variable))
        for name, variable in part.variables.items()
    )
    return part.name, getattr(part, "written_as", ""), spiking_rules(part), variables


def _identity(variable: Any) -> Any:
    if isinstance(variable, Constant):
        return variable.value
    return getattr(variable.owner, "name", ""), variable.name


def _name(group: Any, variable: str) -> str:
    found = group.variables[variable]
    return str(found.device.get_array_name(found))


def _arrays(assembly: Assembly, used: set[str]) -> Iterator[tuple[str, Array]]:
    groups = [part for part in assembly.network.sorted_objects if isinstance(part, NeuronGroup)]
    for group in [assembly.clock, *groups]:
        for name, variable in group.variables.items():
            is_own = isinstance(variable, ArrayVariable) and variable.owner.name == group.name
            if not is_own or _name(group, name) not in used:
                continue
            values = getattr(group, "by_trial", {}).get(name, variable.get_value())
            # One byte among doubles would stop a loop from being vectorised.
            dtype = np.int64 if variable.dtype == bool else variable.dtype
            yield _name(group, name), Array(np.asarray(values, dtype))
