"""From arrays and flat tables to the dataset of a recording."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from clinc.circuit import node_names
from clinc.errors import ClincError
from clinc.units import Floats

DIMS = ("trial", "time", "node")
AXES = ("trial", "time")


def labelled(
    arrays: Mapping[str, Floats], nodes: Sequence[str], sample: float | None
) -> xr.Dataset:
    """Give ``[trial, time, node]`` arrays their coordinates."""
    trials, samples, _ = arrays["activity"].shape
    dataset = xr.Dataset(
        {name: (DIMS, values) for name, values in arrays.items()},
        coords={"trial": np.arange(trials), "node": np.array(nodes, dtype=object)},
    )
    if sample is None:
        return dataset
    time = np.round(np.arange(samples) * sample, 12)
    return dataset.assign_coords(time=("time", time, {"units": "s"})).assign_attrs(
        sample_s=float(sample)
    )


def dataset_from_table(table: pd.DataFrame) -> xr.Dataset:
    """Fold rows into trials of equal length, evenly spaced in time if there is a time."""
    columns = {str(name): table.iloc[:, k].to_numpy() for k, name in enumerate(table.columns)}
    node_names(table.columns)
    axes = {
        str(name).casefold(): table.index.get_level_values(name).to_numpy()
        for name in table.index.names
        if str(name).casefold() in AXES
    }
    for name in list(columns):
        if name.casefold() in set(AXES) - axes.keys():
            axes[name.casefold()] = columns.pop(name)
    if not len(table):
        raise ClincError("The table has no rows.")
    values = np.column_stack([_numbers(columns[name], name) for name in node_names(columns)])

    codes, labels = pd.factorize(axes.get("trial", np.zeros(len(table), dtype=np.int64)))
    if codes.min() < 0:
        raise ClincError(f"Row {codes.argmin() + 1} has no trial. Fill it in.")
    lengths = np.bincount(codes)
    if np.ptp(lengths):
        raise ClincError(
            f"Trial {labels[lengths.argmin()]} has {lengths.min()} samples, but trial "
            f"{labels[lengths.argmax()]} has {lengths.max()}. Cut the trials to one length."
        )
    time = _numbers(axes["time"], "time") if "time" in axes else np.arange(len(table))
    rows = np.lexsort((time, codes)).reshape(len(labels), -1)
    dataset = labelled({"activity": values[rows]}, list(columns), None).assign_coords(trial=labels)
    if "time" not in axes:
        return dataset
    first, sample = _even_times(time[rows], labels)
    dataset = dataset.assign_coords(time=("time", first, {"units": "s"}))
    return dataset if sample is None else dataset.assign_attrs(sample_s=sample)


def _numbers(column: np.ndarray, name: str) -> Floats:
    if column.dtype.kind in "mM":
        return np.asarray((column - column.min()) / np.timedelta64(1, "s"))
    values = np.asarray(pd.to_numeric(column, errors="coerce"), dtype=float)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ClincError(f"Row {row + 1}: {name} is '{column[row]}', expected a number.")
    return values


def _even_times(times: Floats, labels: np.ndarray) -> tuple[Floats, float | None]:
    """The first trial's times and their interval. Other trials may start at another time."""
    if times.shape[1] < 2:
        return times[0], None
    sample = float(f"{(times[0, -1] - times[0, 0]) / (times.shape[1] - 1):.12g}")
    intervals = np.diff(times, axis=1)
    usual = np.median(intervals)
    # A quarter of a sample allows for times that were rounded when they were written.
    for trial, row in np.argwhere((np.abs(intervals - usual) > usual / 4) | (intervals == 0))[:1]:
        raise ClincError(
            f"In trial {labels[trial]}, time goes from {times[trial, row]:g} to "
            f"{times[trial, row + 1]:g} s, where the usual step is {usual:g} s. Samples must be "
            "evenly spaced; if the rows hold several trials, add a 'trial' column."
        )
    return times[0], sample
