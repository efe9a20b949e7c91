"""Keeping the units or cells that a sorter, a classifier or a person accepted."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc.recording.measured.columns import simplified
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note

LEFT_OUT = "left_out_nodes"  # an attribute: a stimulus may still have been aimed at these
UNLABELLED = "unsorted"
_OPTION = "--quality LABEL,… or --quality all (quality=)"
_BAD = {"noise", "rejected", "not-cell", "bad", "artefact", "artifact"}
_USUAL = {"good", "mua", "sua", "accepted", "undecided", "cell", UNLABELLED} | _BAD
# Columns of true and false, and the label for each. A person's verdict comes before a program's.
_FLAGS = {
    "iscell": ("cell", "not-cell"),
    "validroi": ("cell", "not-cell"),
    "accepted": ("accepted", "rejected"),
    "rejected": ("rejected", "accepted"),
    "isgood": ("good", "bad"),
}
_MAYBE_LABELS = ("group", "clustergroup", "label", "status")
_LABELS = ("quality", "unitquality", "clusterquality", *_MAYBE_LABELS, "kslabel", "ks2label")


def quality_columns(names: Iterable[str]) -> list[str]:
    """The columns that may rate units or cells, the most trusted first."""
    by_word = {simplified(name): name for name in names}
    return [by_word[word] for word in (*_FLAGS, *_LABELS) if word in by_word]


def labels_in(columns: Mapping[str, Any]) -> list[str] | None:
    """A label for each row, from the first of the `quality_columns` that does rate them."""
    for name in quality_columns(columns):
        cells, word = np.asarray(columns[name]), simplified(name)
        texts = [_text(cell) for cell in (cells[:, 0] if cells.ndim == 2 else cells)]
        if word in _FLAGS and set(texts) <= {"1", "1.0", "true", "0", "0.0", "false"}:
            return [_FLAGS[word][text in ("0", "0.0", "false")] for text in texts]
        scores = cells.dtype.kind == "f" and np.any(cells % 1 > 0)
        if (
            word in _LABELS
            and not scores
            and (word not in _MAYBE_LABELS or _USUAL & (set(texts) - {UNLABELLED}))
        ):
            return texts
    return None


def accepted(names: Sequence[str], labels: Sequence[str] | None, reading: Reading) -> np.ndarray:
    """Which to keep: those of the `quality` that was asked for, or else all but the rejected."""
    if labels is None:
        return np.ones(len(names), bool)
    labels, wanted = [_text(label) for label in labels], reading.take("quality")
    counts = Counter(labels)
    for label in set(wanted or ()) - _USUAL - {"all"}:
        require_known(label, [*counts, "all"], "quality")
    keep = set(counts) - _BAD if wanted is None else set(counts if "all" in wanted else wanted)
    kept = np.isin(labels, list(keep))
    tally = ", ".join(f"{times:,} {label}" for label, times in counts.most_common(6))
    if not kept.any():
        raise ClincError(f"Nothing is left of {tally}. Name the labels to keep with {_OPTION}.")
    if wanted is None and not kept.all():
        gone, marks = listing(np.array(names)[~kept]), listing(sorted(set(counts) - keep), "or")
        note(f"Left out {gone}, marked {marks}. There are {tally}; to choose, use {_OPTION}.")
    elif wanted is None and len(counts) > 1:
        note(f"Kept all of {tally}. To choose, use {_OPTION}.")
    return kept


def with_left_out(dataset: xr.Dataset, names: Sequence[str], kept: np.ndarray) -> xr.Dataset:
    """Remember the names that were not `kept`."""
    gone = [name for name, keep in zip(names, kept, strict=True) if not keep]
    return dataset.assign_attrs({LEFT_OUT: json.dumps(gone)}) if gone else dataset


def left_out(dataset: xr.Dataset) -> list[str]:
    """The names that `with_left_out` stored."""
    return json.loads(dataset.attrs.get(LEFT_OUT, "[]"))


def _text(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = text.strip().casefold()
    return UNLABELLED if text in ("", "nan", "none") else text
