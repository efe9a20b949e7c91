"""A wiring diagram: named nodes, signed and delayed edges, and gap junctions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from clinc._base.display import counted, html_summary, strongest
from clinc._base.errors import ClincError, listing, position
from clinc._base.nodes import node_names, positions
from clinc._base.units import Floats, Seconds, Time, non_negative, number, seconds, seconds_array
from clinc.circuit.arrows import parse_arrows, quoted
from clinc.circuit.edges import EDGE, PARAMETERS, edge_records, merged, parameters_of

if TYPE_CHECKING:
    import networkx as nx

DEFAULT_WEIGHT = 0.5


class Circuit:
    """Named nodes joined by directed edges, each with a signed weight and a delay.

    A circuit never changes; its methods return new ones. Matrices are ``[post, pre]``. Edges with
    the same ends and delay are summed, and an edge of weight zero is no edge. Gap junctions are
    kept apart from the directed edges, once a pair.

    Parameters
    ----------
    edges : iterable of tuple
        ``(pre, post, weight)`` or ``(pre, post, weight, delay)``.
    nodes : sequence of str, optional
        All nodes, in order. By default, those of the edges in order of appearance.
    gaps : iterable of tuple
        ``(node, node, weight)`` for each gap junction.
    """

    def __init__(
        self,
        edges: Iterable[Sequence[Any]] = (),
        *,
        nodes: Iterable[object] | None = None,
        gaps: Iterable[Sequence[Any]] = (),
    ) -> None:
        directed, undirected = [_row(edge) for edge in edges], [_row(gap) for gap in gaps]
        ends = dict.fromkeys(name for row in directed + undirected for name in row[:2])
        self._nodes = node_names(ends if nodes is None else nodes)
        index = dict(zip(ends, positions(ends, self._nodes).tolist(), strict=True))
        links = [(index[a], index[b], d, w) for a, b, w, d in directed]
        junctions = [(index[a], index[b], 0.0, w) for a, b, w, _ in undirected]
        self._edges = merged(np.array(links, EDGE))
        self._gaps = merged(np.array(junctions, EDGE), undirected=True)

    @classmethod
    def parse(cls, arrows: str, weight: float = DEFAULT_WEIGHT, delay: Time = 0) -> Circuit:
        """Read arrows such as ``"A->B<->C, A-|C, D"``; ``-|`` has the weight ``-weight``."""
        nodes, signs = parse_arrows(arrows)
        size, lag = number(weight, "weight"), seconds(delay, "delay")
        return cls([(*edge, sign * size, lag) for edge, sign in signs.items()], nodes=nodes)

    @classmethod
    def from_matrix(
        cls, weights: ArrayLike, nodes: Iterable[object] | None = None, delay: Any = 0
    ) -> Circuit:
        """Read a square ``[post, pre]`` matrix: an array, a sparse array or a DataFrame.

        A DataFrame's columns name the nodes, and its rows are matched to them by label. `delay` is
        one time, or a matrix of times in the order of the nodes.
        """
        if isinstance(weights, pd.DataFrame):
            if Counter(weights.index) != Counter(weights.columns):
                raise ClincError("The matrix must have the same labels on its rows and columns.")
            if nodes is not None:
                raise ClincError("A DataFrame's labels name the nodes. Leave out `nodes`.")
            nodes, weights = weights.columns, weights.loc[weights.columns].to_numpy()
        shape = np.shape(weights)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ClincError(f"weights has shape {shape}, expected a square matrix.")
        names = node_names(range(shape[0]) if nodes is None else nodes)
        if len(names) != shape[0]:
            raise ClincError(f"The matrix has {shape[0]} rows, but there are {len(names)} nodes.")
        delays = seconds_array(delay, "delay")
        if delays.shape not in ((), shape):
            raise ClincError(f"delay has shape {delays.shape}, expected one time or {shape}.")
        matrix = sparse.coo_array(weights, dtype=float)
        lags = np.broadcast_to(delays, shape)[matrix.row, matrix.col]
        edges = edge_records(matrix.col, matrix.row, matrix.data, lags)
        return cls._assemble(names, edges, edges[:0])

    @classmethod
    def from_pandas(cls, table: pd.DataFrame, nodes: Iterable[object] | None = None) -> Circuit:
        """Read a row for each edge, in the columns `pre`, `post` and `weight`.

        Optional columns are `delay_ms`, `type` (``"chemical"``, or ``"gap"`` once a pair), and the
        graded model's `reversal_mV`, `threshold_mV` and `slope_per_mV`, where NaN is the default.
        """
        for name in ("pre", "post", "weight"):
            if name not in table:
                raise ClincError(f"The table has no column '{name}', only {listing(table)}.")
        if table[["pre", "post"]].isna().any(axis=None):
            raise ClincError("A row lacks its pre or post. Fill it in, or drop the row.")
        kinds = table.get("type", pd.Series("chemical", table.index))
        kinds = kinds.astype(object).where(kinds.notna(), "chemical")
        if unknown := set(kinds) - {"chemical", "gap"}:
            raise ClincError(f"type is {listing(unknown)}, expected 'chemical' or 'gap'.")
        codes, found = pd.factorize(table[["pre", "post"]].astype(str).to_numpy().ravel())
        names = node_names(found if nodes is None else nodes)
        pre, post = positions(found, names)[codes].reshape(-1, 2).T
        try:
            numeric = table.filter(["weight", "delay_ms", *PARAMETERS]).astype(float)
        except (TypeError, ValueError) as error:
            raise ClincError(f"Weights, delays and parameters must be numbers: {error}.") from None
        columns = {name: column.to_numpy() for name, column in numeric.items()}
        delay = columns.pop("delay_ms", np.zeros(len(table)))
        rows = edge_records(pre, post, delay=np.where(np.isnan(delay), 0, delay) / 1e3, **columns)
        is_gap = (kinds == "gap").to_numpy(bool)
        return cls._assemble(names, rows[~is_gap], rows[is_gap])

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph) -> Circuit:
        """Read a directed graph with the edge attributes `weight`, `delay_ms` and `type`.

        A missing weight is 1. An edge of type ``"gap"`` is a gap junction, listed once.
        """
        if not graph.is_directed():
            raise ClincError("The graph is undirected. Pass graph.to_directed() for both ways.")
        rows = []
        for pre, post, data in graph.edges(data=True):
            delay = Seconds(number(data.get("delay_ms", 0), "delay_ms") / 1e3)
            *edge, lag = _row((pre, post, data.get("weight", 1), data.get("delay", delay)))
            kind = "gap" if data.get("type") == "gap" else "chemical"
            rows.append((*edge, lag * 1e3, kind, *(data.get(name) for name in PARAMETERS)))
        columns = ["pre", "post", "weight", "delay_ms", "type", *PARAMETERS]
        return cls.from_pandas(pd.DataFrame(rows, columns=columns), graph.nodes)

    @classmethod
    def _assemble(cls, nodes: tuple[str, ...], edges: np.ndarray, gaps: np.ndarray) -> Circuit:
        circuit = cls.__new__(cls)
        circuit._nodes, circuit._edges = nodes, merged(edges)
        circuit._gaps = merged(gaps, undirected=True)
        return circuit

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes, in the order of every matrix."""
        return self._nodes

    @property
    def edges(self) -> pd.DataFrame:
        """The directed edges: `pre`, `post`, `weight`, `delay_ms`, and any parameters given."""
        return edge_table(self, slice(None))

    @property
    def gaps(self) -> pd.DataFrame:
        """The gap junctions, once a pair, in the columns `pre`, `post` and `weight`."""
        return self._table(self._gaps)

    @property
    def weights(self) -> sparse.csr_array:
        """The ``[post, pre]`` matrix of directed edges, summed over delays."""
        edges = self._edges
        return sparse.csr_array(
            (edges["weight"].copy(), (edges["post"], edges["pre"])), shape=(len(self), len(self))
        )

    def subcircuit(self, nodes: Iterable[object]) -> Circuit:
        """The given nodes, in the given order, with the edges among them."""
        names = node_names(nodes)
        new_index = np.full(len(self), -1)
        new_index[positions(names, self._nodes)] = np.arange(len(names))
        return self._renumbered(names, new_index)

    def grouped(self, groups: Mapping[str, str]) -> Circuit:
        """Merge nodes into their groups, such as cell types, summing the edges between groups.

        `groups` maps nodes to the names of groups. A node that it lacks keeps its own name.
        """
        labels = {str(node): str(group) for node, group in groups.items() if not pd.isna(group)}
        new_index, names = pd.factorize(
            np.array([labels.get(node) or node for node in self._nodes], dtype=object)
        )
        return self._renumbered(node_names(names), new_index)

    def thresholded(self, minimum: float) -> Circuit:
        """Keep the edges and gap junctions whose weight is `minimum` or more in size."""
        minimum = non_negative(minimum, "threshold")
        kept = [rows[np.abs(rows["weight"]) >= minimum] for rows in (self._edges, self._gaps)]
        return self._assemble(self._nodes, *kept)

    def without(self, arrows: str) -> Circuit:
        """Cut the directed edges that `arrows` names, as in ``"A->B, B<->C"``, of either sign.

        All nodes and gap junctions stay. To leave out nodes, use `subcircuit`.
        """
        kept = ~named_edges(self, arrows, "without")
        return self._assemble(self._nodes, self._edges[kept], self._gaps)

    def scaled(self, factor: float) -> Circuit:
        """Multiply every weight by `factor`."""
        factor = number(factor, "scale")
        edges, gaps = self._edges.copy(), self._gaps.copy()
        edges["weight"] *= factor
        gaps["weight"] *= factor
        return self._assemble(self._nodes, edges, gaps)

    def with_weight(self, weight: float) -> Circuit:
        """Give every directed edge the weight `weight`, times its present sign."""
        edges = self._edges.copy()
        edges["weight"] = np.sign(edges["weight"]) * number(weight, "weight")
        return self._assemble(self._nodes, edges, self._gaps)

    def with_delay(self, delay: Time) -> Circuit:
        """Give every directed edge the same delay."""
        edges = self._edges.copy()
        edges["delay"] = seconds(delay, "delay")
        return self._assemble(self._nodes, edges, self._gaps)

    def chemical(self) -> Circuit:
        """The circuit without its gap junctions."""
        return self._assemble(self._nodes, self._edges, self._gaps[:0])

    def to_networkx(self) -> nx.MultiDiGraph:
        """A graph that `from_networkx` reads back."""
        import networkx as nx

        graph = nx.MultiDiGraph()
        graph.add_nodes_from(self._nodes)
        for edge in self.edges.to_dict("records"):
            given = {name: value for name, value in edge.items() if not pd.isna(value)}
            graph.add_edge(given.pop("pre"), given.pop("post"), **given, type="chemical")
        graph.add_weighted_edges_from(self.gaps.itertuples(index=False), type="gap")
        return graph

    def _renumbered(self, names: tuple[str, ...], new_index: np.ndarray) -> Circuit:
        """The circuit on other nodes; an old node whose new index is negative is left out."""
        kept = []
        for rows in (self._edges.copy(), self._gaps.copy()):
            rows["pre"], rows["post"] = new_index[rows["pre"]], new_index[rows["post"]]
            kept.append(rows[(rows["pre"] >= 0) & (rows["post"] >= 0)])
        return self._assemble(names, *kept)

    def _table(self, rows: np.ndarray) -> pd.DataFrame:
        names = np.array(self._nodes, dtype=object)
        return pd.DataFrame(
            {
                "pre": names[rows["pre"]],
                "post": names[rows["post"]],
                "weight": rows["weight"].copy(),
            }
        )

    def __len__(self) -> int:
        return len(self._nodes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Circuit)
            and self._nodes == other._nodes
            and self._edges.dtype == other._edges.dtype
            and self._edges.tobytes() == other._edges.tobytes()
            and np.array_equal(self._gaps, other._gaps)
        )

    def __hash__(self) -> int:
        return hash((self._nodes, len(self._edges)))

    def __repr__(self) -> str:
        if max(len(self), len(self._edges)) <= 12 and not len(self._gaps):
            return f"<Circuit {arrows_of(self)}>"
        return (
            f"<Circuit of {counted(len(self), 'node')}, {counted(len(self._edges), 'edge')} "
            f"and {counted(len(self._gaps), 'gap junction')}>"
        )

    def _repr_html_(self) -> str:
        edges, gaps = (strongest(rows["weight"]) for rows in (self._edges, self._gaps))
        tables = {
            "Strongest edges": edge_table(self, edges),
            "Strongest gap junctions": self._table(self._gaps[gaps]),
        }
        return html_summary(self, tables, [f"Nodes: {listing(self._nodes)}."])


def require_circuit(given: object) -> None:
    """Refuse anything but a circuit."""
    if not isinstance(given, Circuit):
        raise ClincError(
            f"circuit is {given!r:.60}, expected a Circuit. Use read_circuit, Circuit.parse or "
            "Circuit.from_matrix."
        )


def edge_table(circuit: Circuit, rows: np.ndarray | slice) -> pd.DataFrame:
    """Some rows of `Circuit.edges`, without the cost of the rest."""
    edges = circuit._edges[rows]
    delays = np.round(edges["delay"] * 1e3, 12)
    return circuit._table(edges).assign(delay_ms=delays, **parameters_of(edges))


def named_edges(circuit: Circuit, edges: str | Iterable[tuple[str, str]], name: str) -> np.ndarray:
    """Whether each directed edge is among these arrows or (pre, post) pairs, which must exist."""
    nodes, (pre, post, *_) = circuit.nodes, edge_arrays(circuit)
    if isinstance(edges, str):
        names, edges = parse_arrows(edges)
        if lone := set(names).difference(*edges):
            raise ClincError(f"{name} names the node '{min(lone)}', expected edges such as 'A->B'.")
    flags = np.zeros(len(pre), dtype=bool)
    for edge in edges:
        if isinstance(edge, str) or len(edge) != 2:
            raise ClincError(f"{name} holds {edge!r}, expected (pre, post) or arrows 'A->B'.")
        leaving = pre == position(edge[0], nodes)
        found = leaving & (post == position(edge[1], nodes))
        if not found.any():
            reached = listing(dict.fromkeys(nodes[k] for k in post[leaving])) or "no node"
            raise ClincError(
                f"There is no edge {edge[0]}->{edge[1]} in this circuit. '{edge[0]}' has chemical "
                f"synapses onto {reached}."
            )
        flags |= found
    return flags


def edge_arrays(circuit: Circuit) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """Index of pre, index of post, weight, and delay in seconds, of every directed edge."""
    edges = circuit._edges
    return edges["pre"], edges["post"], edges["weight"], edges["delay"]


def gap_arrays(circuit: Circuit) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The lower index, the higher index and the weight of every gap junction."""
    gaps = circuit._gaps
    return gaps["pre"], gaps["post"], gaps["weight"]


def gap_links(circuit: Circuit) -> tuple[np.ndarray, np.ndarray, Floats]:
    """Pre, post and weight of each gap junction, both ways. One onto itself carries nothing."""
    gaps = circuit._gaps[circuit._gaps["pre"] != circuit._gaps["post"]]
    one, other = gaps["pre"], gaps["post"]
    return np.append(other, one), np.append(one, other), np.tile(gaps["weight"], 2)


def edge_parameter(circuit: Circuit, name: str) -> Floats:
    """One of `PARAMETERS`, aligned with `edge_arrays`; NaN where the model's default holds."""
    return parameters_of(circuit._edges).get(name, np.full(len(circuit._edges), np.nan))


def assemble(nodes: Iterable[object], edges: np.ndarray, gaps: np.ndarray) -> Circuit:
    """A circuit from the `edge_records` of its directed edges and of its gap junctions."""
    return Circuit._assemble(node_names(nodes), edges, gaps)


def arrows_of(circuit: Circuit) -> str:
    """The directed edges and lone nodes, in the notation of `Circuit.parse`."""
    edges = circuit.edges
    chains = [
        f"{quoted(pre)}{'->' if weight > 0 else '-|'}{quoted(post)}"
        for pre, post, weight, *_ in edges.itertuples(index=False)
    ]
    joined = {*edges["pre"], *edges["post"]}
    return ", ".join(chains + [quoted(name) for name in circuit.nodes if name not in joined])


def _row(edge: Sequence[Any]) -> tuple[str, str, float, float]:
    if isinstance(edge, str) or len(edge) not in (3, 4):
        raise ClincError(
            f"An edge is (pre, post, weight) or (pre, post, weight, delay), found {edge!r}. "
            "For arrows, use Circuit.parse."
        )
    label = f"{edge[0]}->{edge[1]}"
    delay = seconds(edge[3], f"The delay of {label}") if len(edge) == 4 else 0.0
    return str(edge[0]), str(edge[1]), number(edge[2], f"The weight of {label}"), delay
