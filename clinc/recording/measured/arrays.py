"""Named arrays, as from an npz file: spike times, a matrix of activity, or an array a column."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc._base.nodes import node_names
from clinc._base.units import Floats, Seconds, number
from clinc.recording.measured.columns import DRIVE, Frame, simplified, time_unit_of
from clinc.recording.measured.grid import gridded
from clinc.recording.measured.reading import SECONDS_PER, Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, in_seconds, spike_dataset, times_in
from clinc.recording.measured.tables import table_dataset

Arrays = Mapping[str, np.ndarray]

_UNITS = ("ids", "units", "spikeunits", "unitids", "spikeclusters", "clusters", "senders", "i")
_NODES = ("nodes", "names", "nodenames", "labels", "channels", "channelnames")
_ACTIVITY = ("activity", "data", "traces", "signals", "values")
_TRIALS = ("trial", "trials", "spiketrials")
_INTERVALS = ("sample", "dt")
_RATES = ("fs", "rate", "samplerate", "samplingrate", "framerate", "fps")


def arrays_dataset(arrays: Arrays, series: str | None, reading: Reading) -> xr.Dataset:
    """Tell the layout from the arrays' names and shapes. Other arrays are passed over."""
    if series is not None:
        require_known(series, arrays, "array")
    time = next((name for name in arrays if time_unit_of(name) is not None), None)
    units, activity = _find(arrays, _UNITS), series or _find(arrays, _ACTIVITY)
    if time and units and not activity and arrays[time].shape == arrays[units].shape:
        return spike_dataset(_spikes(arrays, time, units, reading), reading)
    others = {*DRIVE["stimulus"], *DRIVE["target"], simplified(time or "")}
    matrices = [name for name, a in arrays.items() if a.ndim > 1 and simplified(name) not in others]
    if activity in matrices or series or len(matrices) == 1:
        chosen = activity if activity in matrices else series or matrices[0]
        return _matrix_dataset(arrays, chosen, time, reading)
    if matrices:
        raise ClincError(f"The activity could be {listing(matrices, 'or')}. Choose with --series.")
    columns = {name: pd.Series(a) for name, a in arrays.items() if a.ndim == 1}
    if not columns:
        raise ClincError("There is no array of activity or of spike times.")
    if time is None:
        reading = replace(reading, sample=reading.sample or _stated_interval(arrays))
    return table_dataset(Frame(pd.DataFrame(columns)), reading)


def _find(arrays: Arrays, keys: tuple[str, ...]) -> str | None:
    return next((name for wanted in keys for name in arrays if simplified(name) == wanted), None)


def _stated_interval(arrays: Arrays) -> Seconds | None:
    for keys, power in ((_RATES, -1), (_INTERVALS, 1)):
        if (name := _find(arrays, keys)) and arrays[name].size == 1:
            return Seconds(number(arrays[name].item(), name, low=1e-12) ** power)
    return None


def _tick(time: str, reading: Reading) -> float | None:
    return SECONDS_PER.get(time_unit_of(time) or "") or reading.tick


def _spikes(arrays: Arrays, time: str, units: str, reading: Reading) -> Spikes:
    ids, times = arrays[units].ravel(), times_in(arrays[time]).ravel()
    listed, trial = _find(arrays, _NODES), _find(arrays, _TRIALS)
    nodes = None if listed is None else arrays[listed].ravel()
    if nodes is not None and nodes.dtype.kind in "US" and ids.dtype.kind in "iu" and ids.size:
        indices = ids.min() >= 0 and ids.max() < len(nodes)
        if indices and not set(as_names(np.unique(ids))) <= set(as_names(nodes)):
            ids = nodes[ids]
    tick = _tick(time, reading)
    if tick is None and arrays[time].dtype.kind in "iu":  # counts of a clock whose rate is stated
        tick = _stated_interval(arrays)
    seconds = in_seconds(times, len(pd.unique(ids)), tick)
    return Spikes.of(seconds, ids, None if trial is None else arrays[trial].ravel(), nodes)


def _matrix_dataset(arrays: Arrays, name: str, time: str | None, reading: Reading) -> xr.Dataset:
    if reading.stimulus or reading.target:
        raise ClincError("Beside a matrix, name the arrays 'stimulus' and 'target' instead.")
    listed = _find(arrays, _NODES)
    nodes = None if listed is None else node_names(as_names(arrays[listed].ravel()))
    clock = None if time is None else _clock(arrays, time) * (_tick(time, reading) or 1)
    values = _floats(arrays, name)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim not in (2, 3) or not values.size:
        raise ClincError(f"'{name}' has shape {values.shape}, expected [trial,] time and node.")
    swap = _has_a_row_per_node(name, values.shape, nodes, clock)
    given = {"activity": values}
    for kind, keys in DRIVE.items():
        if found := _find(arrays, tuple(sorted(keys))):
            given[kind] = _floats(arrays, found)
    samples, width = values.shape[-2:][:: -1 if swap else 1]
    nodes = nodes or node_names(range(width))
    rows = {}
    for kind, array in given.items():
        if array.shape == values.shape:
            rows[kind] = (array.swapaxes(-1, -2) if swap else array).reshape(-1, width)
        elif reading.site in nodes and array.size * width == values.size:
            rows[kind] = np.where(np.equal(nodes, reading.site), array.reshape(-1, 1), np.nan)
        else:
            raise ClincError(
                f"The {kind} has shape {array.shape}, but '{name}' has {values.shape}. Give it for "
                "every node, or name its node with --open-loop or --closed-loop."
            )
    trials = len(rows["activity"]) // samples
    trial = np.repeat(np.arange(trials), samples)
    if values.ndim == 2 and (found := _find(arrays, _TRIALS)) and arrays[found].size == samples:
        trial = arrays[found].ravel()
    if clock is None:
        reading = replace(reading, sample=reading.sample or _stated_interval(arrays))
    return gridded(rows, nodes, trial, None if clock is None else np.tile(clock, trials), reading)


def _has_a_row_per_node(
    name: str, shape: tuple[int, ...], nodes: tuple[str, ...] | None, clock: Floats | None
) -> bool:
    """The names or the times tell; failing those, there are more samples than nodes."""
    fits = [
        (clock is None or len(clock) == samples) and (nodes is None or len(nodes) == width)
        for samples, width in (shape[-2:], shape[-2:][::-1])
    ]
    if not any(fits):
        counts = [
            f"{len(a)} {what}" for a, what in ((clock, "times"), (nodes, "nodes")) if a is not None
        ]
        raise ClincError(f"'{name}' has shape {shape}, but there are {' and '.join(counts)}.")
    if all(fits) and shape[-1] > shape[-2]:
        note(f"Took '{name}', of shape {shape}, to have a row for each of {shape[-2]} nodes.")
        return True
    return not fits[0]


def _floats(arrays: Arrays, name: str) -> Floats:
    if arrays[name].dtype.kind not in "biuf":
        raise ClincError(f"'{name}' holds {arrays[name].dtype}, expected real numbers.")
    return arrays[name].astype(float, copy=False)


def _clock(arrays: Arrays, name: str) -> Floats:
    """The times of the samples, which may be repeated for each trial."""
    times = np.atleast_2d(_floats(arrays, name).squeeze())
    if not np.isfinite(times).all():
        raise ClincError(f"'{name}' lacks a time. Fill it in, or remove that sample.")
    if not np.allclose(np.diff(times), np.diff(times[0]), rtol=1e-3, atol=0):
        raise ClincError(f"The rows of '{name}' differ in their steps. Save a table instead.")
    return times[0]
