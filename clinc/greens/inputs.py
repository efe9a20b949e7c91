"""From a stated stimulus or a recording, checked, to the course that is integrated."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, listing, note, position
from clinc._base.units import Seconds, Time, count, duration_of, steps
from clinc.circuit import Circuit
from clinc.circuit.circuit import named_edges
from clinc.experiment.interventions import ClosedLoop
from clinc.greens.course import Course
from clinc.greens.currents import stated
from clinc.greens.grid import require_room
from clinc.greens.system import checked_model, stable_network
from clinc.models import Graded
from clinc.models.conductances import Conductances
from clinc.recording import Recording, complete_activity, require_recording

Edges: TypeAlias = str | Iterable[tuple[str, str]] | None

_SHORTER = "Shorten the duration or lengthen the step."
_NEAR_REST = 1.0  # mV


def stated_course(
    circuit: Circuit, model: Any, stimulus: Any, duration: Time, step: Time, nonlinear: Edges
) -> Course:
    """The course from rest under stated currents."""
    interval, span = duration_of(step, "step"), duration_of(duration, "duration")
    samples = steps(span, interval, "duration") + 1
    require_room(8 * samples, _SHORTER)
    network, flags = _network(circuit, model, nonlinear)
    time = np.round(np.arange(samples) * interval, 12)
    return Course(network, flags, time, interval, stated(stimulus, circuit.nodes, span))


def recorded_course(
    recording: Recording,
    circuit: Circuit | None,
    model: Any,
    trial: int,
    step: Time | None,
    nonlinear: Edges,
) -> Course:
    """The course that follows one trial of a recording."""
    require_recording(recording)
    recorded_time, sample = recording._clock("A trajectory")
    if count(trial, "trial", low=0) >= recording.trials:
        raise ClincError(f"trial is {trial}, but the trials are 0 to {recording.trials - 1}.")
    if len(recorded_time) < 2:
        raise ClincError("A trajectory needs at least two samples.")
    if (circuit := recording.circuit if circuit is None else circuit) is None:
        raise ClincError("This recording was measured, so it has no circuit. Pass one.")
    if model is None and recording._protocol:
        model = recording._protocol.model
    network, flags = _network(circuit, model, nonlinear)
    columns = [position(node, recording.nodes, "recording") for node in circuit.nodes]
    followed = Recording(recording.dataset[["activity"]].isel(trial=[trial], node=columns))
    change = complete_activity(followed)[0] - network.rest
    _note_assumptions(recording, float(np.abs(change[0]).max()))

    interval = sample if step is None else duration_of(step, "step")
    parts = steps(sample, interval, "The sample interval")
    require_room(3 * len(change) * parts * len(columns), _SHORTER)
    places = np.arange((len(change) - 1) * parts + 1)
    known = np.arange(len(change)) * parts
    recorded = np.column_stack([np.interp(places, known, trace) for trace in change.T])
    time = np.round(recorded_time[0] + places * interval, 12)
    return Course(network, flags, time, interval, recorded=recorded)


def _note_assumptions(recording: Recording, from_rest: float) -> None:
    if from_rest > _NEAR_REST:
        note(
            f"The recording starts {from_rest:.3g} mV from the model's rest. Synapses are taken "
            f"to be in balance with its first sample, at {Seconds(recording.dataset['time'][0])}."
        )
    if held := [item.node for item in recording.interventions if isinstance(item, ClosedLoop)]:
        note(
            f"The responses follow the recorded potentials, but leave out the closed loop at "
            f"{listing(dict.fromkeys(held))}, which would oppose a probe that reached it."
        )


def _network(
    circuit: Circuit, model: Any, nonlinear: Edges
) -> tuple[Conductances, np.ndarray | None]:
    graded = checked_model(circuit, model)
    if not isinstance(graded, Graded):
        raise ClincError(
            f"A trajectory needs the graded model, found {graded.kind}. A linear model responds "
            "alike at all times: use Equilibrium."
        )
    flags = None if nonlinear is None else named_edges(circuit, nonlinear, "nonlinear")
    return stable_network(circuit, graded, False if flags is None else flags), flags
