"""The names of nodes, and arguments that are given node by node."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing, node_hint, note, position
from clinc._base.spelling import name_key
from clinc._base.units import Floats, number

NodeInput: TypeAlias = float | Mapping[str, float] | Sequence[float] | Floats | pd.Series


def node_names(nodes: Iterable[object]) -> tuple[str, ...]:
    """Names as strings: at least one, none empty and none repeated. A string is one name."""
    names = (nodes,) if isinstance(nodes, str) else tuple(str(node) for node in nodes)
    if not names or not all(names):
        raise ClincError("There must be at least one node, and every node needs a name.")
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise ClincError(f"Node names must differ, but {listing(repeated)} repeats.")
    return names


def cell_names(nodes: Any, name: str) -> tuple[str, ...]:
    """One name or several, each once. A set is sorted, so that every process sees one order."""
    given = list(nodes) if np.iterable(nodes) and not isinstance(nodes, str) else [nodes]
    if any(isinstance(node, float) for node in given):
        raise ClincError(f"{name} holds floats, which round long ids. Give strings or integers.")
    names = sorted(map(str, given)) if isinstance(nodes, set | frozenset) else map(str, given)
    return node_names(dict.fromkeys(names))


def require_nodes(names: Iterable[str], nodes: Sequence[str], where: str = "circuit") -> None:
    """Refuse unknown names, naming them all."""
    known = set(nodes)
    if unknown := [name for name in dict.fromkeys(names) if name not in known]:
        hint = node_hint(unknown[0], nodes)
        raise ClincError(f"No node {listing(unknown, 'or')} in this {where}. {hint}")


def positions(names: Iterable[object], nodes: Sequence[str], where: str = "circuit") -> np.ndarray:
    """The index of each name among `nodes`, or an error that suggests a spelling."""
    index = {name: k for k, name in enumerate(nodes)}
    found = (
        index[name] if name in index else position(name, nodes, where) for name in map(str, names)
    )
    return np.fromiter(found, np.int64)


def match_names(given: Iterable[str], nodes: Iterable[str], where: str) -> dict[str, str]:
    """The node that each name stands for, in a table that refers to another.

    A name that is no node is matched to the one with its `name_key` (DD1 to DD01), with a note that
    starts with `where`, provided that no other name or node has a claim. Names without a match are
    missing from the result, and the caller must refuse or name them.
    """
    names, known = dict.fromkeys(given), dict.fromkeys(nodes)
    matches = {name: name for name in names if name in known}
    if len(matches) in (len(names), len(known)):
        return matches
    free = _by_key(node for node in known if node not in matches)
    near = {
        spellings[0]: free[key][0]
        for key, spellings in _by_key(name for name in names if name not in matches).items()
        if len(spellings) == len(free.get(key, ())) == 1
    }
    if near:
        examples = ", ".join(f"'{name}' for '{near[name]}'" for name in list(near)[:3])
        more = f", and {len(near) - 3:,} more like them" if len(near) > 3 else ""
        note(f"{where}: took {examples}{more}.")
    return matches | near


def labels_by_node(given: Any, nodes: Sequence[str], name: str) -> list[str]:
    """A label for each node, such as its type, from a mapping; '(none)' where it has none."""
    if not hasattr(given, "items"):
        raise ClincError(f"{name} is {given!r:.60}, expected a mapping from node to label.")
    labels = {str(node): str(label) for node, label in given.items() if not pd.isna(label)}
    found = {node: labels[key] for key, node in match_names(labels, nodes, name).items()}
    if not found:
        raise ClincError(f"{name} names none of the nodes, such as {listing(nodes[:3], 'or')}.")
    return [found.get(node, "(none)") for node in nodes]


def names_alike(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only as `name_key` allows."""
    return [group for group in _by_key(names).values() if len(group) > 1]


def _by_key(names: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[name_key(name)].append(name)
    return groups


def by_node(
    given: Any,
    nodes: Sequence[str],
    name: str,
    read: Callable[[Any, str], Any] = lambda value, name: value,
    default: Any = None,
) -> list[Any]:
    """An item a node, from one for all, a sequence in the order of the nodes, or a mapping.

    Without a `default`, a mapping must name every node.
    """
    if hasattr(given, "items"):
        items = [default] * len(nodes)
        for place, (node, value) in zip(positions(given.keys(), nodes), given.items(), strict=True):
            items[place] = read(value, f"{name} of '{node}'")
        if missing := [node for node, item in zip(nodes, items, strict=True) if item is None]:
            raise ClincError(f"{name} has no value for {listing(missing)}. Give every node one.")
        return items
    if isinstance(given, str) or not np.iterable(given):
        return [read(given, name)] * len(nodes)
    items = [read(value, name) for value in given]
    if len(items) != len(nodes):
        raise ClincError(
            f"{name} has {len(items)} values, expected one, or one "
            f"for each of the {len(nodes)} nodes."
        )
    return items


def numbers_by_node(given: NodeInput, nodes: Sequence[str], name: str) -> Floats:
    """As `by_node`, with zero for a node that a mapping leaves out."""
    return np.array(by_node(given, nodes, name, number, 0.0))
