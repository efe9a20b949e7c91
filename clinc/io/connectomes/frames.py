"""Finding a matrix on a sheet, among whatever stands around it."""

import re
from dataclasses import dataclass

from clinc._base.errors import ClincError, note
from clinc.io.connectomes.columns import end_of
from clinc.io.grid import Sheet
from clinc.io.tables import is_number

MARGIN_ROWS, MARGIN_COLUMNS = 20, 4


@dataclass(frozen=True)
class MatrixFrame:
    """A matrix lies below `line`, and right of the `column` of its labels (−1 for none)."""

    line: int
    column: int
    labels: list[str]
    corner: str = ""


def find_frame(sheet: Sheet, stated: bool) -> MatrixFrame | None:
    """The labels of a matrix: the row and the column that share the most names.

    Less evidence is asked for where the user has `stated` that this is a matrix.
    """
    best, most = None, (0, 0)
    for k, (line, cells) in enumerate(sheet.preview[:MARGIN_ROWS]):
        body = [cells for _, cells in sheet.preview[k + 1 :]]
        margin = range(min(len(cells) - 1, MARGIN_COLUMNS))
        frames = [MatrixFrame(line, c, cells[c + 1 :], cells[c]) for c in margin]
        # Numbers that follow a row's label are its weights, even if there is a gap between.
        frames = [f for f in frames if not (any(cells[: f.column]) and is_number(cells[-1]))]
        # R writes no corner cell at all.
        if body and len(body[0]) == len(cells) + 1 and all(row[0] in cells for row in body):
            frames.append(MatrixFrame(line, 0, cells))
        for frame in frames:
            labels = {label.casefold() for label in frame.labels} - {""}
            rows = [row[frame.column].casefold() for row in body if len(row) > frame.column]
            shared = len(labels.intersection(rows))
            fit = (shared if distinct(rows) or not frame.corner else 0, len(labels))
            if (
                fit > most
                and _plausible(frame, rows, shared, stated)
                and (shared == len(labels) > 1 or _mostly_numbers(body, frame))
            ):
                best, most = frame, fit
    return best


def find_square(sheet: Sheet, stated: bool) -> MatrixFrame | None:
    """A square of numbers whose rows have no labels: its columns' hold for both, or numbers do."""
    rows = [row for row in sheet.preview if all(map(is_number, row[1]))]
    if not rows or rows != sheet.preview[-len(rows) :]:
        return None
    (first, top), above = rows[0], sheet.preview[: -len(rows)]
    # Three columns could as well be pre, post and weight.
    if len(top) <= 3 and not stated:
        return None
    height = sum(line >= first for line, _ in sheet.rows())
    if height == len(top) + 1 and top == [str(k) for k in range(len(top))]:  # pandas' header
        return MatrixFrame(first, -1, top)
    if height != len(top):
        return None
    if above and len(above[-1][1]) >= len(top):
        line, labels = above[-1]
        return MatrixFrame(line, -1, labels) if len(labels) == len(top) and all(labels) else None
    ids = [cells[0] for _, cells in rows[1:]]
    if len(ids) > 2 and ids == top[1 : len(rows)] and distinct(ids) and "".join(ids).isdigit():
        raise ClincError(
            f"{sheet.where}: the first row and column could be labels or weights. If they are "
            "labels, empty the corner cell; if not, add a row of names."
        )
    note(f"{sheet.where} has no labels, so its nodes are numbered from 0.")
    return MatrixFrame(first - 1, -1, [str(k) for k in range(len(top))])


def corner_says(corner: str) -> str | None:
    """The side in the rows, from a corner such as 'pre/post'."""
    ends = [end_of(part) for part in re.split(r"[\\/|]", corner)]
    sides = [end[0] for end in ends if end]
    return sides[0] if sorted(sides) == ["post", "pre"] else None


def distinct(labels: list[str]) -> bool:
    """Whether no label repeats."""
    named = list(filter(None, labels))
    return len(set(named)) == len(named)


def _plausible(frame: MatrixFrame, rows: list[str], shared: int, stated: bool) -> bool:
    if is_number(frame.corner):
        return False
    if frame.corner and not corner_says(frame.corner):
        return stated or 2 * shared > max(2, min(len(frame.labels), len(rows)))
    # Labels may share no name, as in a rectangular matrix. But numbered rows are a table's.
    numbered = any(rows == [str(k + start) for k in range(len(rows))] for start in (0, 1))
    return shared > 0 or (frame.column == 0 and (stated or not numbered))


def _mostly_numbers(body: list[list[str]], frame: MatrixFrame) -> bool:
    start, stop = frame.column + 1, frame.column + 1 + len(frame.labels)
    rows = [row[start:stop] for row in body if len(row) > frame.column and row[frame.column]]
    cells = [cell for row in rows[:30] for cell in row[:300] if cell]
    return bool(rows) and 3 * sum(map(is_number, cells)) >= 2 * len(cells)
