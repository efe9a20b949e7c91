"""A protocol's circuit as Brian objects: for all trials side by side, or for one at a time."""

import re
from dataclasses import dataclass

import numpy as np
from brian2 import BrianObject, Clock, CodeRunner, Network, NeuronGroup, second

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.units import Floats, Integers
from clinc.experiment.interventions import injected_nodes
from clinc.experiment.protocol import Protocol
from clinc.models import NodeModel
from clinc.models.base import population_sizes, rate_filter
from clinc.models.conductances import at_rest
from clinc.simulation.blocks import Block
from clinc.simulation.channels import Preparation
from clinc.simulation.combined import Combined
from clinc.simulation.rig import Rig, add_light, add_sensor, sense_each, sense_mean, sense_spikes
from clinc.simulation.synapses import graded_synapses
from clinc.simulation.units import ModelUnits


class CircuitNetwork(BrianObject):
    """The model's units, the edges between their nodes, and the rig on them."""

    def __init__(
        self,
        protocols: Protocol | Combined,
        trials: Integers,
        copies: int,
        clock: Clock,
        name: str,
        order: int = 0,
    ) -> None:
        super().__init__(clock=clock, name=name)
        combined = protocols if isinstance(protocols, Combined) else Combined([protocols])
        model, by_node = combined.first.model, combined.by_node
        graded = at_rest(combined.first.circuit, model)[0] if model._has_synapses else None
        resting, gain, _ = combined.operating_point()
        self.preparation = preparation = Preparation(
            combined.origins,
            trials,
            copies,
            spiking=bool(model.spiking),
            resting=graded.rest if graded else resting,
            gain=gain,
            rate_filter=by_node(rate_filter),
            measurement_sigma=by_node(lambda m, nodes: m.per_node("measurement_sigma", nodes)),
            apparatus=combined.first.apparatus,
        )
        sizes = np.tile(by_node(population_sizes), copies)
        node_of = np.repeat(np.arange(len(sizes)), sizes)
        within = np.arange(len(node_of)) - (np.cumsum(sizes) - sizes)[node_of]
        one_each = len(node_of) == len(sizes)

        self.units = ModelUnits(f"{name}_units", clock, combined, preparation, node_of, within)
        self.rig = Rig(
            self.units, preparation, combined.interventions, CircuitNetwork, f"{name}_rig", order
        )
        if model.spiking:
            sense_spikes(self.rig, self.units, node_of, within)
        elif one_each:
            sense_each(self.rig, self.units, self.units.measured)
        else:
            sense_mean(self.rig, self.units, self.units.measured, node_of)
        self.contained_objects.extend([self.units, self.rig])
        self.firing = add_sensor(self.rig, self.units)
        light = add_light(self.rig, self.units, self.units.measured)
        self._add_input(
            combined, combined.variables(), with_edges=graded is None, injected=light is None
        )
        if graded is not None:
            self.contained_objects.extend(graded_synapses(graded, self.rig.nodes, self.units, name))
        self.units.connect(self.rig.nodes, node_of, light)
        if self.rig.output is not self.units:
            self.rig.output.mark_by_node(node_of, "gamma_index")

    def _add_input(
        self, combined: Combined, variables: dict[str, Floats], with_edges: bool, injected: bool
    ) -> None:
        """Sum each node's coupling and any `injected` stimulus, and draw its common noise."""
        preparation, hub = self.preparation, self.rig.nodes
        copies, size = preparation.copies, len(combined.nodes)
        pre, post, weight, delay = combined.edges()
        weight = weight / preparation.gain[post]
        sent = combined.operating_point()[2]
        from_rest = np.bincount(post, weight * sent[pre], size).astype(float)
        hub.add(
            coupling=0.0,
            drive=0.0,
            draw=0.0,
            balance=np.tile(from_rest * preparation.spiking, copies),
        )
        hub.add_by_trial(key=preparation.node_keys("node"))
        code = "drive = coupling - balance" + " + stimulus" * injected
        code += "\ndraw = keyed_normal(key, t_in_timesteps)"
        if with_edges and self._add_gaps(combined):
            code += "\ndrive -= gap_load*sensed"
        hub.every_step("input", code, "before_groups", 5)
        if len(pre) and with_edges:
            # All-to-all pulses of equal size add up to the source's rate, so one link serves N².
            offsets = np.arange(copies)[:, None] * size
            edges = DelayedCoupling(
                *(hub, self._add_output(combined.first.model, variables), hub, "coupling"),
                i=(offsets + pre).ravel(),
                j=(offsets + post).ravel(),
                weight=np.tile(weight, copies),
                delay=np.tile(delay, copies) * second,
                history=np.tile(sent, copies),
                name=f"{self.name}_edges",
            )
            self.contained_objects.append(edges)

    def _add_gaps(self, combined: Combined) -> bool:
        """Add what flows in through gap junctions, and say whether there are any."""
        if not combined.first.linear_gaps or not len((gaps := combined.gaps())[0]):
            return False
        (pre, post, weight), hub = gaps, self.rig.nodes
        copies, size = self.preparation.copies, len(combined.nodes)
        offsets = np.arange(copies)[:, None] * size
        hub.add(gap_load=np.tile(np.bincount(post, weight, size), copies))
        self.contained_objects.append(
            DelayedCoupling(
                *(hub, "activity", hub, "coupling"),
                i=(offsets + pre).ravel(),
                j=(offsets + post).ravel(),
                weight=np.tile(weight, copies),
                name=f"{self.name}_gaps",
            )
        )
        return True

    def _add_output(self, model: NodeModel, variables: dict[str, Floats]) -> str:
        """Compute what each node sends, and return the name of the variable that holds it."""
        hub = self.rig.nodes
        if not model.sends:
            return "activity"
        # A block of its own, where a model's names cannot collide with those of the rig.
        sender = Block(f"{self.name}_sender", len(hub), self.clock)
        for name, values in variables.items():
            if re.search(rf"\b{name}\b", model.sends):
                sender.add(**{name: np.tile(values, self.preparation.copies)})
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


def assemble(combined: Combined, side_by_side: bool) -> Assembly:
    """Build on the active Brian device. Fixed names keep the generated code the same."""
    protocol = combined.first
    copies = protocol.trials if side_by_side else 1
    clock = Clock(protocol.dt * second, name="clinc_clock")
    circuit = CircuitNetwork(combined, np.arange(protocol.trials), copies, clock, "clinc")
    hub, preparation = circuit.rig.nodes, circuit.preparation
    hub.add(recorded=0.0, noise_sigma=np.tile(preparation.measurement_sigma, copies))
    hub.add_by_trial(noise_key=preparation.node_keys("measurement"))
    draw = "error = keyed_normal(noise_key, t_in_timesteps*int(noise_sigma > 0))\n"
    code = draw + "recorded = activity + noise_sigma*error"
    if preparation.spiking:
        hub.add(binned=0.0, bin_steps=float(protocol.steps_per_sample))
        hub.every_step("bin", "binned += activity", "start", -1)
        code = draw + "recorded = binned/bin_steps + noise_sigma*error\nbinned = 0"
    probes = {"activity": (hub, "recorded"), "stimulus": (hub, "stimulus")}
    if preparation.read == "reading":
        code += _sample_sensor(hub, preparation, protocol.steps_per_sample)
        probes = {"activity": (hub, "seen"), "stimulus": (hub, "given")}
        probes["true_activity"] = (hub, "recorded")
    sample_clock = Clock(protocol.steps_per_sample * clock.dt, name="clinc_sample_clock")
    sampler = hub.every_step("sample", code, "start", 0, clock=sample_clock)

    if not injected_nodes(protocol.interventions):
        del probes["stimulus"]
    if any(item.controlled for item in protocol.interventions):
        probes["target"] = (hub, "target")
    if protocol.record_units:
        probes["unit_activity"] = (circuit.units, circuit.units.measured)
    spiking = circuit.firing if protocol.record_spikes else None
    return Assembly(Network(circuit, name="clinc_network"), clock, sampler, probes, spiking)


def _sample_sensor(hub: Block, preparation: Preparation, steps: int) -> str:
    """Code for each sample. Frames are slow, so the stimulus is its mean over the last interval."""
    hub.add(seen=0.0, earlier=0.0, given=0.0, dose=0.0, interval=float(steps))
    hub.every_step("dose", "dose += stimulus", "start", 2)
    code = "\ngiven = dose/interval\ndose = 0\n"
    if preparation.counts:
        hub.every_step("gather", "earlier += reading", "start", -1)
        return code + "seen = earlier/interval\nearlier = 0"
    # The samples of a spiking model are labelled one interval back, as its bins must be.
    return code + ("seen = earlier\nearlier = reading" if preparation.spiking else "seen = reading")
