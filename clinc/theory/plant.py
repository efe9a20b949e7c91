"""What a controller faces: how its samples answer its commands, and the noise in them.

That is found from a circuit's linear system, or from a pilot recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from clinc._base.errors import ClincError, listing
from clinc._base.machine import CHUNK_VALUES
from clinc._base.nodes import positions
from clinc._base.units import Floats, Seconds, steps
from clinc.experiment.controllers import Controller, smoothing
from clinc.experiment.interventions import Intervention
from clinc.recording import Recording, complete_activity, with_currents
from clinc.theory.flow import Flow, boxcar
from clinc.theory.operating import OperatingPoint

_MOST_STEPS = 2**17
_DIED_AWAY = 0.01  # the share of a response's area that may lie in its later half
_LONGEST_LAG = 256  # samples, in a pilot
_LEAST_SAMPLES = 200


@dataclass(frozen=True)
class Plant:
    """Near the readings `level`, which `command` holds.

    `response` is ``[lag, read, commanded]``, to a command that lasts one sample and is late by only
    the part of the latency that is less than a period. `noise` is each reading's autocovariance.
    """

    response: Floats
    noise: Floats
    level: Floats
    command: Floats
    error: float
    """The share of the response that is in doubt."""


def whole_periods(controller: Controller) -> tuple[int, float]:
    """The latency in periods: the whole ones, and the share of one that is left."""
    periods = float(controller.latency) / float(controller.period or 1)
    return int(periods + 1e-6), max(periods - int(periods + 1e-6), 0)


def circuit_plant(
    point: OperatingPoint, acting: Sequence[Intervention], loops: Sequence[Intervention], dt: float
) -> Plant:
    """The plant of `loops`, which share a controller, while every loop that is `acting` is open."""
    flow = Flow(point.system, point.model, acting, dt, dt, point=point, opened=True)
    controller, nodes = loops[0].controller, [item.sites[0] for item in loops]
    assert controller and controller.period
    period, late = round(float(controller.period) / dt), whole_periods(controller)[1]
    commanded, read = np.transpose([flow.ports[node] for node in nodes])
    sites = positions(nodes, point.nodes)
    stretch = np.array(list(map(point.stretch, nodes)))
    lags = 256
    while True:
        # Midpoints, since the mean of the last steps is written with a pole at zero.
        theta = 2 * np.pi * (np.arange(lags * period // 2) + 0.5) / (lags * period)
        pieces = np.array_split(theta, 1 + len(theta) * flow.size**2 // CHUNK_VALUES)
        rows = np.concatenate([_rows_of_inverse(flow, piece, read) for piece in pieces])
        held = period * boxcar(theta, period) * np.exp(-1j * theta * late * period)
        response = _in_time(rows[..., commanded] * stretch * held[:, None, None], period)
        size = np.abs(response).sum(axis=(1, 2))
        if (
            size[lags // 2 : -lags // 8].sum() < _DIED_AWAY * size.sum()
            or lags * period > _MOST_STEPS
        ):
            break
        lags *= 4
    power = np.zeros((len(theta), len(nodes)))
    for source in flow.sources:
        amplitude = source.transfer(theta) * np.sqrt(source.hold) * boxcar(theta, source.hold)
        power += np.abs(rows[..., source.onto] * amplitude[:, None]) ** 2
    level, command = point.reading[sites], point.commands[sites] / stretch
    noise = _in_time(power, period)[: lags // 2]
    return Plant(response[: -lags // 8], noise, level, command, error=2e-3)


def _rows_of_inverse(flow: Flow, theta: Floats, rows: np.ndarray) -> np.ndarray:
    """``[frequency, row, variable]``: how these variables answer an input to each."""
    chosen = np.broadcast_to(np.eye(flow.size)[:, rows], (len(theta), flow.size, len(rows)))
    return np.linalg.solve(flow.system(theta).swapaxes(1, 2), chosen).swapaxes(1, 2)


def _in_time(spectrum: np.ndarray, period: int) -> Floats:
    """Every `period` steps, from the positive midpoint frequencies."""
    count = 2 * len(spectrum)
    turn = np.exp(1j * np.pi * np.arange(0, count, period) / count)
    return np.asarray(2 * (np.fft.ifft(spectrum, count, axis=0)[::period].T * turn).T.real)


def pilot_plant(
    pilot: Recording, nodes: Sequence[str], controller: Controller, reverse: Floats
) -> Plant:
    """The plant by least squares: each reading on the past of all readings and commands."""
    from scipy.signal import fftconvolve, lfilter  # slow to import

    readings, commands = _samples(pilot, nodes, controller)
    commands = np.where(commands < 0, commands / reverse, commands)
    level, command = readings.mean(axis=(0, 1)), commands.mean(axis=(0, 1))
    y, u, count = readings - level, commands - command, len(nodes)
    # The past is taken in windows that widen, so that slow responses need few coefficients.
    longest = min(_LONGEST_LAG, y.shape[1] // 8)
    edges = np.unique(np.geomspace(1, longest + 1, 14).round().astype(int))
    sums = np.cumsum(np.pad(np.concatenate([y, u], axis=2), [(0, 0), (1, 0), (0, 0)]), axis=1)
    now = np.arange(longest, y.shape[1])
    past = -np.diff(sums[:, now[:, None] + 1 - edges], axis=2)
    table = past.reshape(-1, (len(edges) - 1) * 2 * count)
    scale = table.std(axis=0) + 1e-300
    fit = (
        np.linalg.lstsq(table / scale, y[:, now].reshape(-1, count), rcond=1e-8)[0] / scale[:, None]
    )
    weights = np.repeat(fit.reshape(-1, 2 * count, count), np.diff(edges), axis=0).swapaxes(1, 2)
    response = np.zeros((4 * longest, count, count))
    response[1 : longest + 1] = weights[..., count:]
    for lag in range(2, len(response)):
        earlier = response[max(lag - longest, 0) : lag][::-1]
        response[lag] += np.einsum("kij,kjl->il", weights[: len(earlier), :, :count], earlier)

    evoked = fftconvolve(u[:, :, None], response[None], axes=1)[:, : y.shape[1]].sum(axis=3)
    rest = (y - evoked)[:, longest:]
    gained = (
        rest.shape[0]
        * rest.shape[1]
        * (1 - rest.var(axis=(0, 1)) / y[:, longest:].var(axis=(0, 1)))
    )
    if unclear := np.array(nodes)[~(gained > 5 * len(edges) * count)].tolist():
        raise ClincError(
            f"In the pilot, {listing(unclear)} hardly follows the stimulus. Record for longer, or "
            "with a stimulus that varies more."
        )
    weight = smoothing(controller.measurement_filter or 0, float(controller.period or 1))
    rest = lfilter([weight], [1, weight - 1], rest, axis=1)
    noise = [
        np.mean(rest[:, k:] * rest[:, : rest.shape[1] - k], axis=(0, 1)) for k in range(longest)
    ]
    late = whole_periods(controller)[1]
    response = lfilter([weight * (1 - late), weight * late], [1, weight - 1], response, axis=0)
    return Plant(response, np.array(noise), level, command, error=0.05)


def _samples(
    pilot: Recording, nodes: Sequence[str], controller: Controller
) -> tuple[Floats, Floats]:
    """``[trial, sample, node]``: what the controller would read, and the command that follows."""
    pilot = with_currents(pilot).select(nodes)
    if pilot.sample is None or pilot.stimulus is None:
        raise ClincError("A pilot needs times, and the stimulus that was given to each node.")
    every = steps(controller.period or 0, pilot.sample, "The period, in samples of the pilot,")
    count = pilot.dataset.sizes["time"] // every
    if count < _LEAST_SAMPLES:
        raise ClincError(
            f"A trial of the pilot has {count} periods of {Seconds(controller.period or 0)}, and "
            f"needs {_LEAST_SAMPLES}. Record for longer."
        )
    readings, commands = (
        values[:, : count * every].reshape(pilot.trials, count, every, -1)
        for values in (complete_activity(pilot), np.nan_to_num(pilot.stimulus.values))
    )
    commands = commands.mean(axis=2)
    spread = commands.std(axis=1).mean(axis=0)
    together = (
        spread.all()
        and np.linalg.cond(np.atleast_2d(np.corrcoef(commands.reshape(-1, len(nodes)).T))) > 1e3
    )
    if together or not np.all(spread > 1e-9 * np.abs(commands).max()):
        raise ClincError(
            f"A pilot must vary the stimulus at each of {listing(nodes)}, and not in step. Give "
            "each an OpenLoop with Gaussian draws."
        )
    if (
        pilot.activity.attrs.get("units") == "Hz"
    ):  # a bin is labelled by its start, and read after it
        return readings.mean(axis=2)[:, :-1], commands[:, 1:]
    return readings[:, :, 0], commands
