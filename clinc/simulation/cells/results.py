"""From what a back end returns of Cells to a `Recording`."""

import math
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.units import Floats
from clinc.experiment.interventions import injected_nodes
from clinc.experiment.protocol import Protocol
from clinc.recording import Recording, mean_rates
from clinc.recording.dataset import labelled
from clinc.simulation.cells.pools import Pools
from clinc.simulation.costs import total_steps
from clinc.simulation.results import Raw, provenance, to_recording


def cells_recording(protocol: Protocol, pools: Pools, raw: Raw, backend: str) -> Recording:
    """Label the arrays, and attach the circuit as arrays of its own."""
    names = np.array(protocol.circuit.nodes, dtype=object)
    width = protocol.duration if protocol.mean_rates else protocol.sample
    variables: dict[str, Any] = {}
    if raw.spikes is not None:
        within_trial = np.searchsorted(raw.spikes[0], total_steps(protocol) - 1)
        step, neuron = (column[:within_trial] for column in raw.spikes)
        trial, unit = np.divmod(neuron.astype(np.int32), np.int32(len(names)))
        activity = _rates(protocol, round(width / protocol.dt), trial, step, unit)
    else:
        activity = raw.probes["activity"][:, 1:]
    if protocol.record_spikes:
        time = step * float(protocol.dt)
        variables["spike_time"] = "spike", time.round(12, out=time), {"units": "s"}
        variables |= {"spike_trial": ("spike", trial), "spike_unit": ("spike", unit)}
    if protocol.record_units:
        variables["unit_activity"] = ("trial", "time", "unit"), raw.probes["unit_activity"][:, :-1]
    dataset = labelled({"activity": activity}, protocol.circuit.nodes, width)
    dataset["activity"].attrs["units"] = "Hz"
    if variables:
        dataset = dataset.assign_coords(unit_node=("unit", names))
    attributes = provenance(protocol, backend, variables)
    dataset = dataset.assign(variables).assign_attrs(attributes)
    if pools:
        dataset = _with_pools(dataset, protocol, pools, raw)
    if protocol.mean_rates:
        dataset.attrs[mean_rates.RESOLUTION] = float(protocol.sample)
    return Recording(dataset)


def _rates(protocol: Protocol, steps: int, trial: Any, step: Any, unit: Any) -> Floats:
    shape = protocol.trials, (total_steps(protocol) - 1) // steps, len(protocol.circuit)
    places = np.ravel_multi_index((trial, step // steps, unit), shape)
    counts = np.bincount(places, minlength=math.prod(shape))
    return counts.reshape(shape) / (steps * float(protocol.dt))


def _with_pools(dataset: xr.Dataset, protocol: Protocol, pools: Pools, raw: Raw) -> xr.Dataset:
    probes = {name: each for name, each in raw.probes.items() if name in ("stimulus", "target")}
    probes["activity"] = np.zeros_like(probes["stimulus"])
    pooled = to_recording(pools.protocol, Raw(probes, None, raw.current), "").dataset
    members = dataset["node"].values[pools.cell]
    dataset = mean_rates.with_pools(dataset, pooled, members, pools.pool)
    if "current" in pooled:  # of a controller in Python, which Replay cannot run again
        injected = np.array(injected_nodes(protocol.interventions), dtype=object)
        by_pool = pooled["current"].sel(injected=pooled["node"].values).values
        by_cell = mean_rates.summed_by_cell(by_pool, members, pools.pool, injected)
        dataset["current"] = pooled["current"].dims, by_cell
        dataset = dataset.assign_coords(injected=injected)
    return dataset if protocol.mean_rates else mean_rates.without_pools(dataset)
