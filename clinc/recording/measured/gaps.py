"""Missing samples, which are NaN in the activity: refused, kept or filled."""

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.recording.measured.reading import MISSING_REMEDY, Missing
from clinc.recording.measured.source import note

_TRACES = {"activity", "stimulus", "target"}


def without_gaps(dataset: xr.Dataset, missing: Missing) -> xr.Dataset:
    """The dataset with its missing samples treated as asked. Its arrays may be changed."""
    for name in dataset.keys() & _TRACES:
        refuse_where(dataset, np.isinf(dataset[name].values), f"{name} of {{}} is infinite", "")
    absent = np.isnan(dataset["activity"].values)
    if not absent.any():
        return dataset
    if missing == "refuse":
        refuse_where(dataset, absent, "activity of {} is missing", MISSING_REMEDY)
    empty = absent.all(axis=(0, 1))
    if empty.all():
        raise ClincError("Every sample is missing.")
    if empty.any():
        note(f"Left out {listing(dataset['node'].values[empty])}: every sample is missing.")
        dataset = dataset.isel(node=~empty)
    return _interpolated(dataset) if missing == "interpolate" else dataset


def refuse_where(dataset: xr.Dataset, bad: np.ndarray, problem: str, remedy: str) -> None:
    """Name the first true cell of `bad`, over (trial, time, node); `problem` takes its node."""
    if bad.any():
        trial, row, node = np.unravel_index(bad.argmax(), bad.shape)
        when = f"{dataset['time'].values[row]:.12g} s" if "time" in dataset else f"sample {row}"
        what = problem.format(f"'{dataset['node'].values[node]}'")
        raise ClincError(
            f"{what} at {when} of trial {dataset['trial'].values[trial]}. {remedy}".strip()
        )


def _interpolated(dataset: xr.Dataset) -> xr.Dataset:
    """Join the samples on either side of each gap, and cut the ends that lack a side."""
    if "time" not in dataset.coords:
        raise ClincError(
            "Independent samples have no neighbours to interpolate between. Use --missing keep, or "
            "give the interval between rows with --sample."
        )
    lost = np.isnan(dataset["activity"].values)
    for name in dataset.keys() & _TRACES:
        for trial, node in np.argwhere(lost.any(axis=1)):
            _fill(dataset[name].values[trial, :, node], lost[trial, :, node])
    whole = np.flatnonzero(~np.isnan(dataset["activity"].values).any(axis=(0, 2)))
    if not whole.size:
        raise ClincError("There is no time that all trials and nodes cover. Use --missing keep.")
    if len(whole) < dataset.sizes["time"]:
        note(
            f"Kept the {len(whole)} of {dataset.sizes['time']} samples that all trials and nodes "
            "cover. --missing keep would keep all."
        )
    return dataset.isel(time=slice(whole[0], whole[-1] + 1))


def _fill(trace: Floats, lost: np.ndarray) -> None:
    known, wanted = np.flatnonzero(~np.isnan(trace)), np.flatnonzero(lost & np.isnan(trace))
    if known.size:
        trace[wanted] = np.interp(wanted, known, trace[known], np.nan, np.nan)
