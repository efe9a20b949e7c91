"""The protocol that stands for a recording's currents, which is what `Replay` plays."""

from dataclasses import replace

import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Seconds
from clinc.circuit import Circuit
from clinc.experiment.interventions import OpenLoop, injected_nodes, runs_python
from clinc.experiment.protocol import Protocol
from clinc.experiment.signals import Waveform
from clinc.models import LinearGaussian

_NO_CURRENT = (
    "This recording holds no current to replay. Record a model with time under PID control or "
    "open loop (ideal and partial control inject nothing), and save it as netCDF."
)


def replay_source(
    dataset: xr.Dataset, protocol: Protocol | None
) -> tuple[Protocol, tuple[int, ...]]:
    """A protocol that produces a recording's currents, and which of its trials to play."""
    if protocol is not None:
        injected = injected_nodes(protocol.interventions)
        if not injected or not protocol.model._timed:
            raise ClincError(_NO_CURRENT)
        if not runs_python(protocol.interventions):
            return protocol, tuple(dataset["trial"].values.tolist())
        source, trials = _playing(dataset["current"].values, injected, protocol.dt, 0.0)
        return replace(source, devices=protocol.devices), trials
    stimulus = dataset.get("stimulus")
    if stimulus is None or "sample_s" not in dataset.attrs or not stimulus.any():
        raise ClincError(_NO_CURRENT)
    driven = stimulus.isel(node=stimulus.any(["trial", "time"]).values)
    hold, start = Seconds(dataset.attrs["sample_s"]), dataset["time"].values[0]
    return _playing(driven.values, tuple(driven["node"].values), hold, start)


def _playing(
    currents: Floats, nodes: tuple[str, ...], hold: Seconds, start: float
) -> tuple[Protocol, tuple[int, ...]]:
    """Stored ``[trial, time, node]`` currents, as waveforms into silent nodes."""
    played = tuple(
        OpenLoop(node, Waveform(currents[..., k], hold), start=Seconds(start))
        for k, node in enumerate(nodes)
    )
    trials, samples = len(currents), currents.shape[1] + round(start / hold)
    silent = Circuit(nodes=nodes), LinearGaussian(sigma=0)
    source = Protocol(*silent, played, samples, sample=hold, dt=hold, trials=trials, seed=0)
    return source, tuple(range(trials))
