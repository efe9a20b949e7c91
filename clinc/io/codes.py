"""Long columns as indices into their distinct values, made with few copies."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from clinc._base.units import Integers

_BLOCK_ROWS = 2**17


def encoded(values: Any) -> tuple[Integers, list[Any]]:
    """Each row's index into the distinct values, which are in order of appearance."""
    if pa.types.is_dictionary(values.type):  # spelling out every row would take far more room
        stored = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
        texts = [*stored.dictionary.to_pylist(), None]
        codes = np.asarray(stored.indices.cast(pa.int32()).fill_null(len(texts) - 1))
        used = first_seen(len(texts), codes)
        rank = np.zeros(len(texts), np.int64)
        rank[used] = np.arange(len(used))
        return rank[codes], [texts[k] for k in used]
    hashed = pc.dictionary_encode(values, null_encoding="encode")
    chunks = getattr(hashed, "chunks", [hashed])  # which all have the same dictionary
    codes = as_array(pa.chunked_array([chunk.indices for chunk in chunks], pa.int32()), np.int64)
    return codes, chunks[-1].dictionary.to_pylist() if chunks else []


def as_array(values: Any, dtype: type) -> np.ndarray:
    """Arrow's numbers as one array, copied only once."""
    return np.concatenate([np.zeros(0, dtype), *getattr(values, "chunks", [values])], dtype=dtype)


def first_seen(size: int, *columns: np.ndarray) -> list[int]:
    """The distinct values of columns of indices below `size`, as they appear row by row."""
    order: list[int] = []
    unseen = np.ones(size, bool)
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        block = np.column_stack([column[start : start + _BLOCK_ROWS] for column in columns]).ravel()
        new = pd.unique(block[unseen[block]])
        order += new.tolist()
        unseen[new] = False
        if len(order) == size:
            break
    return order
