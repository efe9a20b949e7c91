"""Everything that decides a simulation's outcome, checked and in one value."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, note
from clinc._base.nodes import positions
from clinc._base.units import (
    DEFAULT_DT,
    DEFAULT_SAMPLE,
    Seconds,
    Time,
    count,
    duration_of,
    on_grid,
    steps,
)
from clinc.circuit import Circuit, edge_arrays, gap_arrays, require_circuit
from clinc.circuit.derived import distinct_delays
from clinc.experiment.designed import joint_loops
from clinc.experiment.device_checks import (
    check_commands,
    check_frames,
    checked_devices,
    frame_as_sample,
)
from clinc.experiment.devices.apparatus import Apparatus
from clinc.experiment.devices.devices import Devices, DevicesLike
from clinc.experiment.devices.tissue import Tissue
from clinc.experiment.interventions import Intervention, checked, injected_nodes
from clinc.models import NodeModel, as_model
from clinc.models.base import require_gain
from clinc.models.conductances import at_rest

DEFAULT_SAMPLES = 10_000
FEW_CELLS = 100  # whose activity is kept in bins unasked
PYTHON_IN_CPP = (
    "A controller written in Python runs as a NetworkOperation, which C++ standalone would skip "
    "without a word. Use PID, or the numpy or cython back end."
)


@dataclass(frozen=True)
class Protocol:
    """A simulation, stated in full. `sample` and `dt` mean nothing to the contemporaneous model."""

    circuit: Circuit
    model: NodeModel
    interventions: tuple[Intervention, ...]
    samples: int
    sample: Seconds
    dt: Seconds
    trials: int
    seed: int
    record_spikes: bool = True
    record_units: bool = False
    linear_gaps: bool | None = None
    """True if gap junctions join linear membranes. Older recordings left those out."""
    calibration: tuple[tuple[float, float], ...] | None = None
    """Each node's measured rest and gain; empty until they are measured, None if they are not."""
    i_within_nodes: bool | None = None
    """True if `i` and `N` count a node's neurons. Otherwise they count those of the circuit."""
    mean_rates: bool | None = None
    """True if the activity of many cells is to be one mean a trial, in place of every sample."""
    devices: Devices | None = None

    @cached_property
    def apparatus(self) -> Apparatus | None:
        """The devices, laid out on the circuit."""
        return apparatus_on(
            self.circuit, self.model, self.interventions, self.devices, self.calibration
        )

    @property
    def wiring(self) -> Circuit:
        """The circuit, with its gap junctions only if they take part."""
        if self.linear_gaps or self.model._has_synapses or not len(gap_arrays(self.circuit)[0]):
            return self.circuit
        return self.circuit.chemical()

    @property
    def is_tabulated(self) -> bool:
        """Whether all currents are stored waveforms, which play at any step that divides them."""
        return all(
            item.signal and item.signal._table is not None and not item.controlled
            for item in self.interventions
        )

    @property
    def duration(self) -> Seconds:
        """The length of a trial."""
        return Seconds(round(self.samples * self.sample, 12))

    @property
    def steps_per_sample(self) -> int:
        """Time steps from one sample to the next."""
        return round(self.sample / self.dt)


def plan(
    circuit: Circuit,
    model: NodeModel | None,
    interventions: Any,
    *,
    devices: DevicesLike = None,
    duration: Time | None = None,
    samples: int | None = None,
    sample: Time | None = None,
    dt: Time | None = None,
    trials: int = 1,
    seed: int | None = None,
    record_spikes: bool = True,
    record_units: bool = False,
) -> Protocol:
    """Fill in the defaults of `simulate` and check that the parts fit together."""
    model, given = checked_setup(circuit, model, interventions)
    devices = checked_devices(devices, model, circuit.nodes, given)
    if devices and devices._imager:
        sample = frame_as_sample(devices._imager, sample)
    recorded = [item._recorded_timing for item in given]
    if dt is None:
        dt = next((step for step, _ in recorded if step), DEFAULT_DT)
    step = duration_of(dt, "dt")
    wants_samples = sample is not None or samples is not None or record_units
    mean_rates = model._has_cells and len(circuit) > FEW_CELLS and not wants_samples
    if sample is None:
        sample = Seconds(step * max(1, round(DEFAULT_SAMPLE / step)))
    interval = duration_of(sample, "sample")
    if duration is not None:
        if samples is not None:
            raise ClincError("Give duration or samples, not both: duration = samples × sample.")
        samples = steps(duration_of(duration, "duration"), interval, "duration")
    elif samples is None:
        replayed = [lasts for _, lasts in recorded if lasts]
        samples = max(1, int(min(replayed) / interval + 1e-6)) if replayed else DEFAULT_SAMPLES
    is_coupled = len(edge_arrays(circuit)[0]) or any(item.controlled for item in given)
    protocol = Protocol(
        circuit,
        model,
        given,
        count(samples, "samples"),
        interval,
        step,
        count(trials, "trials"),
        checked_seed(seed),
        bool(record_spikes),
        bool(record_units),
        True if len(gap_arrays(circuit)[0]) and model._has_linear_gaps else None,
        calibration=() if model._needs_measuring and (is_coupled or devices) else None,
        i_within_nodes=True if model._counts_neurons and hasattr(model, "neurons") else None,
        mean_rates=mean_rates or None,
        devices=devices,
    )
    if devices and protocol.apparatus:
        check_frames(devices, given, step)
        check_commands(protocol.apparatus, given)
    if model._timed:
        steps(interval, step, "sample")
        steps(protocol.duration, step, "duration")
        check_delays(circuit, step)
        check_timing(given, step)
        _check_span(protocol)
    return protocol


def apparatus_on(
    circuit: Circuit,
    model: NodeModel,
    given: Sequence[Intervention],
    devices: Devices | None,
    calibration: Any = None,
) -> Apparatus | None:
    """Checked devices on a circuit, with light for these interventions."""
    if devices is None:
        return None
    nodes = circuit.nodes
    graded = model._has_synapses
    resting = at_rest(circuit, model)[0].rest if graded else model.resting_activity(nodes)
    tissue = Tissue.of(devices, model, nodes, resting)
    if calibration:
        resting, gain = np.transpose(calibration)
        tissue = replace(tissue, resting=resting, gain=gain)
    return Apparatus(tissue, injected_nodes(given))


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one for None."""
    return secrets.randbelow(2**32) if seed is None else count(seed, "seed", low=0)


def checked_setup(
    circuit: Circuit, model: NodeModel | None, interventions: Any
) -> tuple[NodeModel, tuple[Intervention, ...]]:
    """The model and interventions, checked against each other and the circuit."""
    require_circuit(circuit)
    model, given = as_model(model), checked(interventions, circuit.nodes)
    joint_loops(given)  # refuses an LQR without all of its nodes
    NodeModel.variables(model, circuit.nodes, DEFAULT_DT)  # names an unknown node in any parameter
    for item in given:
        item._check_model(model)
    if not model._has_cells:  # whose weights are counts, which no gain scales
        regulated = [node for item in given if item.controller for node in item.injected]
        driven = np.union1d(edge_arrays(circuit)[1], positions(regulated, circuit.nodes))
        require_gain(model, circuit.nodes, driven)
    if not model._timed:
        for item in given:
            _check_timeless(item)
    return model, given


def note_ignored_gaps(circuit: Circuit, model: NodeModel) -> None:
    """Say so if the model leaves out the circuit's gap junctions."""
    gaps = len(gap_arrays(circuit)[0])
    if gaps and not (model._has_linear_gaps or model._has_synapses):
        note(
            f"This model has no gap junctions, so it leaves out the circuit's {gaps}. "
            "Use circuit.chemical() or --type chemical to say so."
        )


def check_delays(circuit: Circuit, dt: float) -> None:
    """Refuse a delay that is not a whole number of steps."""
    if not on_grid(distinct_delays(circuit) / dt).all():
        pre, post, _, delay = edge_arrays(circuit)
        k = on_grid(delay / dt).argmin()
        steps(delay[k], dt, f"The delay of {circuit.nodes[pre[k]]}->{circuit.nodes[post[k]]}")


def check_timing(interventions: Sequence[Intervention], dt: float) -> None:
    """Refuse a time in an intervention that is not a whole number of steps."""
    for item in interventions:
        item._check_timing(dt)


def _check_timeless(item: Intervention) -> None:
    if item.signal is None:
        needs_time = type(item).__name__
    elif item.controller:
        needs_time = "A controller"
    elif item.start or item.stop:
        needs_time = "A start or stop"
    elif item.signal._draws is None:
        needs_time = "A pulse or waveform"
    else:
        return
    raise ClincError(
        f"{needs_time} needs time, which the contemporaneous model does not have. "
        "Use the gaussian or lif model."
    )


def _check_span(protocol: Protocol) -> None:
    for item in protocol.interventions:
        if float(item.start) >= protocol.duration:
            raise ClincError(
                f"The intervention at '{item.sites[0]}' starts at {item.start}, but a trial "
                f"lasts {protocol.duration}. Start it earlier or lengthen the trial."
            )
        end, lasts = min(protocol.duration, item.window[1]), item._recorded_timing[1]
        if lasts and end > lasts:
            raise ClincError(
                f"The replayed trial lasts {lasts}, less than {Seconds(end)}. "
                "Shorten the duration, or give Replay a stop."
            )
