"""Named, typed columns, as in Parquet and Feather files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.grid import PREVIEW_ROWS, Row, Sheet, damaged, filled_rows

MAX_ROWS = 10**8
_FEW_ROWS = 10**6  # up to here, reading all columns at once is quicker
_LESS = "Filter or split it."
_UNREADABLE = (pa.ArrowException, OSError, ValueError, OverflowError, KeyError)


class ColumnarSheet(Sheet):
    """Arrow columns. Their names are row 0, and pandas' unnamed index has none."""

    unit = "row"
    kind = "Arrow"

    def __init__(self, path: Path, names: list[str], columns: Sequence[Any], length: int) -> None:
        super().__init__(path)
        self.header = ["" if name.startswith("__index_level_") else name.strip() for name in names]
        self.columns, self.length = columns, length

    def rows(self) -> Iterator[Row]:
        yield 0, self.header
        start = 1
        try:
            for block in self._blocks():
                cells = zip(*(column.to_pylist() for column in block), strict=True)
                yield from filled_rows(enumerate(cells, start))
                start += len(block[0]) if block else 0
        except _UNREADABLE as error:
            raise damaged(self.path, self.kind, error) from None

    def _blocks(self) -> Iterator[list[Any]]:
        for start in range(0, self.length, PREVIEW_ROWS):
            yield [column.slice(start, PREVIEW_ROWS) for column in self.columns]


class ArrowSheet(ColumnarSheet):
    """A table that is in memory."""

    def __init__(self, path: Path, table: pa.Table, unit: str = "row") -> None:
        order = _index_first(table.schema)
        names = table.column_names
        super().__init__(path, [names[k] for k in order], [table[k] for k in order], len(table))
        self.unit = unit


class ParquetSheet(ColumnarSheet):
    """A long Parquet file, of which only the columns that are asked for are read."""

    kind = "Parquet"

    def __init__(self, path: Path, schema: pa.Schema, length: int) -> None:
        self._order = _index_first(schema)
        columns = _StoredColumns(path, schema.names, self._order)
        super().__init__(path, [schema.names[k] for k in self._order], columns, length)

    def _blocks(self) -> Iterator[list[Any]]:
        with _parquet_file(self.path) as stored:
            for batch in stored.iter_batches(PREVIEW_ROWS):
                yield [batch.column(k) for k in self._order]


class _StoredColumns(Sequence[Any]):
    """The columns of a Parquet file. Only the last one read is kept."""

    def __init__(self, path: Path, names: list[str], order: list[int]) -> None:
        self._path, self._names, self._order = path, names, order
        self._last: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self._order)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return [self[k] for k in range(len(self))[place]]
        column = self._order[place]
        if column not in self._last:
            self._last.clear()
            pa.default_memory_pool().release_unused()
            self._last[column] = self._read(column)
        return self._last[column]

    def _read(self, column: int) -> Any:
        name = self._names[column]
        try:
            with _parquet_file(self._path, read_dictionary=[name]) as stored:
                table = stored.read([name])
            values = table[self._names[:column].count(name)]
            values.validate(full=True)
        except (*_UNREADABLE, IndexError) as error:
            raise damaged(self._path, "Parquet", error) from None
        return values


def open_columnar(path: Path, kind: str) -> Sheet:
    """The table in a 'Parquet' or 'Feather' file. Its size is checked before it is read."""
    try:
        return _parquet_sheet(path) if kind == "Parquet" else ArrowSheet(path, _feather_table(path))
    except ClincError:
        raise
    except _UNREADABLE as error:
        raise damaged(path, kind, error) from None


def _parquet_file(path: Path, **options: Any) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(str(path.absolute()), **options)


def _parquet_sheet(path: Path) -> Sheet:
    with _parquet_file(path) as stored:
        schema, sizes = stored.schema_arrow, stored.metadata
        _require_few_rows(path, sizes.num_rows)
        unpacked = sum(sizes.row_group(k).total_byte_size for k in range(sizes.num_row_groups))
        require_room(unpacked / 8, _LESS, f"{path}, unpacked,")
        if sizes.num_rows > _FEW_ROWS:
            return ParquetSheet(path, schema, sizes.num_rows)
        require_room(sizes.num_rows * len(schema), _LESS, str(path))
        table = stored.read()
    table.validate(full=True)
    return ArrowSheet(path, table)


def _feather_table(path: Path) -> pa.Table:
    from pyarrow import dataset, feather

    with path.open("rb") as file:
        if file.peek(6).startswith(b"ARROW1"):  # the older version is never compressed
            stored = dataset.IpcFileFormat().make_fragment(file)
            rows = stored.count_rows()
            _require_few_rows(path, rows)
            require_room(rows * len(stored.physical_schema), _LESS, str(path))
        table = feather.read_table(file)
    table.validate(full=True)
    return table


def _index_first(schema: pa.Schema) -> list[int]:
    """pandas stores its index after the columns, and a matrix has its labels first."""
    index, names = (schema.pandas_metadata or {}).get("index_columns", []), schema.names
    return sorted(range(len(names)), key=lambda k: names[k] not in index)


def _require_few_rows(path: Path, rows: int) -> None:
    if rows > MAX_ROWS:
        raise ClincError(f"{path} has {rows:,} rows; the limit is {MAX_ROWS:,}. {_LESS}")
