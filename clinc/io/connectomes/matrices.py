"""The matrix on a sheet, once its frame is known."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pyarrow as pa
from scipy import sparse

from clinc._base.errors import ClincError, listing, note
from clinc.io.connectomes import labels as looks
from clinc.io.connectomes.adjacency import matrix_contents
from clinc.io.connectomes.columns import end_of
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.connectomes.frames import MARGIN_COLUMNS, MatrixFrame, corner_says
from clinc.io.grid import Row, Sheet
from clinc.io.tables import Table, is_number, name_problem, plain_ids, unguarded
from clinc.recording.measured.columns import simplified

_NO_EDGE = frozenset(["", "0", "0.0", "0.000000000000000000e+00"])
_TOTALS = frozenset(["total", "totals", "sum", "grandtotal"])


def read_matrix(sheet: Sheet, frame: MatrixFrame, choices: Choices) -> Contents:
    """Read the cells inside a frame. An empty one is 0."""
    matrix, rows = _entries(sheet, frame)
    axes = [plain_ids([unguarded(label) for label in axis]) for axis in (rows, frame.labels)]
    matrix, *axes = _without_totals(sheet.where, matrix.tocsr(), *axes)
    if choices.labels is None and not end_of(frame.corner) and not corner_says(frame.corner):
        axes = _named_by_one_side(sheet.where, *axes)
    # pandas writes the name of the rows below that of the columns.
    side = corner_says(frame.corner) or (
        rows[0] not in frame.labels and corner_says(f"{rows[0]}/{frame.corner}")
    )
    if choices.rows is None and side:
        choices = replace(choices, rows=side)
    elif choices.rows is None and end_of(frame.corner) == ("post", ""):
        choices = replace(choices, rows="post")
        note(f"{sheet.where}: took the rows to be postsynaptic, as the corner says.")
    numbered = frame.numbered or (axes[0] == axes[1] and looks.are_consecutive(axes[0], 0))
    if frame.numbered and choices.cells is None:
        note(
            f"{sheet.where} has no labels, so its nodes are numbered from 0. A list of their "
            "names goes in --cells (cells=)."
        )
    contents = matrix_contents(sheet.where, sheet.name, matrix, axes, choices)
    return replace(contents, numbered=numbered)


def _entries(sheet: Sheet, frame: MatrixFrame) -> tuple[sparse.coo_array, list[str]]:
    """The weights, with NaN where one is missing, and the labels of their rows."""
    labels: list[str] = []
    lines: list[int] = []
    filled: list[np.ndarray] = []
    texts: list[str] = []
    indices = _indices(sheet, frame)
    for line, cells in sheet.rows():
        if line <= frame.line + bool(indices):
            continue
        if indices and cells[frame.column + 1 :] and cells[frame.column + 1] in indices:
            cells[frame.column + 1] = ""
        if found := _row(sheet, frame, (line, cells)):
            labels.append(found[0] or frame.labels[len(labels)])
            lines.append(line)
            filled.append(np.array(found[1], np.int64))
            texts += [cells[frame.column + 1 + k] for k in found[1]]
    if not labels:
        raise ClincError(f"{sheet.where} has no data below its row of labels.")
    for label, line in [*zip(labels, lines, strict=True), *((c, frame.line) for c in frame.labels)]:
        if label and (problem := name_problem(label)):
            raise sheet.error(line, f"a label {problem}")
    rows = np.repeat(np.arange(len(labels)), [len(columns) for columns in filled])
    columns = np.concatenate(filled)
    kept = ~np.isin(columns, _remarks(sheet, frame, labels, columns, texts))
    rows, columns, texts = rows[kept], columns[kept], list(compress(texts, kept))
    weights = _numbers(sheet, texts, np.array(lines)[rows], np.array(frame.labels, object)[columns])
    shape = len(labels), len(frame.labels)
    return sparse.coo_array((weights, (rows, columns)), shape=shape), labels


def _indices(sheet: Sheet, frame: MatrixFrame) -> set[str]:
    """The cells' numbers, if a row and a column of them stand between names and weights."""
    below = [cells[frame.column :] for line, cells in sheet.preview if line > frame.line]
    if not frame.has_row_labels or len(below) < 2 or frame.labels[0] or any(below[0][:2]):
        return set()
    across, down = below[0][2:], [cells[1] for cells in below[1:] if cells[1:]]
    return set(across) if looks.are_ids(across) and set(down) <= set(across) else set()


def _row(sheet: Sheet, frame: MatrixFrame, row: Row) -> tuple[str, list[int]] | None:
    """A row's label and its filled columns; None for a row of headings or repeated labels."""
    line, cells = row
    label = cells[frame.column] if frame.has_row_labels and frame.column < len(cells) else ""
    values = cells[frame.column + 1 :]
    if frame.has_row_labels and label in ("", frame.corner) and _are_labels(values, frame):
        return None
    filled = [k for k, cell in enumerate(values) if cell not in _NO_EDGE]
    inside = [k for k in filled if k < len(frame.labels) and frame.labels[k]]
    for k in sorted(set(filled).difference(inside)):
        if is_number(values[k]) and values[k] != label:
            raise sheet.error(line, f"'{values[k]}' stands in a column with no label. Name it.")
    if not label and frame.has_row_labels:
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
    return table.numbers(0, missing=True) if texts else np.zeros(0)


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


def _named_by_one_side(where: str, rows: list[str], columns: list[str]) -> list[list[str]]:
    """The labels of both sides, where those of one only count, or are a program's respelling."""
    if len(rows) != len(columns) or set(rows) == set(columns):
        return [rows, columns]
    # R and MATLAB put an X before a digit, and replace whatever is not a letter or a digit.
    bare = [[simplified(label).removeprefix("x") for label in axis] for axis in (rows, columns)]
    if bare[0] == bare[1]:
        return [rows, rows]
    for side, names, other in (("rows", rows, columns), ("columns", columns, rows)):
        if not looks.are_places(other) or not all(names):
            continue
        if all(map(looks.is_whole, names + other)):
            in_doubt = looks.are_consecutive(names) or set(names) & set(other)
            if in_doubt or not looks.are_placeholders(other):
                raise ClincError(
                    f"{where}: the rows are {listing(rows, most=4)}, but the columns "
                    f"{listing(columns, most=4)}. If one side names the cells and the other only "
                    "counts them, pass --labels rows or --labels columns (labels=); if both are "
                    "names, --labels both."
                )
        elif set(names) & set(other):
            continue
        note(
            f"{where}: took the labels of the {side} for both sides, as {listing(other, most=4)} "
            "only count. If those are cells too, pass --labels both (labels=)."
        )
        return [names, names]
    return [rows, columns]
