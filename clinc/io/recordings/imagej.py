"""ImageJ's table of results, from Multi Measure, which has several measures of each ROI."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc.io.sheets import chosen
from clinc.io.tables import Table
from clinc.recording.measured.columns import Frame, is_axis, numbers_or_none
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.tables import table_dataset

_BRIGHTNESS = ("Mean", "RawIntDen", "IntDen", "Median")
_OTHERS = (
    "Area StdDev Mode Min Max X Y XM YM Perim. BX BY Width Height Major Minor Angle Circ. Feret "
    "Skew Kurt %Area Ch Slice Frame FeretX FeretY FeretAngle MinFeret AR Round Solidity Length"
)
_MEASURES = "|".join(map(re.escape, sorted([*_BRIGHTNESS, *_OTHERS.split()], key=len)[::-1]))
# Mean1, or Mean(soma) for a named ROI, which R turns into Mean.soma.
_COLUMN = re.compile(rf"({_MEASURES})(\d+|\(.*\)|\..+\.|)", re.I)


def is_header(cells: Sequence[str]) -> bool:
    """Whether the columns are ImageJ's measures, of which one is of brightness."""
    measures = _measures(cells)
    known = sum(map(len, measures.values()))
    bright = {name.casefold() for name in measures} & {name.casefold() for name in _BRIGHTNESS}
    plain = set(cells) >= measures.keys()  # words such as 'mean' and 'max' could be anyone's
    if plain and not {"Area", "Label", ""} & set(cells):
        return False
    return bool(bright) and len(measures) > 1 and known > len(_named(cells)) / 2


def read(table: Table, reading: Reading) -> xr.Dataset:
    """One measure of each ROI. Other columns, such as a time or a stimulus, stay."""
    measures = _measures(table.header)
    usual = (name for wanted in _BRIGHTNESS for name in measures if name.lower() == wanted.lower())
    series = chosen(reading.take("series") or next(usual), list(measures), "No measure")
    if reading.series is None:
        others = listing(name for name in measures if name != series)
        note(f"Read ImageJ's '{series}', and left out {others}. To choose, use --series (series=).")
    unused = {k for name, columns in measures.items() if name != series for k in columns}
    unused |= {k for k, name in enumerate(table.header) if not _named([name])}
    timed = any(map(is_axis, table.header))
    if reading.sample is None and not timed:
        note("The frames count as independent samples. Give their rate with --sample (sample=).")
    if table.header[measures[series][0]] == series and (rois := _roi_of_rows(table, measures)):
        values = table.numbers(measures[series][0], missing=reading.missing != "refuse")
        rows = Frame(pd.DataFrame({"node": rois, "value": values}))
        return table_dataset(rows, replace(reading, layout="long"))
    kept = [k for k in range(len(table.header)) if k not in unused]
    part = replace(
        table, header=[table.header[k] for k in kept], cells=[table.cells[k] for k in kept]
    )
    return table_dataset(part, replace(reading, layout="wide"))


def _named(header: Sequence[str]) -> list[str]:
    """Without the columns that number and label the rows."""
    return [name for name in header if name.casefold() not in ("", "label")]


def _measures(header: Sequence[str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for k, name in enumerate(header):
        if match := _COLUMN.fullmatch(name):
            found.setdefault(match[1], []).append(k)
    return found


def _roi_of_rows(table: Table, measures: dict[str, list[int]]) -> list[str]:
    """Without 'One row per slice', the ROIs take turns. Empty if there is only one."""
    if "Label" in table.header:  # image:ROI:slice
        parts = [cell.split(":") for cell in table.texts(table.header.index("Label"))]
        rois = [part[1] if len(part) > 1 else "" for part in parts]
        if all(rois) and 1 < len(set(rois)) <= len(rois) / 2:
            return rois
    for name in ("Frame", "Slice"):
        frames = numbers_or_none(table, measures[name][0]) if name in measures else None
        if frames is not None and len(set(frames)) > 1:
            turn = pd.Series(frames).groupby(frames, dropna=False).cumcount() + 1
            return turn.astype(str).tolist() if turn.max() > 1 else []
    areas = numbers_or_none(table, measures["Area"][0]) if "Area" in measures else None
    if any(map(is_axis, table.header)) or (areas is not None and np.ptp(areas) == 0):
        return []
    raise ClincError(
        "Nothing says which ROI and frame each of ImageJ's rows is of. Measure again with Multi "
        "Measure and 'One row per slice'. If the columns are nodes, use --layout wide (layout=)."
    )
