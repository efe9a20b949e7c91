"""A matrix's entries as edges."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa
from scipy import sparse

from clinc._base.errors import ClincError, listing, note
from clinc.circuit.edges import edge_records
from clinc.io.connectomes.columns import end_of
from clinc.io.connectomes.contents import Choices, Contents, holds_gaps
from clinc.io.connectomes.frames import MARGIN_COLUMNS, MatrixFrame, corner_says, distinct
from clinc.io.grid import Row, Sheet
from clinc.io.tables import Table, is_number, name_problem, unguarded
from clinc.recording.measured.columns import simplified

_NO_EDGE = frozenset(["", "0", "0.0"])
_TOTALS = frozenset(["total", "totals", "sum", "grandtotal"])


def read_matrix(sheet: Sheet, frame: MatrixFrame, choices: Choices) -> Contents:
    """Read the cells inside a frame. An empty one is 0."""
    labels: list[str] = []
    lines: list[int] = []
    filled: list[np.ndarray] = []
    texts: list[str] = []
    for line, cells in sheet.rows():
        if line > frame.line and (found := _entries(sheet, frame, (line, cells))):
            labels.append(found[0] or frame.labels[len(labels)])
            lines.append(line)
            filled.append(np.array(found[1], np.int64))
            texts += [cells[frame.column + 1 + k] for k in found[1]]
    if not labels:
        raise ClincError(f"{sheet.where} has no data below its row of labels.")
    rows = np.repeat(np.arange(len(labels)), [len(columns) for columns in filled])
    columns = np.concatenate(filled)
    kept = ~np.isin(columns, _remarks(sheet, frame, labels, columns, texts))
    rows, columns, texts = rows[kept], columns[kept], list(compress(texts, kept))
    weights = _numbers(sheet, texts, np.array(lines)[rows], np.array(frame.labels, object)[columns])
    matrix = sparse.coo_array((weights, (rows, columns)), shape=(len(labels), len(frame.labels)))
    for label, line in [*zip(labels, lines, strict=True), *((c, frame.line) for c in frame.labels)]:
        if label and (problem := name_problem(label)):
            raise sheet.error(line, f"a label {problem}")
    if choices.rows is None and (side := corner_says(frame.corner)):
        choices = replace(choices, rows=side)
    elif choices.rows is None and end_of(frame.corner) == ("post", ""):
        choices = replace(choices, rows="post")
        note(f"{sheet.where}: took the rows to be postsynaptic, as the corner says.")
    axes = [[unguarded(label) for label in axis] for axis in (labels, frame.labels)]
    return matrix_contents(sheet.where, sheet.name, matrix, axes, choices)


def matrix_contents(
    where: str, title: str, matrix: sparse.coo_array, axes: list[list[str]], choices: Choices
) -> Contents:
    """A matrix and the labels of its rows and columns as edges; `title` is its name in the file."""
    matrix, rows, columns = _without_totals(where, matrix.tocsr(), *axes)
    for labels in (rows, columns):
        if repeated := [label for label, times in Counter(labels).items() if label and times > 1]:
            raise ClincError(f"{where}: the label '{repeated[0]}' repeats. Give each cell its own.")
    columns = _in_the_case_of(rows, columns)
    strays = sorted(set(rows) ^ set(columns) - {""})
    if len(rows) == len(columns) and 0 < len(strays) <= len(rows):
        note(f"{where}: {listing(strays)} each label a row or a column only. Check the spelling.")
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
    pre, post = ends[::-1] if choices.rows == "post" else ends
    records = edge_records(pre, post, entries.data)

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
    return Contents(where, layout, list(index), edges, gaps)


def _entries(sheet: Sheet, frame: MatrixFrame, row: Row) -> tuple[str, list[int]] | None:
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


def _remarks(
    sheet: Sheet, frame: MatrixFrame, rows: list[str], columns: np.ndarray, texts: list[str]
) -> list[int]:
    """The columns without a number that stand beside a square matrix."""
    cells = {label.casefold() for label in rows}
    extra = [k for k, label in enumerate(frame.labels) if label.casefold() not in cells]
    if len(frame.labels) - len(extra) != len(rows) or len(extra) > MARGIN_COLUMNS:
        return []
    filled = {k: list(compress(texts, columns == k)) for k in extra}
    wordy = [k for k in extra if len(filled[k]) > 1 and not any(map(is_number, filled[k]))]
    if wordy:
        note(f"{sheet.where}: left out {listing(frame.labels[k] for k in wordy)}, holding text.")
    return wordy


def _are_labels(values: list[str], frame: MatrixFrame) -> bool:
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


def _without_totals(
    where: str, matrix: sparse.csr_array, rows: list[str], columns: list[str]
) -> tuple[sparse.csr_array, list[str], list[str]]:
    height, width = (len(axis) - (simplified(axis[-1]) in _TOTALS) for axis in (rows, columns))
    if totals := rows[height:] + columns[width:]:
        note(f"{where}: left out '{totals[0]}' at the edge of the matrix, taking it for sums.")
    return matrix[:height, :width], rows[:height], columns[:width]


def _in_the_case_of(rows: list[str], columns: list[str]) -> list[str]:
    """Column labels spelt as the rows spell them, where only the letter case differs."""
    if not all(distinct([label.casefold() for label in axis]) for axis in (rows, columns)):
        return columns
    spelling = {label.casefold(): label for label in rows}
    return [spelling.get(label.casefold(), label) for label in columns]
