"""The numpy and Cython back ends, which run inside this process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from brian2 import BrianObjectException, NetworkOperation, SpikeMonitor

from clinc._base.machine import require_memory
from clinc._base.progress import Report
from clinc._base.units import Floats
from clinc.experiment.interventions import injected_nodes, runs_python
from clinc.experiment.protocol import Protocol
from clinc.simulation.brian_state import borrowed
from clinc.simulation.combined import Combined
from clinc.simulation.compiler import CompilationError
from clinc.simulation.costs import SMALLER_RUN, needed_memory, total_steps
from clinc.simulation.internals import runtime_device
from clinc.simulation.network import Assembly, assemble
from clinc.simulation.results import DIVERGED, Raw, divergence


def run_in_process(
    combined: Combined, target: str, report: Report, build: Callable[..., Assembly] = assemble
) -> Raw:
    """Run on Brian's runtime device, generating code for `target`."""
    protocol = combined.first
    require_memory(
        sum(needed_memory(part, side_by_side=True) for part in combined.parts), SMALLER_RUN
    )
    with _building(target), borrowed(runtime_device, target), np.errstate(all="ignore"):
        assembly = build(combined, side_by_side=True)
        probes = _record_samples(protocol, assembly, report)
        # A Python controller cannot be run again from a file, so replay needs its every step.
        current = (
            _record_current(protocol, assembly) if runs_python(protocol.interventions) else None
        )
        if assembly.spiking is not None:
            monitor = SpikeMonitor(assembly.spiking, when="end", name="clinc_spikes")
            assembly.network.add(monitor)
        assembly.network.run(total_steps(protocol) * assembly.clock.dt, namespace={})
        if assembly.spiking is None:
            return Raw(probes, None, current)
        steps = np.round(monitor.t_[:] / protocol.dt).astype(np.int64)
        return Raw(probes, (steps, np.array(monitor.i[:], dtype=np.int64)), current)


@contextmanager
def _building(target: str) -> Iterator[None]:
    """Cython builds as Brian prepares each object, which a broken compiler or full cache stops."""
    try:
        yield
    except BrianObjectException as error:
        cause = error.__cause__
        failed = isinstance(cause, OSError) or type(cause).__name__ in ("CompileError", "LinkError")
        if target != "cython" or not failed:
            raise
        raise CompilationError(
            f"Cython could not build this model ({cause}). Check the compiler and the room in "
            "its cache, or use the numpy back end."
        ) from error


def _record_samples(protocol: Protocol, assembly: Assembly, report: Report) -> dict[str, Floats]:
    live = {name: group.variables[v].get_value() for name, (group, v) in assembly.probes.items()}
    stored = {name: np.empty((protocol.samples + 1, len(values))) for name, values in live.items()}
    clock = assembly.sampler.clock
    position = clock.variables["timestep"].get_value()

    def copy() -> None:
        sample = position[0]
        for name, values in live.items():
            stored[name][sample] = values
            if not np.abs(values).max() < DIVERGED:
                raise divergence(sample * protocol.sample)
        report(sample / protocol.samples)

    assembly.network.add(NetworkOperation(copy, clock=clock, order=1, name="clinc_copy"))
    shape = protocol.samples + 1, protocol.trials, -1
    return {name: rows.reshape(shape).swapaxes(0, 1) for name, rows in stored.items()}


def _record_current(protocol: Protocol, assembly: Assembly) -> Floats:
    columns = [
        protocol.circuit.nodes.index(node) for node in injected_nodes(protocol.interventions)
    ]
    live = assembly.probes["stimulus"][0].variables["stimulus"].get_value()
    by_trial = live.reshape(protocol.trials, -1)
    stored = np.empty((total_steps(protocol), protocol.trials, len(columns)))
    step = assembly.clock.variables["timestep"].get_value()

    def copy() -> None:
        stored[step[0]] = by_trial[:, columns]

    assembly.network.add(NetworkOperation(copy, clock=assembly.clock, name="clinc_current"))
    return stored
