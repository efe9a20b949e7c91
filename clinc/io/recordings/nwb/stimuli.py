"""The stimuli of an NWB file as events: from its tables of intervals, and from series of light."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.io.recordings.nwb import tables
from clinc.io.recordings.nwb.series import Named, is_a, is_switched, read_series
from clinc.recording.listed_stimuli import LIGHT, Listed
from clinc.recording.measured.columns import simplified
from clinc.recording.measured.event_columns import ANY_NODE, meaning
from clinc.recording.measured.pulses import pulse_table
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names
from clinc.recording.measured.wide import drive_columns, of_nodes

_PREFIX = re.compile(r"^(photostim(ulation)?|opto(genetic)?(stim)?|stimulation|stimulated|led)")
# A column called just 'target' is as often that of a reach or a saccade.
_AIMED_CELL = re.compile(
    r"(target|stim|opto|laser|photo).*(roi|cell|neuron|unit)|(roi|cell)s?target"
)
_NO_TARGET = ("", "-1", "nan", "none")


def aimed_series(nodes: Sequence[str], single: Named, reading: Reading) -> Named:
    """The series that is each node's stimulus, as stated or by its name."""
    found = drive_columns("stimulus", [*nodes, *single], reading)
    found = {node: name for node, name in found.items() if name in single and node not in single}
    return {node: single[name] for node, name in of_nodes(found, nodes, "stimulus").items()}


def listed_stimuli(
    file: Any, series: Named, aimed: Named, cells: Any, columns: list[str]
) -> list[Listed]:
    """`cells` is the table of units or ROIs, and `columns` names those of the activity."""
    listed = [
        Listed(item.name, partial(_pulses, item, [node]), stated=True)
        for node, item in aimed.items()
    ]
    for name, item in series.items():
        if not any(item is other for other in aimed.values()):
            listed.append(_of_series(name, item, cells, columns))
    presented = [item for item in file.stimulus.values() if is_a(item, "TimeIntervals")]
    for table in (*file.intervals.values(), *presented):
        if table.name != "invalid_times" and len(table):
            listed += _of_table(table, cells)
    # Light that is both a series and a column of the trials is best timed by the series.
    if any(item.stated or (item.certain and item.name in series) for item in listed):
        listed = [i if i.stated or i.name in series else i._replace(certain=False) for i in listed]
    return listed


def _of_series(name: str, item: Any, cells: Any, columns: list[str]) -> Listed:
    width = item.data.shape[1] if item.data.ndim == 2 else 1
    light = is_a(item, "OptogeneticSeries") or bool(LIGHT.search(name))
    if width == 1:
        site = getattr(getattr(item, "site", None), "name", None)
        nodes = [site if site in columns and not site.isdigit() else ANY_NODE]
        return Listed(name, partial(_pulses, item, nodes), light and is_switched(item))
    nodes = columns if cells is None or width == len(columns) else tables.row_names(cells)
    return Listed(name, partial(_pulses, item, nodes), light)


def _pulses(item: Any, nodes: Sequence[str]) -> pd.DataFrame:
    if item.data.ndim == 2 and item.data.shape[1] != len(nodes):
        raise ClincError(
            f"'{item.name}' has {item.data.shape[1]} columns, for {len(nodes)} cells. Give its "
            "pulses as a table, with --events FILE."
        )
    series = read_series(item, list(nodes), drive=True)
    values = 1.0 * (series.values > 0) if is_a(item, "IntervalSeries") else series.values
    if len(nodes) > 1:
        note(f"Took the columns of '{item.name}' to be aimed at {listing(nodes)}, in that order.")
    return pulse_table(item.name, series.time, values, nodes)


def _of_table(table: Any, cells: Any) -> Iterator[Listed]:
    """All of the rows, and those in which each column of light is on."""
    of_light = bool(LIGHT.search(table.name))
    aims = [name for name in table.colnames if _AIMED_CELL.search(simplified(name))]
    sure = bool(aims) or of_light
    aims = aims or [name for name in table.colnames if _role(name) == "node"]
    aims = [name for name in aims if sure or cells is not None]
    switches = [
        name
        for name in table.colnames
        if (LIGHT.search(name) or (sure and simplified(name) == "stimulationon"))
        and name not in aims
        if _is_switch(table, name)
    ]
    timed = _own_times(table, sure)
    # With an onset but no end, the row's own times are not those of the light.
    known = len(timed) != 1 and len(aims) <= 1
    events = partial(_table_events, table, cells, timed, aims[:1])
    whole = sure or any(map(LIGHT.search, timed.values()))
    yield Listed(table.name, partial(events, None), whole and known and not switches)
    for name in switches:
        use = partial(_table_events, table, cells, timed, aims[:1] * sure, name)
        yield Listed(f"{table.name}/{name}", use, known and name == switches[0])


def _role(name: str) -> str | None:
    return meaning(_PREFIX.sub("stim", simplified(name)).removesuffix("inmw"))


def _is_switch(table: Any, name: str) -> bool:
    cells = tables.plain_column(table, name)
    if cells is None or cells.dtype.kind not in "biuf" or not np.nan_to_num(cells).any():
        return False
    two_valued = np.isin(np.nan_to_num(cells), (0, 1)).all() and not np.isnan(cells).any()
    return bool(cells.dtype.kind == "b" or two_valued or _role(name) == "amplitude")


def _own_times(table: Any, sure: bool) -> dict[str, str]:
    """The columns that time the stimulus within its row, such as `laser_onset`, by their role."""
    return {
        role: name
        for name in table.colnames
        if LIGHT.search(name) or (sure and simplified(name).startswith("stim"))
        if (role := _role(name)) in ("start", "stop", "duration") and not _is_switch(table, name)
        if role is not None
    }


def _table_events(
    table: Any, cells: Any, timed: dict[str, str], aims: list[str], switch: str | None
) -> pd.DataFrame:
    start, stop = _timing(table, timed).T
    events = pd.DataFrame({"start": start, "duration": np.round(stop - start, 12)})
    events["amplitude"], events["node"] = 1.0, ANY_NODE
    powers = [name for name in table.colnames if _role(name) == "amplitude"]
    factors = powers[:1] if aims or LIGHT.search(table.name) else []
    for name in {*factors, *([switch] if switch else [])}:
        values = tables.plain_column(table, name)
        if values is not None and values.dtype.kind in "biuf":
            events["amplitude"] *= np.nan_to_num(values.astype(float))
    on = (events["amplitude"] != 0) & (events["duration"] > 0)
    if aims:
        events["node"] = _targets(table[aims[0]], cells)
        on &= events["node"].map(len) > 0
    if not on.any():
        raise ClincError(f"No row of '{table.name}' has a stimulus with a start and an end.")
    return events[on].explode("node")


def _timing(table: Any, timed: dict[str, str]) -> Floats:
    rows = tables.spans_of(table)
    if not timed:
        return rows
    own = {
        role: pd.to_numeric(tables.plain_column(table, name), errors="coerce").astype(float)
        for role, name in timed.items()
    }
    if "start" not in own or len(own) < 2:
        raise ClincError(
            f"'{table.name}' has {listing(timed.values())}, which does not give both the start and "
            "the end of its stimuli. Give them as a table, with --events FILE."
        )
    spans = np.column_stack([own["start"], own.get("stop", own["start"] + own.get("duration", 0))])
    given = np.isfinite(spans).all(axis=1) & (spans[:, 1] > spans[:, 0])
    for placed in (spans, spans + rows[:, :1]):  # on the session's clock, or from the row's start
        inside = (placed[:, 0] >= rows[:, 0] - 1e-6) & (placed[:, 0] <= rows[:, 1])
        brief = np.diff(placed)[:, 0] <= 2 * np.diff(rows)[:, 0]
        if np.all((inside & brief) | ~given):
            return placed
    raise ClincError(
        f"{listing(timed.values())} do not fall within the rows of '{table.name}' as seconds. Give "
        "the stimuli as a table, with --events FILE."
    )


def _targets(column: Any, cells: Any) -> list[list[str]]:
    """The names of the cells that each row was aimed at. Plain numbers are their ids."""
    source = column.target if tables.is_ragged(column) else column
    if tables.is_ragged(column):
        rows = tables.ragged(column)
    else:
        rows = list(map(np.atleast_1d, tables.values_of(column.data, column.name)))
    if is_a(source, "DynamicTableRegion"):
        names = dict(
            zip(map(str, range(len(source.table))), tables.row_names(source.table), strict=True)
        )
    elif cells is not None and rows and all(row.dtype.kind in "iuf" for row in rows):
        names = dict(zip(tables.row_ids(cells), tables.row_names(cells), strict=True))
    else:
        names = {}
    return [
        [names.get(label, label) for label in as_names(row) if label.casefold() not in _NO_TARGET]
        for row in rows
    ]
