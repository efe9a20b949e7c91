"""Recordings of many cells, whose activity is one mean a trial until finer bins are asked for.

Those are counted from the spikes. Currents and targets are kept at every sample, but only once for
each pool of cells that shares them.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from clinc._base.errors import ClincError
from clinc._base.machine import MAX_VALUES, require_room
from clinc._base.units import Floats, Integers, Seconds, steps
from clinc.experiment.protocol import FEW_CELLS
from clinc.recording.dataset import DIMS, timed

RESOLUTION = "resolution_s"
"""An attribute that marks such a recording: the interval that it would otherwise have had."""
_POOL_DIMS = ("trial", "pool_time", "pool")


def holds_means(dataset: xr.Dataset) -> bool:
    """Whether this is such a recording."""
    return RESOLUTION in dataset.attrs


def refined(dataset: xr.Dataset) -> xr.Dataset:
    """In bins of its resolution if only a few cells are left; otherwise as it is."""
    if not holds_means(dataset) or dataset.sizes["node"] > FEW_CELLS or "spike" not in dataset.dims:
        return dataset
    values = dataset["activity"].size * _samples(dataset)
    return in_bins(dataset) if values <= MAX_VALUES / 8 else dataset


def in_bins(dataset: xr.Dataset, width: float | None = None) -> xr.Dataset:
    """As an ordinary recording, in bins of `width`, by default its resolution."""
    resolution = dataset.attrs[RESOLUTION]
    size = steps(Seconds(width or resolution), resolution, "The bin")
    dataset = without_pools(_recounted(dataset, 0, size, _samples(dataset) // size))
    del dataset.attrs[RESOLUTION]
    return dataset


def means_between(dataset: xr.Dataset, start: float, stop: float) -> xr.Dataset:
    """With its means, spikes and currents over the samples in [start, stop)."""
    resolution, origin = dataset.attrs[RESOLUTION], dataset["time"].values[0]
    places = np.ceil((np.array([start, stop]) - origin) / resolution - 1e-6)
    first, last = places.clip(0, _samples(dataset)).astype(int)
    if last <= first:
        raise ClincError(
            f"No sample lies in that span; the recording runs from {Seconds(origin)} to "
            f"{Seconds(origin + dataset.attrs['sample_s'])}."
        )
    return (
        dataset
        if last - first == _samples(dataset)
        else _recounted(dataset, first, last - first, 1)
    )


def with_pools(
    dataset: xr.Dataset, pooled: xr.Dataset, members: np.ndarray, pools: Integers
) -> xr.Dataset:
    """Add the stimulus and target of a recording whose nodes are pools of these cells."""
    names = [name for name in ("stimulus", "target") if name in pooled]
    traces = {f"pool_{name}": (_POOL_DIMS, pooled[name].values) for name in names}
    dataset = dataset.assign(traces).assign(member_pool=("member", pools))
    return _with_traces_by_cell(dataset.assign_coords(member_node=("member", members)))


def without_pools(dataset: xr.Dataset) -> xr.Dataset:
    """Without what `with_pools` keeps for finer bins."""
    return dataset.drop_dims(["pool", "member"], errors="ignore").copy()


def pool_currents(dataset: xr.Dataset, nodes: Sequence[str]) -> Iterator[tuple[list[str], Floats]]:
    """Each pool's cells among `nodes`, and its current as ``[trial, sample]``."""
    members = pd.Series(dataset["member_node"].values, dataset["member_pool"].values)
    for pool, cells in members[members.isin(nodes)].groupby(level=0):
        yield list(cells), dataset["pool_stimulus"].values[..., pool]


def summed_by_cell(
    by_pool: Floats, members: np.ndarray, pools: Integers, nodes: np.ndarray
) -> Floats:
    """From ``[trial, time, pool]`` to ``[trial, time, node]``, summing over each cell's pools."""
    column = pd.Index(nodes).get_indexer(members)
    kept = column >= 0
    shape = by_pool.shape[2], len(nodes)
    belongs = sparse.csr_array((np.ones(kept.sum()), (pools[kept], column[kept])), shape)
    return np.asarray(by_pool.reshape(-1, shape[0]) @ belongs).reshape(*by_pool.shape[:2], -1)


def _samples(dataset: xr.Dataset) -> int:
    return round(float(dataset.attrs["sample_s"] / dataset.attrs[RESOLUTION]))


def _recounted(dataset: xr.Dataset, first: int, size: int, bins: int) -> xr.Dataset:
    """So many bins of `size` samples, from the sample `first`."""
    if "spike" not in dataset.dims:
        raise ClincError(
            "This recording holds each trial's mean rates, and no spikes to count in other bins. "
            "Simulate with record_spikes, or give sample."
        )
    resolution, trials = dataset.attrs[RESOLUTION], pd.Index(dataset["trial"].values)
    start, width = dataset["time"].values[0] + first * resolution, round(size * resolution, 12)
    shape = len(trials), bins, dataset.sizes["node"]
    require_room(np.prod(shape, dtype=float), "Select fewer cells first, or use longer bins.")
    place = np.floor((dataset["spike_time"].values - start) / width + 1e-9).astype(np.int64)
    trial = trials.get_indexer(dataset["spike_trial"].values)
    inside = (place >= 0) & (place < bins) & (trial >= 0)
    column = pd.Index(dataset["node"].values).get_indexer(dataset["unit_node"].values)
    spikes = trial[inside], place[inside], column[dataset["spike_unit"].values[inside]]
    counts = np.bincount(np.ravel_multi_index(spikes, shape), minlength=np.prod(shape))
    kept = {"spike": inside, "pool_time": slice(first, first + bins * size)}
    fresh = dataset.drop_dims("time").isel(kept, missing_dims="ignore")
    fresh["activity"] = DIMS, counts.reshape(shape) / width, {"units": "Hz"}
    return _with_traces_by_cell(timed(fresh, np.round(start + np.arange(bins) * width, 12), width))


def _with_traces_by_cell(dataset: xr.Dataset) -> xr.Dataset:
    """With each cell's mean `stimulus` and `target` over the bins of the activity."""
    if "pool_stimulus" not in dataset:
        return dataset
    (trials, bins, _), pools = dataset["activity"].shape, dataset.sizes["pool"]
    cells = dataset["member_node"].values, dataset["member_pool"].values, dataset["node"].values

    def means(name: str) -> Floats:
        return dataset[f"pool_{name}"].values.reshape(trials, bins, -1, pools).mean(axis=2)

    dataset = dataset.assign(stimulus=(DIMS, summed_by_cell(means("stimulus"), *cells)))
    if "pool_target" in dataset:
        target = means("target")
        held = summed_by_cell(np.isfinite(target).astype(float), *cells) > 0
        dataset["target"] = (
            DIMS,
            np.where(held, summed_by_cell(np.nan_to_num(target), *cells), np.nan),
        )
    return dataset
