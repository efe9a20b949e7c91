"""Joining a table of cells, or a list of their names, to the nodes of a connectome."""

import re
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.nodes import match_names
from clinc._base.spelling import name_key
from clinc.io.columnar import ColumnarSheet
from clinc.io.connectomes.cells import property_of
from clinc.io.connectomes.contents import Contents
from clinc.io.connectomes.labels import distinct
from clinc.io.grid import Sheet
from clinc.io.sheets import header_row, open_sheet
from clinc.io.tables import Table, has_numbers, is_missing, is_number, plain_ids, table_of
from clinc.recording.measured.columns import simplified

_NODE = re.compile(
    r"(pt)?(root|body|node|neuron|cell|skeleton|sk|region|roi|area)?(id|name|label)?s?"
)


def add_cells(contents: Contents, path: Path, described: bool) -> None:
    """Name numbered nodes, and add the table's columns as the nodes' properties.

    Where cells are to be `described`, a table that has their numbers leaves them their numbers.
    """
    sheet = open_sheet(path, _is_header, None, _has_header, has_numbers)
    size = len(contents.nodes)
    if contents.numbered and (names := _bare_names(sheet, size)):
        _rename(contents, names, path)
        return
    keys = set(map(name_key, contents.nodes))
    start = _header_above_nodes(sheet, set() if contents.numbered else keys)
    table = table_of(sheet, _is_header, start=start, ragged=True)
    if contents.numbered and len(table) == size and (names := _names_in_order(table, described)):
        _rename(contents, names, path)
    key = _key_column(table, contents)
    codes, listed = table.coded(key)
    listed = plain_ids(listed)
    matches = match_names(listed, contents.nodes, str(path))
    if strays := [name for name in listed if name and name not in matches]:
        note(f"{path}: no node matches {listing(strays, 'or', most=12)}.")
    nodes = [matches.get(name, "") for name in listed]
    contents.cells |= {
        name: partial(property_of, table, nodes, [(codes, k)])
        for k, name in enumerate(table.header)
        if k != key
    }


def _is_header(cells: list[str]) -> bool:
    is_split = len(cells) > 1 and not any(mark in cell for cell in cells for mark in ",;\t")
    return is_split and any(map(_names_nodes, cells))


def _has_header(sheet: Sheet) -> bool:
    return any(_is_header(cells) for _, cells in sheet.preview)


def _names_nodes(cell: str) -> bool:
    return len(key := simplified(cell)) > 1 and bool(_NODE.fullmatch(key))


def _header_above_nodes(sheet: Sheet, keys: set[str]) -> int | None:
    """A row further down may hold a word such as 'neuron' too."""
    rows = [cells for _, cells in sheet.preview]
    with_nodes = (k for k, cells in enumerate(rows) if keys.intersection(map(name_key, cells)))
    first = next(with_nodes, len(rows))
    if not rows or isinstance(sheet, ColumnarSheet):
        return None
    above = rows[: max(first, 1)]
    start = header_row(rows, lambda cells: cells in above and _is_header(cells))
    if start >= first and not _is_header(above[0]):
        raise ClincError(
            f"{sheet.where} has no header. Name its columns in a first row, as in "
            "'cell,type,transmitter'."
        )
    return start


def _key_column(table: Table, contents: Contents) -> int:
    """The column that holds most of the nodes; of equals, one that is called like their names."""
    keys = set(map(name_key, contents.nodes))
    fits = []
    for k, title in enumerate(table.header):
        texts = table.coded(k)[1]
        exact = len(set(contents.nodes).intersection(texts))
        alike = exact if exact == len(texts) else len(keys.intersection(map(name_key, texts)))
        # Small numbers turn up by chance, in a column of layers or of counts.
        is_key = _names_nodes(title) or not contents.numbered or len(texts) == len(table)
        fits.append((alike * is_key, _names_nodes(title), bool(title), exact))
    if not max(fits)[0]:
        remedy = "Give the table of cells from the same release as the connections."
        if contents.numbered:
            remedy = f"To name them, give {len(contents.nodes):,} cells, in the matrix's order."
        raise ClincError(
            f"No column of {table.sheet.where} holds the circuit's nodes, such as "
            f"{listing(contents.nodes[:3], 'or')}. {remedy}"
        )
    return fits.index(max(fits))


def _bare_names(sheet: Sheet, size: int) -> list[str] | None:
    """A name a line, perhaps beside numbers; or all on one line."""
    rows = [cells for _, cells in islice(sheet.rows(), size + 2)]
    if len(rows) == 1 and len(rows[0]) == size:
        return rows[0]
    if not rows:
        return None
    is_titled = any(map(_names_nodes, rows[0][: 1 if sheet.separator == " " else None]))
    if len(rows) == size + 1 and len(rows[0]) == 1 and (is_titled or rows[0][0] in ("0", "x")):
        rows = rows[1:]
    elif len(rows) != size or (is_titled and len({cells[0] for cells in rows}) == size):
        return None
    words = [[cell for cell in cells if not is_number(cell)] or cells for cells in rows]
    if sheet.separator != " ":
        return [cells[0] for cells in words]
    names = [" ".join(cells) for cells in words]
    return names if distinct(names) else [" ".join(cells) for cells in rows]


def _names_in_order(table: Table, described: bool) -> list[str] | None:
    """The names in a table with a row for each node, by its column of numbers if it has one."""
    size = len(table)
    columns = [plain_ids(table.texts(k)) for k in range(len(table.header))]
    unique = [k for k, cells in enumerate(columns) if len(set(cells)) == size and all(cells)]
    counts = [{str(k + start) for k in range(size)} for start in (0, 1)]
    indices = [k for k in unique if set(columns[k]) in counts]
    if described and any(set(columns[k]) == counts[0] and table.header[k] for k in indices):
        return None
    named = [k for k in unique if k not in indices and _names_nodes(table.header[k])]
    worded = [k for k in unique if not any(is_number(c) or is_missing(c) for c in columns[k])]
    if not (candidates := named or worded or indices):
        return None
    titled = [k for k in indices if simplified(table.header[k]) in ("", "index", "idx", "number")]
    titled += [k for k in indices if _names_nodes(table.header[k])]
    order = np.argsort(list(map(int, columns[titled[0]]))) if titled else np.arange(size)
    return [columns[candidates[0]][row] for row in order]


def _rename(contents: Contents, names: list[str], path: Path) -> None:
    if not distinct(names):
        raise ClincError(f"{path} gives two nodes the same name. Give each its own.")
    contents.nodes[:] = names
    contents.named_by_cells, contents.numbered = True, False
    contents.layout += f"; named by {path}"
