"""Numbers and times given node by node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from clinc.circuit import positions
from clinc.errors import ClincError
from clinc.units import Floats, number

NodeInput: TypeAlias = float | Mapping[str, float] | Sequence[float] | Floats | pd.Series


def by_node(
    given: Any,
    nodes: Sequence[str],
    name: str,
    read: Callable[[Any, str], float] = number,
    default: float = 0.0,
) -> Floats:
    """One value for all, a sequence in the order of the nodes, or a mapping from some of them."""
    if hasattr(given, "items"):
        values, places = np.full(len(nodes), default), positions(given.keys(), nodes)
        values[places] = [read(value, f"{name} of '{node}'") for node, value in given.items()]
        return values
    if isinstance(given, str) or not np.iterable(given):
        return np.full(len(nodes), read(given, name))
    values = np.array([read(value, name) for value in given])
    if len(values) != len(nodes):
        raise ClincError(f"{name} has {len(values)} values, but there are {len(nodes)} nodes.")
    return values
