"""Running a full or reduced network: the choice of step, its failures, and the recording."""

import json
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from clinc._base.errors import UnstableCircuitError
from clinc._base.machine import require_room
from clinc._base.units import Floats, Seconds, Time, rounded
from clinc._base.version import installed_version
from clinc.experiment.interventions import Intervention
from clinc.experiment.stored import to_json
from clinc.recording import Recording
from clinc.recording.dataset import labelled
from clinc.reduction.bases import Basis
from clinc.reduction.network import Network
from clinc.reduction.reduced import ReducedNetwork, require_network
from clinc.reduction.schedule import Schedule, covering, schedule_of
from clinc.reduction.stepping import Run, Units, run

System: TypeAlias = Network | ReducedNetwork

# Mean gaps of a step. On an oscillator, each is also about the trace error after 50 cycles.
_OWN_STEP = 1e-4
_GIVEN_STEP = 2e-3
_FEWEST_HALVINGS, _MOST_HALVINGS = 2, 14
_SEARCH_WORK = 3e8  # a few seconds


class DivergenceError(UnstableCircuitError):
    """A run left its solution, or the solution grew without bound.

    Attributes
    ----------
    time : float
        When, in s.
    recording : Recording
        The samples before then.
    dt : float or None
        A step that works, in s, if one was found.
    """

    time: Seconds
    recording: Recording
    dt: Seconds | None


def simulate(
    network: System,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    duration: Time,
    sample: Time | None = None,
    dt: Time | None = None,
    seed: int | None = None,
    record_units: bool = False,
) -> Recording:
    """Integrate a `Network` or a `ReducedNetwork` by fourth-order Runge-Kutta, coupling included.

    The activity is each node's mean field at the instants 0, `sample`, … before `duration`. As in
    every `Recording`, its time is in seconds.

    Parameters
    ----------
    network : Network or ReducedNetwork
    interventions : OpenLoop, or several
        A current u(t) makes the input of every unit of its node I + u(t), in each population. A
        constant lies in every basis, so mode i gains exactly u(t) ∫ vᵢ⁺.
    duration : time
    sample : time
        By default, the power of ten at or below a quarter of the shortest τ.
    dt : time
        By default the network's own, or less to meet the changes of the currents, and then halved
        until the steps are accurate. A `Gaussian` without a `hold` is redrawn on each step of the
        given or the network's own `dt`.
    seed : int
        Gives random currents the draws that they have in `clinc.simulate`. By default a fresh one,
        which is kept as ``dataset.attrs["seed"]``.
    record_units : bool
        Keep every unit's first variable as ``dataset["unit_activity"]``. A reduced network's are
        reconstructed from its modes.

    Returns
    -------
    Recording
        One trial, with a node for each of the circuit's.

    Raises
    ------
    DivergenceError
        If activity grows without bound, or `dt` is too large. It says when, and which step works.

    Examples
    --------
    >>> from clinc import Circuit, OpenLoop
    >>> from clinc.reduction import UnitModel
    >>> leaky = Network(Circuit.parse("A"), UnitModel("dx/dt = I - x"), inputs=[0, 1])
    >>> driven = simulate(leaky, OpenLoop("A", 2, start="5ms"), duration="20ms")
    >>> round(driven.activity[0, -1].item(), 3)
    2.5
    """
    units = units_of(network)
    schedule = schedule_of(units.network, duration, sample, dt, interventions, seed)
    return integrate(units, schedule, record_units)[0]


def integrate(
    units: Units, schedule: Schedule, record_units: bool = False
) -> tuple[Recording, Schedule]:
    """The recording of a run, and the schedule with the step that it took."""
    network = units.network
    by_sample = len(network.circuit) * (
        1 + bool(schedule.currents) + network._largest * record_units
    )
    remedy = "Shorten the duration or lengthen the sample."
    require_room(schedule.samples * by_sample, remedy, "The recording")
    if schedule.fixed:
        result = run(units, schedule, _GIVEN_STEP, record_units)
    else:
        result = _refined(units, schedule, record_units)
    recording = _recording(units, result)
    if result.diverged is not None:
        raise _divergence(units, result, recording)
    return recording, result.schedule


def units_of(system: System) -> Units:
    """Lay a network out for stepping. A mode is stepped as the unit αᵢ / ∫vᵢ⁺."""
    if not isinstance(system, ReducedNetwork):
        require_network(system)
        inputs = list(system.inputs.values())
        equal = [[np.broadcast_to(1 / len(one), len(one)) for one in row] for row in inputs]
        return Units(system, "derived", list(system.initial.values()), inputs, equal, [], [], {})
    network, bases = system.network, list(system.bases.values())
    owners = network.model._parsed.population_of
    return Units(
        network,
        system.coupling,
        initial=[
            list(map(_projected, bases[population], states))
            for population, states in zip(owners, network.initial.values(), strict=True)
        ],
        inputs=[[modes.inputs for modes in row] for row in bases],
        weights=[[modes.weights for modes in row] for row in bases],
        scales=[[modes.scales for modes in row] for row in bases],
        recorded=bases[0],
        described={"modes": system.modes, "basis": system.basis, "coupling": system.coupling},
    )


def _projected(modes: Basis, states: Floats) -> Floats:
    # A constant lies in every basis. Taking one out keeps round-off from modes of tiny weight.
    return states[0] + modes.adjoints @ (states - states[0]) / modes.scales


def _refined(units: Units, schedule: Schedule, record_units: bool = False) -> Run:
    """The first run that holds as the step is halved, or else the last that was tried."""
    spent = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        result = run(units, schedule.finer(2**halvings), _OWN_STEP, record_units)
        if result.diverged is None or result.unbounded:
            break
        spent += result.diverged / result.schedule.dt * units.work
        if halvings >= _FEWEST_HALVINGS and spent > _SEARCH_WORK:
            break
    return result


def _divergence(units: Units, failed: Run, before: Recording) -> DivergenceError:
    """Find out whether the step or the equations are at fault."""
    given, retried = failed.schedule, failed
    if given.fixed and not failed.unbounded:
        finer = given.finer(max(2, covering(given.dt / units.network.dt)))
        # A long run is retried only well past its failure, so that the answer comes soon.
        affordable = int(_SEARCH_WORK / (units.work * finer.every))
        samples = min(given.samples, max(affordable, 4 * len(failed.mean_fields)))
        retried = _refined(units, finer._replace(samples=samples))
    time, step = rounded(failed.diverged or 0, 6), rounded(retried.schedule.dt, 12)
    if retried.diverged is None:
        cause = f"dt is {Seconds(given.dt)}, too large for this network. Use {step} or less."
    elif retried.unbounded:
        cause = "activity grew without bound. Weaken the coupling or the input."
    else:
        cause = (
            f"no step down to {step} could follow it. Weaken the coupling or the input, or if the "
            "equations are stiff, give a smaller dt."
        )
    error = DivergenceError(f"The run diverged at {time}: {cause}")
    error.time, error.recording = time, before
    error.dt = step if retried.diverged is None else None
    return error


def _recording(units: Units, result: Run) -> Recording:
    network, schedule = units.network, result.schedule
    nodes, model = network.circuit.nodes, network.model
    arrays, attrs = {"activity": result.mean_fields[None]}, units.described
    if schedule.interventions:
        arrays["stimulus"] = schedule.stimulus(nodes, len(result.mean_fields))[None]
        attrs = attrs | {"interventions": to_json(schedule.interventions), "seed": schedule.seed}
    dataset = labelled(arrays, nodes, schedule.sample).assign_attrs(
        unit_model=json.dumps(
            {"equations": {**model.equations}, "parameters": {**model.parameters}}
        ),
        dt_s=float(rounded(schedule.dt)),
        clinc_version=installed_version(),
        **attrs,
    )
    if result.unit_states.size:
        inputs = network.inputs[model.populations[0]]
        traces = [_unit_traces(units, result, node) for node in range(len(nodes))]
        dataset["unit_activity"] = (("trial", "time", "unit"), np.hstack(traces)[None])
        dataset = dataset.assign_coords(
            unit_node=("unit", np.repeat(np.array(nodes, dtype=object), list(map(len, inputs)))),
            unit_input=("unit", np.concatenate(inputs)),
        )
    return Recording(dataset)


def _unit_traces(units: Units, result: Run, node: int) -> Floats:
    states = result.unit_states[:, node, : len(units.inputs[0][node])]
    if not units.recorded:
        return states
    modes = units.recorded[node]
    return modes.reconstruct(states * modes.scales)
