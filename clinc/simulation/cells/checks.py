"""What can be known to go wrong with Cells. Their activity is bounded, so none is unstable."""

import numpy as np

from clinc._base.errors import ClincError, listing, note
from clinc._base.units import whole_steps
from clinc.circuit import edge_arrays
from clinc.circuit.derived import once_per_circuit
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import Protocol
from clinc.models import Cells
from clinc.simulation.cells.schedule import kick_steps
from clinc.simulation.costs import total_steps

_MOST = 2**30  # steps of a trial, and cells over all trials
_strongest = once_per_circuit(lambda circuit: _largest_size(edge_arrays(circuit)[2]))


def check_cells(protocol: Protocol) -> None:
    """Refuse what is too large or has no meaning, and note what looks unintended."""
    circuit, model = protocol.circuit, protocol.model
    model.gain(circuit.nodes)  # refuses a reset above threshold
    if max(total_steps(protocol), len(circuit) * protocol.trials) > _MOST:
        raise ClincError(
            f"The limit is {_MOST:,} steps in a trial, and as many cells over all trials. Use "
            "shorter or fewer trials in one call."
        )
    for item in protocol.interventions:
        if item.clamped:
            raise ClincError(
                f"Cells cannot be set to a rate directly, as at {listing(item.clamped, most=3)}. "
                "Give ClosedLoop a controller, such as PID(kp=0.5, ki=20), or use Activate."
            )
        if item.controller and (item.controller._needs_design or item.controller._joint):
            raise ClincError(
                "A designed controller needs a linear theory of its loop, which Cells lacks. Give "
                "the gains yourself, as in PID(kp=0.5, ki=20)."
            )
        _note_lost_kicks(item, protocol)
    if 0 < _strongest(circuit) < 1 and vars(model)["synapse_mV"] == Cells.synapse_mV:
        note(
            f"Cells takes weights as counts of synapses, but the largest is {_strongest(circuit):g}"
            ". About 160 are needed for one spike to fire a resting cell."
        )


def _note_lost_kicks(item: Intervention, protocol: Protocol) -> None:
    if item._kicks is None or not len(times := item._kicks.times):
        return
    steps = kick_steps(times, protocol.dt)
    first, last = (whole_steps(min(time, protocol.duration), protocol.dt) for time in item.window)
    where = f"The times at {listing(item.sites, most=3)}"
    if outside := np.count_nonzero((steps < first) | (steps >= last)):
        note(
            f"{where} are in seconds, and {outside:,} of {len(steps):,} lie outside the trial or "
            "the start and stop. Those kicks are left out."
        )
    if len(steps) < len(times):
        note(f"{where} put several kicks in one step, where they count as one.")


def _largest_size(weights: np.ndarray) -> float:
    return float(max(weights.max(initial=0), -weights.min(initial=0)))
