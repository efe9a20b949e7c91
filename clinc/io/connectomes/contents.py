"""What a user may choose about a connectome's file, and what every layout is read into."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from clinc._base.errors import ClincError, note, require_known
from clinc.circuit.edges import merged

CellColumns: TypeAlias = dict[str, Callable[[], dict[str, str]]]
"""Properties of the nodes by the name of their column, each read only if it is needed."""

_SLIPS = 0.05  # the share of gap junctions whose two entries may differ


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_circuit` that settle how a file is read."""

    type: str | None = None
    sheet: str | None = None
    rows: str | None = None
    pre_column: str | None = None
    post_column: str | None = None
    weight_column: str | None = None
    sign: bool = False
    cells: Path | None = None

    def __post_init__(self) -> None:
        for name, known in (("type", ["chemical", "gap"]), ("rows", ["pre", "post"])):
            if (value := getattr(self, name)) is not None:
                require_known(value, known, name)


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
    named_by_cells: bool = False
    """Whether the table of cells has given the nodes their names."""


def once_a_pair(contents: Contents) -> np.ndarray:
    """The gap junctions, with those that are listed both ways counted once."""
    rows = merged(contents.gaps)
    pre, post, weight = rows["pre"], rows["post"], rows["weight"].copy()
    size = len(contents.nodes)
    _, there, back = np.intersect1d(pre * size + post, post * size + pre, return_indices=True)
    there, back = (side[pre[there] < post[there]] for side in (there, back))
    differ = np.flatnonzero(~np.isclose(weight[there], weight[back], atol=0))
    if differ.size:
        one, other = there[differ[0]], back[differ[0]]
        example = (
            f"the gap junction between '{contents.nodes[pre[one]]}' and "
            f"'{contents.nodes[post[one]]}' is listed both ways, as {weight[one]:g} and "
            f"{weight[other]:g}"
        )
        if differ.size > _SLIPS * there.size:
            raise ClincError(f"{contents.where}: {example}. List it once, or with one weight.")
        note(f"{contents.where}: {example}. Took the mean for the {differ.size} such pairs.")
    weight[there] = (weight[there] + weight[back]) / 2
    weight[back] = 0
    rows = rows.copy()
    rows["weight"] = weight
    return rows


def holds_gaps(sheet_name: str) -> bool:
    """Whether a sheet's name says that it holds gap junctions alone."""
    words = set("".join(c if c.isalpha() else " " for c in sheet_name.casefold()).split())
    return bool(words & {"gap", "gaps", "gapjunctions", "electrical"}) and not (
        words & {"chemical", "chem"}
    )
