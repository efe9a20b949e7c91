"""Matrices on a sheet, with or without labels, and with whatever stands around them."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy import sparse

from clinc.edges import edge_records
from clinc.errors import ClincError, listing, note
from clinc.io.connectomes.columns import end_of
from clinc.io.connectomes.reading import Choices, Reading, holds_gaps
from clinc.io.sheets import ArrowSheet, Row, Sheet
from clinc.io.tables import Table, is_number, name_problem, simplified, unguarded

_MARGIN_ROWS, _MARGIN_COLUMNS = 20, 4
_NO_EDGE = frozenset(["", "0", "0.0"])
_TOTALS = frozenset(["total", "totals", "sum", "grandtotal"])


@dataclass(frozen=True)
class Frame:
    """Where a matrix lies: below `line`, and to the right of `column`, which holds its labels."""

    line: int
    column: int
    labels: list[str]
    corner: str = ""


def find_frame(sheet: Sheet, stated: bool = False) -> Frame | None:
    """The labels of a matrix: the row and the column that share the most names.

    Labels that share none, as of a rectangular matrix, must meet in an empty corner, unless the
    user has `stated` that this is a matrix.
    """
    best, most = None, (0, 0)
    for k, (line, cells) in enumerate(sheet.preview[:_MARGIN_ROWS]):
        body = [cells for _, cells in sheet.preview[k + 1 :]]
        margin = range(min(len(cells) - 1, _MARGIN_COLUMNS))
        frames = [Frame(line, c, cells[c + 1 :], cells[c]) for c in margin]
        # R writes no corner cell at all.
        short = [Frame(line, 0, cells)] if body and len(body[0]) == len(cells) + 1 else []
        for frame in frames + short:
            labels = {label.casefold() for label in frame.labels} - {""}
            rows = [row[frame.column].casefold() for row in body if len(row) > frame.column]
            shared = len(labels.intersection(rows))
            if frame in short:
                plausible = shared == min(len(cells), len(rows))
            elif frame.corner and not _corner_says(frame.corner):
                plausible = stated or (2 * shared > min(len(labels), len(rows)) and shared > 1)
                plausible &= not is_number(frame.corner)
            else:
                plausible = shared > 0 or frame.column == 0
            fit = (shared if _distinct(rows) or not frame.corner else 0, len(labels))
            if plausible and fit > most and _mostly_numbers(body, frame):
                best, most = frame, fit
    return best


def find_bare_frame(sheet: Sheet, stated: bool = False) -> Frame | None:
    """A square of numbers with no labels, whose nodes are numbered from 0."""
    rows = [row for row in sheet.preview if all(map(is_number, row[1]))]
    if isinstance(sheet, ArrowSheet) or not rows or rows != sheet.preview[-len(rows) :]:
        return None
    first, size = rows[0][0], len(rows[0][1])
    if size < 2 or any(len(cells) >= size for line, cells in sheet.preview if line < first):
        return None
    # Three columns could as well be pre, post and weight.
    if (size <= 3 and not stated) or sum(line >= first for line, _ in sheet.rows()) != size:
        return None
    return Frame(first - 1, -1, [str(k) for k in range(size)])


def read_matrix(sheet: Sheet, frame: Frame, choices: Choices) -> Reading:
    """Read the cells inside a frame. An empty one is 0."""
    labels: list[str] = []
    lines: list[int] = []
    filled: list[np.ndarray] = []
    texts: list[str] = []
    for line, cells in sheet.rows():
        if line > frame.line and (found := _entries(sheet, frame, (line, cells))):
            labels.append(found[0] or str(len(labels)))
            lines.append(line)
            filled.append(np.array(found[1], np.int64))
            texts += [cells[frame.column + 1 + k] for k in found[1]]
    if not labels:
        raise ClincError(f"{sheet.where} has no data below its row of labels.")
    rows = np.repeat(np.arange(len(labels)), [len(columns) for columns in filled])
    columns = np.concatenate(filled)
    weights = _numbers(sheet, texts, np.array(lines)[rows], np.array(frame.labels, object)[columns])
    matrix = sparse.coo_array((weights, (rows, columns)), shape=(len(labels), len(frame.labels)))
    for label, line in [*zip(labels, lines, strict=True), *((c, frame.line) for c in frame.labels)]:
        if label and (problem := name_problem(label)):
            raise sheet.error(line, f"a label {problem}")
    if choices.rows is None and (side := _corner_says(frame.corner)):
        choices = replace(choices, rows=side)
    if frame.column < 0:
        note(f"{sheet.where} has no labels, so its nodes are numbered from 0.")
    axes = [[unguarded(label) for label in axis] for axis in (labels, frame.labels)]
    return matrix_reading(sheet.where, sheet.name, matrix, axes, choices)


def matrix_reading(
    where: str, title: str, matrix: sparse.coo_array, axes: list[list[str]], choices: Choices
) -> Reading:
    """A matrix and the labels of its rows and columns as edges; `title` is its name in the file."""
    matrix, rows, columns = _without_totals(where, matrix.tocsr(), *axes)
    for labels in (rows, columns):
        for label, times in Counter(filter(None, labels)).most_common(1):
            if times > 1:
                raise ClincError(f"{where}: the label '{label}' repeats. Give each cell its own.")
    rows = _in_the_case_of(columns, rows)
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    # A name on one axis alone, with no connection, may as well be a heading or a footnote.
    used = {rows[k] for k in np.unique(entries.row)} | {columns[k] for k in np.unique(entries.col)}
    used |= set(rows) & set(columns)
    names = [name for name in dict.fromkeys(rows + columns) if name]
    index = {name: k for k, name in enumerate(name for name in names if name in used)}
    ends = [
        np.array([index.get(name, -1) for name in labels], np.int64)[positions]
        for labels, positions in ((rows, entries.row), (columns, entries.col))
    ]
    records = edge_records(*(ends[::-1] if choices.rows == "post" else ends), entries.data)

    layout = f"a matrix of {len(rows):,} rows and {len(columns):,} columns"
    if holds_gaps(title) or (choices.type == "gap" and "chem" not in title.casefold()):
        edges, gaps, layout = records[:0], records, f"{layout}, of gap junctions"
    else:
        edges, gaps = records, records[:0]
        layout += f", with {choices.rows or 'pre'}synaptic cells in the rows"
        if choices.rows is None:
            note(f"{where}: took the rows to be presynaptic. If not, pass --rows post (rows=).")
    if unused := [name for name in names if name not in used]:
        layout += f"; without {listing(unused, most=10)}, unconnected and on one axis only"
    return Reading(where, layout, list(index), edges, gaps)


def _entries(sheet: Sheet, frame: Frame, row: Row) -> tuple[str, list[int]] | None:
    """A row's label and its filled columns; None for a row of headings or repeated labels."""
    line, cells = row
    label = cells[frame.column] if 0 <= frame.column < len(cells) else ""
    values = cells[frame.column + 1 :]
    if frame.column >= 0 and label in ("", frame.corner) and _are_labels(values, frame):
        return None
    filled = [k for k, cell in enumerate(values) if cell not in _NO_EDGE]
    inside = [k for k in filled if k < len(frame.labels) and frame.labels[k]]
    for k in sorted(set(filled).difference(inside)):
        if is_number(values[k]) and values[k] != label:
            raise sheet.error(line, f"'{values[k]}' stands in a column with no label. Name it.")
    if not label and frame.column >= 0:
        raise sheet.error(line, "this row of numbers has no label. Name it or remove it.")
    return label, inside


def _are_labels(values: list[str], frame: Frame) -> bool:
    return values == frame.labels or not any(map(is_number, values))


def _numbers(sheet: Sheet, texts: list[str], lines: np.ndarray, labels: np.ndarray) -> np.ndarray:
    table = _Entries(sheet, ["the weight"], [pa.array(texts, pa.string())], lines.item, labels)
    return table.numbers(0) if texts else np.zeros(0)


@dataclass(frozen=True)
class _Entries(Table):
    """The filled cells of a matrix as one column, which names a bad one by its label too."""

    labels: np.ndarray

    def error(self, row: int, problem: str) -> ClincError:
        return super().error(row, f"under '{self.labels[row]}', {problem}")


def _corner_says(corner: str) -> str | None:
    """The side in the rows, from a corner such as 'pre\\\\post'."""
    ends = [end_of(part) for part in re.split(r"[\\/|]", corner)]
    sides = [end[0] for end in ends if end]
    return sides[0] if sorted(sides) == ["post", "pre"] else None


def _distinct(labels: list[str]) -> bool:
    named = list(filter(None, labels))
    return len(set(named)) == len(named)


def _mostly_numbers(body: list[list[str]], frame: Frame) -> bool:
    start, stop = frame.column + 1, frame.column + 1 + len(frame.labels)
    rows = [row[start:stop] for row in body if len(row) > frame.column and row[frame.column]]
    cells = [cell for row in rows[:30] for cell in row[:300] if cell]
    return bool(rows) and 3 * sum(map(is_number, cells)) >= 2 * len(cells)


def _without_totals(
    where: str, matrix: sparse.csr_array, rows: list[str], columns: list[str]
) -> tuple[sparse.csr_array, list[str], list[str]]:
    height, width = (len(axis) - (simplified(axis[-1]) in _TOTALS) for axis in (rows, columns))
    if totals := rows[height:] + columns[width:]:
        note(f"{where}: left out '{totals[0]}' at the edge of the matrix, taking it for sums.")
    return matrix[:height, :width], rows[:height], columns[:width]


def _in_the_case_of(columns: list[str], rows: list[str]) -> list[str]:
    """Row labels spelt as the columns spell them, where only the letter case differs."""
    spelling = {label.casefold(): label for label in columns}
    if len(spelling) < len(set(columns)) or not _distinct([label.casefold() for label in rows]):
        return rows
    return [spelling.get(label.casefold(), label) for label in rows]
