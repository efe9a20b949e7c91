"""The built-in measures. Each gives rows of `measure`, `node`, `other` and `value`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, require_known
from clinc._base.units import Seconds, Time, duration_of
from clinc.circuit import Circuit, edge_arrays
from clinc.identify.inputs import steady_part
from clinc.recording import Recording

DEFAULT_MEASURES = ("mean", "variance", "correlation")
_COLUMNS = ("measure", "node", "other", "value")
Rows: TypeAlias = Iterator[tuple[str, str | None, str | None, float]]


@dataclass(frozen=True)
class BuiltIn:
    """Measures by name, with the bin for correlations and the hypotheses for the posterior."""

    names: tuple[str, ...]
    bin: Seconds | None
    hypotheses: dict[str, Circuit]

    @classmethod
    def of(cls, names: Any, bin: Time | None, hypotheses: Mapping[str, Any] | None) -> "BuiltIn":
        """Check the arguments of a sweep."""
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, Sequence) or not names:
            raise ClincError(f"measure is {names!r}, expected a function, or names such as 'mean'.")
        for name in names:
            require_known(name, _MEASURES, "measure")
        circuits = {}
        if "posterior" in names:
            if not hypotheses or not isinstance(hypotheses, Mapping):
                raise ClincError("The measure 'posterior' needs hypotheses, by name. Give some.")
            for name, each in hypotheses.items():
                circuits[str(name)] = each if isinstance(each, Circuit) else Circuit.parse(each)
        width = None if bin is None else duration_of(bin, "bin")
        return cls(tuple(dict.fromkeys(names)), width, circuits)

    def described(self) -> list[Any]:
        """What decides its rows, for a sweep's folder to remember."""
        return [self.names, self.bin if "correlation" in self.names else None, self.hypotheses]

    def rows(self, nodes: int) -> int:
        """About how many rows a circuit of this size gives."""
        return sum(nodes * (nodes - 1) // 2 if n == "correlation" else nodes for n in self.names)

    def __call__(self, recording: Recording) -> dict[str, list[Any]]:
        steady = steady_part(recording, None)[0]
        rows = [row for name in self.names for row in _MEASURES[name](steady, self)]
        return {name: [row[k] for row in rows] for k, name in enumerate(_COLUMNS)}


def fixed_circuits(given: Any) -> dict[str, Circuit] | None:
    """The circuits of a sweep, if they are named and none is made by a function."""
    named = isinstance(given, Mapping) and all(isinstance(c, Circuit) for c in given.values())
    return dict(given) if named else None


def _mean(recording: Recording, _: BuiltIn) -> Rows:
    for node, value in zip(recording.nodes, _samples(recording).mean(axis=0), strict=True):
        yield "mean", node, None, float(value)


def _variance(recording: Recording, _: BuiltIn) -> Rows:
    for node, value in zip(recording.nodes, _samples(recording).var(axis=0, ddof=1), strict=True):
        yield "variance", node, None, float(value)


def _correlation(recording: Recording, options: BuiltIn) -> Rows:
    if options.bin is not None and recording.sample is not None:
        recording = recording.binned(options.bin)
    r = recording.correlation().to_numpy().tolist()
    for (i, first), (j, second) in combinations(enumerate(recording.nodes), 2):
        yield "correlation", first, second, r[i][j]


def _inference(recording: Recording, _: BuiltIn) -> Rows:
    from clinc.identify.estimators.interface import infer

    edges = infer(recording, progress=False).edges
    found = set(edges.loc[edges["present"], ["pre", "post"]].itertuples(index=False, name=None))
    true = {(pre, post) for pre, post, _ in _edges(recording.circuit) if pre != post}
    totals = {"precision": len(found), "recall": len(true), "f1": (len(found) + len(true)) / 2}
    for name, total in totals.items():
        yield name, None, None, len(found & true) / total if total else np.nan


def _posterior(recording: Recording, options: BuiltIn) -> Rows:
    from clinc.identify.posterior import weigh_hypotheses

    truths = _true_hypotheses(recording.circuit, options.hypotheses)
    probabilities = weigh_hypotheses(options.hypotheses, recording).probabilities
    yield "posterior", None, None, float(probabilities[truths].sum())


def _true_hypotheses(circuit: Any, hypotheses: Mapping[str, Circuit]) -> list[str]:
    """Those with the circuit's edges among the nodes that are named; signs only break a tie."""
    named = {node for hypothesis in hypotheses.values() for node in hypothesis.nodes}
    signed = {edge for edge in _edges(circuit) if named.issuperset(edge[:2])}
    wired = {edge[:2] for edge in signed}
    alike = [name for name, h in hypotheses.items() if {e[:2] for e in _edges(h)} == wired]
    if not alike:
        raise ClincError("No hypothesis has the edges of this circuit, so none is true. Add it.")
    return [name for name in alike if _edges(hypotheses[name]) == signed] or alike


def _edges(circuit: Any) -> set[tuple[str, str, bool]]:
    rows = zip(*edge_arrays(circuit)[:3], strict=True)
    return {(circuit.nodes[pre], circuit.nodes[post], weight > 0) for pre, post, weight in rows}


def _samples(recording: Recording) -> np.ndarray:
    return recording.dataset.variables["activity"].values.reshape(-1, len(recording.nodes))


_MEASURES: dict[str, Callable[[Recording, BuiltIn], Rows]] = {
    "mean": _mean,
    "variance": _variance,
    "correlation": _correlation,
    "inference": _inference,
    "posterior": _posterior,
}
