"""Tables of three layouts: a column per node, a row per node and sample, or a row per spike."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.recording.measured import columns
from clinc.recording.measured.axes import Axes, find_axes, read_times
from clinc.recording.measured.columns import Columns, labels, simplified, stem
from clinc.recording.measured.drive import KINDS
from clinc.recording.measured.grid import gridded, trial_codes
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, in_seconds, spike_dataset
from clinc.recording.measured.wide import measurements, spike_columns, wide_arrays

_NODE_ORDER = ("node", "population", "unit", "neuron", "cell", "cluster", "roi")


def table_dataset(table: Columns, reading: Reading) -> xr.Dataset:
    """Tell the layout of a table, unless it is stated, and read it."""
    if not len(table):
        raise ClincError("The table has no rows.")
    axes = find_axes(table, reading)
    trial = None if axes.trial is None else labels(table, axes.trial)
    time, tick = (None, None) if axes.time is None else read_times(table, axes.time, reading)
    layout = reading.layout or _layout(table, axes, trial, time)
    if layout == "spikes" and time is not None:
        return spike_dataset(_spike_rows(table, axes, trial, time, tick), reading)
    bare = layout != "long" and axes.time is None and axes.trial is None
    if bare and (spikes := spike_columns(table, reading)) is not None:
        return spike_dataset(spikes, reading)
    if layout == "spikes":
        raise ClincError("Spikes need the columns 'time' and 'unit', or a column of times a unit.")

    counter = None if axes.counter is None else table.numbers(axes.counter)
    if time is not None:
        time = time * (tick or 1)
    elif counter is not None and (step := reading.tick or reading.interval):
        time = counter * step
    elif reading.tick:
        raise ClincError("There is no column of times for --time-unit. Did you mean --sample?")
    elif axes.counter is not None:
        note(
            f"'{table.header[axes.counter]}' only numbers the rows, which count as independent "
            "samples. If they are a time series, give their interval with --sample (sample=)."
        )
    if layout == "wide":
        arrays, nodes = wide_arrays(table, sorted(axes.rest + axes.node), reading)
        return gridded(arrays, nodes, trial, time, reading)
    moment = counter if time is None else time
    arrays, nodes, rows = _long_arrays(table, axes, trial, moment, reading)
    trial, time = (None if column is None else column[rows] for column in (trial, time))
    return gridded(arrays, nodes, trial, time, reading)


def _layout(table: Columns, axes: Axes, trial: np.ndarray | None, time: Floats | None) -> str:
    if not axes.node:
        return "wide"
    names = labels(table, _node_column(table, axes))
    values = [k for k in axes.rest if stem(table.header[k]) in columns.VALUE]
    if time is None or axes.time is None:
        alone = len([k for k in axes.rest if table.header[k]]) == 1 and names.dtype == object
        return "long" if values or alone else "wide"
    if simplified(table.header[axes.time]).startswith("spike"):
        return "spikes"
    moments = pd.DataFrame({"trial": 0 if trial is None else trial, "time": time}).drop_duplicates()
    steps = np.diff(np.unique(time))
    even = len(steps) > 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.3) > 0.9
    rest = [k for k in axes.rest if table.header[k]]
    sampled = even and len(moments) == len(time)
    if not rest:  # 'i' is Brian2's word for a neuron, but 'I' is many a node's name
        return "wide" if sampled and table.header[axes.node[0]] == "I" else "spikes"
    if sampled:
        return "long" if values and len(rest) == 1 and names.dtype == object else "wide"
    if values or len(time) > 0.8 * len(moments) * len(pd.unique(names)):
        return "long"
    if all(columns.numbers_or_none(table, k) is None for k in rest):
        return "spikes"
    raise ClincError(
        f"Each row could be a spike, or a sample of {listing(table.header[k] for k in rest)}. "
        "Say which with --layout spikes or --layout long (layout=)."
    )


def _node_column(table: Columns, axes: Axes) -> int:
    if not axes.node:
        raise ClincError("No column says which node or unit a row is of. Name it 'node' or 'unit'.")
    order = {name: rank for rank, name in enumerate(_NODE_ORDER)}
    return min(
        axes.node, key=lambda k: order.get(stem(table.header[k]).removesuffix("s"), len(order))
    )


def _leave_out(table: Columns, unused: list[int]) -> None:
    if names := [table.header[k] for k in unused if table.header[k]]:
        note(f"Left out the column{'s' * (len(names) > 1)} {listing(names)}.")


def _spike_rows(
    table: Columns, axes: Axes, trial: np.ndarray | None, time: Floats, tick: float | None
) -> Spikes:
    """With columns for both the node and the unit, a node is a population."""
    column = _node_column(table, axes)
    others = [k for k in axes.node if k != column]
    nodes = Spikes.of(time, labels(table, column), trial)
    unit, unit_node = nodes.unit, nodes.unit_node
    within = [k for k in others if stem(table.header[k]) in _NODE_ORDER[2:]][:1]
    if stem(table.header[column]) in _NODE_ORDER[:2] and within:
        members = Spikes.of(time, labels(table, within[0]))
        pairs, unit = np.unique(unit * len(members.unit_node) + members.unit, return_inverse=True)
        unit_node = [unit_node[k] for k in pairs // len(members.unit_node)]
        others.remove(within[0])
    _leave_out(table, axes.rest + others)
    return Spikes(
        in_seconds(time, len(unit_node), tick), unit, unit_node, nodes.trial, nodes.trials
    )


def _long_arrays(
    table: Columns, axes: Axes, trial: np.ndarray | None, time: Floats | None, reading: Reading
) -> tuple[dict[str, Floats], tuple[str, ...], np.ndarray]:
    """``[sample, node]`` arrays, the nodes, and a row of the table for each sample."""
    column = _node_column(table, axes)
    node, found = pd.factorize(labels(table, column))
    nodes, trials = as_names(found), trial_codes(trial, len(table))[0]
    if time is None:  # a node's rows are then in the order of the samples
        time = pd.Series(node).groupby([trials, node]).cumcount().to_numpy()
        if pd.Series(node).groupby([trials, node]).size().groupby(level=0).nunique().max() > 1:
            raise ClincError("The nodes have unequal numbers of rows. Add a 'sample' column.")
    moments, when = np.unique(time, return_inverse=True)
    _, rows, sample = np.unique(
        trials * len(moments) + when, return_index=True, return_inverse=True
    )
    if (repeated := pd.Index(sample * len(nodes) + node).duplicated()).any():
        row = repeated.argmax()
        raise table.error(
            row,
            f"'{nodes[node[row]]}' already has a value at this time. If the rows hold several "
            "trials, add a 'trial' column.",
        )
    require_room(len(rows) * len(nodes), "Round the times, so that the nodes share them.")
    sizes = np.bincount(node)
    if rare := [name for name, size in zip(nodes, sizes, strict=True) if size < sizes.max() / 4]:
        note(f"Few rows name {listing(rare)}. If that is a misspelling, correct it.")
    sources = _long_columns(table, axes, reading)
    _leave_out(table, [k for k in axes.rest + axes.node if k not in (column, *sources.values())])
    arrays = {name: np.full((len(rows), len(nodes)), np.nan) for name in sources}
    for name, k in sources.items():
        arrays[name][sample, node] = measurements(
            table, k, name in KINDS or reading.missing != "refuse"
        )
    return arrays, tuple(nodes), rows


def _long_columns(table: Columns, axes: Axes, reading: Reading) -> dict[str, int]:
    if reading.stimulus or reading.target:
        raise ClincError("In a long table, name the columns 'stimulus' and 'target' instead.")
    stems = {k: stem(table.header[k]) for k in axes.rest if table.header[k]}
    drives = {kind: k for kind in KINDS for k in stems if stems[k] in columns.DRIVE[kind]}
    free = [k for k in stems if k not in drives.values()]
    values = (
        [k for k in free if stems[k] in ("value", "activity")]
        or [k for k in free if stems[k] in columns.VALUE]
        or [k for k in free if any(re.search(r"\d", cell) for cell in table.texts(k))]
    )
    if len(values) != 1:
        found = f"it could be {listing((table.header[k] for k in values), 'or')}"
        raise ClincError(
            f"A long table needs one column of activity; {found if values else 'there is none'}. "
            "Name it 'value'."
        )
    return {"activity": values[0]} | drives
