"""What a user may choose about a connectome's file, and what every layout is read into."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, require_known

CellColumns: TypeAlias = dict[str, Callable[[], dict[str, str]]]
"""Properties of the nodes by the name of their column, each read only if it is needed."""

MAX_NODES = 10**7
FOR_TABLES = ("pre_column", "post_column", "weight_column", "only")
FOR_GRIDS = ("rows", "labels")
_KNOWN = {
    "type": ["chemical", "gap"],
    "rows": ["pre", "post"],
    "labels": ["both", "rows", "columns", "none"],
}


class NotAMatrixError(ClincError):
    """The cells in the rows were stated, for a file that is no matrix."""


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_circuit` that settle how a file is read."""

    type: str | None = None
    sheet: str | None = None
    rows: str | None = None
    labels: str | None = None
    pre_column: str | None = None
    post_column: str | None = None
    weight_column: str | None = None
    only: Mapping[str, Any] | None = None
    undirected: bool | None = None
    sign: bool = False
    cells: Path | None = None

    def __post_init__(self) -> None:
        for name, known in _KNOWN.items():
            if (value := getattr(self, name)) is not None:
                require_known(value, known, f"choice of {name}")
        if self.only is not None and not isinstance(self.only, Mapping):
            raise ClincError(f"only is {self.only!r}, expected a mapping such as {{'day': 1}}.")

    def given(self, *names: str) -> list[str]:
        """Those of the options that the user gave."""
        return [name for name in names if getattr(self, name) not in (None, {})]

    def refuse(self, reason: str, *names: str) -> None:
        """Refuse the options that a layout has no use for."""
        if given := self.given(*names):
            error = NotAMatrixError if given[0] == "rows" else ClincError
            raise error(f"{reason}. Leave out --{given[0].replace('_', '-')} ({given[0]}=).")


@dataclass
class Contents:
    """A file's rows as `edge_records`, before repeats are summed."""

    where: str
    layout: str
    nodes: list[str]
    edges: np.ndarray
    gaps: np.ndarray
    transmitters: tuple[np.ndarray, list[str]] | None = None
    """Each directed edge's index into a list of transmitters, if the file has such a column."""
    cells: CellColumns = field(default_factory=dict)
    numbered: bool = False
    """Whether the nodes have no names but their places, which a table of cells can supply."""
    named_by_cells: bool = False
    two_way: np.ndarray | None = None
    """The edges that the file calls undirected, where it calls others directed."""


def numbered_nodes(size: int, where: str) -> list[str]:
    """Names from 0, unless there would be too many."""
    if size > MAX_NODES:
        raise ClincError(f"{where} has {size:,} nodes; the limit is {MAX_NODES:,}. Save a part.")
    return [str(k) for k in range(size)]


def holds_gaps(title: str, choices: Choices) -> bool:
    """Whether connections that state no type are gap junctions, by their sheet's name or choice."""
    words = set("".join(c if c.isalpha() else " " for c in title.casefold()).split())
    if "chem" in title.casefold():
        return False
    return choices.type == "gap" or bool(words & {"gap", "gaps", "gapjunctions", "electrical"})
