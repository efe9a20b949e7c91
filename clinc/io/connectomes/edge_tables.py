"""Tables with a row for each connection."""

from functools import partial

import numpy as np
import pandas as pd

from clinc._base.display import counted
from clinc._base.errors import note
from clinc.circuit.edges import PARAMETERS, edge_records
from clinc.io.codes import first_seen
from clinc.io.connectomes.cells import property_of
from clinc.io.connectomes.columns import find_columns, paired_columns
from clinc.io.connectomes.contents import FOR_TABLES, CellColumns, Choices, Contents, holds_gaps
from clinc.io.connectomes.directions import IF_UNDIRECTED, is_triangular
from clinc.io.connectomes.ends import Ends, read_ends
from clinc.io.connectomes.kinds import CHEMICAL, GAP, KINDS, LEFT_OUT, MUSCLE, kinds_by_flag
from clinc.io.connectomes.repeats import chosen_rows, review_other_columns
from clinc.io.tables import Table
from clinc.recording.measured.columns import simplified

_INFERRED = ("pre", "post", "weight", "delay", "present")
_ONE_SIDED_ROWS = 20  # fewer may well be a small feedforward circuit


def read_edge_table(
    table: Table,
    choices: Choices,
    nodes: list[str] | None = None,
    two_way: np.ndarray | None = None,
) -> Contents:
    """Read the rows. The nodes are `nodes`, if given, and then the rest as they appear.

    `two_way` marks the rows that the file calls undirected.
    """
    if set(table.header) >= {*_INFERRED, "determined"} and not choices.given(*FOR_TABLES):
        return _inferred(table)
    found = find_columns(table, choices)
    ends = read_ends(table, found["pre"], found["post"], join=not choices.pre_column)
    wanted, settled = chosen_rows(table, choices.only or {})
    wanted &= _are_cells(table, ends, found["pre"])
    kinds = _kinds(table, found.get("type"), wanted, choices, settled)
    # WormAtlas gives the muscles as one cell named NMJ; a row that names its muscle is a synapse.
    if (to_muscle := kinds == MUSCLE).any():
        is_named = np.array([name.upper() != "NMJ" for name in ends.names])
        kinds[to_muscle & is_named[ends.post]] = CHEMICAL
    chemical, gap = wanted & (kinds == CHEMICAL), wanted & (kinds == GAP)
    review_other_columns(table, ends, [chemical, gap], [*found.values(), *ends.columns, *settled])

    transmitters = None
    if "transmitter" in found:
        codes, spellings = table.coded(found["transmitter"])
        transmitters = codes[chemical].astype(np.int32), spellings
    ends = _in_order_of_appearance(ends, chemical | gap, nodes or [])
    if choices.undirected is None and two_way is None and "type" not in found and not gap.any():
        _note_one_sided(table, ends, chemical, found["pre"])
    rows = edge_records(ends.pre, ends.post, **_values(table, found))
    contents = Contents(
        table.sheet.where,
        _layout(table, found, kinds[wanted]),
        ends.names,
        rows if chemical.all() else rows[chemical],
        rows[gap],
        transmitters,
        _cell_columns(table, ends),
    )
    if two_way is not None and two_way[chemical].any():
        contents.two_way = two_way[chemical]
    return contents


def _inferred(table: Table) -> Contents:
    """What `clinc infer` wrote: a row for every pair, whether or not it is an edge."""
    pre, post, weight, delay, present = map(table.header.index, _INFERRED)
    ends = read_ends(table, pre, post, join=False)
    kept = np.array([text.casefold() == "true" for text in table.texts(present)])
    weights, delays = (table.numbers(k, missing=True) for k in (weight, delay))
    if (bare := kept & np.isnan(weights)).any():
        raise table.error(
            int(bare.argmax()), "this edge is present, but has no weight. Fill it in."
        )
    edges = edge_records(ends.pre, ends.post, weight=weights, delay=np.nan_to_num(delays))[kept]
    layout = f"inferred wiring: the {len(edges):,} of {len(table):,} edges that are present"
    return Contents(table.sheet.where, layout, ends.names, edges, edges[:0])


def _layout(table: Table, found: dict[str, int], kinds: np.ndarray) -> str:
    roles = ", ".join(f"{role} from '{table.header[k]}'" for role, k in found.items())
    layout = f"an edge table of {len(table):,} rows: {roles}"
    if len(kinds) < len(table):
        layout += f"; kept {counted(len(kinds), 'row')}"
    for kind, what in LEFT_OUT.items():
        if left := np.count_nonzero(kinds == kind):
            layout += f"; without the {left:,} rows of type {what}"
    return layout


def _are_cells(table: Table, ends: Ends, column: int) -> np.ndarray | bool:
    """Among the long ids of a segmented volume, 0 stands for no cell."""
    if "0" not in ends.names or len(ends.names) < 2:
        return True
    segmented = any(word in table.header[column].casefold() for word in ("root", "seg", "body"))
    digits = 4 if segmented else 9
    if not all(name == "0" or (name.isdecimal() and len(name) >= digits) for name in ends.names):
        return True
    zero = ends.names.index("0")
    cells = (ends.pre != zero) & (ends.post != zero)
    left = counted(int((~cells).sum()), "row")
    note(f"{table.sheet.where}: left out {left} with the id 0, which stands for no cell.")
    return cells


def _kinds(
    table: Table, column: int | None, wanted: np.ndarray, choices: Choices, settled: list[int]
) -> np.ndarray:
    if column is None:
        if choices.type == "gap" and holds_gaps(table.sheet.name, choices):
            note(
                f"{table.sheet.where} has no column type, so every row is taken for a gap junction."
            )
        return np.full(len(table), GAP if holds_gaps(table.sheet.name, choices) else CHEMICAL, "i1")
    codes, texts = table.coded(column)
    unknown = CHEMICAL if column in settled else -1
    stated = [KINDS.get(simplified(text), unknown) for text in texts]
    kinds = np.array(kinds_by_flag(table.header[column], texts) or stated, np.int8)[codes]
    # Rows from the receiving side can be left out only where the sending side is there too.
    unusable = wanted & ((kinds < 0) | ((kinds == KINDS["r"]) & np.all(kinds != CHEMICAL)))
    if unusable.any():
        row, name = int(unusable.argmax()), table.header[column]
        raise table.error(
            row,
            f"{name} is '{texts[codes[row]]}', expected 'chemical' or 'gap'. To read such rows as "
            f"directed edges, pass --only '{name}=*' (only=), or a value in place of the star.",
        )
    return kinds


def _in_order_of_appearance(ends: Ends, kept: np.ndarray, first: list[str]) -> Ends:
    """The ends among the names of the `kept` rows, and the `first`. Others' indices are -1."""
    sides = (ends.pre, ends.post) if kept.all() else (ends.pre[kept], ends.post[kept])
    order = first_seen(len(ends.names), *sides)
    names = list(dict.fromkeys([*first, *(ends.names[k] for k in order)]))
    index = pd.Index(names, dtype=object).get_indexer(pd.Index(ends.names, dtype=object))
    index = index.astype(np.int32)
    return Ends(names, index[ends.pre], index[ends.post], ends.columns)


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


def _cell_columns(table: Table, ends: Ends) -> CellColumns:
    """Properties that the table gives for both ends, as neuPrint's type_pre and type_post."""
    names = [*ends.names, ""]  # for the index -1
    return {
        stem: partial(
            property_of, table, names, [(ends.pre, at["pre"][0]), (ends.post, at["post"][0])]
        )
        for stem, at in paired_columns(table.header).items()
        if ends.columns[0] not in at["pre"]
    }


def _note_one_sided(table: Table, ends: Ends, kept: np.ndarray, column: int) -> None:
    """Undirected pairs are listed once: in the order of the names, or as cell 1 and cell 2."""
    if simplified(table.header[column]) in ("neuron1", "node1", "cell1"):
        pre, post = ends.pre[kept].astype(np.int64), ends.post[kept].astype(np.int64)
        there, back = pre * len(ends.names) + post, post * len(ends.names) + pre
        one_sided = len(pre) > 2 and not np.isin(there[pre != post], back).any()
    else:  # the first rows nearly always settle it
        one_sided = _are_in_order(ends, np.flatnonzero(kept[:1000])) and _are_in_order(ends, kept)
    if one_sided:
        note(f"{table.sheet.where} lists no pair in both directions. {IF_UNDIRECTED}")


def _are_in_order(ends: Ends, rows: np.ndarray) -> bool:
    """Whether the rows all have their ends in the order of their names, or all against it."""
    cells, places = np.unique([ends.pre[rows], ends.post[rows]], return_inverse=True)
    names = [ends.names[k] for k in cells]
    if all(map(str.isdecimal, names)):
        width = max(map(len, names), default=0)
        names = [name.zfill(width) for name in names]
    rank = np.argsort(sorted(range(len(names)), key=names.__getitem__))
    pre, post = rank[places.reshape(2, -1)]
    return is_triangular(pre, post, _ONE_SIDED_ROWS)
