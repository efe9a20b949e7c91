"""Rows of samples, placed by trial on an even grid of time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc._base.units import Floats, Integers
from clinc.recording.dataset import labelled, timed
from clinc.recording.measured.drive import with_interventions
from clinc.recording.measured.gaps import without_gaps
from clinc.recording.measured.orientation import in_our_order
from clinc.recording.measured.reading import MISSING_REMEDY, Reading
from clinc.recording.measured.source import note

# A quarter of a sample allows for times that were rounded when they were written.
_JITTER = 0.25
_RESAMPLE = "To put uneven samples on a grid, give its step with --sample (sample=)."
_SPIKES = "A table of spikes needs a column named 'unit'."


def gridded(
    arrays: Mapping[str, Floats],
    nodes: Sequence[str],
    trial: np.ndarray | None,
    time: Floats | None,
    reading: Reading,
) -> xr.Dataset:
    """Fold ``[row, node]`` arrays into trials. Each trial may start at a time of its own."""
    rows = len(arrays["activity"])
    if not rows:
        raise ClincError("The table has no rows.")
    reading.confirm("wide")
    codes, labels = trial_codes(trial, rows)
    order = np.argsort(codes, kind="stable") if time is None else np.lexsort((time, codes))
    codes, sample = codes[order], reading.interval
    if time is None:
        slots, clock = np.arange(rows) - np.searchsorted(codes, codes), None
    else:
        slots, clock, sample = _slots(time[order], codes, labels, reading)

    lengths = slots[np.searchsorted(codes, np.arange(len(labels)), "right") - 1] + 1
    if np.ptp(lengths) and reading.missing == "refuse":
        raise ClincError(
            f"Trial {labels[lengths.argmin()]} has {lengths.min()} samples, but trial "
            f"{labels[lengths.argmax()]} has {lengths.max()}. Cut the trials to one length, or pad "
            "the shorter ones with --missing keep (missing='keep')."
        )
    shape = len(labels), int(lengths.max()), len(nodes)
    require_room(math.prod(shape), "Look for a stray time, or use a longer --sample.")
    cells = codes * shape[1] + slots
    placed = {name: _placed(values[order], cells, shape) for name, values in arrays.items()}
    dataset = labelled(placed, nodes, sample).assign_coords(trial=labels)
    if clock is not None:
        if len(clock) != shape[1]:
            clock = np.round(clock[0] + np.arange(shape[1]) * (sample or 0), 12)
        dataset = timed(dataset, clock, sample)
    return _finished(dataset, reading)


def array_dataset(
    given: Mapping[str, ArrayLike | None], nodes: Sequence[str], reading: Reading
) -> xr.Dataset:
    """Label copies of arrays that are ``[time, node]``, ``[trial, time, node]``, or as stated."""
    arrays = {}
    for name, values in given.items():
        if values is None:
            continue
        try:
            arrays[name] = np.array(values, dtype=float, ndmin=3)
        except (TypeError, ValueError):
            raise ClincError(f"{name} must hold numbers, in rows of one length.") from None
        if isinstance(values, np.ma.MaskedArray):
            np.copyto(arrays[name], np.nan, where=np.ma.getmaskarray(values))
        if order := reading.take("axes"):
            if np.ndim(values) != len(order):
                raise ClincError(f"{name} has shape {np.shape(values)}, but {len(order)} axes.")
            arrays[name] = in_our_order(arrays[name].reshape(np.shape(values)), order)
        if arrays[name].shape != (*arrays["activity"].shape[:2], len(nodes)):
            raise ClincError(
                f"{name} has shape {np.shape(values)}, expected [time, node] or "
                f"[trial, time, node] with {len(nodes)} nodes. State any other order with axes=."
            )
    if not arrays["activity"].size:
        raise ClincError("A recording needs at least one trial, one sample and one node.")
    return _finished(labelled(arrays, nodes, reading.interval), reading)


def _finished(dataset: xr.Dataset, reading: Reading) -> xr.Dataset:
    """Deal with missing samples, and state the interventions that the data show."""
    return with_interventions(without_gaps(dataset, reading.missing), reading.missing)


def trial_codes(trial: np.ndarray | None, rows: int) -> tuple[Integers, np.ndarray]:
    """Each row's trial as an index, and the trials' labels in order of appearance."""
    codes, labels = pd.factorize(np.zeros(rows, dtype=np.int64) if trial is None else trial)
    if rows and codes.min() < 0:
        raise ClincError(f"Row {codes.argmin() + 1} has no trial. Fill it in.")
    return codes, labels


def _slots(
    time: Floats, codes: Integers, labels: np.ndarray, reading: Reading
) -> tuple[Integers, Floats, float | None]:
    """Each sorted row's place in its trial; the grid's times, or just its first; and its step."""
    first = np.searchsorted(codes, codes)
    within = np.flatnonzero(codes[1:] == codes[:-1])
    if not within.size:
        return np.zeros_like(codes), time[:1], reading.interval
    intervals = np.diff(time)[within]
    usual = float(np.quantile(intervals, 0.5, method="lower"))

    def refuse(bad: np.ndarray, remedy: str) -> None:
        if bad.any():
            row = within[bad.argmax()]
            raise ClincError(
                f"In trial {labels[codes[row]]}, time goes from {time[row]:.12g} to "
                f"{time[row + 1]:.12g} s, where the usual step is {usual:g} s. {remedy}"
            )

    refuse(intervals == 0, "If the rows hold several trials, add a 'trial' column.")
    elapsed, sample = time - time[first], reading.interval
    if sample is not None:
        require_room(elapsed.max() / sample, "Check the unit of the times, and --sample.")
        # Edges lie between the original samples, so that jitter moves none into another bin.
        slots = np.floor((elapsed + min(usual, sample) / 2) / sample).astype(np.int64)
        clock = time[:1]
    else:
        usual = float(intervals[np.abs(intervals / usual - 1) <= 1.4 * _JITTER].mean())
        strides = np.maximum(np.rint(intervals / usual), 1)
        refuse(np.abs(intervals / usual - strides) > _JITTER, f"{_RESAMPLE} {_SPIKES}")
        if reading.missing == "refuse":
            refuse(strides > 1, MISSING_REMEDY)
        require_room(strides.sum(), "Look for a stray time.")
        slots = np.zeros_like(codes)
        slots[within + 1] = strides
        slots = np.cumsum(slots)
        slots -= slots[first]
        sample, clock = _step(time, elapsed, slots), time[codes == 0]
    starts = time[first]
    if reading.missing != "refuse" and 0 < np.ptp(starts) < elapsed.max() / 2:
        # These trials share a clock, so one that starts late lacks its first samples.
        slots += np.rint((starts - starts.min()) / sample).astype(np.int64)
        clock = starts.min(keepdims=True)
    return slots, clock, sample


def _step(time: Floats, elapsed: Floats, slots: Integers) -> float:
    """The step of the longest trial, without the round-off of a clock that starts long ago."""
    last = slots.argmax()
    sample = float(f"{elapsed[last] / slots[last]:.12g}")
    short = float(f"{sample:.4g}")
    if abs(short - sample) * slots[last] <= 2 * np.spacing(np.abs(time).max()):
        sample = short
    drift = np.abs(elapsed / sample - slots).max()
    if drift > 1:
        note(
            f"The times stray from an even step of {sample:g} s by up to {drift:.1f} samples, and "
            f"were taken as even. {_RESAMPLE}"
        )
    return sample


def _placed(values: Floats, cells: Integers, shape: tuple[int, int, int]) -> Floats:
    """The mean of the rows in each cell, and NaN where there is none."""
    firsts = np.flatnonzero(np.diff(cells, prepend=-1))
    if len(firsts) < len(cells):
        known = ~np.isnan(values)
        sums = np.add.reduceat(np.where(known, values, 0), firsts)
        counts = np.add.reduceat(known, firsts, dtype=np.int64)
        values = sums / np.where(counts, counts, np.nan)
    if len(values) == shape[0] * shape[1]:
        return values.reshape(shape)
    grid = np.full((shape[0] * shape[1], shape[2]), np.nan)
    grid[cells[firsts]] = values
    return grid.reshape(shape)
