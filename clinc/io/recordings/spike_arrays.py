"""Spike times in arrays: beside their units, as the rows of a matrix, or a vector for each unit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.io.recordings import companions
from clinc.io.recordings.companions import floats, is_vector, leaf, named, parent
from clinc.io.variables import Variables
from clinc.recording.measured.columns import Frame
from clinc.recording.measured.identity import place_rank
from clinc.recording.measured.quality import accepted, labels_in, quality_columns, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.spikes import Spikes, as_names, in_seconds, spike_dataset
from clinc.recording.measured.tables import table_dataset

UNITS = ["ids", "units", "spikeunits", "unitids", "spikeclusters", "clusters", "senders", "i"]
UNITS += ["unit", "label", "labels", "clu", "cluster", "clusterid", "clusterids", "spikeids"]
UNITS += ["unitid", "neuronids", "nodeids", "spiketemplates"]
_ENOUGH = 12  # spikes, for a pattern in them to be no accident


def labelled_dataset(arrays: Variables, time: str, units: str, reading: Reading) -> xr.Dataset:
    """From each spike's time and unit, and perhaps its trial and its channel or shank."""
    ids, times = arrays[units].dense().ravel(), floats(arrays[time]).ravel()
    each = {
        leaf(name): array.dense().ravel()
        for name, array in arrays.items()
        if parent(name) == parent(time) and name not in (time, units)
        if array.size == times.size and is_vector(array)
        if place_rank(leaf(name)) is not None or leaf(name) in (reading.node_columns or ())
    }
    found = named(arrays, time, companions.TRIALS)
    trial = arrays[found].dense().ravel() if found and arrays[found].size == times.size else None
    times = _seconds(arrays, time, times, len(pd.unique(ids)), reading)
    if each or reading.node_columns:
        each |= {leaf(units) if reading.node_columns else "unit": ids, "time_s": times}
        table = pd.DataFrame(each if trial is None else each | {"trial": trial})
        reading.confirm("spikes")
        reading.take("node_columns")
        return table_dataset(Frame(table), replace(reading, layout="spikes", taken=set()))
    listed = named(arrays, time, companions.NAMES)
    nodes = None if listed in (None, units) else arrays[listed or ""].dense().ravel()
    if nodes is not None and nodes.dtype.kind == "U" and ids.dtype.kind in "iuf" and ids.size:
        ids = _looked_up(ids, nodes, first=int(arrays.kind == "MATLAB"))
    return spike_dataset(Spikes.of(times, ids, trial, nodes), reading)


def trains_dataset(
    arrays: Variables, group: str, members: Mapping[str, str], reading: Reading
) -> xr.Dataset:
    """From the array of each unit's times, which `members` names."""
    trains = [floats(arrays[name]).ravel() for name in members.values()]
    if any("," in unit for unit in members):
        raise ClincError(
            f"'{group}' is a cell of two dimensions, and nothing says which holds the trials. Save "
            "each spike's time, unit and trial as three vectors of those names."
        )
    details = _details(arrays, group, members)
    names = next(
        (
            as_names(values)
            for wanted in (*companions.NAMES, "name", "id", "clusterid", *companions.NAMES_TOO)
            for key, values in details.items()
            if companions.word(key) == wanted and len(set(as_names(values))) == len(values)
        ),
        list(members),
    )
    spikes = Spikes.of_trains(dict(zip(names, (t[~np.isnan(t)] for t in trains), strict=True)))
    first = next(iter(members.values()))
    spikes = replace(spikes, time=_seconds(arrays, first, spikes.time, len(names), reading))
    kept = accepted(
        names, labels_in({key: details[key] for key in quality_columns(details)}), reading
    )
    return with_left_out(spike_dataset(spikes.only(kept), reading), names, kept)


def looks_like_spikes(values: Floats) -> bool:
    """Whether one of two columns holds repeated labels, and the other times that rise for each."""
    if values.ndim != 2 or min(values.shape) != 2 or max(values.shape) < _ENOUGH:
        return False
    pair = _time_and_unit(values)
    if pair is None or len(np.unique(pair[0])) < len(pair[0]) / 2:
        return False
    steps = pd.Series(pair[0]).groupby(pair[1]).diff().dropna()
    return len(steps) > len(pair[0]) / 2 and bool(np.mean(steps > 0) > 0.9)


def pairs_dataset(arrays: Variables, name: str, values: Floats, reading: Reading) -> xr.Dataset:
    """From two columns, of times and units; or from a column of times for each unit."""
    if values.ndim == 2 and 2 in values.shape and (pair := _time_and_unit(values)):
        times, ids = pair
        return spike_dataset(
            Spikes.of(_seconds(arrays, name, times, len(pd.unique(ids)), reading), ids), reading
        )
    columns = values.reshape(len(values), -1)
    columns = columns.T if len(columns) >= columns.shape[1] else columns
    trains = {str(k): column[~np.isnan(column)] for k, column in enumerate(columns)}
    if values.ndim > 2 or not all(np.all(np.diff(train) > 0) for train in trains.values()):
        raise ClincError(
            f"'{name}' has shape {values.shape}, and holds neither two columns, of times and of "
            "units, nor rising times for each unit. Name the columns; or, for counts of spikes in "
            "bins, leave out --layout."
        )
    spikes = Spikes.of_trains(trains)
    times = _seconds(arrays, name, spikes.time, len(trains), reading)
    return spike_dataset(replace(spikes, time=times), reading)


def _time_and_unit(values: Floats) -> tuple[Floats, Floats] | None:
    """The units are the whole numbers; if both columns are, those that repeat far more."""
    first, second = values.T if values.shape[1] == 2 else values
    whole = [bool(np.all(column == np.rint(column))) for column in (first, second)]
    if all(whole):
        sizes = [len(np.unique(column)) for column in (first, second)]
        whole = [2 * size <= max(sizes) for size in sizes]
    return (first, second) if whole[1] else (second, first) if whole[0] else None


def _seconds(arrays: Variables, name: str, times: Floats, units: int, reading: Reading) -> Floats:
    """Whole numbers count the ticks of a clock, if the file states its rate."""
    tick = reading.tick(companions.seconds_per(arrays, name))
    if tick is None and np.all(times == np.rint(times)):
        tick = companions.stated_interval(arrays, name)
    return in_seconds(times, units, tick)


def _looked_up(ids: np.ndarray, nodes: np.ndarray, first: int) -> np.ndarray:
    """The names that the ids stand for, if they are positions that count from `first`."""
    if set(as_names(np.unique(ids))) <= set(as_names(nodes)):
        return ids
    if not np.isin(ids, np.arange(first, first + len(nodes))).all():
        return ids
    return nodes[ids.astype(np.int64) - first]


def _details(arrays: Variables, group: str, members: Mapping[str, str]) -> dict[str, list[object]]:
    """Whatever gives one value for each unit: a vector beside the trains, or a field of each."""
    details: dict[str, list[object]] = {}
    fields: dict[str, list[object]] = {}
    owners = {parent(name) if "*" in group else name for name in members.values()}
    for name, array in arrays.items():
        if parent(name) in owners and array.size == 1:
            fields.setdefault(leaf(name), []).append(array.dense().item())
        elif parent(name) == parent(group.partition("/*")[0]) and array.size == len(members):
            details[leaf(name)] = array.dense().ravel().tolist()
    return details | {key: values for key, values in fields.items() if len(values) == len(members)}
