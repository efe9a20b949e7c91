"""Running a full or reduced network: the choice of step, its failures, and the recording."""

import json
import math
from typing import TypeAlias

import numpy as np

from clinc._base.errors import ClincError, UnstableCircuitError
from clinc._base.units import MAX_STEPS, Floats, Seconds, Time, duration_of, rounded, steps
from clinc._base.version import installed_version
from clinc.recording import Recording
from clinc.recording.dataset import labelled
from clinc.reduction.bases import Modes
from clinc.reduction.network import Network
from clinc.reduction.reduced import ReducedNetwork, require_network
from clinc.reduction.stepping import Clock, Run, Units, run

System: TypeAlias = Network | ReducedNetwork

# Mean gaps of a step. On an oscillator, each is also about the trace error after 50 cycles.
_OWN_STEP = 1e-4
_GIVEN_STEP = 2e-3
_FEWEST_HALVINGS, _MOST_HALVINGS = 2, 14
_SEARCH_WORK = 3e8  # a few seconds
_MAX_VALUES = 500_000_000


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
    *,
    duration: Time,
    sample: Time | None = None,
    dt: Time | None = None,
    record_units: bool = False,
) -> Recording:
    """Integrate a `Network` or a `ReducedNetwork` by fourth-order Runge-Kutta, coupling included.

    The activity is each node's mean field at the instants 0, `sample`, … before `duration`. As in
    every `Recording`, its time is in seconds.

    Parameters
    ----------
    sample : time
        By default, the power of ten at or below a quarter of the shortest τ.
    dt : time
        By default, the network's own, halved until the steps are accurate.
    record_units : bool
        Keep every unit's first variable as ``dataset["unit_activity"]``. A reduced network's are
        reconstructed from its modes.

    Raises
    ------
    DivergenceError
        If activity grows without bound, or `dt` is too large. It says when, and which step works.
    """
    units = units_of(network)
    clock = clock_for(units.network, duration, sample, dt)
    _require_room(units.network, clock, record_units)
    if dt is None:
        result = _refined(units, clock, record_units)
    else:
        result = run(units, clock, _GIVEN_STEP, record_units)
    recording = _recording(network, result)
    if result.diverged is not None:
        raise _divergence(units, result, recording, step_given=dt is not None)
    return recording


def clock_for(network: Network, duration: Time, sample: Time | None, dt: Time | None) -> Clock:
    """Check the times of a run, and fill in those left out."""
    length = duration_of(duration, "duration")
    step = None if dt is None else duration_of(dt, "dt")
    if sample is None:
        usual = 10.0 ** math.floor(math.log10(network.tau.min() / 4) + 1e-9)
        sample = Seconds(usual if step is None else step * max(1, round(usual / step)))
    interval = duration_of(sample, "sample")
    if step is not None and step > interval:
        works = Seconds(interval / _covering(interval / network.dt))
        raise ClincError(f"dt is {step}, too large for a sample of {interval}. Try {works}.")
    if interval > length:
        raise ClincError(
            f"sample is {interval}, longer than the duration, {length}. Shorten the sample, or "
            "lengthen the run."
        )
    step = step or Seconds(interval / _covering(interval / network.dt))
    samples = _covering(length / interval)
    if length > MAX_STEPS * step:
        raise ClincError(
            f"duration is {length}, which is {length / step:.3g} steps of {step}; the limit is "
            f"{MAX_STEPS:.3g}. Shorten it, or use a larger sample and dt."
        )
    return Clock(float(step), steps(interval, step, "sample"), samples)


def units_of(system: System) -> Units:
    """Lay a network out for stepping. A mode is stepped as the unit αᵢ / ∫vᵢ⁺."""
    if not isinstance(system, ReducedNetwork):
        require_network(system)
        inputs = list(system.inputs.values())
        equal = [[np.broadcast_to(1 / len(one), len(one)) for one in row] for row in inputs]
        return Units(system, "derived", list(system.initial.values()), inputs, equal, [])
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
    )


def _projected(modes: Modes, states: Floats) -> Floats:
    # A constant lies in every basis. Taking one out keeps round-off from modes of tiny weight.
    return states[0] + modes.adjoints @ (states - states[0]) / modes.scales


def _covering(ratio: float) -> int:
    return max(1, math.ceil(ratio * (1 - 1e-12)))


def _require_room(network: Network, clock: Clock, record_units: bool) -> None:
    largest = max(len(one) for row in network.inputs.values() for one in row)
    values = float(clock.samples) * len(network.circuit) * (1 + largest * record_units)
    if values > _MAX_VALUES:
        raise ClincError(
            f"The recording would hold {values:.3g} values; the limit is {_MAX_VALUES:.3g}. "
            "Shorten the duration or lengthen the sample."
        )


def _refined(units: Units, clock: Clock, record_units: bool = False) -> Run:
    """The first run that holds as the step is halved, or else the last that was tried."""
    spent = 0.0
    for halvings in range(_MOST_HALVINGS + 1):
        result = run(units, clock.finer(2**halvings), _OWN_STEP, record_units)
        if result.diverged is None or result.unbounded:
            break
        spent += result.diverged / result.clock.dt * units.work
        if halvings >= _FEWEST_HALVINGS and spent > _SEARCH_WORK:
            break
    return result


def _divergence(units: Units, failed: Run, before: Recording, step_given: bool) -> DivergenceError:
    """Find out whether the step or the equations are at fault."""
    clock, retried = failed.clock, failed
    if step_given and not failed.unbounded:
        finer = clock.finer(max(2, _covering(clock.dt / units.network.dt)))
        # A long run is retried only well past its failure, so that the answer comes soon.
        affordable = int(_SEARCH_WORK / (units.work * finer.every))
        samples = min(clock.samples, max(affordable, 4 * len(failed.mean_fields)))
        retried = _refined(units, finer._replace(samples=samples))
    time, step = rounded(failed.diverged or 0, 6), rounded(retried.clock.dt, 12)
    if retried.diverged is None:
        cause = f"dt is {Seconds(clock.dt)}, too large for this network. Use {step} or less."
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


def _recording(system: System, result: Run) -> Recording:
    network = system.network if isinstance(system, ReducedNetwork) else system
    nodes, model, clock = network.circuit.nodes, network.model, result.clock
    sample = rounded(clock.dt * clock.every)
    dataset = labelled({"activity": result.mean_fields[None]}, nodes, sample).assign_attrs(
        unit_model=json.dumps(
            {"equations": {**model.equations}, "parameters": {**model.parameters}}
        ),
        dt_s=float(rounded(clock.dt)),
        clinc_version=installed_version(),
    )
    if isinstance(system, ReducedNetwork):
        dataset.attrs |= {"modes": system.modes, "basis": system.basis, "coupling": system.coupling}
    if result.unit_states.size:
        inputs = network.inputs[model.populations[0]]
        traces = [_unit_traces(system, result, node) for node in range(len(nodes))]
        dataset["unit_activity"] = (("trial", "time", "unit"), np.hstack(traces)[None])
        dataset = dataset.assign_coords(
            unit_node=("unit", np.repeat(np.array(nodes, dtype=object), list(map(len, inputs)))),
            unit_input=("unit", np.concatenate(inputs)),
        )
    return Recording(dataset)


def _unit_traces(system: System, result: Run, node: int) -> Floats:
    states = result.unit_states[:, node]
    if isinstance(system, Network):
        return states[:, : len(system.inputs[system.model.populations[0]][node])]
    modes = system.bases[system.network.model.populations[0]][node]
    return modes.reconstruct(states[:, : len(modes)] * modes.scales)
