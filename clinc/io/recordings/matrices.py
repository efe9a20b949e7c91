"""A matrix of activity, with the arrays around it that give its times, names and stimuli."""

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, require_known
from clinc._base.nodes import node_names
from clinc._base.units import Floats
from clinc.io.recordings import companions
from clinc.io.recordings.companions import floats, is_time, is_vector, named, nearby, parent, word
from clinc.io.recordings.spike_arrays import looks_like_spikes, pairs_dataset
from clinc.io.variables import StoredArray, Variables
from clinc.recording.measured.columns import DRIVE
from clinc.recording.measured.grid import gridded
from clinc.recording.measured.orientation import Order, axis_order, in_our_order
from clinc.recording.measured.quality import accepted, labels_in, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import as_names
from clinc.recording.measured.wide import of_nodes

_EVEN_ROWS = 12  # so many in even steps are no accident


def matrix_dataset(arrays: Variables, name: str, reading: Reading) -> xr.Dataset:
    """Read the array `name`."""
    values = floats(arrays[name])
    if values.ndim not in (1, 2, 3) or not values.size:
        raise ClincError(f"'{name}' has shape {values.shape}, expected [trial,] time and node.")
    time, listed = _times_of(arrays, name), _names_of(arrays, name)
    unstated = not (reading.layout or reading.axes or time or listed)
    if reading.layout == "spikes" or (
        unstated and "spike" in word(name) and looks_like_spikes(values)
    ):
        return pairs_dataset(arrays, name, values, reading)
    if unstated and looks_like_spikes(values):
        raise ClincError(
            f"'{name}', of shape {values.shape}, could hold each spike's time and unit, or the "
            "samples of two nodes. Say which with --layout spikes or --layout wide (layout=)."
        )
    clock = None if time is None else _clock(arrays, time, reading)
    nodes = None if listed is None else node_names(as_names(arrays[listed].dense().ravel()))
    lengths = {axis: len(a) for axis, a in (("time", clock), ("node", nodes)) if a is not None}
    documented = word(name) == "activity" and arrays.kind == "NumPy"
    order = axis_order(
        name, values, lengths, reading, documented=documented, by_rows=arrays.kind == "NumPy"
    )
    activity = in_our_order(values, order)
    if not lengths and not documented:
        clock, activity = _own_clock(activity, reading)
    trials, samples, width = activity.shape
    nodes = nodes or node_names(range(width))
    given = {"activity": activity} | _drives(arrays, name, order, activity.shape, nodes, reading)
    kept = accepted(nodes, _labels(arrays, name, width), reading)
    rows = {kind: array.reshape(-1, width)[:, kept] for kind, array in given.items()}
    trial = np.repeat(np.arange(trials), samples)
    found = named(arrays, name, companions.TRIALS)
    if "trial" not in order and found and arrays[found].size == samples:
        trial = arrays[found].dense().ravel()
    if clock is None:
        reading = companions.with_interval(arrays, name, reading)
    times = None if clock is None else np.tile(clock, trials)
    dataset = gridded(rows, np.array(nodes)[kept].tolist(), trial, times, reading)
    return with_left_out(dataset, nodes, kept)


def rises_evenly(values: Floats, least: int = _EVEN_ROWS) -> bool:
    """Whether these could be the times of samples."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        if len(values) < least or not np.all(steps > 0):
            return False
        return bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.9)


def _times_of(arrays: Variables, name: str) -> str | None:
    """Beside the activity, times must fit it. Further off, those that do not are another's."""

    def suits(array: StoredArray) -> bool:
        beside = parent(array.name) == parent(name) and "spike" not in word(array.name)
        fits = array.ndim and max(array.shape) in arrays[name].shape
        return is_time(array.name) and array.size > 1 and bool(beside or fits)

    return next(nearby(arrays, name, suits), None)


def _names_of(arrays: Variables, name: str) -> str | None:
    found = named(arrays, name, companions.NAMES)
    if found and (arrays[found].size > 1 or arrays[found].dtype.kind == "U"):
        labels = arrays[found].dense().ravel().tolist()
        if word(found) != "labels" or len(set(labels)) == len(labels):  # not of conditions
            return found
    found = named(arrays, name, companions.NAMES_TOO)
    if found is None or not is_vector(listed := arrays[found]):
        return None
    fits = listed.size > 1 and listed.size in arrays[name].shape
    return found if fits and len(np.unique(listed.dense())) == listed.size else None


def _clock(arrays: Variables, name: str, reading: Reading) -> Floats:
    """The times of the samples, in s. They may be repeated for each trial."""
    times = np.atleast_2d(floats(arrays[name]).squeeze())
    if times.ndim > 2 or not np.isfinite(times).all():
        raise ClincError(f"'{name}' lacks a time. Fill it in, or remove that sample.")
    if not np.allclose(np.diff(times), np.diff(times[0]), rtol=1e-3, atol=0):
        raise ClincError(f"The rows of '{name}' differ in their steps. Save a table instead.")
    tick = reading.tick(companions.seconds_per(arrays, name))
    if tick is None and np.all(times == np.rint(times)):
        interval = companions.stated_interval(arrays, name)
        if interval and not np.isclose(np.median(np.diff(times)), interval):
            if not np.isclose(np.median(np.diff(times)), 1):
                raise ClincError(
                    f"'{name}' is not in seconds, at the file's step of {interval}. State its unit "
                    "with --time-unit (time_unit=)."
                )
            tick = interval  # they count the samples
    return times[0] * (tick or 1)


def _own_clock(activity: Floats, reading: Reading) -> tuple[Floats | None, Floats]:
    """The times and the rest, if the first columns count the samples or time them."""
    rising = [rises_evenly(column) for column in activity[0].T[:3]] if len(activity) == 1 else []
    if all(rising):
        return None, activity
    if (
        rising[0]
        and np.all(np.diff(activity[0, :, 0]) == 1)
        and (rising[1] or not reading.time_unit)
    ):
        note("Left out the first column, which numbers the samples.")
        activity, rising = activity[..., 1:], rising[1:]
    if not rising[0]:
        return None, activity
    if reading.time_unit is None:
        note("Took the first column for times in s. For another unit, use --time-unit.")
    return activity[0, :, 0] * (reading.tick() or 1), activity[..., 1:]


def _labels(arrays: Variables, name: str, width: int) -> list[str] | None:
    found = named(arrays, name, ("iscell", "accepted", "quality"))
    if found is None or not arrays[found].ndim or arrays[found].ndim > 2:
        return None
    flags = arrays[found].dense()
    flags = flags.ravel() if flags.size == width else flags
    return labels_in({word(found): flags}) if len(flags) == width else None


def _drives(
    arrays: Variables,
    name: str,
    order: Order,
    shape: tuple[int, ...],
    nodes: tuple[str, ...],
    reading: Reading,
) -> dict[str, Floats]:
    """The stimulus and the target: arrays in the activity's shape, or a trace for some nodes."""
    drives = {}
    for kind, words in DRIVE.items():
        stated = of_nodes(reading.take(kind) or {}, nodes, kind)
        found = None if stated else named(arrays, name, sorted(words))
        if found and arrays[found].shape == arrays[name].shape:
            drives[kind] = in_our_order(floats(arrays[found]), order)
            continue
        traced = found is not None and arrays[found].size in (shape[1], shape[0] * shape[1])
        if found and traced and reading.site:
            stated = of_nodes({reading.site: found}, nodes, kind)
        elif (
            found
            and traced
            and arrays.kind == "NumPy"
            and not (kind == "stimulus" and reading.events)
        ):
            raise ClincError(
                f"The {kind} has shape {arrays[found].shape}, but '{name}' has "
                f"{arrays[name].shape}. Give it for every node, or name its node with "
                f"--{kind}-column NODE={found} ({kind}=)."
                + f" For light that may reach any cell, use --events {found}."
                * (kind == "stimulus")
            )
        elif found and kind == "target":
            note(f"Left out '{found}', of shape {arrays[found].shape}, which is of no one node.")
        for node, source in stated.items():
            require_known(source, arrays, "array")
            traces = drives.setdefault(kind, np.full(shape, np.nan))
            traces[..., nodes.index(node)] = _trace(arrays[source], order, shape)
    return drives


def _trace(array: StoredArray, order: Order, shape: tuple[int, ...]) -> Floats:
    """``[trial, time]``, from one node's trace, which may serve for every trial."""
    values = floats(array).squeeze()
    axes = ("time",) if values.ndim == 1 else tuple(axis for axis in order if axis != "node")
    if values.ndim == len(axes):
        values = in_our_order(values, axes)[..., 0]
        if values.shape in (shape[:2], (1, shape[1])):
            return values
    raise ClincError(
        f"'{array.name}' has shape {array.shape}, expected {shape[1]} samples a trial."
    )
