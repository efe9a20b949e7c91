"""From a stated stimulus or a recording, checked, to the course that is integrated."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, UnstableCircuitError, listing, note, position
from clinc._base.machine import require_room
from clinc._base.units import Seconds, Time, count, duration_of, steps
from clinc.circuit import Circuit, edge_arrays
from clinc.circuit.circuit import named_edges
from clinc.experiment.currents import Course, courses, open_loops, trials_needed
from clinc.experiment.protocol import checked_setup
from clinc.greens.course import Excursion
from clinc.models import Graded, NodeModel
from clinc.models.conductances import Conductances, at_rest
from clinc.recording import Recording, complete_activity, require_recording

Edges: TypeAlias = str | Iterable[tuple[str, str]] | None

_SHORTER = "Shorten the duration or lengthen the step."
_NEAR_REST = 1.0  # mV


def stated(given: Any, nodes: Sequence[str], duration: float) -> tuple[Course, ...]:
    """One current or several, each with a single known time course that starts in time."""
    remedy = "For anything else, simulate it and use Trajectory.from_recording."
    items = open_loops(given, nodes, remedy)
    signals = [item.signal for item in items if item.signal]
    if trials_needed(items) > 1 or any(each._draws and each._draws.variance for each in signals):
        raise ClincError(f"A stated current is not random, and has one row. {remedy}")
    for item in items:
        if item.window[0] >= duration:
            raise ClincError(
                f"The current into {listing(item.injected)} starts at {Seconds(item.window[0])}, "
                f"but the time followed ends at {Seconds(duration)}. Start it earlier or lengthen "
                "the duration."
            )
    return tuple(courses(items, duration))


def stable_network(circuit: Circuit, model: NodeModel, apart: Any = False) -> Conductances:
    """The graded network at rest, or an error if it has delays or no stable rest."""
    if edge_arrays(circuit)[3].any():
        raise ClincError(
            "Response functions under a drive have no delays, but this circuit has some. Remove "
            "them with circuit.with_delay(0) or --delay 0. At rest, Equilibrium keeps them."
        )
    network, problem = at_rest(circuit, model, apart)
    if problem:
        raise UnstableCircuitError(problem)
    return network


def stated_course(
    circuit: Circuit, model: Any, stimulus: Any, duration: Time, step: Time, nonlinear: Edges
) -> Excursion:
    """The course from rest under stated currents."""
    interval, span = duration_of(step, "step"), duration_of(duration, "duration")
    samples = steps(span, interval, "duration") + 1
    require_room(8 * samples, _SHORTER)
    network, flags = _network(circuit, model, nonlinear)
    time = np.round(np.arange(samples) * interval, 12)
    return Excursion(network, flags, time, interval, stated(stimulus, circuit.nodes, span))


def recorded_course(
    recording: Recording,
    circuit: Circuit | None,
    model: Any,
    trial: int,
    step: Time | None,
    nonlinear: Edges,
) -> Excursion:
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
    return Excursion(network, flags, time, interval, recorded=recorded)


def _note_assumptions(recording: Recording, from_rest: float) -> None:
    if from_rest > _NEAR_REST:
        note(
            f"The recording starts {from_rest:.3g} mV from the model's rest. Synapses are taken "
            f"to be in balance with its first sample, at {Seconds(recording.dataset['time'][0])}."
        )
    if held := [node for item in recording.interventions for node in item.controlled]:
        note(
            f"The responses follow the recorded potentials, but leave out the closed loop at "
            f"{listing(dict.fromkeys(held))}, which would oppose a probe that reached it."
        )


def _network(
    circuit: Circuit, model: Any, nonlinear: Edges
) -> tuple[Conductances, np.ndarray | None]:
    graded = checked_setup(circuit, Graded() if model is None else model, ())[0]
    if not graded._has_synapses:
        raise ClincError(
            f"A trajectory needs the graded model, found {graded.kind}. For the linear response "
            "of any other, use Equilibrium."
        )
    flags = None if nonlinear is None else named_edges(circuit, nonlinear, "nonlinear")
    return stable_network(circuit, graded, False if flags is None else flags), flags
