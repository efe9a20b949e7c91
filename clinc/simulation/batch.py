"""Several protocols of one structure, run together."""

from collections.abc import Hashable, Iterator, Sequence

from clinc.circuit import edge_arrays
from clinc.circuit.circuit import gap_links
from clinc.experiment.interventions import runs_python
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import replays
from clinc.models.base import population_sizes
from clinc.recording import Recording
from clinc.simulation.backends import run, run_combined
from clinc.simulation.combined import batch_names


def batch_key(protocol: Protocol) -> Hashable:
    """Equal for protocols that can run as one batch: those that differ only in values."""
    model, circuit = protocol.model, protocol.circuit
    sizes = tuple(population_sizes(model, circuit.nodes).tolist())
    kind: type = type(model)
    return (
        (kind, model.equations, model.sends, tuple(model.spiking.items())),
        (sizes, len(edge_arrays(circuit)[0]), len(gap_links(protocol.wiring)[0])),
        (protocol.samples, float(protocol.sample), float(protocol.dt), protocol.trials),
        (protocol.record_spikes, protocol.record_units, protocol.i_within_nodes),
        tuple(_forms(protocol)),
    )


def run_batch(protocols: Sequence[Protocol], backend: str) -> list[Recording]:
    """Run checked protocols of one `batch_key`. Each gets the recording that it would get alone."""
    if backend == "auto" or not all(map(can_be_combined, protocols)):
        return [run(protocol, backend, _unreported) for protocol in protocols]
    # Filled up to a power of two, so that batches of all sizes need few builds.
    spare = (1 << (len(protocols) - 1).bit_length()) - len(protocols) if backend == "cpp" else 0
    return run_combined(protocols, backend, _unreported, spare=spare)


def _unreported(fraction: float) -> None:
    """A batch is one step of its caller's progress."""


def _forms(protocol: Protocol) -> Iterator[Hashable]:
    for replay in replays(protocol.interventions):
        yield batch_key(replay.source), len(replay.nodes), replay.trials, replay.window
    yield from batch_names(protocol.interventions)


def can_be_combined(protocol: Protocol) -> bool:
    """Whether it can share a network with others."""
    model = protocol.model
    if not model._timed or model._has_synapses or model._has_cells:
        return False
    if runs_python(protocol.interventions):
        return False
    controllers = filter(None, (item.controller for item in protocol.interventions))
    if any(law._joint or law._needs_design for law in controllers):
        return False
    if protocol.devices:  # light and neuropil would cross from one circuit to the next
        return False
    return all(can_be_combined(replay.source) for replay in replays(protocol.interventions))
