"""Roughly what a protocol takes, in time and memory. This chooses back ends and batches."""

import math
from collections.abc import Iterator

import numpy as np

from clinc._base.units import Floats
from clinc.circuit import edge_arrays
from clinc.experiment.interventions import injected_nodes, runs_python
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import with_sources
from clinc.models.base import population_sizes

# Seconds, from benchmarks/backends.py. Only their ratios matter.
CPP_BUILD, CYTHON_BUILD, CALL = 2.0, 90.0, 0.1
_INTERPRETED, _COMPILED = (2.5e-4, 3e-7), (2e-8, 5e-9)  # a step of a network, and of one unit
_STEPS_FOR_EACH_KIND = 1.5  # of intervention, in steps of a passive network
_DRAW = 1e-7
_QUIET_CELL, _NOISY_CELL = 2e-11, 2e-9  # a compiled step of one of many `Cells`
_SYNAPSE = 1e-6  # for Brian to make one

_BYTES_PER_ELEMENT = np.array([500, 150, 40])
_BYTES_OF_KEYS = 64  # all that a compiled program keeps of a unit for each trial
_COMPILED_COPIES = 8
_BYTES_PER_SYNAPSE, _BYTES_PER_SHARED_EDGE = 120, 16  # of `Cells`: in Brian, and compiled
_SPIKES_PER_KICK = 4
BYTES_PER_SPIKE = 64
SMALLER_RUN = (
    "Use fewer trials, a shorter duration or a longer sample interval, or do not record spikes."
)


def running_seconds(protocol: Protocol, backend: str) -> tuple[float, float]:
    """What a network takes whatever its size, and what this protocol's units add to that."""
    parts = list(with_sources(protocol))
    units = protocol.trials * sum(map(unit_count, parts))
    if not protocol.model._timed:
        return 0.0, protocol.samples * units * _DRAW
    compiled = backend == "cpp" and not runs_python(protocol.interventions)
    step, unit_step = _COMPILED if compiled else _INTERPRETED
    kinds = sum(len({item.kind for item in part.interventions}) for part in parts)
    if devices := protocol.devices:
        count = len(devices.actuators) + bool(devices.sensor)
        kinds, units = kinds + 2 * count, units * (1 + count)
    steps, wiring = total_steps(protocol), 0.0
    if protocol.model._has_cells and compiled:
        noisy = protocol.model.per_node("sigma", protocol.circuit.nodes).any()
        unit_step = _NOISY_CELL if noisy else _QUIET_CELL
    elif protocol.model._has_cells:
        wiring = _SYNAPSE * protocol.trials * len(edge_arrays(protocol.circuit)[0])
    shared = steps * step * (len(parts) + _STEPS_FOR_EACH_KIND * kinds)
    return shared, steps * units * unit_step + wiring


def total_steps(protocol: Protocol) -> int:
    """The steps of a trial, and one more, at whose start the last bin of spikes is read."""
    return protocol.samples * protocol.steps_per_sample + 1


def unit_count(protocol: Protocol) -> int:
    """The units of one trial."""
    return int(population_sizes(protocol.model, protocol.circuit.nodes).sum(dtype=float))


def needed_memory(protocol: Protocol, side_by_side: bool = False) -> float:
    """Roughly the bytes that a run and its recording take; more with all trials `side_by_side`."""
    nodes, model = protocol.circuit.nodes, protocol.model
    injected = len(injected_nodes(protocol.interventions))
    controlled = any(item.controlled for item in protocol.interventions)
    columns = len(nodes) * (1 + bool(injected) + controlled + bool(protocol.devices))
    if protocol.mean_rates:  # one row of all cells, and the currents of their pools
        pools = {item.sites for item in protocol.interventions if item.injected}
        columns = math.ceil(columns / protocol.samples) + 2 * len(pools)
    columns += unit_count(protocol) * protocol.record_units
    columns += injected * protocol.steps_per_sample * runs_python(protocol.interventions)
    per_trial = 2 * 8.0 * protocol.samples * columns  # analysing or saving takes a copy
    if model.spiking and protocol.record_spikes:
        rate = float(population_sizes(model, nodes) @ model.resting_activity(nodes))
        kicked = ((item._kicks, len(item.sites)) for item in protocol.interventions)
        rate += _SPIKES_PER_KICK * sum(kicks.rate * cells for kicks, cells in kicked if kicks)
        per_trial += BYTES_PER_SPIKE * rate * protocol.duration
    return per_trial * protocol.trials + network_memory(protocol, side_by_side)


def network_memory(protocol: Protocol, side_by_side: bool = False) -> float:
    """The bytes of the network alone."""
    if protocol.model._has_cells:
        cells, edges = (
            _BYTES_PER_ELEMENT[0] * len(protocol.circuit),
            len(edge_arrays(protocol.circuit)[0]),
        )
        if side_by_side:
            return float(protocol.trials) * (cells + _BYTES_PER_SYNAPSE * edges)
        return float(cells + _BYTES_PER_SHARED_EDGE * edges)
    share = 1 if side_by_side else min(1, _COMPILED_COPIES / protocol.trials)
    return sum(
        share * float(_BYTES_PER_ELEMENT @ sizes) + _BYTES_OF_KEYS * sizes[0]
        for sizes in array_sizes(protocol)
    )


def array_sizes(protocol: Protocol) -> Iterator[Floats]:
    """Units, edges and stored past values over all trials, for each copy of a circuit."""
    if not protocol.model._timed or protocol.model._has_cells:
        return
    for part in with_sources(protocol):
        delays = edge_arrays(part.circuit)[3]
        latencies = [
            float(item.controller.latency) for item in part.interventions if item.controller
        ]
        past = len(part.circuit) * delays.max(initial=0) + len(latencies) * max(
            latencies, default=0
        )
        sizes = np.array([unit_count(part), len(delays), 2 * past / protocol.dt])
        yield float(protocol.trials) * sizes
