"""An order of a circuit's nodes, and what it shows."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from clinc._base.display import counted, html_summary, strongest
from clinc._base.errors import ClincError, listing, position
from clinc._base.nodes import labels_by_node, node_names, positions
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit, edge_arrays
from clinc.circuit.circuit import edge_table
from clinc.reorder.graph import Graph, ranks

_QUICKLY_BOUNDED = 20_000  # edges; past that, printing an order does not wait for its bound


class Ordering:
    """Nodes from first to last. An edge from a later node to an earlier one points backward.

    Weights count by their size, or as 1 if the order was asked for unweighted. Self-loops and gap
    junctions count in no measure. Make one with `find_order` or `assess_order`.

    Attributes
    ----------
    order : tuple of str
    method : str
    backward_weight : float
        Σ |w| over the edges that point backward.
    total_weight : float
        Σ |w| over all edges.
    """

    def __init__(
        self,
        circuit: Circuit,
        graph: Graph,
        rank: Integers,
        method: str,
        bound: float | Callable[[], float],
    ) -> None:
        self._circuit, self._graph, self._rank, self._bound = circuit, graph, rank, bound
        self.order = tuple(circuit.nodes[k] for k in np.argsort(rank))
        self.method = method
        self.backward_weight = graph.cost(rank)
        self.total_weight = float(graph.weight.sum())

    @cached_property
    def lower_bound(self) -> float:
        """No order has less backward weight: this much of the feedback is real."""
        bound = self._bound() if callable(self._bound) else self._bound
        # The two are sums of the same weights in another order.
        return self.backward_weight if bound >= self.backward_weight * (1 - 1e-12) else bound

    @property
    def optimal(self) -> bool:
        """Whether the bound proves this order the best."""
        return self.lower_bound == self.backward_weight

    @property
    def backward_share(self) -> float:
        """The backward weight as a fraction of the total."""
        return self.backward_weight / (self.total_weight or 1)

    @property
    def backward_edges(self) -> int:
        """The number of entries above the diagonal."""
        return int(self._graph.backward(self._rank).sum())

    @property
    def feedforwardness(self) -> float:
        """The filled fraction of the first subdiagonal: 1 if each node drives the next."""
        return float(np.count_nonzero(self._spans == 1) / max(len(self.order) - 1, 1))

    @property
    def bandwidth(self) -> int:
        """The greatest distance of an entry from the diagonal."""
        return int(np.abs(self._spans).max(initial=0))

    def recurrency(self, original: Iterable[str] | None = None) -> float:
        """(backward edges − the original order's) / the original order's.

        The original is by default the order that the circuit came in. If that has no backward
        edges, the result is 0 or infinite.
        """
        rank = rank_of(self._circuit, self._circuit.nodes if original is None else original)
        before = int(self._graph.backward(rank).sum())
        if not before:
            return np.inf if self.backward_edges else 0.0
        return (self.backward_edges - before) / before

    @cached_property
    def circuit(self) -> Circuit:
        """The circuit with its nodes in this order, so that feedback lies above the diagonal."""
        return self._circuit.subcircuit(self.order)

    @property
    def feedback(self) -> pd.DataFrame:
        """The edges that point backward, strongest first, with their signs."""
        rows, weight = self._backward()
        return edge_table(self._circuit, rows[np.argsort(-np.abs(weight), kind="stable")])

    @property
    def modules(self) -> list[tuple[str, ...]]:
        """The recurrent modules, largest first: sets of nodes that can all reach each other."""
        members = self.table.dropna().groupby("module")["node"]
        return [tuple(nodes) for _, nodes in members]

    def module_of(self, node: str) -> Circuit:
        """The recurrent module that holds `node`, as a circuit in this order.

        A node that lies on no loop through others is a module by itself.
        """
        nodes, component = self._circuit.nodes, self._graph.component
        members = np.flatnonzero(component == component[position(node, nodes)])
        return self._circuit.subcircuit(nodes[k] for k in members[np.argsort(self._rank[members])])

    @property
    def table(self) -> pd.DataFrame:
        """A row a node: `position`, `node`, its index in `modules`, and its backward weight."""
        graph, order = self._graph, np.argsort(self._rank)
        labels = pd.factorize(graph.component[order])[0]
        sizes = np.bincount(labels)
        lost = graph.weight * graph.backward(self._rank)
        return pd.DataFrame(
            {
                "position": np.arange(graph.size),
                "node": self.order,
                "module": pd.Series(ranks(-sizes)[labels], dtype="Int64").where(sizes[labels] > 1),
                "backward_out": np.bincount(graph.pre, lost, graph.size)[order],
                "backward_in": np.bincount(graph.post, lost, graph.size)[order],
            }
        )

    def by_type(self, types: Mapping[str, str]) -> pd.DataFrame:
        """Where the cells of each type lie in the order, and the feedback that they send and get.

        Parameters
        ----------
        types : mapping or pandas.Series
            From node to type. The nodes that it lacks have the type ``"(none)"``.

        Returns
        -------
        pandas.DataFrame
            A row a type, by median position: `type`, `cells`, the `first`, `median` and `last`
            position, `backward_out` and `backward_in`.

        Examples
        --------
        >>> from clinc.reorder import find_order
        >>> found = find_order(Circuit.parse("A->C, B->C"))
        >>> found.by_type({"A": "sensory", "B": "sensory", "C": "motor"})["median"].tolist()
        [0.5, 2.0]
        """
        cells = self.table.assign(type=labels_by_node(types, self.order, "types"))
        summary = cells.groupby("type", as_index=False).agg(
            cells=("node", "size"),
            first=("position", "min"),
            median=("position", "median"),
            last=("position", "max"),
            backward_out=("backward_out", "sum"),
            backward_in=("backward_in", "sum"),
        )
        return summary.sort_values("median", ignore_index=True, kind="stable")

    @property
    def _spans(self) -> Integers:
        return self._rank[self._graph.post] - self._rank[self._graph.pre]

    def _backward(self) -> tuple[Integers, Floats]:
        """The circuit's edges that point backward, and their weights."""
        pre, post, weight, _ = edge_arrays(self._circuit)
        rows = np.flatnonzero(self._rank[pre] > self._rank[post])
        return rows, weight[rows]

    def __repr__(self) -> str:
        verdict = ""
        known = not callable(self._bound) or "lower_bound" in vars(self)
        if known or len(self._graph.pre) <= _QUICKLY_BOUNDED:
            verdict = (
                ", the least possible" if self.optimal else f", at least {self.lower_bound:.8g}"
            )
        return (
            f"<Ordering of {counted(len(self.order), 'node')} ({self.method}): backward weight "
            f"{self.backward_weight:.8g} ({self.backward_share:.2%}){verdict}>"
        )

    def _repr_html_(self) -> str:
        (rows, weight), modules = self._backward(), self.modules
        described = [(len(module), listing(module, most=5)) for module in modules]
        tables = {
            "Strongest backward edges": edge_table(self._circuit, rows[strongest(weight)]),
            "Recurrent modules": pd.DataFrame(described, columns=["size", "nodes"]),
        }
        return html_summary(self, tables, [f"Order: {listing(self.order)}."])


def rank_of(circuit: Circuit, order: Iterable[object]) -> Integers:
    """The position of each of a circuit's nodes in an order, which must hold them all."""
    names = node_names(order)
    found = positions(names, circuit.nodes)
    if missing := sorted(set(circuit.nodes).difference(names)):
        raise ClincError(f"The order lacks {listing(missing)}. It must hold every node once.")
    return np.argsort(found)
