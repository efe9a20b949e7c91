"""Lists of edges whose columns have no names that say what they hold."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from clinc._base.errors import ClincError, listing, note
from clinc.io.columnar import ColumnarSheet
from clinc.io.connectomes import labels as looks
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.connectomes.edge_tables import read_edge_table
from clinc.io.grid import Sheet
from clinc.io.sheets import header_row
from clinc.io.tables import is_number, table_of

_SEARCHED_ROWS = 10**5  # for names that recur


@dataclass(frozen=True)
class Survey:
    """What the first rows of a list show."""

    start: int
    """Its first row in the sheet's preview."""
    width: int
    header: list[str] | None = None
    header_in_doubt: bool = False
    ends_at: int | None = None
    """The column of pre, if it is plain that post and then any weight follow."""
    weighted: bool = False


def survey(sheet: Sheet, choices: Choices) -> Survey:
    """See whether the first row is a header, and whether the columns are pre, post and weight."""
    rows = [cells for _, cells in sheet.preview]
    if not rows:
        return Survey(0, 0)
    start = 0 if isinstance(sheet, ColumnarSheet) else _first_row(rows, choices)
    top, body = rows[start], rows[start + 1 :]
    width = max(map(len, rows[start:]))
    if isinstance(sheet, ColumnarSheet):
        choices.refuse(f"{sheet.where} names its columns", *["labels"] * (choices.labels == "none"))
        has_header: bool | None = True
    elif choices.labels is not None:
        has_header = choices.labels == "columns"
    else:
        has_header = _starts_with_header(sheet, start, top, body, choices)
    if has_header is False:
        return _with_columns(sheet, Survey(start, width), rows[start:], index=None)
    found = Survey(start, width, top, header_in_doubt=has_header is None)
    names = top[1:] if not top[0] else top
    if not body or not looks.are_placeholders(names):
        return found
    return _with_columns(sheet, found, body, index=len(names) < width)


def read_list(sheet: Sheet, found: Survey, choices: Choices) -> Contents:
    """Read the columns that the user chose, or those that the survey found."""
    places = [str(k + 1) for k in range(found.width)]
    chosen = [name for name in (choices.pre_column, choices.post_column) if name]
    if found.header is None and (names := set(chosen) - set(places)):
        raise ClincError(
            f"{sheet.where} has no header, so there is no column {listing(sorted(names), 'or')}. "
            f"Give the columns by number, from 1 to {found.width}. If its first row is a header "
            "after all, pass --labels columns (labels=)."
        )
    # A header of numbers has a 0, which is no column's place.
    is_named = "0" in chosen or set(chosen) <= set(found.header or ()) - set(places)
    if found.header_in_doubt and not (chosen and is_named):
        raise ClincError(
            f"{sheet.where}: the first row, {listing(found.header or ())}, could be a header or "
            "an edge. Pass --labels columns (labels=) if it is a header, and --labels none if not."
        )
    if found.start:
        note(f"{sheet.where}: took '{' '.join(sheet.preview[0][1])[:60]}' for a title.")
    header = [f"column {place}" for place in places] if found.header is None else None
    table = table_of(sheet, lambda cells: False, header, start=found.start)
    if len(chosen) < 2 and found.ends_at is not None:
        roles = ["pre", "post", *["weight"] * found.weighted]
        order = dict(zip(roles, table.header[found.ends_at :], strict=False))
        columns: dict[str, Any] = {f"{role}_column": name for role, name in order.items()}
        stated = {name: getattr(choices, name) for name in choices.given(*columns)}
        choices = replace(choices, **columns | stated)
        if not stated:
            after = ", after the rows' numbers," * found.ends_at
            said = ", ".join(roles[:-1]) + f" and {roles[-1]}"
            note(f"{sheet.where} has no header. Took its columns{after} to be {said}.")
    return read_edge_table(table, choices)


def what_to_state(sheet: Sheet, found: Survey) -> str:
    """The options that would read a list whose columns are not plain."""
    if found.header is not None:
        names = listing(filter(None, found.header), most=20)
        advice = (
            f"{sheet.where} has the columns {names}. An edge table needs pre, post and weight; "
            "name yours with --pre-column, --post-column and --weight-column (pre_column=, …)."
        )
        doubt = " If that row is an edge, and no header, pass --labels none (labels=)."
        return advice + doubt * found.header_in_doubt
    rows = [cells for _, cells in sheet.preview[found.start :]]
    first = 1 + (found.width > 3 and looks.are_places([cells[0] for cells in rows]))
    numbers = [k + 1 for k, cell in enumerate(rows[0]) if k > first and is_number(cell)]
    return (
        f"{sheet.where} has no header, and starts with {listing(rows[0], most=6)}. If it lists "
        f"edges, give the columns' numbers, as in --pre-column {first} --post-column {first + 1} "
        f"--weight-column {numbers[0] if numbers else 'none'} (pre_column=, …)."
    )


def _first_row(rows: list[list[str]], choices: Choices) -> int:
    """Past the titles, which have another width, and name nothing that the rows do."""
    start = header_row(rows, lambda cells: False)
    named = {cell for cells in rows[start:] for cell in cells[:2]}
    while start and len(above := rows[start - 1]) > 1:
        is_header = len(above) == len(rows[start]) - 1 and choices.labels != "none"  # as R writes
        if not (is_header or named.intersection(above[:2]) or is_number(above[-1])):
            break
        start -= 1
    return start


def _starts_with_header(
    sheet: Sheet, start: int, top: list[str], body: list[list[str]], choices: Choices
) -> bool | None:
    """None where nothing shows it."""
    filled = [[cells[k] for cells in body if cells[k : k + 1] > [""]] for k in range(len(top))]
    numeric = [bool(column) and all(map(is_number, column)) for column in filled]
    pairs = list(zip(top, numeric, strict=True))
    if not top[0] or any(numbers and not is_number(cell) for cell, numbers in pairs):
        return True
    if looks.are_placeholders(top) and not (is_number(top[0]) and all(numeric[:2])):
        return True if not _recurs(sheet, start, top) else None
    if looks.are_placeholders(top):  # 0,1,2 is pandas' header, or an edge
        return False if sheet.separator == " " and _recurs(sheet, start, top) else None
    if any(map(is_number, top)) or _recurs(sheet, start, top):
        return False
    return True if {choices.pre_column, choices.post_column} & set(top) else None


def _recurs(sheet: Sheet, start: int, top: list[str]) -> bool:
    """Whether either of the first two cells is an end of a later row."""
    later = islice(sheet.rows(), start + 1, _SEARCHED_ROWS)
    return any(cells != top and set(top[:2]) & set(cells[:2]) for _, cells in later)


def _with_columns(sheet: Sheet, found: Survey, rows: list[list[str]], index: bool | None) -> Survey:
    """Two columns of names or ids, then at most one of numbers, then any of text."""
    columns = [[(cells + [""] * found.width)[k] for cells in rows] for k in range(found.width)]
    numeric = [any(column) and all(map(is_number, filter(None, column))) for column in columns]
    if index is None:  # numbers before two columns of names are the rows' own
        index = numeric[:3] == [True, False, False] and looks.are_ids(columns[0])
    ends, rest = columns[index : index + 2], numeric[index + 2 :]
    if len(ends) < 2 or any(rest[1:]) or (index and not looks.are_ids(columns[0])):
        return found
    for end, is_numeric in zip(ends, numeric[index:], strict=False):
        if is_numeric and not all(map(looks.is_whole, filter(None, end))):
            return found
    weighted = rest[:1] == [True]
    # Without a weight, only names that both columns share show them to be ends.
    if not weighted and (_is_spoilt(columns[index + 2 :]) or not _share_names(sheet, index)):
        return found
    return replace(found, ends_at=int(index), weighted=weighted)


def _share_names(sheet: Sheet, column: int) -> bool:
    rows = [cells[column : column + 2] for _, cells in islice(sheet.rows(), _SEARCHED_ROWS)]
    pairs = [cells for cells in rows if len(cells) == 2]
    return not {pre for pre, _ in pairs}.isdisjoint(post for _, post in pairs)


def _is_spoilt(columns: list[list[str]]) -> bool:
    """Whether a column of text is mostly numbers, and so may be weights with a slip among them."""
    return any(2 * sum(map(is_number, column)) >= len(column) for column in columns)
