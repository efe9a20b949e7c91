"""Finding a matrix on a sheet, among whatever stands around it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from clinc._base.spelling import name_key
from clinc.io.connectomes import labels as looks
from clinc.io.connectomes.columns import describes_edges, end_of
from clinc.io.connectomes.contents import Choices
from clinc.io.connectomes.squares import Block, block_of, labelled_side
from clinc.io.grid import Row, Sheet
from clinc.io.tables import is_missing, is_number

MARGIN_ROWS, MARGIN_COLUMNS = 20, 4
WIDEST_TABLE = 12  # a square with more columns is a matrix, whatever they are called


@dataclass(frozen=True)
class MatrixFrame:
    """A matrix lies below `line`, and right of `column`."""

    line: int
    column: int
    labels: list[str]
    """Of its columns."""
    corner: str = ""
    has_row_labels: bool = True
    """In `column`. Otherwise the rows have the columns' labels."""
    numbered: bool = False
    is_square: bool = True


def find_matrix(sheet: Sheet, choices: Choices) -> MatrixFrame | None:
    """The matrix on a sheet. Less evidence is asked for where the user says that there is one."""
    stated = choices.rows is not None or choices.labels in ("both", "rows")
    if not (block := block_of(sheet, even_if_named=choices.labels is not None)):
        labelled = choices.labels in (None, "both")
        return _labelled(sheet.preview, MARGIN_ROWS, stated) if labelled else None
    if choices.labels == "both" and block.is_numeric and block.top[0] and block.top[1:]:
        return MatrixFrame(block.line, block.offset, block.top[1:])
    if choices.labels not in (None, "both"):
        may_be_list = block.width <= 3 and looks.could_be_edges(block.sample[1:])
        return _square(block, choices.labels) if stated or not may_be_list else None
    if choices.labels is None and (side := labelled_side(sheet, block, stated)):
        frame = _square(block, side)
        is_table = frame and block.width <= WIDEST_TABLE and any(map(describes_edges, frame.labels))
        if stated or not is_table:
            return frame
    if block.is_numeric:  # then only its first row can be labels
        return _labelled([row for row in sheet.preview if row[0] >= block.line], 1, stated)
    return _labelled(sheet.preview, MARGIN_ROWS, stated)


def corner_says(corner: str) -> str | None:
    """The side in the rows, from a corner such as 'pre/post'."""
    ends = [end_of(part) for part in re.split(r"[\\/|]", corner)]
    sides = [end[0] for end in ends if end]
    return sides[0] if sorted(sides) == ["post", "pre"] else None


def _square(block: Block, side: str) -> MatrixFrame | None:
    """The frame in which this side alone has labels, if the block has the shape for it."""
    above, before, excess = block.line - 1, block.offset - 1, block.height - block.width
    if side == "none" and excess == 0 and block.is_numeric:
        numbers = [str(k) for k in range(block.width)]
        return MatrixFrame(above, before, numbers, has_row_labels=False, numbered=True)
    if side == "columns" and excess == 1 and len(block.top) == block.width and all(block.top):
        numbered = looks.are_consecutive(block.top, 0)
        return MatrixFrame(block.line, before, block.top, has_row_labels=False, numbered=numbered)
    if side == "rows" and excess == -1:
        numbered = looks.are_consecutive(block.left, 0)
        return MatrixFrame(above, block.offset, block.left, numbered=numbered)
    if excess or len(block.top) < max(block.width - 1, 2):
        return None
    # Both sides have labels, and one is passed over.
    across, down = block.top[1 - block.width :], block.left[1:]
    if side == "rows" and looks.distinct(across):
        return MatrixFrame(block.line, block.offset, down)
    if side == "columns" and looks.distinct(down) and all(across):
        return MatrixFrame(block.line, block.offset, across, has_row_labels=False)
    return None


def _labelled(rows: list[Row], depth: int, stated: bool) -> MatrixFrame | None:
    """The row and the column that share the most names, among the first `depth` rows."""
    best, most = None, (0, False, 0)
    for k, (line, cells) in enumerate(rows[:depth]):
        body = [cells for _, cells in rows[k + 1 :]]
        for frame in _candidates(line, cells, body):
            labels = set(map(name_key, frame.labels)) - {""}
            names = [row[frame.column] for row in body if len(row) > frame.column]
            shared = len(labels.intersection(map(name_key, names)))
            counts = shared if looks.distinct(names) or not frame.corner else 0
            fit = (counts, counts > 0 and not all(map(looks.is_whole, labels)), len(labels))
            # A preview that is full may be that of a square too large for it.
            is_square = len(names) == len(labels) or len(labels) > len(names) >= 30
            frame = replace(frame, is_square=is_square)
            if (
                fit > most
                and _is_marked(frame, names, shared, body, stated)
                and (shared == len(labels) > 1 or _mostly_numbers(body, frame))
            ):
                best, most = frame, fit
    return best


def _candidates(line: int, cells: list[str], body: list[list[str]]) -> Iterator[MatrixFrame]:
    if len(cells) > 1 and body and all(len(row) == len(cells) + 1 for row in body):
        yield MatrixFrame(line, 0, cells)  # R writes no corner at all
        if cells[0]:
            return
    for column in range(min(len(cells) - 1, MARGIN_COLUMNS)):
        # Numbers that follow a row's label are its weights, even if there is a gap between.
        if not (any(cells[:column]) and is_number(cells[-1])) and not is_number(cells[column]):
            yield MatrixFrame(line, column, cells[column + 1 :], cells[column])


def _is_marked(
    frame: MatrixFrame, names: list[str], shared: int, body: list[list[str]], stated: bool
) -> bool:
    """Whether these are a matrix's labels, and not a table's header and index."""
    labels = frame.labels
    numbered_rows = all(map(looks.is_whole, names))
    entries = [row[frame.column + 1 :] for row in body]
    if numbered_rows and any(map(_starts_with_names, entries)):
        return False
    if stated or corner_says(frame.corner):
        return shared > 0 or frame.column == 0 or bool(frame.corner)
    if is_missing(frame.corner) and _may_be_weights(labels, names, entries):
        return False
    may_be_list = numbered_rows and looks.could_be_edges(entries)
    could_be_areas = labels[0] == "V1" and not numbered_rows and not frame.is_square
    if looks.are_placeholders(labels) and (may_be_list or not shared) and not could_be_areas:
        if may_be_list and len(labels) <= 3:
            return frame.is_square and shared == len(labels) and not _has_edge_rows(entries)
        return frame.is_square and looks.distinct(names)
    if frame.corner:
        return 2 * shared > max(2, min(len(labels), len(names)))
    if shared:
        return True
    if frame.column > 0 or any(map(describes_edges, labels)):
        return False
    if any(map(is_number, labels)):
        return looks.are_ids(list(filter(is_number, labels)))
    if numbered_rows:  # as a table's are, unless they count those of a square
        return frame.is_square and looks.are_places(names) and (len(labels) > 3 or not may_be_list)
    return True


def _may_be_weights(labels: list[str], names: list[str], entries: list[list[str]]) -> bool:
    """Whether these could be the first row and column of a matrix whose diagonal is empty."""
    numbers = list(filter(is_number, dict.fromkeys(labels + names)))
    if 2 * sum(map(is_number, labels)) <= len(labels) or not any(map(is_number, names)):
        return False
    if names == labels:  # a square of numbers, which `labelled_side` has looked at
        return False
    hollow = all(is_missing(row[k]) for k, row in enumerate(entries) if row[k:])
    return not looks.are_ids(numbers) or (hollow and not looks.stand_out(numbers, entries[:30]))


def _starts_with_names(row: list[str]) -> bool:
    return not any(map(is_number, row[:2])) and not all(map(looks.is_entry, row[:2]))


def _has_edge_rows(entries: list[list[str]]) -> bool:
    """Whether a small square could be pre, post and weight. A matrix tends to end with a zero."""
    return not any(looks.is_zero(row[2]) for row in entries if row[2:]) and not (
        len(entries[-1]) < len(entries) or looks.is_zero(entries[-1][-1])
    )


def _mostly_numbers(body: list[list[str]], frame: MatrixFrame) -> bool:
    start, stop = frame.column + 1, frame.column + 1 + len(frame.labels)
    rows = [row[start:stop] for row in body if len(row) > frame.column and row[frame.column]]
    cells = [cell for row in rows[:30] for cell in row[:300] if cell]
    return bool(rows) and 3 * sum(map(looks.is_entry, cells)) >= 2 * len(cells)
