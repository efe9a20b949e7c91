"""Independent samples of the contemporaneous model, which needs no integrator."""

import numpy as np

from clinc._base.progress import Report
from clinc._base.units import Floats
from clinc.experiment import noise
from clinc.experiment.interventions import effectiveness, stream_names
from clinc.experiment.protocol import Protocol
from clinc.recording import Recording
from clinc.recording.dataset import labelled
from clinc.simulation.results import provenance
from clinc.theory.closed_forms import total_effects


def draw_samples(protocol: Protocol, report: Report) -> Recording:
    """x = (1 − W)⁻¹ e, where control mixes γ·T with 1 − γ of everything else at its node."""
    nodes, model, interventions = protocol.circuit.nodes, protocol.model, protocol.interventions
    shape = (protocol.trials, protocol.samples, len(nodes))
    effects = total_effects(model._linearised(protocol.circuit), interventions)

    def draws(purpose: str, node: str) -> Floats:
        keys = noise.keys(protocol.seed, purpose, [node], np.arange(protocol.trials))
        return noise.keyed_normal(keys, np.arange(protocol.samples))

    arrays: dict[str, Floats] = {}
    for item, purpose in zip(interventions, stream_names(interventions), strict=True):
        assert item.signal and item.signal._draws
        level, deviation = item.signal.average(0.0), np.sqrt(item.signal._draws.variance)
        for node in item.sites:
            values, k = level + deviation * draws(purpose, node), nodes.index(node)
            if item.clamped:
                arrays.setdefault("target", np.full(shape, np.nan))[..., k] = values
            else:
                arrays.setdefault("stimulus", np.zeros(shape))[..., k] += values

    inputs = arrays["stimulus"].copy() if "stimulus" in arrays else np.zeros(shape)
    gamma, sigma = effectiveness(nodes, interventions), model.per_node("sigma", nodes)
    for k, node in enumerate(nodes):
        inputs[..., k] += sigma[k] * draws("node", node)
        if gamma[k]:
            inputs[..., k] = gamma[k] * arrays["target"][..., k] + (1 - gamma[k]) * inputs[..., k]
        report(k / len(nodes))
    activity = inputs @ effects.T
    for k, size in enumerate(model.per_node("measurement_sigma", nodes)):
        if size:
            activity[..., k] += size * draws("measurement", nodes[k])
    dataset = labelled({"activity": activity} | arrays, nodes, None)
    return Recording(dataset.assign_attrs(provenance(protocol, "numpy")))
