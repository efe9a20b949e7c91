"""A wiring diagram, its edges as arrays, and the arrow notation."""

from clinc.circuit.circuit import Circuit, edge_arrays, gap_arrays, require_circuit

__all__ = ["Circuit", "edge_arrays", "gap_arrays", "require_circuit"]
