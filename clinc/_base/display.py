"""Short descriptions of objects: plain for a terminal, and HTML for a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, Field, fields
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from clinc._base.units import Seconds, seconds

if TYPE_CHECKING:
    import pandas as pd

ROWS = 10
"""The most rows that a table shows; it shows as many columns."""
_CELL_LENGTH = 80
_TEXT_LENGTH = 400
_MOST_VALUES = 8


def html_summary(
    subject: object,
    tables: Mapping[str, pd.DataFrame | pd.Series | None] | None = None,
    notes: Iterable[str] = (),
) -> str:
    """A `_repr_html_`: the first line of `subject`'s repr, sentences, and the corners of tables.

    `tables` maps captions to tables; one that is None or empty is left out. Everything is escaped
    and cut short, so callers pass plain text of any length.
    """
    heading = repr(subject).partition("\n")[0]
    if heading.startswith("<"):
        heading = heading[1:].removesuffix(">")
    parts = [f"<p><strong>{_text(heading, _TEXT_LENGTH)}</strong></p>"]
    parts += [f"<p>{_text(sentence, _TEXT_LENGTH)}</p>" for sentence in notes]
    shown = [
        _table(caption, table)
        for caption, table in (tables or {}).items()
        if table is not None and table.size
    ]
    row = '<div style="display:flex;flex-wrap:wrap;gap:0 2em;align-items:flex-start">'
    # The classes stop MathJax, in its two versions, from typesetting a name with dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{"".join([*parts, row, *shown])}</div></div>'
    )


def brief_repr(instance: Any) -> str:
    """A dataclass as the call that makes it, without its defaults: ``__repr__ = brief_repr``."""
    arguments = []
    for field in sorted(fields(instance), key=lambda field: field.kw_only is True):
        value = getattr(instance, field.name)
        if field.repr and not _is_default(value, field):
            required = field.default is MISSING and field.default_factory is MISSING
            name = "" if required and not field.kw_only else f"{field.name}="
            arguments.append(name + _argument(value))
    return f"{type(instance).__name__}({', '.join(arguments)})"


def strongest(weights: np.ndarray) -> np.ndarray:
    """The indices of as many weights as a table shows, the largest in size first."""
    size = np.abs(weights)
    least = np.partition(size, -ROWS)[-ROWS] if len(size) > ROWS else 0
    among = np.flatnonzero(size >= least)
    return among[np.argsort(-size[among], kind="stable")[:ROWS]]


def counted(number: int, noun: str) -> str:
    """A count with its noun: '1 edge', '2,194 edges'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _is_default(value: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    if isinstance(value, Seconds) and isinstance(default, str):
        default = seconds(default, field.name)
    return default is not MISSING and (value == default) is True


def _argument(value: Any) -> str:
    if isinstance(value, tuple | dict) and len(value) > _MOST_VALUES:
        return f"<{len(value)} values>"
    return repr(str(value)) if isinstance(value, Seconds) else repr(value)


def _table(caption: str, table: pd.DataFrame | pd.Series) -> str:
    frame = table if table.ndim == 2 else table.to_frame(table.name or "")
    corner = frame.iloc[:ROWS, :ROWS]
    labels = corner.index.nlevels
    if corner.index.names == [None] and corner.index.dtype.kind == "i":
        labels = 0  # mere row numbers
    head = _row([*corner.index.names[:labels], *corner.columns], labels + corner.shape[1])
    body = [
        _row([*(label if corner.index.nlevels > 1 else [label])[:labels], *values], labels)
        for label, *values in corner.itertuples(name=None)
    ]
    cuts = [
        f"first {ROWS} of {counted(size, noun)}"
        for size, noun in zip(frame.shape, ("row", "column"), strict=True)
        if size > ROWS
    ]
    title = _text(f"{caption} ({', '.join(cuts)})" if cuts else caption, _TEXT_LENGTH)
    return (
        f'<div><div>{title}</div><table style="margin-left:0"><thead>{head}</thead>'
        f"<tbody>{''.join(body)}</tbody></table></div>"
    )


def _row(values: list[Any], headers: int) -> str:
    tags = ["th"] * headers + ["td"] * (len(values) - headers)
    cells = (f"<{tag}>{_cell(value)}</{tag}>" for tag, value in zip(tags, values, strict=True))
    return f"<tr>{''.join(cells)}</tr>"


def _cell(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value if value.imag else value.real:.4g}"
    if isinstance(value, Real) and not isinstance(value, Integral | Seconds):
        return "" if value != value else f"{float(value):.4g}"
    return "" if value is None else _text(str(value), _CELL_LENGTH)


def _text(text: str, most: int) -> str:
    return escape(text if len(text) <= most else f"{text[: most - 1]}…")
