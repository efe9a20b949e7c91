"""The cells of each type, and names that may stand for a cell or for a type."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError, listing, node_hint
from clinc.circuit import Circuit, require_circuit
from clinc.circuit.derived import node_index
from clinc.io.atomic import PathLike
from clinc.io.connectomes.cell_tables import add_cells
from clinc.io.connectomes.cells import values_in
from clinc.io.connectomes.contents import Contents


def cell_types(circuit: Circuit, table: PathLike, column: str) -> dict[str, tuple[str, ...]]:
    """The cells of each type, for `Activate`, `Silence`, a loop or a `screen`.

    Parameters
    ----------
    circuit : Circuit
    table : path
        With a row for each cell. A note names those that the circuit lacks.
    column : str
        The column of types, or of anything else to group the cells by.

    Returns
    -------
    dict of str to tuple of str
        In the order of the circuit. A cell without a type is in none.

    Examples
    --------
    >>> _ = Path("types.csv").write_text("cell,type\\nA,sensory\\nB,sensory\\nC,motor\\n")
    >>> cell_types(Circuit.parse("A->C, B->C"), "types.csv", "type")
    {'sensory': ('A', 'B'), 'motor': ('C',)}
    """
    require_circuit(circuit)
    contents = Contents(str(table), "", list(circuit.nodes), circuit._edges[:0], circuit._gaps[:0])
    add_cells(contents, Path(table), described=True)
    return by_type(circuit, values_in(contents, column))


def by_type(circuit: Circuit, type_of: Mapping[str, str]) -> dict[str, tuple[str, ...]]:
    """The circuit's cells of each type."""
    if not type_of:
        raise ClincError("That column gives no cell a type. Choose another.")
    cells: dict[str, list[str]] = {}
    for node in circuit.nodes:
        if node in type_of:
            cells.setdefault(type_of[node], []).append(node)
    return {name: tuple(each) for name, each in cells.items()}


@dataclass(frozen=True)
class CellNames:
    """Reads the names in a command or a file, where a type stands for all its cells."""

    circuit: Circuit
    types: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def sets(self, names: Iterable[str]) -> dict[str, tuple[str, ...]]:
        """The cells that each name stands for."""
        nodes, given = node_index(self.circuit), list(names)
        if unknown := [name for name in given if name not in nodes and name not in self.types]:
            what = "node or type" if self.types else "node"
            hint = node_hint(unknown[0], [*self.types, *nodes])
            raise ClincError(f"No {what} {listing(unknown, 'or')} in this circuit. {hint}")
        for name in given:
            if name in nodes and self.types.get(name, (name,)) != (name,):
                raise ClincError(f"'{name}' is both a cell and a type of cells. Rename the type.")
        return {name: self.types.get(name, (name,)) for name in given}

    def cells(self, names: Iterable[str]) -> list[str]:
        """The cells that they stand for together."""
        return [cell for cells in self.sets(names).values() for cell in cells]

    def resolved(self, intervention: Any) -> Any:
        """The intervention, with the cells of each type that it names."""
        if not self.types.keys() & set(intervention.sites):
            return intervention
        sites = "nodes" if hasattr(intervention, "nodes") else "node"
        return replace(intervention, **{sites: self.cells(intervention.sites)})
