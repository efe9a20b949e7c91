"""Tables with a row for each connection."""

from collections import Counter
from functools import partial

import numpy as np
import pandas as pd

from clinc._base.errors import listing, note
from clinc._base.units import Integers
from clinc.circuit.edges import PARAMETERS, edge_records
from clinc.io.connectomes.cells import property_of
from clinc.io.connectomes.columns import find_columns, paired_columns
from clinc.io.connectomes.contents import CellColumns, Choices, Contents, holds_gaps
from clinc.io.tables import Table
from clinc.recording.measured.columns import simplified

_INFERRED = ("pre", "post", "weight", "delay", "present")
_CHEMICAL, _GAP, _RECEIVED, _MUSCLE = range(4)
_KINDS = (
    dict.fromkeys(["", "chemical", "chem", "chemicalsynapse", "send", "s", "sp"], _CHEMICAL)
    | dict.fromkeys(["gap", "gapjunction", "electrical", "electricalsynapse", "ej", "gj"], _GAP)
    | {"r": _RECEIVED, "rp": _RECEIVED, "nmj": _MUSCLE}  # WormAtlas
)


def read_edge_table(table: Table, choices: Choices, nodes: list[str] | None = None) -> Contents:
    """Read the rows. The nodes are `nodes`, if given, and then the rest as they appear."""
    if set(table.header) >= {*_INFERRED, "determined"}:
        return _inferred(table)
    found = find_columns(table, choices)
    names, pre, post = _ends(table, found["pre"], found["post"])
    kinds = _kinds(table, found.get("type"))
    # WormAtlas gives the muscles as one cell named NMJ; a row that names its muscle is a synapse.
    kinds[(kinds == _MUSCLE) & np.array([name.upper() != "NMJ" for name in names])[post]] = (
        _CHEMICAL
    )
    rows = edge_records(pre, post, **_values(table, found))
    kept = kinds <= _GAP

    order = pd.unique(np.column_stack([pre[kept], post[kept]]).ravel())
    ordered = list(dict.fromkeys([*(nodes or ()), *(names[k] for k in order)]))
    new_index = pd.Index(ordered, dtype=object).get_indexer(pd.Index(names, dtype=object))
    rows["pre"], rows["post"] = new_index[pre], new_index[post]
    _note_names_alike(table, ordered)

    roles = ", ".join(f"{role} from '{table.header[k]}'" for role, k in found.items())
    layout = f"an edge table of {len(table):,} rows: {roles}"
    for kind, what in ((_RECEIVED, "R and Rp, which repeat S and Sp"), (_MUSCLE, "NMJ")):
        if left := np.count_nonzero(kinds == kind):
            layout += f"; without the {left:,} rows of type {what}"
    chemical = kinds == _CHEMICAL
    contents = Contents(table.sheet.where, layout, ordered, rows[chemical], rows[kinds == _GAP])
    contents.cells = _cell_columns(table, found)
    if "transmitter" in found:
        codes, transmitters = table.coded(found["transmitter"])
        contents.transmitters = codes[chemical], transmitters
    return contents


def _inferred(table: Table) -> Contents:
    """What `clinc infer` wrote: a row for every pair, whether or not it is an edge."""
    pre_column, post_column, weight, delay, present = map(table.header.index, _INFERRED)
    names, pre, post = _ends(table, pre_column, post_column)
    kept = np.array([text.casefold() == "true" for text in table.texts(present)])
    weights, delays = (table.numbers(k, missing=True) for k in (weight, delay))
    if (bare := kept & np.isnan(weights)).any():
        raise table.error(
            int(bare.argmax()), "this edge is present, but has no weight. Fill it in."
        )
    edges = edge_records(pre, post, weight=weights, delay=np.nan_to_num(delays))[kept]
    layout = f"inferred wiring: the {len(edges):,} of {len(table):,} edges that are present"
    return Contents(table.sheet.where, layout, names, edges, edges[:0])


def _ends(table: Table, pre_column: int, post_column: int) -> tuple[list[str], Integers, Integers]:
    (pre, senders), (post, receivers) = map(table.coded_names, (pre_column, post_column))
    codes, names = pd.factorize(np.array(senders + receivers, dtype=object))
    return names.tolist(), codes[pre], codes[len(senders) + post]


def _kinds(table: Table, column: int | None) -> Integers:
    if column is None:
        return np.full(len(table), _GAP if holds_gaps(table.sheet.name) else _CHEMICAL)
    codes, texts = table.coded(column)
    kinds = np.array([_KINDS.get(simplified(text), -1) for text in texts])[codes]
    # Rows from the receiving side can be left out only where the sending side is there too.
    unusable = (kinds < 0) | ((kinds == _RECEIVED) & np.all(kinds != _CHEMICAL))
    if unusable.any():
        row = int(unusable.argmax())
        raise table.error(row, f"type is '{texts[codes[row]]}', expected 'chemical' or 'gap'.")
    return kinds


def _values(table: Table, found: dict[str, int]) -> dict[str, np.ndarray]:
    values = {name: table.numbers(found[name], missing=True) for name in found.keys() & PARAMETERS}
    values["weight"] = table.numbers(found["weight"]) if "weight" in found else np.ones(len(table))
    if "delay_ms" in found:
        delays = table.numbers(found["delay_ms"], blank="0")
        if (delays < 0).any():
            row = int(np.argmax(delays < 0))
            raise table.error(row, f"delay_ms is {delays[row]:g}, expected 0 or more.")
        values["delay"] = delays / 1e3
    return values


def _cell_columns(table: Table, found: dict[str, int]) -> CellColumns:
    """Properties that the table gives for both ends, as neuPrint's type_pre and type_post."""
    return {
        stem: partial(property_of, table, [(found[end], ends[end][0]) for end in ends])
        for stem, ends in paired_columns(table.header).items()
        if found["pre"] not in ends["pre"]
    }


def _note_names_alike(table: Table, names: list[str]) -> None:
    spellings = Counter(map(str.casefold, names))
    if len(spellings) < len(names):
        alike = sorted((n for n in names if spellings[n.casefold()] > 1), key=str.casefold)
        note(f"{table.sheet.where}: {listing(alike)} differ only in letter case, and stay apart.")
