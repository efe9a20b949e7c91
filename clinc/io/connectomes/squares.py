"""Square matrices that lack labels on one side or on both, and squares of nothing but numbers."""

from dataclasses import dataclass
from itertools import islice

from clinc._base.errors import ClincError
from clinc.io.columnar import ColumnarSheet
from clinc.io.connectomes import labels as looks
from clinc.io.grid import Sheet
from clinc.io.tables import is_missing, is_number

_SAMPLE = 30  # rows whose entries are looked at


@dataclass(frozen=True)
class Block:
    """The rows of a sheet that are numbers, but for the first row and the first column."""

    line: int
    offset: int
    """The empty columns on its left."""
    sample: list[list[str]]
    left: list[str]
    """The first cell of each row, as far as a square could reach and one more."""
    diagonal: list[str]
    below_diagonal: list[str]
    width: int

    @property
    def height(self) -> int:
        """The number of rows; of a long list, just more than any square has."""
        return len(self.left)

    @property
    def top(self) -> list[str]:
        """The first row."""
        return self.sample[0]

    @property
    def is_numeric(self) -> bool:
        """Whether the first row and column are numbers too."""
        return all(map(looks.is_entry, self.top + self.left))


def block_of(sheet: Sheet, even_if_named: bool) -> Block | None:
    """The block that ends the sheet's first rows, without the titles above it.

    Where both sides have names, it is not worth a pass over the sheet.
    """
    rows = [cells for _, cells in sheet.preview]
    start = len(rows)
    while start and _has_entries(rows[start - 1]):
        start -= 1
    while start < len(rows) and len(rows[start]) == 1 and not looks.is_entry(rows[start][0]):
        start += 1  # a title
    if start == len(rows):
        return None
    offset = min(map(_indent, rows[start:]))
    width = max(map(len, rows[start:]))
    if start and width - 1 <= len(rows[start - 1]) <= width and len(rows[start - 1]) > offset + 1:
        start -= 1
    # In text, or beside other gaps, an empty first column is a column of zeros.
    if sheet.separator or any(_indent(cells) != offset for cells in rows[start + 1 :]):
        offset = 0
    sample = [cells[offset:] for cells in rows[start : start + _SAMPLE]]
    sides = sample[0][1:], [cells[0] for cells in sample[1:]]
    if not even_if_named and not any(all(map(looks.is_entry, side)) for side in sides):
        return None
    left, diagonal, below = [], [], []
    for k, (_, row) in enumerate(islice(sheet.rows(), start, start + width + 2)):
        cells = row[offset:] + [""] * (width + 2)
        left.append(cells[0])
        diagonal.append(cells[k])
        below += cells[k - 1 : k]
    return Block(sheet.preview[start][0], offset, sample, left, diagonal, below, width - offset)


def labelled_side(sheet: Sheet, block: Block, stated: bool) -> str | None:
    """'columns', 'rows' or 'none', where a square shows that only that has labels.

    Up to three columns could as well be pre, post and weight, unless a matrix was `stated`.
    """
    top, left, width = block.top, block.left, block.width
    if block.height == width + 1 and len(top) == width and all(top):
        body = block.sample[1:]
        named = isinstance(sheet, ColumnarSheet) or not any(map(is_number, top))
        hollow = looks.are_ids(top) and all(map(looks.is_zero, block.below_diagonal))
        marked = named or hollow or looks.are_placeholders(top) or looks.stand_out(top, body)
        if marked and all(map(looks.is_entry, left[1:])) and _is_no_list(body, width, stated):
            return "columns"
    if block.height == width - 1 and all(left) and all(map(looks.is_entry, top[1:])):
        body = [cells[1:] for cells in block.sample]
        if not any(map(is_number, left)):
            return "rows" if stated or width > 3 else None
        hollow = all(map(looks.is_zero, (row[k] for k, row in enumerate(body) if row[k:])))
        marked = (hollow or looks.are_places(left)) and looks.are_ids(left)
        if (marked or looks.stand_out(left, body)) and _is_no_list(body, width - 1, stated):
            return "rows"
    if block.height == width > 1 and block.is_numeric and _is_bare(sheet, block):
        indexed = width == 4 and looks.are_places(left) and not all(map(looks.is_zero, top))
        rows = [cells[indexed:] for cells in block.sample]
        return "none" if _is_no_list(rows, width - indexed, stated) else None
    return None


def _is_no_list(rows: list[list[str]], width: int, stated: bool) -> bool:
    return stated or width > 3 or (width > 1 and not looks.could_be_edges(rows))


def _is_bare(sheet: Sheet, block: Block) -> bool:
    """Whether the first row and column of a square of numbers are weights, and not ids."""
    across, down = block.top[1:], block.left[1:]
    body = [cells[1:] for cells in block.sample[1:]]
    lacks_corner = len(block.top) == block.width - 1 and looks.are_ids(down)  # as R writes
    if lacks_corner and (block.top == down or looks.are_places(down)):
        return False
    are_ids = looks.are_ids(across) and looks.are_ids(down)
    if not is_missing(block.top[0]):
        in_doubt = are_ids and across == down and len(down) > 2
    elif not all(map(is_missing, block.diagonal)) or (
        are_ids and (looks.stand_out(list({*across, *down}), body) or _match(block))
    ):
        return False
    else:
        counted = looks.are_places(across) or looks.are_places(down)
        in_doubt = are_ids and (counted or set(across) == set(down))
    if in_doubt:
        raise ClincError(
            f"{sheet.where}: the first row and column could be labels or weights. If they are "
            "labels, pass --labels both (labels=); if not, --labels none."
        )
    return True


def _match(block: Block) -> bool:
    """Whether the first row and column agree in a way that weights would not."""
    across, size = block.top[1:], len(block.sample)
    if across != block.left[1:] or len(across) < 3:
        return False
    rows = [(cells + [""] * size)[:size] for cells in block.sample]
    symmetric = rows == [list(column) for column in zip(*rows, strict=True)]
    ascending = across == sorted(across, key=float) and len(across) > 4
    return ascending or looks.are_consecutive(across) or not symmetric


def _has_entries(cells: list[str]) -> bool:
    return all(map(looks.is_entry, cells[_indent(cells) + 1 :]))


def _indent(cells: list[str]) -> int:
    return next((k for k, cell in enumerate(cells) if cell), 0)
