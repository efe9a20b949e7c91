"""A protocol's circuit as Brian objects, with all trials side by side."""

import re
from dataclasses import dataclass

import numpy as np
from brian2 import BrianObject, Clock, Network, NeuronGroup, second
from brian2.groups.group import CodeRunner

from brian_delayed_gaussian import DelayedCoupling
from clinc.circuit import edge_arrays
from clinc.graded import Graded
from clinc.interventions import ClosedLoop, injected_nodes
from clinc.models import population_sizes, rate_filter
from clinc.protocol import Protocol
from clinc.simulation import noise
from clinc.simulation.blocks import Block
from clinc.simulation.channels import Preparation
from clinc.simulation.rig import Rig, sense_each, sense_mean, sense_spikes, unit_keys
from clinc.simulation.synapses import graded_synapses
from clinc.theory.conductances import at_rest
from clinc.units import Integers


class CircuitNetwork(BrianObject):
    """The model's units, the edges between their nodes, and the rig on them."""

    def __init__(
        self, protocol: Protocol, trials: Integers, clock: Clock, name: str, order: int = 0
    ) -> None:
        super().__init__(clock=clock, name=name)
        model, nodes = protocol.model, protocol.circuit.nodes
        graded = at_rest(protocol.circuit, model)[0] if isinstance(model, Graded) else None
        self.preparation = preparation = Preparation(
            nodes,
            trials,
            protocol.seed,
            spiking=bool(model.spiking),
            resting=model.resting_activity(nodes) if graded is None else graded.rest,
            gain=model.gain(nodes),
            rate_filter=rate_filter(model, nodes),
            measurement_sigma=model.per_node("measurement_sigma", nodes),
        )
        sizes = np.tile(population_sizes(model, nodes), len(trials))
        node_of = np.repeat(np.arange(len(sizes)), sizes)
        within = np.arange(len(node_of)) - (np.cumsum(sizes) - sizes)[node_of]
        one_each = len(node_of) == len(sizes)

        self.units = Block(
            f"{name}_units", len(node_of), clock, model.equations, method="euler", **model.spiking
        )
        if "unit_noise" in model.equations:
            self.units.add(unit_noise=0.0, unit_key=unit_keys(preparation, "unit", node_of, within))
            # In a loop of its own, where the processor can overlap successive draws.
            draw = "unit_noise = keyed_normal(unit_key, t_in_timesteps)"
            self.units.every_step("noise", draw, "before_groups", 5)
        for variable, values in model.variables(nodes, float(clock.dt_)).items():
            if variable in self.units.equations.names:
                self.units.variables[variable].set_value(np.tile(values, len(trials))[node_of])

        self.rig = Rig(
            self.units, preparation, protocol.interventions, CircuitNetwork, f"{name}_rig", order
        )
        if model.spiking:
            sense_spikes(self.rig, self.units, node_of, within)
        elif one_each:
            sense_each(self.rig, self.units, "v")
        else:
            sense_mean(self.rig, self.units, "v", node_of)
        self.contained_objects.extend([self.units, self.rig])
        self._add_input(protocol, with_edges=graded is None)
        if graded is not None:
            self.contained_objects.extend(graded_synapses(graded, self.rig.nodes, self.units, name))
        self.units.link(self.rig.nodes, None if one_each else node_of, I="drive", node_noise="draw")

    def _add_input(self, protocol: Protocol, with_edges: bool) -> None:
        """Sum each node's coupling and stimulus, and draw its common noise."""
        preparation, hub = self.preparation, self.rig.nodes
        copies, size = len(preparation.trials), len(preparation.nodes)
        pre, post, weight, delay = edge_arrays(protocol.circuit)
        weight = weight / preparation.gain[post]
        sent = protocol.model.sent_at_rest(preparation.nodes)
        from_rest = np.bincount(post, weight * sent[pre], size).astype(float)
        hub.add(
            coupling=0.0,
            drive=0.0,
            draw=0.0,
            balance=np.tile(from_rest * preparation.spiking, copies),
            key=noise.keys(preparation.seed, "node", preparation.nodes, preparation.trials),
        )
        code = "drive = coupling - balance + stimulus\ndraw = keyed_normal(key, t_in_timesteps)"
        hub.every_step("input", code, "before_groups", 5)
        if len(pre) and with_edges:
            # All-to-all pulses of equal size add up to the source's rate, so one link serves N².
            offsets = np.arange(copies)[:, None] * size
            edges = DelayedCoupling(
                *(hub, self._add_output(protocol), hub, "coupling"),
                i=(offsets + pre).ravel(),
                j=(offsets + post).ravel(),
                weight=np.tile(weight, copies),
                delay=np.tile(delay, copies) * second,
                history=np.tile(sent, copies),
                name=f"{self.name}_edges",
            )
            self.contained_objects.append(edges)

    def _add_output(self, protocol: Protocol) -> str:
        """Compute what each node sends, and return the name of the variable that holds it."""
        model, hub = protocol.model, self.rig.nodes
        if not model.sends:
            return "activity"
        # A block of its own, where a model's names cannot collide with those of the rig.
        sender = Block(f"{self.name}_sender", len(hub), self.clock)
        for name, values in model.variables(protocol.circuit.nodes, float(self.clock.dt_)).items():
            if re.search(rf"\b{name}\b", model.sends):
                sender.add(**{name: np.tile(values, len(self.preparation.trials))})
        hub.add(sent=0.0)
        sender.link(hub, None, activity="activity", sent="sent")
        sender.every_step("send", f"sent = {model.sends}", "before_groups", -2)
        self.contained_objects.append(sender)
        return "sent"


@dataclass(frozen=True)
class Assembly:
    """A network ready to run, and what to copy out of it after each run of `sampler`."""

    network: Network
    clock: Clock
    sampler: CodeRunner
    probes: dict[str, tuple[NeuronGroup, str]]
    spiking: NeuronGroup | None


def assemble(protocol: Protocol) -> Assembly:
    """Build a protocol on the active Brian device. Fixed names keep the generated code the same."""
    clock = Clock(protocol.dt * second, name="clinc_clock")
    circuit = CircuitNetwork(protocol, np.arange(protocol.trials), clock, "clinc")
    hub, preparation = circuit.rig.nodes, circuit.preparation
    hub.add(
        recorded=0.0,
        noise_sigma=np.tile(preparation.measurement_sigma, protocol.trials),
        noise_key=noise.keys(protocol.seed, "measurement", preparation.nodes, preparation.trials),
    )
    measurement = "noise_sigma*keyed_normal(noise_key, t_in_timesteps)"
    code = f"recorded = activity + {measurement}"
    if preparation.spiking:
        hub.add(binned=0.0, bin_steps=float(protocol.steps_per_sample))
        hub.every_step("bin", "binned += activity", "start", -1)
        code = f"recorded = binned/bin_steps + {measurement}\nbinned = 0"
    sample_clock = Clock(protocol.steps_per_sample * clock.dt, name="clinc_sample_clock")
    sampler = hub.every_step("sample", code, "start", 0, clock=sample_clock)

    probes = {"activity": (hub, "recorded")}
    if injected_nodes(protocol.interventions):
        probes["stimulus"] = (hub, "stimulus")
    if any(isinstance(item, ClosedLoop) for item in protocol.interventions):
        probes["target"] = (hub, "target")
    if protocol.record_units:
        probes["unit_activity"] = (circuit.units, "v")
    spiking = circuit.rig.output if preparation.spiking and protocol.record_spikes else None
    return Assembly(Network(circuit, name="clinc_network"), clock, sampler, probes, spiking)
