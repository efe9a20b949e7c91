"""What a row or a column of cells looks like: names, ids, or the numbers that a program adds."""

import re
from collections.abc import Iterable

from clinc.io.grid import number
from clinc.io.tables import is_missing, is_number

_PLACEHOLDER = re.compile(r"(V|X|Var|Column|col)?(\d+)(?:\.0)?", re.IGNORECASE)


def distinct(labels: Iterable[str]) -> bool:
    """Whether no label repeats."""
    named = list(filter(None, labels))
    return len(set(named)) == len(named)


def is_whole(cell: str) -> bool:
    """Whether a cell is a whole number from 0, as an id is."""
    value = number(cell)
    return value >= 0 and value.is_integer()


def is_entry(cell: str) -> bool:
    """Whether a cell could be inside a matrix."""
    return is_missing(cell) or is_number(cell)


def is_zero(cell: str) -> bool:
    """Whether a cell of a matrix stands for no edge."""
    return is_missing(cell) or number(cell.replace(",", ".")) == 0


def are_ids(cells: list[str]) -> bool:
    """Whether cells are whole numbers, no two the same."""
    return all(map(is_whole, cells)) and distinct(cells)


def are_consecutive(cells: list[str], *starts: int) -> bool:
    """Whether cells count up in ones, from one of `starts` if any is given."""
    if not cells or not all(map(is_whole, cells)):
        return False
    first = number(cells[0])
    counts = all(number(cell) == first + k for k, cell in enumerate(cells))
    return counts and (not starts or first in starts)


def are_placeholders(cells: list[str]) -> bool:
    """Whether these are a program's labels: pandas' 0, 1, 2, R's V1, V2 or MATLAB's Var1, Var2."""
    parts = [match for cell in cells if (match := _PLACEHOLDER.fullmatch(cell))]
    if len(parts) < len(cells) or len({match[1] for match in parts}) != 1:
        return False
    return are_consecutive([match[2] for match in parts], 0, *[1] * bool(parts[0][1]))


def are_places(cells: list[str]) -> bool:
    """Whether labels may only count the rows or columns."""
    return are_placeholders(cells) or are_consecutive(cells, 1)


def could_be_edges(rows: list[list[str]]) -> bool:
    """Whether rows of numbers start with two ids each."""
    return all(len(cells) > 1 and is_whole(cells[0]) and is_whole(cells[1]) for cells in rows)


def stand_out(labels: list[str], rows: list[list[str]]) -> bool:
    """Whether ids are of another kind than the entries: far larger, or without decimals."""
    entries = [cell for cells in rows for cell in cells if is_number(cell) and not is_zero(cell)]
    if not entries or not labels or not are_ids(labels):
        return False
    if all(label.isdecimal() for label in labels) and not any(map(str.isdecimal, entries)):
        return True
    largest = max(abs(number(cell.replace(",", "."))) for cell in entries)
    return min(map(number, labels)) > 10 * largest
