"""The covariance that theory expects from a circuit under intervention."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, listing, note, position
from clinc._base.machine import require_room
from clinc._base.units import (
    DEFAULT_DT,
    DEFAULT_SAMPLE,
    Floats,
    Seconds,
    Time,
    duration_of,
    seconds,
    steps,
)
from clinc.circuit import Circuit
from clinc.experiment.controllers import law_transfer
from clinc.experiment.device_checks import (
    checked_devices,
    frame_as_sample,
)
from clinc.experiment.devices.devices import DevicesLike
from clinc.experiment.interventions import Intervention, active_at, require_overlap
from clinc.experiment.protocol import (
    check_delays,
    check_timing,
    checked_setup,
    note_ignored_gaps,
)
from clinc.experiment.replay import replays, with_sources
from clinc.models import LinearSystem, NodeModel, linear_system
from clinc.recording.correlation import correlation_from, lag_series
from clinc.theory.closed_forms import driven_moments, passive_moments, timeless_moments
from clinc.theory.flow import Flow
from clinc.theory.linearising import linearised, needs_point
from clinc.theory.operating import OperatingPoint
from clinc.theory.spectrum import lagged_covariance, steady_mean
from clinc.theory.stability import require_stable

MAX_SPECTRAL_NODES = 500
_STEPS_PER_TIME_CONSTANT = 40


@dataclass(frozen=True, eq=False)
class Prediction:
    """The stationary statistics of the recorded activity.

    Attributes
    ----------
    mean : pandas.Series
    covariance : pandas.DataFrame
    """

    mean: pd.Series
    covariance: pd.DataFrame
    _lagged: Floats = field(repr=False)
    _lag_step: float = field(repr=False)

    @property
    def correlation(self) -> pd.DataFrame:
        """Pearson's r between nodes."""
        return correlation_from(self.covariance)

    def cross_correlation(self, pre: str, post: str) -> pd.Series:
        """corr(pre(t), post(t + lag)) by lag in s, out to the `max_lag` given to `predict`."""
        i, j = (position(node, list(self.covariance.index)) for node in (pre, post))
        values = np.concatenate([self._lagged[:0:-1, i, j], self._lagged[:, j, i]])
        scale = math.sqrt(abs(self._lagged[0, i, i] * self._lagged[0, j, j]))
        return lag_series(values / (scale or math.inf), self._lag_step, pre, post)

    def __repr__(self) -> str:
        reach = Seconds((len(self._lagged) - 1) * self._lag_step)
        lags = f", with lags to {reach}" if reach else ""
        return f"<Prediction for {listing(self.mean.index)}{lags}>"

    def _repr_html_(self) -> str:
        nodes = pd.DataFrame({"mean": self.mean, "variance": np.diag(self.covariance)})
        return html_summary(self, {"Nodes": nodes, "Correlation": self.correlation.round(6) + 0})


def predict(
    circuit: Circuit,
    model: NodeModel | None = None,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    devices: DevicesLike = None,
    max_lag: Time = 0,
    sample: Time | None = None,
    dt: Time | None = None,
    bin: Time | None = None,
    at: Time | None = None,
) -> Prediction:
    """Predict the mean, covariance and lagged correlation of what `simulate` would record.

    For the contemporaneous model, Σ = R·diag(s)·Rᵀ with R = (1 − W)⁻¹. For models with time,
    C(lag) = ∫ H(ω) S(ω) H(ω)* e^{iω·lag} dω/2π, where H holds the delays and controllers. That is
    exact for `LinearGaussian`, and the linear response about rest for `LIF` and `Graded`.

    Parameters
    ----------
    circuit, model, interventions
        As for `simulate`. Actuator limits are ignored. Pulses and waveforms add to the mean alone.
    devices : Devices, optional
        As for `simulate`. The circuit and its devices are linearised at the steady state of the
        mean commands and targets. With a sensor, the prediction is of its readings.
    max_lag : time
        How far `Prediction.cross_correlation` reaches.
    sample : time, optional
        The recording's interval. It spaces the lags, bins the spikes, and matters where a held
        signal or a sampled controller keeps step with it. By default lags and spike bins are 1 ms,
        and the result is averaged over all instants.
    dt : time, optional
        Predict a simulation with this step exactly. By default time is continuous, except that a
        signal without a hold is held for 0.1 ms.
    bin : time, optional
        Predict means over bins of this width, as from `Recording.binned`.
    at : time, optional
        Use the interventions that are on at this time. By default, all of them.

    Raises
    ------
    UnstableCircuitError
        If the circuit or a controller does not settle.

    Examples
    --------
    >>> predict(Circuit.parse("A->B", weight=1.0)).covariance.round(3).values.tolist()
    [[1.0, 0.5], [0.5, 1.5]]
    """
    model, given = checked_setup(circuit, model, interventions)
    rig = checked_devices(devices, model, circuit.nodes, given)
    if rig and rig._imager:
        sample = frame_as_sample(rig._imager, sample)
    active = _acting(given, at)
    point = None
    if rig or any(map(needs_point, [*active, *_with_replayed(active)])):
        dt = duration_of(dt or DEFAULT_DT, "dt")
        active, point = linearised(circuit, model, active, rig, dt)
    interval = DEFAULT_SAMPLE if sample is None else duration_of(sample, "sample")
    width = interval if bin is None else duration_of(bin, "bin")
    pooled = steps(width, interval, "bin")
    reach = steps(seconds(max_lag, "max_lag"), width, "max_lag")
    lags = (reach + 1) * pooled
    require_room(lags * len(circuit) ** 2, "Take a subcircuit, or shorten max_lag.")
    system = point.system if point else linear_system(circuit, model)
    note_ignored_gaps(circuit, model)
    if model._timed:
        step = None if dt is None else duration_of(dt, "dt")
        setup = circuit, system, model, active
        mean, lagged = _dynamic(*setup, lags, interval, sample is not None, step, point)
    elif bin is not None:
        raise ClincError("The contemporaneous model has no time to bin. Leave out bin.")
    else:
        require_stable(circuit, model, active, DEFAULT_DT)
        lagged = np.zeros((lags, len(circuit), len(circuit)))
        mean, lagged[0] = timeless_moments(system, active)
    mean, lagged = mean[: len(circuit)], lagged[:, : len(circuit), : len(circuit)]
    if not (rig and rig.sensor):
        _note_large_excursions(system, mean, np.diag(lagged[0]))
    lagged[0] += np.diag(model.per_node("measurement_sigma", circuit.nodes) ** 2)
    lagged = _pooled(lagged, pooled)
    covariance = pd.DataFrame(lagged[0], index=circuit.nodes, columns=circuit.nodes)
    return Prediction(pd.Series(mean, index=circuit.nodes), covariance, lagged, width)


def _acting(given: tuple[Intervention, ...], at: Time | None) -> tuple[Intervention, ...]:
    if at is not None:
        given = active_at(given, seconds(at, "at"))
    require_overlap(given, "Choose a time with at=.")
    nested = _with_replayed(given)
    require_overlap(nested, "A replayed trial is predicted only while all of its own are on.")
    if at is not None and len(active_at(nested, seconds(at, "at"))) < len(nested):
        raise ClincError(f"At {at}, not all of the replayed trial's interventions were on.")
    for item in nested:
        if item.signal and item.signal._draws is None:
            note(
                f"The {type(item.signal).__name__} at {listing(item.sites)} adds only its average "
                "to the prediction."
            )
        if item.controller and item.controller.limits:
            note(f"The prediction ignores the actuator limits at {listing(item.sites)}.")
    return given


def _with_replayed(interventions: Sequence[Intervention]) -> list[Intervention]:
    sources = (part for item in replays(interventions) for part in with_sources(item.source))
    return [*interventions, *(item for source in sources for item in source.interventions)]


def _note_large_excursions(system: LinearSystem, mean: Floats, variance: Floats) -> None:
    if system.linear_range is None:
        return
    excursion = np.abs(mean - system.resting) + np.sqrt(np.abs(variance))
    if (beyond := excursion > system.linear_range).any():
        note(
            f"{listing(np.array(system.nodes)[beyond])} strays too far from rest for its synapses "
            "to stay linear, so the prediction is unreliable. Use weaker input, or simulate."
        )


def _dynamic(
    circuit: Circuit,
    system: LinearSystem,
    model: NodeModel,
    active: Sequence[Intervention],
    lags: int,
    interval: float,
    in_step: bool,
    dt: float | None,
    point: OperatingPoint | None,
) -> tuple[Floats, Floats]:
    if dt is None and model.spiking:
        dt = DEFAULT_DT
    if dt is not None:
        check_delays(circuit, dt)
        check_timing(active, dt)
        if lags > 1 or in_step or model.spiking:
            steps(interval, dt, "sample")
    plain = not point and all(item.signal and not item.controller for item in active)
    averaged = lags == 1 and not in_step and dt is None
    if system.first_order and plain and not system.delay.any() and (averaged or not active):
        fastest = system.each(lambda cell: cell.reaction).min()
        require_stable(circuit, model, active, dt or 1e-6 * fastest)
        if not averaged:
            return passive_moments(system, lags, interval, dt)
        mean, covariance = driven_moments(system, active)
        return mean, covariance[None]
    if len(system) > MAX_SPECTRAL_NODES:
        raise ClincError(
            f"With delays, spikes, controllers or lags, the limit is {MAX_SPECTRAL_NODES} nodes; "
            f"this circuit has {len(system)}, any gates of synapses included. Take a subcircuit."
        )
    spacing = [interval] if lags > 1 or in_step else []
    step = dt or _fine_step(system, model, active, spacing)
    require_stable(circuit, model, active, step, point)
    counts = model.spiking and not (point and point.apparatus.imager)

    def on_grid(step: float) -> tuple[Floats, Floats]:
        flow = Flow(system, model, active, step, dt or DEFAULT_DT, point=point)
        every = round(interval / step)
        slowest = 12 * system.each(lambda cell: cell.memory).max() / step
        memory = max(slowest, 8 * flow.longest_lag, *(4 * source.hold for source in flow.sources))
        sample, counted = (every if in_step else 1), (every if counts else 1)
        shifts = np.arange(lags) * every
        lagged = lagged_covariance(flow, len(circuit), shifts, sample, counted, memory)
        return point.reading if point else steady_mean(flow), lagged

    mean, lagged = on_grid(step)
    if dt is None:  # the error is first order in the step, so two steps give the limit
        lagged = 2 * on_grid(step / 2)[1] - lagged
    return mean, lagged


def _fine_step(
    system: LinearSystem, model: NodeModel, active: Sequence[Intervention], times: list[float]
) -> float:
    """A step well below the fastest time constant, which divides the times that must be whole."""
    tau, steady = system.each(lambda cell: cell.reaction).min(), system.each(lambda c: c.steady)
    speed = 1 + (np.abs(steady) * abs(system.links()).sum(axis=1)).max() ** 0.5
    noisy = np.any(model.per_node("measurement_sigma", system.nodes))
    for item in _with_replayed(active):
        times += [float(time) for name, time in item._times if time and name in ("hold", "period")]
        draws = item.signal and item.signal._draws
        if (draws and draws.variance and draws.hold is None) or (item.controller and noisy):
            times.append(DEFAULT_DT)
        if item.controller:
            k = system.nodes.index(item.sites[0]) if item.sites[0] in system.nodes else 0
            gain = model.gain(system.nodes)[k]
            command = law_transfer(item.controller, np.array([1j / tau]), 1e-3 * tau, gain)[0]
            speed = max(speed, (1 + abs(command * steady[k])) / 2.5)
    longest = tau / speed / _STEPS_PER_TIME_CONSTANT
    # Delays between grid points are interpolated, so they join only where that costs little.
    divisor = _common_divisor([*times, *np.unique(system.delay)])
    if divisor < longest / 4:
        divisor = _common_divisor(times)
    return float(divisor / math.ceil(divisor / longest - 1e-9) if divisor else longest)


def _common_divisor(times: Iterable[float]) -> float:
    return math.gcd(*(round(time * 1e9) for time in times)) / 1e9


def _pooled(lagged: Floats, size: int) -> Floats:
    """The covariance of means over `size` samples, at lags of whole bins."""
    both_ways = np.concatenate([lagged[size - 1 : 0 : -1].swapaxes(1, 2), lagged])
    triangle = (size - np.abs(np.arange(1 - size, size))) / size**2
    binned = np.array(
        [
            np.tensordot(triangle, both_ways[start : start + 2 * size - 1], axes=1)
            for start in range(0, len(lagged), size)
        ]
    )
    binned[0] = (binned[0] + binned[0].T) / 2
    return binned
