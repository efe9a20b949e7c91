"""Spans of time in which spikes were not watched for, kept along the dimension `gap`."""

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.recording.measured.reading import Missing

EVERY_NODE = ""
_COLUMNS = ("start", "stop", "node", "trial")
_SHORTEST = 1e-6  # s; less is round-off


def merged(spans: Floats) -> Floats:
    """``[span, (start, stop)]`` in order of time, with those that touch joined."""
    if not len(spans):
        return np.empty((0, 2))
    start, stop = spans[np.argsort(spans[:, 0])].T
    reach = np.maximum.accumulate(stop)
    apart = start[1:] > reach[:-1] + _SHORTEST
    return np.column_stack([start[np.r_[True, apart]], reach[np.r_[apart, True]]])


def outside(spans: Floats) -> Floats:
    """All the time before, between and after these spans."""
    return np.r_[-np.inf, merged(spans).ravel(), np.inf].reshape(-1, 2)


def within(time: Floats, spans: Floats) -> np.ndarray:
    """Whether each time lies in one of the spans, which hold their start but not their stop."""
    return np.searchsorted(merged(spans).ravel(), time + 1e-9, side="right") % 2 == 1


def gap_table(spans: Floats, node: str = EVERY_NODE, trial: object = 0) -> pd.DataFrame:
    """Gaps, a row each."""
    return pd.DataFrame({"start": spans[:, 0], "stop": spans[:, 1], "node": node, "trial": trial})


def with_gaps(
    spikes: xr.Dataset, gaps: pd.DataFrame, begin: float, end: float, missing: Missing
) -> xr.Dataset:
    """Stored spikes with the gaps that fall between `begin` and `end`, and no spike in one."""
    gaps = gaps.assign(start=gaps["start"].clip(begin, end), stop=gaps["stop"].clip(begin, end))
    gaps = gaps[gaps["stop"] - gaps["start"] > _SHORTEST]
    if gaps.empty:
        return spikes
    if missing != "keep":
        start, stop, node, trial = gaps.iloc[0][list(_COLUMNS)]
        raise ClincError(
            f"{f'Unit {node!r} was not' if node else 'No unit was'} observed from {start:g} to "
            f"{stop:g} s of trial {trial}, which is not the same as silence. To count such times "
            "as missing, use --missing keep (missing='keep')."
        )
    time, lost = spikes["spike_time"].values, np.zeros(spikes.sizes["spike"], bool)
    owners = pd.DataFrame({"trial": spikes["spike_trial"].values})
    owners["node"] = pd.Categorical(spikes["unit_node"].values)[spikes["spike_unit"].values]
    rows = owners.groupby(["trial", "node"], observed=True).indices
    rows |= {(trial, EVERY_NODE): k for trial, k in owners.groupby("trial").indices.items()}
    for key, group in gaps.groupby(["trial", "node"]):
        if key in rows:  # a spike at the very end of an observed span was seen
            spans = group[["start", "stop"]].to_numpy() + np.array([1e-8, 0])
            lost[rows[key]] |= within(time[rows[key]], spans)
    stored = {f"gap_{name}": ("gap", gaps[name].to_numpy()) for name in _COLUMNS}
    return spikes.isel(spike=~lost).assign(stored)


def discount_gaps(counted: xr.Dataset) -> None:
    """Make each rate that of the observed part of its bin, and NaN if that is under half."""
    if "gap_start" not in counted:
        return
    gaps = pd.DataFrame({name: counted[f"gap_{name}"].values for name in _COLUMNS})
    spans = {key: g[["start", "stop"]].to_numpy() for key, g in gaps.groupby(["trial", "node"])}
    rates, sample, none = counted["activity"].values, counted.attrs["sample_s"], np.empty((0, 2))
    edges = counted["time"].values[0] + sample * np.arange(counted.sizes["time"] + 1)
    for k, trial in enumerate(counted["trial"].values):
        shared = spans.get((trial, EVERY_NODE), none)
        usual = _observed_share(shared, edges)
        for column, node in enumerate(counted["node"].values):
            own = spans.get((trial, node))
            share = usual if own is None else _observed_share(np.r_[shared, own], edges)
            rates[k, :, column] /= share


def _observed_share(gaps: Floats, edges: Floats) -> Floats:
    if not len(gaps):
        return np.ones(len(edges) - 1)
    gaps = merged(gaps)
    lost_by_then = np.repeat(np.r_[0, np.cumsum(np.diff(gaps))], 2)[1:-1]
    share = 1 - np.diff(np.interp(edges, gaps.ravel(), lost_by_then)) / np.diff(edges)
    return np.where(share >= 0.5, np.round(share, 6), np.nan)
