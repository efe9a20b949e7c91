"""The labelled dataset that holds a recording's arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.display import ROWS
from clinc._base.units import Floats

DIMS = ("trial", "time", "node")
_SUMMARISED_SAMPLES = 100_000


def labelled(
    arrays: Mapping[str, Floats], nodes: Sequence[str], sample: float | None
) -> xr.Dataset:
    """Give ``[trial, time, node]`` arrays their coordinates."""
    trials, samples, _ = arrays["activity"].shape
    coords: dict[str, Any] = {"trial": np.arange(trials), "node": np.array(nodes, dtype=object)}
    if sample is not None:
        coords["time"] = "time", np.round(np.arange(samples) * sample, 12), {"units": "s"}
    attrs = {} if sample is None else {"sample_s": float(sample)}
    return xr.Dataset({name: (DIMS, values) for name, values in arrays.items()}, coords, attrs)


def timed(dataset: xr.Dataset, time: Floats, sample: float | None) -> xr.Dataset:
    """Give the samples their times, in s, and the interval between them if there is one."""
    dataset = dataset.assign_coords(time=("time", time, {"units": "s"}))
    return dataset if sample is None else dataset.assign_attrs(sample_s=float(sample))


def spike_table(dataset: xr.Dataset) -> pd.DataFrame | None:
    """One row a spike; None if none were recorded."""
    if "spike_time" not in dataset:
        return None
    trial, time, unit = (dataset[f"spike_{key}"].values for key in ("trial", "time", "unit"))
    node = pd.Categorical(dataset["unit_node"].values)[unit]
    return pd.DataFrame({"trial": trial, "time": time, "node": node, "unit": unit})


def with_units_of(dataset: xr.Dataset, nodes: np.ndarray) -> xr.Dataset:
    """Drop the units of all other nodes, with their spikes, and number the rest afresh."""
    kept = pd.Index(nodes).get_indexer(dataset["unit_node"].values) >= 0
    if kept.all():
        return dataset
    if "spike_unit" in dataset:
        dataset = dataset.isel(spike=kept[dataset["spike_unit"].values])
        unit = dataset["spike_unit"]
        dataset["spike_unit"] = unit.copy(data=(np.cumsum(kept, dtype=unit.dtype) - 1)[unit.values])
    return dataset.isel(unit=kept)


def bin_means(dataset: xr.Dataset, size: int) -> xr.Dataset:
    """Means over `size` samples at a time, each at the time of its first."""
    means = {
        name: values.coarsen(time=size, boundary="trim")
        .reduce(_mean_of_most if name == "activity" else np.mean)
        .drop_vars("time")
        for name, values in dataset.data_vars.items()
        if "time" in values.dims
    }
    time, sample = dataset["time"].values, round(size * dataset.attrs["sample_s"], 12)
    return timed(
        dataset.drop_dims("time").assign(means), time[: len(time) - size + 1 : size], sample
    )


def activity_summary(activity: xr.DataArray) -> dict[str, pd.DataFrame]:
    """A caption and a table of the first nodes' statistics, from a bounded number of samples."""
    trials, samples, nodes = activity.shape
    span = min(samples, _SUMMARISED_SAMPLES)
    part = activity[: _SUMMARISED_SAMPLES // span, :span, :ROWS]
    table = pd.DataFrame(part.values.reshape(-1, part.shape[2]), columns=part["node"].values)
    caption = f"Activity in {activity.attrs['units']}" if "units" in activity.attrs else "Activity"
    if nodes > ROWS:
        caption += f" of the first {ROWS} nodes"
    if len(table) < trials * samples:
        caption += f", over the first {len(table):,} samples"
    return {caption: table.astype(float).agg(["mean", "std", "min", "max"]).T}


def _mean_of_most(values: Floats, axis: tuple[int, ...]) -> Floats:
    """The mean of the samples that are there, unless most are missing."""
    means = values.mean(axis)
    if not np.isnan(means).any():
        return means
    share = np.isfinite(values).mean(axis)
    return np.nan_to_num(values).mean(axis) / np.where(share >= 0.5, share, np.nan)
