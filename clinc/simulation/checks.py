"""What can be known to go wrong before anything is compiled."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from clinc._base.errors import ClincError, UnstableCircuitError, note
from clinc._base.units import Floats, rounded
from clinc.circuit import edge_arrays
from clinc.experiment.interventions import (
    ClosedLoop,
    Replay,
    active_at,
    injected_nodes,
    signal_of,
    window,
)
from clinc.experiment.protocol import Protocol, is_tabulated, note_ignored_gaps, runs_python
from clinc.experiment.signals import average
from clinc.models import Contemporaneous, Graded, Rate
from clinc.models.base import population_sizes
from clinc.models.conductances import at_rest
from clinc.theory.rectified import check_rate_network
from clinc.theory.stability import require_stable

MAX_ELEMENTS = 2**30  # neurons, edges, or stored past values, over all trials
_BYTES_PER_ELEMENT = np.array([500, 150, 40])
_BYTES_OF_KEYS = 64  # all that a compiled program keeps of a unit for each trial
_COMPILED_COPIES = 8
_BYTES_PER_SPIKE = 64
_MAX_DECAY_PER_STEP = 0.2  # beyond which a graded node answers its neighbours 10% too slowly


def check(protocol: Protocol, in_memory: bool = True) -> None:
    """Refuse a protocol that is too large or unstable, and note what looks unintended.

    An exported program streams its recording to disk, so that need not fit `in_memory`.
    """
    protocol.model.variables(protocol.circuit.nodes, protocol.dt)
    require_memory(needed_memory(protocol) if in_memory else _network_memory(protocol))
    largest = max((sizes.max() for sizes in _array_sizes(protocol)), default=0)
    if largest > MAX_ELEMENTS:
        raise ClincError(
            f"Over all trials this run has {largest:.3g} neurons, edges or delayed values; the "
            f"limit is {MAX_ELEMENTS:.3g}. Use fewer trials in one call."
        )
    if isinstance(protocol.model, Graded):
        _check_graded(protocol, protocol.model)
    else:
        _check_stability(protocol)
        note_ignored_gaps(protocol.circuit)
    for item in protocol.interventions:
        if isinstance(item, Replay):
            if item.source.seed == protocol.seed and not is_tabulated(item.source):
                note(
                    f"The replayed trial also had the seed {protocol.seed}, so its noise repeats "
                    "and so does its activity. Use another seed for a replay under fresh noise."
                )
        elif isinstance(item, ClosedLoop) and protocol.model.spiking:
            rate = average(signal_of(item), 0.0)
            if not 0 <= rate <= 1 / protocol.dt:
                raise ClincError(
                    f"The target at '{item.node}' averages {rate:g}. For a spiking model it is a "
                    f"rate, from 0 to {1 / protocol.dt:g} Hz."
                )


def copies(protocol: Protocol) -> Iterator[Protocol]:
    """The protocol, and those that its replays run alongside."""
    yield protocol
    for item in protocol.interventions:
        if isinstance(item, Replay):
            yield from copies(item.source)


def unit_count(protocol: Protocol) -> int:
    """The units of one trial."""
    return int(population_sizes(protocol.model, protocol.circuit.nodes).sum(dtype=float))


def available_memory() -> float:
    """Bytes that this process may still use, within a container's limit if there is one."""
    try:
        limit = float(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        limit = float("inf")
    return float(min(psutil.virtual_memory().available, limit))


def _check_graded(protocol: Protocol, model: Graded) -> None:
    """Potentials are bounded, so an unstable rest earns only a note: the rhythm may be wanted."""
    network, problem = at_rest(protocol.circuit, model)
    if problem:
        note(problem)
    fastest = network.total.argmax()
    if (rate := network.total[fastest]) * protocol.dt > _MAX_DECAY_PER_STEP:
        note(
            f"'{network.nodes[fastest]}' has a time constant of {rounded(1 / rate, 2)}, so "
            f"steps of {protocol.dt} slow its response. Steady states are unaffected. For its time "
            f"course, use a dt below {rounded(_MAX_DECAY_PER_STEP / rate, 2)}."
        )


def _check_stability(protocol: Protocol) -> None:
    """Check each span between a start or stop and the next."""
    changes = {0.0, *(time for item in protocol.interventions for time in window(item))}
    judged = []
    for time in sorted(time for time in changes if time < protocol.duration):
        loops = [
            item for item in active_at(protocol.interventions, time) if isinstance(item, ClosedLoop)
        ]
        if loops in judged:
            continue
        judged.append(loops)
        if type(protocol.model) is Rate:
            check_rate_network(protocol, protocol.model, loops)
            continue
        try:
            require_stable(protocol.circuit, protocol.model, loops, protocol.dt)
        except UnstableCircuitError as error:
            if not protocol.model.spiking:
                raise
            note(str(error))  # rates are bounded, and the bistability or rhythm may be wanted


def needed_memory(protocol: Protocol, side_by_side: bool = False) -> float:
    """Roughly the bytes that a run and its recording take; more with all trials `side_by_side`."""
    nodes, model = protocol.circuit.nodes, protocol.model
    injected = len(injected_nodes(protocol.interventions))
    controlled = any(isinstance(item, ClosedLoop) for item in protocol.interventions)
    columns = len(nodes) * (1 + bool(injected) + controlled)
    columns += unit_count(protocol) * protocol.record_units
    columns += injected * protocol.steps_per_sample * runs_python(protocol.interventions)
    per_trial = 2 * 8.0 * protocol.samples * columns  # analysing or saving takes a copy
    if model.spiking and protocol.record_spikes:
        rate = float(population_sizes(model, nodes) @ model.resting_activity(nodes))
        per_trial += _BYTES_PER_SPIKE * rate * protocol.duration
    return per_trial * protocol.trials + _network_memory(protocol, side_by_side)


def require_memory(needed: float) -> None:
    """Refuse work that would not fit."""
    if needed > available_memory():
        raise ClincError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, but "
            f"{available_memory() / 1e9:,.1f} GB is available. Use fewer trials, a shorter "
            "duration or a longer sample interval, or do not record spikes."
        )


def _network_memory(protocol: Protocol, side_by_side: bool = False) -> float:
    share = 1 if side_by_side else min(1, _COMPILED_COPIES / protocol.trials)
    return sum(
        share * float(_BYTES_PER_ELEMENT @ sizes) + _BYTES_OF_KEYS * sizes[0]
        for sizes in _array_sizes(protocol)
    )


def _array_sizes(protocol: Protocol) -> Iterator[Floats]:
    """Units, edges and stored past values over all trials, for each copy of a circuit."""
    for part in [] if isinstance(protocol.model, Contemporaneous) else copies(protocol):
        delays = edge_arrays(part.circuit)[3]
        loops = [item.controller for item in part.interventions if isinstance(item, ClosedLoop)]
        past = len(part.circuit) * delays.max(initial=0)
        past += len(loops) * max((float(loop.latency) for loop in loops if loop), default=0)
        sizes = np.array([unit_count(part), len(delays), 2 * past / protocol.dt])
        yield float(protocol.trials) * sizes
