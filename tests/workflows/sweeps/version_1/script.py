"""A user's script, with a model, a controller and a measure of its own. It wrote scripted/."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import clinc

NODES, WEIGHTS = {"A", "B"}, np.array([1.0, 0.5])


@dataclass(frozen=True, kw_only=True)
class Softened(clinc.NodeModel):
    kind = "softened"
    equations = """
        dv/dt = (tanh(I) - v + sigma*sqrt(2*tau/dt)*node_noise)/tau : 1
        tau : second (constant)
        sigma : 1 (constant)
    """
    tau: str = "10ms"
    sigma: float = 0.2


def pooled(values, power=2):
    return float(np.mean((values @ WEIGHTS) ** power))


def measure(recording, sigma, *, offset):
    if set(recording.nodes) != NODES:
        raise ValueError(sigma)
    return {"pooled": [pooled(trial) + offset for trial in recording.activity.values]}


def sweep(folder):
    conditions = {
        "pulsed": clinc.OpenLoop("A", clinc.Pulse(1, "2ms"), start="1ms"),
        "played": clinc.OpenLoop("A", clinc.Waveform([1, 2], "1ms")),
        "held": clinc.ClosedLoop("B", 1, lambda time, measured, target: target - measured),
    }
    return clinc.sweep(
        clinc.Circuit.parse("A->B"),
        Softened(),
        conditions,
        grid={"sigma": [0.1, 0.3]},
        measure=partial(measure, offset=1),
        duration="5ms",
        folder=folder,
        workers=1,
    )
