"""Small Brian groups of plain arrays, and the operations that run on them.

Every value is an array, never a constant in the code, so that changing it compiles nothing.
"""

from typing import Any

import numpy as np
from brian2 import Clock, CodeRunner, Function, NeuronGroup
from numpy.typing import ArrayLike

from brian_delayed_gaussian.serial import SerialRunner
from clinc._base.units import Integers
from clinc.experiment import noise
from clinc.simulation.internals import ELEMENT, SPIKES, SPIKES_OPTION


def brian_function(name: str, function: Any, source: str, types: list[str]) -> Function:
    """A function without units for every back end, from its NumPy form and its C `source`."""
    wrapped = Function(
        function, arg_units=[1] * len(types), return_unit=1, arg_types=types, return_type="float"
    )
    wrapped.implementations.add_implementation("numpy", function)
    wrapped.implementations.add_implementation("cpp", source, name=name)
    verbatim = "\n    ".join(["#include <stdint.h>", *source.splitlines()])
    arguments = ", ".join("long long" if kind == "integer" else "double" for kind in types)
    wrapped.implementations.add_implementation(
        "cython",
        f'cdef extern from *:\n    """\n    {verbatim}\n    """\n    double {name}({arguments})',
        name=name,
    )
    return wrapped


NOISE = {
    name: brian_function(name, function, noise.c_source(), ["integer"] * 2)
    for name, function in [
        ("keyed_normal", noise.buffered_normal),
        ("keyed_uniform", noise.keyed_uniform),
    ]
}


class Block(NeuronGroup):
    """A NeuronGroup that gains its variables one array at a time, and can draw keyed noise."""

    is_scheduled = True  # by us, so a DelayedCoupling need not look for other writers
    written_as: str
    by_trial: dict[str, np.ndarray]
    by_node: list[str]
    skipped_unless_changed: list[str]
    """Objects, by the start of their names, whose work would only be repeated on a step at which
    this block's `changed` is zero throughout. The compiled program skips them then."""

    def __init__(
        self, name: str, size: int, clock: Clock, equations: str = "", **options: Any
    ) -> None:
        self.written_as, self.by_trial, self.by_node = equations, {}, []
        self.skipped_unless_changed = []
        super().__init__(size, equations, clock=clock, namespace=NOISE, name=name, **options)

    def add(self, **columns: ArrayLike) -> None:
        """Add variables without units: whole numbers as 64-bit integers, the rest as floats."""
        for name, values in columns.items():
            column = np.asarray(values)
            self._add(name, column, np.float64 if column.dtype.kind == "f" else np.int64)

    def add_by_trial(self, **tables: np.ndarray) -> None:
        """Add variables that differ between trials, from ``[trial, element]``.

        A block that holds one trial takes the first row. The compiled program takes each in turn.
        """
        self.add(**{name: table.ravel()[: len(self)] for name, table in tables.items()})
        self.by_trial.update(tables)

    def mark_by_node(self, node_of: Integers, *names: str) -> None:
        """Say that these variables start equal among each node's neurons, which are adjacent.

        The compiled program then reads those that never change once a node.
        """
        self.add(_node_end=np.searchsorted(node_of, node_of, side="right"))
        self.by_node += names

    def link(self, group: NeuronGroup, index: ArrayLike | None, **names: str) -> None:
        """See ``group.variable[index]`` under another name; None pairs equal indices."""
        index_name = ELEMENT
        if index is not None:
            index_name, column = f"{next(iter(names))}_index", np.ravel(index)
            self._add(index_name, column, np.int32, unique=len(np.unique(column)) == len(self))
        for name, variable in names.items():
            self.variables.add_reference(name, group, variable, index=index_name)

    def every_step(self, role: str, code: str, when: str, order: int, **options: Any) -> CodeRunner:
        """Run `code` as generated code, in the slot `when` of Brian's schedule."""
        return self._run("stateupdate", role, code, when=when, order=order, **options)

    def on_spikes(self, role: str, group: NeuronGroup, code: str, order: int) -> None:
        """Run `code` for the indices at which `group`, of the same size, has just spiked."""
        self.variables.add_reference(SPIKES, group)
        self._run(
            *("reset", role, code),
            when="after_thresholds",
            order=order,
            needed_variables=[SPIKES],
            template_kwds={SPIKES_OPTION: group.variables[SPIKES]},
        )

    def _run(self, template: str, role: str, code: str, **options: Any) -> CodeRunner:
        code = "\n".join(line.strip() for line in code.splitlines())
        options = {"clock": self.clock, "name": f"{self.name}_{role}"} | options
        runner = SerialRunner(self, template, code, **options)
        self.contained_objects.append(runner)
        return runner

    def _add(self, name: str, values: np.ndarray, dtype: type, **flags: bool) -> None:
        self.variables.add_array(name, size=len(self), dtype=dtype, **flags)
        self.variables[name].set_value(np.broadcast_to(values.ravel(), len(self)).astype(dtype))
