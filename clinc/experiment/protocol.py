"""Everything that decides a simulation's outcome, checked and in one value."""

import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinc._base.errors import ClincError, note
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
from clinc.experiment.controllers import PythonController
from clinc.experiment.interventions import (
    ClosedLoop,
    Intervention,
    OpenLoop,
    Replay,
    checked,
    signal_of,
    sites,
)
from clinc.experiment.signals import Gaussian, Waveform
from clinc.models import Contemporaneous, NodeModel
from clinc.models.base import as_model, require_gain

DEFAULT_SAMPLES = 10_000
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
    if dt is None:
        sources = [item.source for item in given if isinstance(item, Replay)]
        dt = next((source.dt for source in sources if not is_tabulated(source)), DEFAULT_DT)
    step = duration_of(dt, "dt")
    if sample is None:
        sample = Seconds(step * max(1, round(DEFAULT_SAMPLE / step)))
    interval = duration_of(sample, "sample")
    if duration is not None:
        if samples is not None:
            raise ClincError("Give duration or samples, not both: duration = samples × sample.")
        samples = steps(duration_of(duration, "duration"), interval, "duration")
    elif samples is None:
        replayed = [item.source.duration for item in given if isinstance(item, Replay)]
        samples = max(1, int(min(replayed) / interval + 1e-6)) if replayed else DEFAULT_SAMPLES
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
    )
    if not isinstance(model, Contemporaneous):
        steps(interval, step, "sample")
        steps(protocol.duration, step, "duration")
        check_delays(circuit, step)
        check_timing(given, step)
        _check_span(protocol)
    return protocol


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one for None."""
    return secrets.randbelow(2**32) if seed is None else count(seed, "seed", low=0)


def checked_setup(
    circuit: Circuit, model: NodeModel | None, interventions: Any
) -> tuple[NodeModel, tuple[Intervention, ...]]:
    """The model and interventions, checked against each other and the circuit."""
    require_circuit(circuit)
    model, given = as_model(model), checked(interventions, circuit.nodes)
    NodeModel.variables(model, circuit.nodes, DEFAULT_DT)  # names an unknown node in any parameter
    controlled = [item.node for item in given if isinstance(item, ClosedLoop) and item.controller]
    driven = [*edge_arrays(circuit)[1], *map(circuit.nodes.index, controlled)]
    require_gain(model, circuit.nodes, driven)
    if isinstance(model, Contemporaneous):
        for item in given:
            _check_timeless(item)
    return model, given


def note_ignored_gaps(circuit: Circuit) -> None:
    """Say that a model other than the graded one leaves gap junctions out."""
    if gaps := len(gap_arrays(circuit)[0]):
        note(
            f"This model has no gap junctions, so it leaves out the circuit's {gaps}. "
            "Use circuit.chemical() or --type chemical to say so."
        )


def check_delays(circuit: Circuit, dt: float) -> None:
    """Refuse a delay that is not a whole number of steps."""
    pre, post, _, delay = edge_arrays(circuit)
    for k in np.flatnonzero(~on_grid(delay / dt))[:1]:
        steps(delay[k], dt, f"The delay of {circuit.nodes[pre[k]]}->{circuit.nodes[post[k]]}")


def check_timing(interventions: Sequence[Intervention], dt: float) -> None:
    """Refuse a time in an intervention that is not a whole number of steps."""
    for item in interventions:
        for name, time in times_of(item):
            steps(time, dt, f"The {name} at '{sites(item)[0]}'")
        if isinstance(item, Replay):
            if is_tabulated(item.source):
                check_timing(item.source.interventions, dt)
                check_delays(item.source.circuit, dt)
            elif not np.isclose(item.source.dt, dt, rtol=1e-9, atol=0):
                raise ClincError(
                    f"The replayed trial ran with dt = {item.source.dt}, not {Seconds(dt)}. "
                    "Use the same dt."
                )


def times_of(intervention: Intervention) -> Iterator[tuple[str, Time]]:
    """The name and value of every time in an intervention that has to lie on the grid."""
    parts: list[Any] = [intervention]
    if not isinstance(intervention, Replay):
        parts += [signal_of(intervention), getattr(intervention, "controller", None)]
    for part in parts:
        for name in ("start", "stop", "hold", "width", "period", "latency"):
            if getattr(part, name, None):
                yield name, getattr(part, name)


def is_tabulated(protocol: Protocol) -> bool:
    """Whether the currents are stored waveforms, which play at any time step that divides them."""
    return all(
        isinstance(item, OpenLoop) and isinstance(item.current, Waveform)
        for item in protocol.interventions
    )


def runs_python(interventions: Sequence[Intervention]) -> bool:
    """Whether a controller is written in Python."""
    return any(
        isinstance(getattr(item, "controller", None), PythonController) for item in interventions
    )


def _check_timeless(item: Intervention) -> None:
    if isinstance(item, Replay):
        needs_time = "Replay"
    elif getattr(item, "controller", None):
        needs_time = "A controller"
    elif item.start or item.stop:
        needs_time = "A start or stop"
    elif not isinstance(signal_of(item), Gaussian):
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
                f"The intervention at '{sites(item)[0]}' starts at {item.start}, but a trial "
                f"lasts {protocol.duration}. Start it earlier or lengthen the trial."
            )
        end = min(protocol.duration, float(item.stop or np.inf))
        if isinstance(item, Replay) and end > item.source.duration:
            raise ClincError(
                f"The replayed trial lasts {item.source.duration}, less than {Seconds(end)}. "
                "Shorten the duration, or give Replay a stop."
            )
