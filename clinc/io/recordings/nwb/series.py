"""NWB's time series as activity."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.io.recordings.nwb.tables import quality_of, row_names, values_of
from clinc.recording.measured.neo import neuro_module
from clinc.recording.measured.quality import accepted, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset
from clinc.recording.measured.sessions import series_by_trial
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names
from clinc.recording.measured.unobserved import within
from clinc.recording.measured.wide import drive_columns, of_nodes

Named = dict[str, Any]


class SeriesRead(NamedTuple):
    """A dataset, with what is needed to add its events."""

    dataset: xr.Dataset
    table: Any  # of the ROIs or electrodes, if there is one
    columns: list[str]  # the name of each, with those that were left out
    aimed: Named  # a series of pulses for each of some nodes
    traced: set[str]  # the stimuli that are in the dataset already
    trials: Floats | None


def time_series(file: Any) -> tuple[Named, Named]:
    """Measured series and stimuli, by name; where names repeat, by their container's too."""
    pynwb = neuro_module("pynwb")
    found = [
        item
        for root in (*file.acquisition.values(), *file.processing.values(), *file.stimulus.values())
        for item in root.all_children()
        if isinstance(item, pynwb.TimeSeries) and not is_a(item, "SpikeEventSeries")
        if item.data.ndim in (1, 2) and item.data.size and item.data.dtype.kind in "biuf"
    ]
    names = [item.name for item in found]
    measured: Named = {}
    stimuli: Named = {}
    for item in found:
        presented = file.stimulus.get(item.name) is item
        alone = presented or names.count(item.name) == 1
        name = item.name if alone else f"{item.parent.name}/{item.name}"
        (stimuli if presented or is_switched(item) else measured)[name] = item
    return measured, stimuli


def is_a(item: Any, *kinds: str) -> bool:
    """Whether an object is of one of these types of the schema, or extends one."""
    return any(base.__name__ in kinds for base in type(item).__mro__)


def is_switched(item: Any) -> bool:
    """Whether the type says that a series is of something being turned on and off."""
    return is_a(item, "OptogeneticSeries", "IntervalSeries")


def times_of(item: Any) -> Floats:
    """The time of each row, in s."""
    rows = len(item.data)
    require_room(rows, "Load a part with pynwb.", f"'{item.name}'")
    if item.timestamps is not None:
        time = values_of(item.timestamps, item.name).astype(float)
    else:
        time = float(item.starting_time) + np.arange(rows) / float(item.rate or np.nan)
    return time


def read_series(item: Any, channels: list[str], drive: bool = False) -> Series:
    """In its own unit."""
    require_room(item.data.size, "Load a part with pynwb, and use from_array.", f"'{item.name}'")
    values = np.asarray(item.get_data_in_units(), dtype=float).reshape(len(item.data), -1)
    time = times_of(item)
    if len(values) == len(channels) != values.shape[1]:  # as early versions of suite2p wrote it
        values = values.T
        if item.timestamps is None:
            time = time[0] + np.arange(len(values)) / float(item.rate)
    if values.shape != (len(time), len(channels)) or not np.isfinite(time).all():
        raise ClincError(
            f"'{item.name}' has data of shape {item.data.shape}, but {np.isfinite(time).sum()} "
            f"times and {len(channels)} channels. Time must be its first dimension."
        )
    return Series(item.name, channels, time, values, drive)


def without_invalid(series: Series, invalid: Floats, reading: Reading) -> Series:
    """With NaN at the times that the file says are not to be analysed."""
    lost = within(series.time, invalid)
    if series.drive or not lost.any():
        return series
    if reading.missing == "refuse":
        raise ClincError(
            f"The file marks {lost.sum():,} samples as invalid, the first at "
            f"{series.time[lost.argmax()]:g} s. To count them as missing, use --missing keep "
            "(missing='keep')."
        )
    return replace(series, values=np.where(lost[:, None], np.nan, series.values))


def activity_dataset(
    measured: Named,
    stimuli: Named,
    chosen: str | None,
    reading: Reading,
    invalid: Floats,
    trials: Floats | None,
) -> SeriesRead:
    """Series of one channel are nodes, or a node's stimulus or target, by their names."""
    every = measured | stimuli
    single = {name for name, item in every.items() if item.data.shape[1:] in [(), (1,)]}
    matrices = [name for name in measured if name not in single]
    if chosen is None and len(matrices) > 1:
        raise ClincError(f"The activity could be {listing(matrices, 'or')}. Choose with --series.")
    names = [chosen] if chosen else matrices or list(measured)
    channels = {name: [name] if name in single else _channels(measured[name]) for name in names}
    columns = list(dict.fromkeys([c for group in channels.values() for c in group]))
    beside = list(dict.fromkeys(columns + sorted(single)))
    currents, targets = (drive_columns(kind, beside, reading) for kind in ("stimulus", "target"))
    drives = {*currents.values(), *targets.values()} & single
    activity = [name for name in names if name not in drives]
    if chosen is None and (unused := [n for n in measured if n not in {*names, *drives}]):
        note(f"Read {listing(names)}, and left out {listing(unused)}.")
    series = [read_series(measured[name], channels[name]) for name in activity]
    if not series:
        raise ClincError("There are no samples of activity.")
    region = _region(measured[activity[0]]) if activity[0] not in single else None
    kept = np.ones(len(columns), bool)
    if region is not None:
        series[0], kept = _cells(series[0], measured[activity[0]], measured, reading)

    # Light that is switched between the samples keeps its own times, as events.
    pulsed = {n: c for n, c in currents.items() if c in drives and _outpaces(every[c], series[0])}
    drives -= set(pulsed.values())
    stated = {n: c for n, c in (reading.stimulus or {}).items() if n not in pulsed}
    for name in sorted(drives):
        trace = read_series(every[name], [name], drive=True)
        series.append(replace(trace, averaged=name in currents.values()))
    if trials is None:
        cut = [[without_invalid(item, invalid, reading) for item in series]]
    else:
        marked = [
            without_invalid(item, invalid, replace(reading, missing="keep")) for item in series
        ]
        cut, trials = series_by_trial(marked, trials)
    dataset = series_dataset(cut, replace(reading, stimulus=stated))
    if len(units := {measured[name].unit for name in activity}) == 1:
        dataset["activity"].attrs["units"] = units.pop()
    aimed = {node: every[name] for node, name in of_nodes(pulsed, columns, "stimulus").items()}
    table = None if region is None else region.table
    return SeriesRead(with_left_out(dataset, columns, kept), table, columns, aimed, drives, trials)


def _outpaces(item: Any, activity: Series) -> bool:
    if not is_switched(item) or len(activity.time) < 2:
        return False
    steps = np.diff(times_of(item))
    even = len(steps) > 2 and np.allclose(steps, steps[0], rtol=0.01)
    return (
        is_a(item, "IntervalSeries")
        or not even
        or steps[0] < 0.9 * np.median(np.diff(activity.time))
    )


def _region(item: Any) -> Any:
    return getattr(item, "electrodes", None) or getattr(item, "rois", None)


def _channels(item: Any) -> list[str]:
    region = _region(item)
    if region is None:
        require_room(8.0 * item.data.shape[1], "Time must be the first dimension.")
        return as_names(range(item.data.shape[1]))
    names = row_names(region.table)
    return [names[row] for row in values_of(region.data, region.name)]


def _cells(
    series: Series, item: Any, measured: Named, reading: Reading
) -> tuple[Series, np.ndarray]:
    """The channels that were not rejected, less their neuropil if that was asked for."""
    region, values = _region(item), series.values
    labels, rows = quality_of(region.table), values_of(region.data, region.name)
    kept = accepted(series.channels, labels and [labels[row] for row in rows], reading)
    around = [
        other
        for name, other in measured.items()
        if other is not item and "neuropil" in f"{other.parent.name} {name}".lower()
        if _region(other) is not None and other.data.shape == item.data.shape
    ]
    if len(around) == 1 and reading.take("neuropil"):
        values = values - reading.neuropil * read_series(around[0], list(series.channels)).values
    channels = np.array(series.channels)[kept].tolist()
    return replace(series, channels=channels, values=values[:, kept]), kept
