"""Cells as a NeuronGroup with Synapses, for the numpy and Cython back ends."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from brian2 import Clock, Network, SpikeGeneratorGroup, Synapses, second

from clinc._base.machine import CHUNK_VALUES, require_memory
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.circuit import edge_arrays
from clinc.experiment import noise
from clinc.experiment.protocol import Protocol
from clinc.simulation.blocks import Block
from clinc.simulation.cells.pools import Pools
from clinc.simulation.cells.schedule import CellSchedule, schedule_of
from clinc.simulation.combined import Combined
from clinc.simulation.costs import needed_memory, total_steps
from clinc.simulation.network import Assembly, assemble
from clinc.simulation.results import Raw
from clinc.simulation.runtime import run_in_process

# `driven` and `silenced` count the interventions that are on at a cell.
_INTERVENED = """
    I : 1
    held : second
    refractory_steps : 1 (constant)
    kick : 1 (constant)
    driven : 1
    silenced : 1
"""


def run_reference(protocol: Protocol, pools: Pools, target: str, report: Report) -> Raw:
    """Run all trials side by side, each with its own copy of the synapses."""
    require_memory(
        needed_memory(protocol, side_by_side=True),
        "Use fewer trials, or the cpp back end, whose trials share one copy of the graph.",
    )
    build = partial(_assemble, protocol, pools)
    return run_in_process(Combined([pools.protocol]), target, report, build)


def _assemble(protocol: Protocol, pools: Pools, combined: Combined, side_by_side: bool) -> Assembly:
    if pools:
        assembly = assemble(combined, side_by_side)
        clock, network = assembly.clock, assembly.network
    else:
        clock, network = Clock(protocol.dt * second, name="clinc_clock"), Network()
    given = protocol.model.variables(protocol.circuit.nodes, protocol.dt)
    cells = _neurons(protocol, given, clock)
    network.add(cells, *_synapses(protocol, given, cells), *_scheduled(protocol, cells))
    probes = {"unit_activity": (cells, "v")} if protocol.record_units else {}
    if not pools:
        sample_clock = Clock(protocol.steps_per_sample * clock.dt, name="clinc_sample_clock")
        return Assembly(network, clock, Block("clinc_sampler", 1, sample_clock), probes, cells)
    network.add(*_pool_links(protocol, pools, cells, assembly.probes["stimulus"][0]))
    probes |= {name: probe for name, probe in assembly.probes.items() if name != "activity"}
    return replace(assembly, probes=probes, spiking=cells)


def _neurons(protocol: Protocol, given: dict[str, Floats], clock: Clock) -> Block:
    nodes, model, trials = protocol.circuit.nodes, protocol.model, protocol.trials
    cells = Block(
        "clinc_cells",
        trials * len(nodes),
        clock,
        model.equations + _INTERVENED,
        method="euler",
        threshold=model.spiking["threshold"],
        reset=model.spiking["reset"] + "; held = int(driven == 0)*refractory_steps*dt",
        refractory="held",
    )
    for name in given.keys() & cells.equations.names:
        cells.variables[name].set_value(np.tile(given[name], trials))
    cells.add(unit_noise=0.0)
    if given["noise"].any():
        cells.add(unit_key=noise.keys(protocol.seed, "unit", nodes, np.arange(trials)))
        draw = "unit_noise = keyed_normal(unit_key, t_in_timesteps)"
        cells.every_step("noise", draw, "before_groups", 5)
    return cells


def _synapses(protocol: Protocol, given: dict[str, Floats], cells: Block) -> Iterator[Synapses]:
    pre, post, weight, delay = edge_arrays(protocol.circuit)
    if not len(pre):
        return
    size, trials = len(protocol.circuit), protocol.trials
    edges = _joined(
        "edges",
        *(cells, _in_each_trial(pre, size, trials), cells, _in_each_trial(post, size, trials)),
        on_pre="g_post += w*int(silenced_pre == 0)",
        w=np.tile(weight * given["synapse"][pre], trials),
    )
    delays = np.where(delay > 0, delay, given["delay_steps"][pre] * protocol.dt)
    edges.delay = np.tile(np.minimum(delays, protocol.duration), trials) * second
    yield edges


def _scheduled(protocol: Protocol, cells: Block) -> Iterator[Any]:
    """Kicks and switches, as spikes of generators."""
    schedule, trials, size = schedule_of(protocol), protocol.trials, len(protocol.circuit)
    switch, timed = (
        rows[rows["step"] < total_steps(protocol)] for rows in (schedule.switch, schedule.timed)
    )
    if len(switch):
        step, cell = np.tile(switch["step"], trials), _in_each_trial(switch["cell"], size, trials)
        changes = {f"more_{name}": np.tile(switch[name], trials) for name in ("driven", "silenced")}
        code = "driven_post += more_driven\nsilenced_post += more_silenced"
        yield from _events("switches", cells, step, cell, code, "before_groups", **changes)
    kicks = [(np.tile(timed["step"], trials), _in_each_trial(timed["cell"], size, trials))]
    step, cell = map(np.concatenate, zip(*kicks, *_random_kicks(protocol, schedule), strict=True))
    if len(step):
        yield from _events("kicks", cells, step, cell, "v_post += kick_post", "synapses")


def _random_kicks(protocol: Protocol, schedule: CellSchedule) -> Iterator[tuple[Integers, ...]]:
    """The steps and neurons of the kicks, a stretch of time after another."""
    rows, total = schedule.random, total_steps(protocol)
    if not len(rows):
        return
    keys = noise.stream_keys(np.array(rows["stream"]), np.arange(protocol.trials))
    for steps in np.array_split(np.arange(total), 1 + total * keys.size // CHUNK_VALUES):
        now = steps[:, None, None]
        is_on = (now >= rows["first"]) & (now < rows["last"])
        step, trial, row = np.nonzero((noise.keyed_uniform(keys, now) < rows["chance"]) & is_on)
        yield steps[step], trial * len(protocol.circuit) + rows["cell"][row]


def _events(
    role: str, cells: Block, step: Integers, cell: Integers, code: str, when: str, **values: Any
) -> Iterator[Any]:
    """Run `code` at each cell on its step, through a synapse from a generator of that step."""
    steps, source = np.unique(step, return_inverse=True)
    generator = SpikeGeneratorGroup(
        *(len(steps), np.arange(len(steps)), steps * cells.clock.dt),
        clock=cells.clock,
        when="start",
        name=f"clinc_{role}_source",
    )
    synapses = _joined(role, generator, source, cells, cell, on_pre=code, **values)
    synapses.pre.when = when
    yield from (generator, synapses)


def _pool_links(protocol: Protocol, pools: Pools, cells: Block, hub: Any) -> Iterator[Synapses]:
    cell = _in_each_trial(pools.cell, len(protocol.circuit), protocol.trials)
    pool = _in_each_trial(pools.pool, len(pools.protocol.circuit), protocol.trials)
    rate = np.tile(pools.spike_rate, protocol.trials)
    yield _joined("sensing", cells, cell, hub, pool, on_pre="sensed_post += w", w=rate)
    yield _joined("currents", hub, pool, cells, cell, summed="I_post = stimulus_pre : 1 (summed)")


def _joined(
    role: str,
    source: Any,
    pre: Integers,
    target: Any,
    post: Integers,
    on_pre: str | None = None,
    summed: str = "",
    **values: Any,
) -> Synapses:
    model = "\n".join([summed, *(f"{name} : 1 (constant)" for name in values)])
    synapses = Synapses(
        source, target, model, on_pre, clock=target.clock, namespace={}, name=f"clinc_{role}"
    )
    synapses.connect(i=pre, j=post, namespace={})
    for name, column in values.items():
        synapses.variables[name].set_value(column)
    return synapses


def _in_each_trial(index: Integers, size: int, trials: int) -> Integers:
    return (np.arange(trials)[:, None] * size + index).ravel()
