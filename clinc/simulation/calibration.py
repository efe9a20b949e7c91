"""The resting rate and gain of a spiking model, from its rate under steady currents."""

import copy
import functools
import math
import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from clinc._base.errors import listing, note
from clinc._base.nodes import positions
from clinc._base.units import Floats, Seconds
from clinc.circuit import Circuit, edge_arrays
from clinc.experiment.interventions import OpenLoop, injected_nodes
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import Replay
from clinc.models import NodeModel
from clinc.models.base import population_sizes
from clinc.models.pasted import as_written
from clinc.recording import Recording
from clinc.simulation.model_code import SHARED_FLAG, model_code

Run = Callable[[Protocol], Recording]

_LADDER = np.append(0, np.geomspace(1e-4, 1e4, 23))  # of currents, whose scale is unknown
_AROUND = np.concatenate([np.zeros(8), np.linspace(0.65, 1, 8), np.linspace(-0.65, -1, 8)])
_NODES = tuple(map(str, range(len(_LADDER))))
_CHANGE = 0.25  # of the resting rate, at the largest current from which the gain is taken
_SILENT = 0.1  # Hz
_SETTLING, _SHORT, _LONG = 1.0, 1.0, 4.0  # s
_NEURONS, _UNIT_STEPS = (16, 128), 2e8  # at each current, and what they may cost in all
_measured: dict[Hashable, tuple[float, float]] = {}


def prepared(protocol: Protocol, run: Run) -> Protocol:
    """The protocol with a user's model checked, and its rest and gain measured if it wants them."""
    items = tuple(_with_prepared_source(item, run) for item in protocol.interventions)
    if any(new is not old for new, old in zip(items, protocol.interventions, strict=True)):
        protocol = replace(protocol, interventions=items)
    model, nodes = protocol.model, protocol.circuit.nodes
    if not model._has_own_code or model._is_probe:
        return protocol
    code = model_code(model, model._wired_variables(protocol.wiring, protocol.dt))
    for caution in code.notes:
        note(caution)
    if not code.takes_input and (len(edge_arrays(protocol.circuit)[0]) or injected_nodes(items)):
        note(
            f"The equations of {type(model).__name__} do not use I, so no edge or stimulus reaches "
            "them. Add I where the input enters."
        )
    if protocol.calibration != ():
        return protocol

    pre, post = edge_arrays(protocol.circuit)[:2]
    controlled = positions([node for item in items for node in item.controlled], nodes)
    regulated = positions([n for item in items if item.controller for n in item.injected], nodes)
    rest, gain = np.zeros(len(nodes)), np.zeros(len(nodes))
    for k in range(len(nodes)) if protocol.devices else {*pre, *post, *controlled, *regulated}:
        rest[k], gain[k] = _rest_and_gain(protocol, int(k), run)
    if model._states("resting_activity"):
        rest = model.resting_activity(nodes)
    if model._states("gain"):
        gain = model.gain(nodes)
    if silent := [nodes[k] for k in sorted({*post, *regulated}) if not gain[k]]:
        note(
            f"{listing(silent)} would be silent or deaf at rest, so a weight or a PID gain there "
            "is in units of current per Hz. Add a steady current or noise, or state the gain."
        )
    pairs = np.column_stack([rest, np.where(gain == 0, 1, gain)])
    return replace(protocol, calibration=tuple(map(tuple, pairs.tolist())))


def _with_prepared_source(item: Any, run: Run) -> Any:
    if not isinstance(item, Replay) or (source := prepared(item.source, run)) is item.source:
        return item
    return Replay._of(source, item.trials, item.nodes, item.start, item.stop)


def _rest_and_gain(protocol: Protocol, k: int, run: Run) -> tuple[float, float]:
    """Of node `k` on its own. Nodes with the same parameters are measured once."""
    model, nodes = protocol.model, protocol.circuit.nodes
    values = {name: float(each[k]) for name, each in model.variables(nodes, protocol.dt).items()}
    code, size = model_code(model, values), int(population_sizes(model, nodes)[k])
    counted = 1
    if model._counts_neurons:
        first, total = (0, size) if protocol.i_within_nodes else (k, len(nodes))
        values |= {"probe_first": first, "probe_size": size, "probe_total": total}
        counted = size
    affordable = _UNIT_STEPS * protocol.dt / (_SETTLING + _LONG) / len(_NODES)
    wanted = int(np.clip(affordable, *_NEURONS))
    if not (code.draws or code.uses("node_noise") or code.uses("unit_noise")):
        wanted = 1
    neurons = min(counted * math.ceil(wanted / counted), 2 * _NEURONS[1])
    kind: type = type(model)
    key = kind, as_written(kind), tuple(values.items()), neurons, float(protocol.dt)
    if key not in _measured:
        probe: Any = copy.copy(model)
        vars(probe).update(_probed=values, neurons=neurons)
        object.__setattr__(probe, "__class__", _probe_of(kind, as_written(kind)))
        _measured[key] = _measure(functools.partial(_rates, probe, protocol.dt, run))
    return _measured[key]


def _measure(rates: Callable[[Floats, float], Floats]) -> tuple[float, float]:
    """Find a current that changes the rate a little, and then the slope within that range."""
    coarse = rates(_LADDER, _SHORT)
    change = np.abs(coarse - coarse[0])
    clear = change > max(_CHANGE * coarse[0], _SILENT)
    # Chance may lift one rung, but hardly three in a row.
    rungs = np.flatnonzero(clear[:-2] & clear[1:-1] & clear[2:])
    reach = 0.0
    if len(rungs):
        reach = _LADDER[rungs[0]] * max(_CHANGE * coarse[0] / change[rungs[0]], 0.4)
    currents = reach * _AROUND
    fine = rates(currents, _LONG)
    rest = float(fine[currents == 0].mean())
    return rest, float(fine @ currents / (currents @ currents)) if reach and rest > _SILENT else 0.0


def _rates(probe: NodeModel, dt: Seconds, run: Run, currents: Floats, duration: float) -> Floats:
    steps = max(1, round(0.005 / dt))
    sample = Seconds(steps * dt)
    settling, samples = (math.ceil(time / sample) for time in (_SETTLING, _SETTLING + duration))
    drives = tuple(OpenLoop(*pair) for pair in zip(_NODES, currents.tolist(), strict=True))
    protocol = Protocol(
        *(Circuit(nodes=_NODES), probe, drives, samples, sample, dt),
        trials=1,
        seed=0,
        record_spikes=False,
        i_within_nodes=True,
    )
    activity = run(protocol).activity.values[0, settling:]
    # A tapered mean, since the count of regular spikes in a plain window is off by up to one.
    return np.average(activity, axis=0, weights=np.hanning(len(activity)))


@functools.cache
def _probe_of(model: type[NodeModel], _: Hashable) -> type[NodeModel]:
    """The model with one node's values at every node, and with no noise that neurons share."""
    words = {
        "i": "(probe_first + (i*probe_size)//N)",
        "N": "probe_total",
        "node_noise": "probe_noise",
    }

    def adapted(text: Any) -> Any:
        if not isinstance(text, str):
            return text
        text = re.sub(r"(?m)^\s*node_noise\s*:.*", "", SHARED_FLAG.sub("", text))
        return re.sub(r"\w+", lambda word: words.get(word[0], word[0]), text)

    class Probe(model):  # type: ignore[misc, valid-type]
        kind, sends, _is_probe = "_probe", "", True
        equations = adapted(model.equations) + "\nprobe_noise = randn() : 1"
        spiking = {role: adapted(text) for role, text in model.spiking.items()}  # noqa: RUF012

        def per_node(self, name: str, nodes: Sequence[str]) -> Floats:
            return np.full(len(nodes), float(self.neurons if name == "neurons" else 0))

        def variables(self, nodes: Sequence[str], dt: float) -> dict[str, Floats]:
            probed = vars(self)["_probed"]
            return {name: np.full(len(nodes), float(value)) for name, value in probed.items()}

        resting_activity, sent_at_rest, gain = (
            NodeModel.resting_activity,
            NodeModel.sent_at_rest,
            NodeModel.gain,
        )

    return Probe
