"""Tables of three layouts: a column per node, a row per node and sample, or a row per spike."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.recording.measured import columns, identity
from clinc.recording.measured.axes import Axes, find_axes, holds_labels, read_times
from clinc.recording.measured.columns import Columns, labels, simplified, stem
from clinc.recording.measured.drive import KINDS
from clinc.recording.measured.grid import gridded, trial_codes
from clinc.recording.measured.quality import accepted, labels_in, quality_columns, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, in_seconds, spike_dataset
from clinc.recording.measured.wide import measurements, spike_columns, wide_arrays


def table_dataset(table: Columns, reading: Reading) -> xr.Dataset:
    """Tell the layout of a table, unless it is stated, and read it."""
    if not len(table):
        raise ClincError("The table has no rows.")
    stated = [] if reading.layout == "wide" else reading.node_columns or []
    axes = find_axes(table, reading, identity.stated_columns(table, stated))
    trial = None if axes.trial is None else labels(table, axes.trial)
    time, tick = (None, None) if axes.time is None else read_times(table, axes.time, reading)
    layout = reading.take("layout") or _layout(table, axes, trial, time)
    if layout == "spikes" and time is not None:
        return _spike_rows(table, axes, time, tick, reading)
    bare = layout != "long" and axes.time is None and axes.trial is None
    if bare and (spikes := spike_columns(table, reading)) is not None:
        return spike_dataset(spikes, reading)
    if layout == "spikes":
        raise ClincError("Spikes need the columns 'time' and 'unit', or a column of times a unit.")

    counter = None if axes.counter is None else table.numbers(axes.counter)
    if time is not None:
        time = time * (tick or 1)
    elif counter is not None and (step := reading.tick() or reading.interval):
        time = counter * step
    elif axes.counter is not None:
        note(
            f"'{table.header[axes.counter]}' only numbers the rows, which count as independent "
            "samples. If they are a time series, give their interval with --sample (sample=)."
        )
    moment = counter if time is None else time
    if layout == "long":
        return _long_rows(table, axes, time, moment, reading)
    keys = None if moment is None else [moment]
    axes, trial = _trials(table, axes, keys) if keys else (axes, trial)
    arrays, nodes = wide_arrays(table, sorted(axes.rest + axes.node), reading)
    return gridded(arrays, nodes, trial, time, reading)


def _layout(table: Columns, axes: Axes, trial: np.ndarray | None, time: Floats | None) -> str:
    if not axes.node:
        return "wide"
    names = labels(table, identity.main_column(table, axes.node))
    rest = [k for k in axes.rest if table.header[k] and not _describes_rows(table, k)]
    values = [k for k in axes.rest if stem(table.header[k]) in columns.VALUE]
    if time is None or axes.time is None:
        alone = len(rest) == 1 and names.dtype == object
        return "long" if values or alone else "wide"
    if simplified(table.header[axes.time]).startswith("spike"):
        return "spikes"
    moments = pd.DataFrame({"trial": 0 if trial is None else trial, "time": time}).drop_duplicates()
    steps = np.diff(np.unique(time))
    even = len(steps) > 1 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.3) > 0.9
    sampled = even and len(moments) == len(time)
    if not rest:  # 'i' is Brian2's word for a neuron, but 'I' is many a node's name
        return "wide" if sampled and table.header[axes.node[0]] == "I" else "spikes"
    if sampled:
        return "long" if values and len(rest) == 1 and names.dtype == object else "wide"
    if len(time) > 0.8 * len(moments) * len(pd.unique(names)) or (
        values and _each_even(names, time)
    ):
        return "long"
    if all(columns.numbers_or_none(table, k) is None for k in rest):
        return "spikes"
    raise ClincError(
        f"Each row could be a spike, or a sample of {listing(table.header[k] for k in rest)}. "
        "Say which with --layout spikes or --layout long (layout=)."
    )


def _describes_rows(table: Columns, column: int) -> bool:
    """Whether a column says where, when or how well a unit was recorded, and measures nothing."""
    name = table.header[column]
    placed = identity.place_rank(name) is not None
    known = placed or stem(name) in (*columns.BLOCK, *columns.NODE) or quality_columns([name])
    return bool(known) and holds_labels(table, column, repeated=not placed)


def _each_even(names: np.ndarray, time: Floats) -> bool:
    """Whether most nodes were sampled at a steady rate, if each on a clock of its own."""
    rows = pd.DataFrame({"node": pd.factorize(names)[0], "time": time}).drop_duplicates()
    steps = rows.sort_values("time").groupby("node")["time"].diff().dropna()
    usual = steps.groupby(rows["node"]).transform("median")
    return steps.empty or bool(np.mean(np.abs(steps / usual - 1) < 0.3) > 0.6)


def _trials(
    table: Columns, axes: Axes, keys: list[np.ndarray] | None
) -> tuple[Axes, np.ndarray | None]:
    """Each row's trial, and the axes without the columns that gave it."""
    used = identity.trial_columns(table, axes, keys)
    trial = identity.joined([labels(table, k) for k in used]) if used else None
    return replace(axes, rest=[k for k in axes.rest if k not in used]), trial


def _rated(
    table: Columns, others: list[int], nodes: list[str], node: np.ndarray, reading: Reading
) -> np.ndarray:
    """Which nodes to keep, if a column gives each one label. That leaves the `others`."""
    first = np.unique(node, return_index=True)[1]
    for name in quality_columns(table.header[k] for k in others):
        column = list(table.header).index(name)
        cells = np.array(table.texts(column), dtype=object)
        if np.all(cells == cells[first][node]) and (found := labels_in({name: cells[first]})):
            others.remove(column)
            return accepted(nodes, found, reading)
    return np.ones(len(nodes), bool)


def _leave_out(table: Columns, unused: list[int]) -> None:
    if names := [table.header[k] for k in unused if table.header[k]]:
        note(f"Left out the column{'s' * (len(names) > 1)} {listing(names)}.")


def _spike_rows(
    table: Columns, axes: Axes, time: Floats, tick: float | None, reading: Reading
) -> xr.Dataset:
    """With columns for both the node and the unit, a node is a population."""
    axes, trial = _trials(table, axes, None)
    naming, own = axes.node, []
    if not reading.take("node_columns"):
        own = identity.own_columns(table, axes)
        naming = identity.naming_columns(table, axes, own, spikes=True)
    others = [k for k in axes.rest + axes.node if k not in naming]
    spikes = Spikes.of(time, identity.joined([labels(table, k) for k in naming]), trial)
    if not reading.node_columns:
        identity.require_one_each(table, others, naming, spikes.trial, time)
    units = list(spikes.unit_node)
    kept = _rated(table, others, units, spikes.unit, reading)
    if len(own) > 1:
        first = np.unique(spikes.unit, return_index=True)[1]
        spikes = replace(spikes, unit_node=as_names(labels(table, own[0])[first]))
    _leave_out(table, others)
    spikes = replace(spikes, time=in_seconds(time, len(units), tick)).only(kept)
    return with_left_out(spike_dataset(spikes, reading), units, kept)


def _long_rows(
    table: Columns, axes: Axes, time: Floats | None, moment: Floats | None, reading: Reading
) -> xr.Dataset:
    """`moment` is each row's time, or else the number of its sample, if it has one."""
    naming = axes.node
    if not reading.take("node_columns"):
        own = identity.own_columns(table, axes)
        naming = identity.naming_columns(table, axes, own, spikes=False)
    node, found = pd.factorize(identity.joined([labels(table, k) for k in naming]))
    axes, trial = _trials(table, axes, None if moment is None else [moment, node])
    axes = replace(axes, rest=[k for k in axes.rest if k not in naming])
    nodes, trials = as_names(found), trial_codes(trial, len(table))[0]
    sources = _long_columns(table, axes, reading)
    others = [k for k in axes.rest + axes.node if k not in (*naming, *sources.values())]
    if moment is None and not reading.node_columns:
        unknown = [k for k in others if stem(table.header[k]) not in columns.BLOCK]
        identity.require_one_each(table, unknown, naming, trials, None)
    kept = _rated(table, others, nodes, node, reading)
    sample, rows = _samples(table, nodes, node, trials, moment)
    _leave_out(table, others)
    arrays = {}
    for name, k in sources.items():
        values = np.full((len(rows), len(nodes)), np.nan)
        values[sample, node] = measurements(table, k, name in KINDS or reading.missing != "refuse")
        arrays[name] = values[:, kept]
    trial, time = (None if column is None else column[rows] for column in (trial, time))
    dataset = gridded(arrays, np.array(nodes)[kept].tolist(), trial, time, reading)
    return with_left_out(dataset, nodes, kept)


def _samples(
    table: Columns, nodes: list[str], node: np.ndarray, trials: np.ndarray, time: Floats | None
) -> tuple[np.ndarray, np.ndarray]:
    """The sample that each row belongs to, and a row for each sample."""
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
            "trials, add a 'trial' column. If other columns tell cells apart, name each with "
            "--node-column (node_columns=).",
        )
    require_room(len(rows) * len(nodes), "Round the times, so that the nodes share them.")
    sizes = np.bincount(node)
    if rare := [name for name, size in zip(nodes, sizes, strict=True) if size < sizes.max() / 4]:
        note(f"Few rows name {listing(rare)}. If that is a misspelling, correct it.")
    return sample, rows


def _long_columns(table: Columns, axes: Axes, reading: Reading) -> dict[str, int]:
    if reading.stimulus or reading.target:
        raise ClincError("In a long table, name the columns 'stimulus' and 'target' instead.")
    stems = {k: stem(table.header[k]) for k in axes.rest if table.header[k]}
    drives = {kind: k for kind in KINDS for k in stems if stems[k] in columns.DRIVE[kind]}
    free = [k for k in stems if k not in drives.values()]
    values = (
        [k for k in free if stems[k] in ("value", "activity")]
        or [k for k in free if stems[k] in columns.VALUE]
        or [
            k
            for k in free
            if not _describes_rows(table, k)
            and any(re.search(r"\d", cell) for cell in table.texts(k))
        ]
    )
    if len(values) != 1:
        found = f"it could be {listing((table.header[k] for k in values), 'or')}"
        raise ClincError(
            f"A long table needs one column of activity; {found if values else 'there is none'}. "
            "Name it 'value'."
        )
    return {"activity": values[0]} | drives
