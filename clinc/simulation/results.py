"""From the arrays that a back end returns to a `Recording`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinc._base.errors import UnstableCircuitError
from clinc._base.units import Floats, Integers, Seconds
from clinc._base.version import installed_version
from clinc.experiment.interventions import injected_nodes
from clinc.experiment.protocol import Protocol
from clinc.experiment.stored import to_json
from clinc.models.base import population_sizes
from clinc.recording import Recording
from clinc.recording.dataset import labelled
from clinc.simulation.costs import total_steps, unit_count
from clinc.simulation.readings import with_devices

DIVERGED = 1e100
Spikes = tuple[Integers, np.ndarray]  # steps in order, and neurons counted through all trials


@dataclass(frozen=True)
class Raw:
    """Probes as ``[trial, sample, element]``, with one more sample at the end of the trial."""

    probes: dict[str, Floats]
    spikes: Spikes | None = None
    current: Floats | None = None  # [step, trial, injected node]


def split(raw: Raw, protocol: Protocol, parts: int) -> Iterator[Raw]:
    """The share of each of `parts` combined protocols, which are all of the size of `protocol`."""
    if parts == 1:
        yield raw
        return
    pieces = {name: np.split(values, parts, axis=2) for name, values in raw.probes.items()}
    spikes: list[Spikes | None] = [None] * parts
    if raw.spikes is not None:
        size = unit_count(protocol)
        step, (block, unit) = raw.spikes[0], np.divmod(raw.spikes[1], size)
        trial, owner = np.divmod(block, parts)
        ends = np.cumsum(np.bincount(owner, minlength=parts))
        shares = np.split(np.argsort(owner, kind="stable"), ends[:-1])
        spikes = [(step[own], trial[own] * size + unit[own]) for own in shares]
    for k in range(parts):
        yield Raw({name: each[k].copy() for name, each in pieces.items()}, spikes[k])


def divergence(time: float) -> UnstableCircuitError:
    """The error for activity that blew up while running."""
    return UnstableCircuitError(
        f"Activity grew without bound by {Seconds(time)}. Weaken the weights or the controller, "
        "or use a smaller dt."
    )


def to_recording(protocol: Protocol, raw: Raw, backend: str) -> Recording:
    """Label the arrays and attach all that is needed to run the protocol again."""
    nodes, spiking = protocol.circuit.nodes, bool(protocol.model.spiking)
    # What is gathered over an interval is read at its end, and labelled by its start.
    gathered = ["activity", "true_activity"] * spiking + ["stimulus"] * (
        "true_activity" in raw.probes
    )
    arrays = {
        name: values[:, 1:] if name in gathered else values[:, :-1]
        for name, values in raw.probes.items()
    }
    units = arrays.pop("unit_activity", None)
    dataset = labelled(arrays, nodes, protocol.sample)
    if "target" in arrays:
        dataset["target"].values[:, ~_controlled(protocol, dataset["time"].values)] = np.nan
    if spiking:
        dataset["activity"].attrs["units"] = "Hz"

    unit_node = np.repeat(np.array(nodes, dtype=object), population_sizes(protocol.model, nodes))
    apparatus, along = protocol.apparatus, "unit"
    if apparatus and apparatus.probes:  # whose units are not the neurons
        along = "neuron"
        if not apparatus.probes.electrode.sorted:
            unit_node = np.array(nodes, dtype=object)[apparatus.probes.channel_node]
    if raw.spikes is not None or (units is not None and along == "unit"):
        dataset = dataset.assign_coords(unit_node=("unit", unit_node))
    if units is not None:
        dataset["unit_activity"] = (("trial", "time", along), units)
    if raw.spikes is not None:
        within_trial = np.searchsorted(raw.spikes[0], total_steps(protocol) - 1)
        step, neuron = (column[:within_trial] for column in raw.spikes)
        trial, unit = np.divmod(neuron.astype(np.int32), len(unit_node))
        time = step * float(protocol.dt)
        dataset["spike_time"] = ("spike", time.round(12, out=time), {"units": "s"})
        dataset["spike_trial"], dataset["spike_unit"] = ("spike", trial), ("spike", unit)
    if raw.current is not None:
        dataset["current"] = (("trial", "step", "injected"), raw.current[:-1].swapaxes(0, 1))
        injected = np.array(injected_nodes(protocol.interventions), dtype=object)
        dataset = dataset.assign_coords(injected=injected)
    if apparatus:
        dataset = with_devices(dataset, protocol, apparatus)
    return Recording(dataset.assign_attrs(provenance(protocol, backend)))


def provenance(
    protocol: Protocol, backend: str, variables: dict[str, Any] | None = None
) -> dict[str, str]:
    """The attributes that say how a recording was made. `variables` is as for `to_json`."""
    text = to_json(protocol, variables)
    return {"protocol": text, "backend": backend, "clinc_version": installed_version()}


def _controlled(protocol: Protocol, time: Floats) -> np.ndarray:
    """``[sample, node]``: whether a closed loop is on."""
    mask = np.zeros((len(time), len(protocol.circuit)), dtype=bool)
    middle = time + protocol.dt / 2
    for item in protocol.interventions:
        start, stop = item.window
        for node in item.controlled:
            mask[:, protocol.circuit.nodes.index(node)] |= (middle > start) & (middle < stop)
    return mask
