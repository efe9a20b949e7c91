"""The columns of a table that together say which node, and which trial, a row is of."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing, suggestion
from clinc._base.units import Floats, Integers
from clinc.recording.measured import columns
from clinc.recording.measured.axes import Axes, holds_labels
from clinc.recording.measured.columns import Columns, labels, simplified, stem
from clinc.recording.measured.quality import quality_columns
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names

_POPULATIONS = ("node", "population")
_CELLS = (*_POPULATIONS, "unit", "neuron", "cell", "cluster", "roi", "sortcode")
_CONTACTS = ("electrode", "channel")  # a unit may be numbered within one, or seen on several
_FEW_LABELS = 32


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """A name for each row from its labels in several columns: channel 3 and unit 1 give '3_1'."""
    if len(parts) == 1:
        return parts[0]
    _, first, codes = np.unique(_codes(*parts), return_index=True, return_inverse=True)
    names = ["_".join(row) for row in zip(*(as_names(part[first]) for part in parts), strict=True)]
    if len(set(names)) < len(names):
        raise ClincError(
            f"Labels that are joined by '_' repeat, as in {listing(names)}. Rename some."
        )
    return np.array(names, dtype=object)[codes]


def place_rank(name: str) -> int | None:
    """How early a column comes in a joined name; None unless it says where a cell is."""
    places = (*columns.PLACE, *_CONTACTS)
    word = stem(name).removeprefix("spike").removesuffix("s")
    return places.index(word) if word in places else None


def main_column(table: Columns, candidates: Sequence[int]) -> int:
    """The column that most nearly names a node."""
    if not candidates:
        raise ClincError(
            "No column says which node or unit a row is of. Name it 'node' or 'unit', or choose it "
            "with --node-column (node_columns=)."
        )
    order = {name: rank for rank, name in enumerate(_CELLS)}
    return min(
        candidates, key=lambda k: order.get(stem(table.header[k]).removesuffix("s"), len(order))
    )


def own_columns(table: Columns, axes: Axes) -> list[int]:
    """The column of nodes; and, if those are populations, that of the units within them."""
    main = main_column(table, axes.node)
    if stem(table.header[main]) in _POPULATIONS:
        for k in axes.node:
            if stem(table.header[k]) in _CELLS[2:] and _splits(
                _cells(table, k), _cells(table, main)
            ):
                return [main, k]
    return [main]


def stated_columns(table: Columns, names: Sequence[str]) -> list[int]:
    """The positions of the columns that a user named, in any letter case."""
    known = {simplified(name): k for k, name in enumerate(table.header)}
    known |= {name: k for k, name in enumerate(table.header)}
    for name in names:
        if name not in known and simplified(name) not in known:
            raise ClincError(f"No column '{name}'. {suggestion(name, table.header)}")
    return [known[name if name in known else simplified(name)] for name in names]


def naming_columns(table: Columns, axes: Axes, own: Sequence[int], spikes: bool) -> list[int]:
    """The columns `own`, after those of the places within which their labels start afresh."""
    ranks = {k: place_rank(table.header[k]) for k in axes.node + axes.rest if k not in own}
    chosen: list[int] = []
    for k in sorted((k for k in ranks if ranks[k] is not None), key=lambda k: ranks[k] or 0):
        cells = _codes(*(labels(table, c) for c in (*chosen, *own)))
        if not holds_labels(table, k, repeated=False) or not _splits(
            place := _cells(table, k), cells
        ):
            continue
        if (
            spikes
            and (ranks[k] or 0) >= len(columns.PLACE)
            and not _restart(place, labels(table, own[-1]))
        ):
            raise _doubt(table, k, [*chosen, *own])
        chosen.append(k)
    if chosen:
        note(
            f"Named each node by {listing(table.header[k] for k in (*chosen, *own))} together. To "
            "choose the columns, use --node-column (node_columns=)."
        )
    return [*chosen, *own]


def require_one_each(
    table: Columns,
    others: Sequence[int],
    naming: Sequence[int],
    trial: Integers,
    time: Floats | None,
) -> None:
    """Refuse a column of labels that takes turns within a node: it may tell several apart.

    Without a `time`, nothing shows whether it does, so any change is refused.
    """
    nodes = _codes(*(labels(table, k) for k in naming))
    rated = quality_columns(table.header)
    order = None
    for k in others:
        if not table.header[k] or table.header[k] in rated or not holds_labels(table, k):
            continue
        cells = _cells(table, k)
        numbers = columns.numbers_or_none(table, k) is not None
        if (numbers and cells.max() >= _FEW_LABELS) or not _splits(cells, _codes(nodes, trial)):
            continue
        if time is None:
            raise _doubt(table, k, naming)
        order = np.lexsort((time, trial, nodes)) if order is None else order
        same_node = np.diff(_codes(nodes, trial)[order]) == 0
        turns = np.sum(same_node & (np.diff(cells[order]) != 0))
        if turns > len(table) / 10:  # conditions come in blocks
            raise _doubt(table, k, naming)


def trial_columns(table: Columns, axes: Axes, keys: Sequence[np.ndarray] | None) -> list[int]:
    """The column of trials, after those of the blocks or sessions in which its labels repeat.

    Samples have `keys`, their time and node, and need more columns only while those repeat.
    """
    chosen = [] if axes.trial is None else [axes.trial]
    for k in axes.rest:
        if stem(table.header[k]) not in columns.BLOCK or not holds_labels(table, k):
            continue
        parts = [*(keys or ()), *(labels(table, c) for c in chosen)]
        if parts and _splits(_cells(table, k), _codes(*parts)):
            chosen.insert(len(chosen) - (axes.trial is not None), k)
    if chosen not in ([], [axes.trial]):
        note(f"Told the trials apart by {listing(table.header[k] for k in chosen)}.")
    return chosen


def _cells(table: Columns, column: int) -> Integers:
    return pd.factorize(np.array(table.texts(column), dtype=object))[0]


def _codes(*parts: np.ndarray) -> Integers:
    """A number for each distinct combination."""
    codes = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        own, distinct = pd.factorize(part)
        codes = pd.factorize(codes * (len(distinct) + 1) + own)[0]
    return codes


def _splits(cells: np.ndarray, groups: Integers) -> bool:
    return bool(_codes(groups, cells).max() > groups.max())


def _restart(places: Integers, units: np.ndarray) -> bool:
    """Whether most places have a unit of the same label, as when each counts its own from 1."""
    pairs = pd.DataFrame({"place": places, "unit": units}).drop_duplicates()
    return bool(pairs["unit"].value_counts().max() > (places.max() + 1) / 2)


def _doubt(table: Columns, column: int, naming: Sequence[int]) -> ClincError:
    name = table.header[column]
    options = " ".join(f"--node-column '{table.header[k]}'" for k in naming)
    return ClincError(
        f"The rows of one {table.header[naming[-1]]} differ in '{name}'. If they are different "
        f"cells, use --node-column '{name}' {options} (node_columns=); if they are one, {options}; "
        "and if they are different trials, call that column 'trial'."
    )
