"""The statements of an actuator or sensor, made ready to run on a block."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from brian2 import Function

from clinc._base.units import Integers
from clinc.experiment.devices import arithmetic
from clinc.simulation.blocks import Block, brian_function
from clinc.simulation.own_code import Statements, checked_statements

_PORTABLE: dict[str, Function] = {
    function.__name__: brian_function(function.__name__, function, arithmetic.c_source(), ["float"])
    for function in (arithmetic.portable_exp, arithmetic.portable_log)
}
_REPLACED = {"exp": "portable_exp", "log": "portable_log", "interval": "(dt/second)"}


def add_device_code(
    block: Block,
    device: Any,
    code: str,
    values: Sequence[Mapping[str, float]],
    node_of: Integers,
    given: Mapping[str, str],
    result: str,
) -> Statements:
    """Give `block` the variables that `code` uses, from one mapping for each node of one copy.

    `node_of` counts through the nodes of all copies. The code's own names start with ``own_``.
    """
    own = checked_statements(device, values[0], "own_", _REPLACED | dict(given), result, code)
    block.namespace = block.namespace | _PORTABLE
    for name in own.variables:
        by_node = np.array([each[name] for each in values], dtype=float)
        block.add(**{own.prefix + name: by_node[node_of % len(values)]})
    return own


def split_off(block: Block, own: Statements, changing: Collection[str]) -> tuple[str, str]:
    """The first lines, which involve no state and none of the `changing` names; and the rest.

    What the first pass on becomes a variable of `block`.
    """
    lines = own.code.splitlines(keepends=True)
    words = [re.findall(r"\w+", line) for line in lines]
    assigned = [names[0] for names in words]
    state = (own.prefix + name for name in own.state)
    unsteady = {*state, *changing, *(name for name in assigned if assigned.count(name) > 1)}
    cut = next((k for k, names in enumerate(words) if unsteady.intersection(names)), len(lines))
    block.add(**dict.fromkeys(assigned[:cut], 0.0))
    return "".join(lines[:cut]), "".join(lines[cut:])


def constants(own: Statements) -> list[str]:
    """The names of the variables that the code never changes."""
    return [own.prefix + name for name in own.variables if name not in own.state]
