"""Circuits from edge tables, bundled data sets and arrows."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from clinc.circuit import DEFAULT_WEIGHT, Circuit
from clinc.datasets import DATASETS
from clinc.errors import ClincError, listing, note, suggestion
from clinc.io.atomic import PathLike
from clinc.io.tables import Table, read_table, simplified
from clinc.units import Seconds, Time

_COLUMNS = {
    "pre": ("pre", "source", "from", "presynaptic"),
    "post": ("post", "target", "to", "postsynaptic"),
    "weight": ("weight", "weights"),
    "delay_ms": ("delayms",),
    "type": ("type",),
}
_IS_GAP = {"": False, "chemical": False, "gap": True, "gapjunction": True, "electrical": True}
ARROW = re.compile(r"->|<-|-\||\|-|[→←↔⊣]")
_FILE_NAME = re.compile(r"[/\\]|\.[A-Za-z]\w{1,7}$")


def read_circuit(
    source: PathLike,
    *,
    nodes: Iterable[str] | None = None,
    type: str | None = None,
    threshold: float | None = None,
    weight: float | None = None,
    scale: float | None = None,
    delay: Time | None = None,
) -> Circuit:
    """Read a circuit from an edge table, a bundled data set or arrows.

    Parameters
    ----------
    source : str or path
        A table with the columns `pre`, `post`, `weight` and optionally `delay_ms` and `type`;
        or ``"varshney"``; or arrows such as ``"A->B<->C"``.
    nodes : sequence of str, optional
        Keep this subcircuit.
    type : {"chemical", "gap"}, optional
        Keep one kind of connection.
    threshold : float, optional
        Keep connections whose weight, as read, is this or more in size.
    weight : float, optional
        Give every directed edge this weight, times its sign. Arrows have 0.5 by default.
    scale : float, optional
        Then multiply every weight by this.
    delay : time, optional
        Give every directed edge this delay.
    """
    circuit = _locate(source, weight)
    if nodes is not None:
        circuit = circuit.subcircuit(nodes)
    if type == "chemical":
        circuit = circuit.chemical()
    elif type == "gap":
        circuit = Circuit(nodes=circuit.nodes, gaps=circuit.gaps.itertuples(index=False))
    elif type is not None:
        raise ClincError(f"No type '{type}'. {suggestion(type, ['chemical', 'gap'])}")
    if threshold is not None:
        circuit = circuit.thresholded(threshold)
    if weight is not None:
        circuit = circuit.with_weight(weight)
    if scale is not None:
        circuit = circuit.scaled(scale)
    return circuit if delay is None else circuit.with_delay(delay)


def is_file(path: Path) -> bool:
    """Whether text that may be arrows, and too long for a path, names something to read."""
    try:
        return path.exists() and not path.is_dir()
    except (OSError, ValueError):
        return False


def _locate(source: PathLike, weight: float | None) -> Circuit:
    if not isinstance(source, str) or is_file(Path(source)):
        return _read_edge_table(Path(source))
    if source.casefold() in DATASETS:
        return _read_edge_table(DATASETS[source.casefold()])
    if not ARROW.search(source):
        if _FILE_NAME.search(source):
            return _read_edge_table(Path(source))
        if close := difflib.get_close_matches(source.casefold(), DATASETS, cutoff=0.7):
            raise ClincError(f"No data set '{source}'. Did you mean {listing(close, 'or')}?")
    return Circuit.parse(source, abs(weight or DEFAULT_WEIGHT))


def _read_edge_table(path: Path) -> Circuit:
    table = read_table(path, _is_header)
    found = _find_columns(table)
    pre, post = table.names(found["pre"]), table.names(found["post"])
    weights = table.numbers(found["weight"]) if "weight" in found else np.ones(len(pre))
    delays = table.numbers(found["delay_ms"], "0") if "delay_ms" in found else np.zeros(len(pre))
    for row in np.flatnonzero(delays < 0)[:1]:
        raise table.error(row, f"delay_ms is {delays[row]:g}, expected 0 or more.")
    kinds = table.columns[found["type"]] if "type" in found else [""] * len(pre)
    is_gap = {kind: _IS_GAP.get(simplified(kind)) for kind in set(kinds)}

    edges, gaps = [], defaultdict[tuple[str, str], float](float)
    for row, kind in enumerate(kinds):
        if is_gap[kind] is None:
            raise table.error(row, f"type is '{kind}', expected 'chemical' or 'gap'.")
        if is_gap[kind]:
            gaps[pre[row], post[row]] += weights[row]
        else:
            edges.append((pre[row], post[row], weights[row], Seconds(delays[row] / 1e3)))
    nodes = dict.fromkeys(name for pair in zip(pre, post, strict=True) for name in pair)
    return Circuit(edges, nodes=nodes, gaps=_once_a_pair(gaps, path))


def _is_header(cells: list[str]) -> bool:
    names = set(map(simplified, cells))
    return all(names.intersection(_COLUMNS[end]) for end in ("pre", "post"))


def _find_columns(table: Table) -> dict[str, int]:
    found, path = {}, table.path
    for role, spellings in _COLUMNS.items():
        matches = [k for k, name in enumerate(table.header) if simplified(name) in spellings]
        if len(matches) > 1:
            names = listing(table.header[k] for k in matches)
            raise ClincError(f"{path}: {names} could each be the column {role}. Keep one.")
        if matches:
            found[role] = matches[0]
    others = [name for k, name in enumerate(table.header) if name and k not in found.values()]
    if not {"pre", "post"} <= found.keys() or ("weight" not in found and others):
        raise ClincError(
            f"{path} has the columns {listing(table.header)}. An edge table needs pre, post and "
            "weight, and may have delay_ms and type."
        )
    for name in others:
        if "delay_ms" not in found and difflib.get_close_matches(simplified(name), ["delay"]):
            raise ClincError(f"{path}: give delays in ms, in a column 'delay_ms', not '{name}'.")
    if others:
        note(f"{path}: left out the columns {listing(others)}.")
    if "weight" not in found:
        note(f"{path} has no column weight, so every row counts as 1.")
    return found


def _once_a_pair(gaps: dict[tuple[str, str], float], path: Path) -> list[tuple[str, str, float]]:
    for (first, second), weight in gaps.items():
        if not np.isclose(gaps.get((second, first), weight), weight):
            raise ClincError(
                f"{path}: the gap junction between '{first}' and '{second}' is listed both ways, "
                f"as {weight:g} and {gaps[second, first]:g}. List it once, or with one weight."
            )
    return [(a, b, weight) for (a, b), weight in gaps.items() if a <= b or (b, a) not in gaps]
