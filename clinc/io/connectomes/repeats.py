"""The other columns of an edge table, which can choose rows, and tell those of one pair apart."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, listing, note, suggestion
from clinc._base.nodes import match_names
from clinc.io.connectomes.columns import column_named
from clinc.io.connectomes.ends import Ends
from clinc.io.grid import as_text
from clinc.io.tables import Table
from clinc.recording.measured.columns import simplified

# Rows that differ in these are measurements of different circuits, and their sum is none.
_SPECIMEN = re.compile(
    r"(animal|subject|specimen|individual|worm|mouse|fly|species|dataset|sample|sex|stage|age|"
    r"genotype|strain|condition|session|experiment|day|timepoint|replicate)(id|name|no|number)?"
)
_SAMPLED_ROWS = 10**6


def chosen_rows(table: Table, only: Mapping[str, Any]) -> tuple[np.ndarray, list[int]]:
    """The rows that have one of the values given for each column, and those columns."""
    kept, columns = np.ones(len(table), bool), []
    for name, given in only.items():
        columns.append(column := column_named(table, str(name)))
        several = np.iterable(given) and not isinstance(given, str)
        values = [as_text(value) for value in (given if several else [given])]
        if values == ["*"]:
            continue
        codes, texts = table.coded(column)
        matches = match_names(values, texts, table.sheet.where)
        if missing := [value for value in values if value not in matches]:
            raise ClincError(
                f"{table.sheet.where}: no row has '{missing[0]}' under '{name}'. "
                f"{suggestion(missing[0], texts)}"
            )
        kept &= np.isin(texts, list(matches.values()))[codes]
    if not kept.any():
        raise ClincError(f"{table.sheet.where}: no row has all the values of --only (only=).")
    return kept, columns


def review_other_columns(
    table: Table, ends: Ends, kinds: list[np.ndarray], used: list[int]
) -> None:
    """Say which columns are left out, and which of them tell apart rows that will be summed.

    `kinds` marks the rows of each kind of connection.
    """
    where = table.sheet.where
    others = [k for k, name in enumerate(table.header) if name and k not in used]
    if not others:
        return
    rows, twins = np.hstack([_repeats(ends, kept) for kept in kinds])
    telling = {}
    for column in others if rows.size else ():
        codes, texts = table.coded(column)
        if (differ := codes[rows] != codes[twins]).any():
            found = np.union1d(codes[rows[differ]], codes[twins[differ]])
            telling[table.header[column]] = [texts[code] for code in found]
    for name, texts in telling.items():
        if _SPECIMEN.fullmatch(simplified(name)):
            raise ClincError(
                f"{where} has the same pairs for several values of '{name}': {listing(texts)}. "
                f"Keep one with --only {shlex.quote(f'{name}={texts[0]}')} (only=), or sum them "
                f"with --only {shlex.quote(f'{name}=*')}."
            )
    message = f"{where}: left out the columns {listing(table.header[k] for k in others)}."
    if telling:
        name = min(telling, key=lambda name: len(telling[name]))
        message += (
            f" Summed the rows of one pair, though they differ in {listing(telling)}; to keep "
            f"some, pass --only {shlex.quote(f'{name}={telling[name][0]}')} (only=)."
        )
    note(message)


def _repeats(ends: Ends, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows, and for each another with the same ends. Of a long table, those of some senders."""
    rows = np.flatnonzero(kept & (ends.pre % (len(kept) // _SAMPLED_ROWS + 1) == 0))
    pairs = ends.pre[rows].astype(np.int64) * len(ends.names) + ends.post[rows]
    order = np.argsort(pairs)
    same = np.diff(pairs[order]) == 0
    return rows[order[1:][same]], rows[order[:-1][same]]
