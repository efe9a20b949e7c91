"""The experimenter's side of a network: what is measured at each node, and what is injected."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from brian2 import BrianObject, Clock, NeuronGroup

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.units import Integers
from clinc.experiment.designed import joint_loops
from clinc.experiment.interventions import Intervention, stream_names
from clinc.experiment.protocol import Protocol
from clinc.experiment.replay import Replay, replays
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Channels, Preparation
from clinc.simulation.combined import batch_names
from clinc.simulation.detection import listen
from clinc.simulation.feedback import add_controllers
from clinc.simulation.imaging import image
from clinc.simulation.joint import JointLaws
from clinc.simulation.optics import light_neurons

ORDERS = 20  # a rig's operations lie within this many places of its order

Rebuild = Callable[[Protocol, Integers, int, Clock, str, int], Any]


class Rig(BrianObject):
    """Interventions attached to a group. Add it to the network beside that group.

    Attributes
    ----------
    nodes : NeuronGroup
        One element a node, with the variables `activity`, `stimulus` and `target` to monitor.
    output : NeuronGroup
        Under ideal or partial control of spikes, the group whose spikes are to be sent on.
        Otherwise the group itself.
    """

    add_to_magic_network = True

    def __init__(
        self,
        group: NeuronGroup,
        preparation: Preparation,
        interventions: Sequence[Intervention],
        rebuild: Rebuild,
        name: str,
        order: int = 0,
    ) -> None:
        super().__init__(clock=group.clock, when=SLOT, order=order, name=name)
        self.output, self._preparation = group, preparation
        self._clamped = any(item.clamped for item in interventions)
        size = preparation.copies * len(preparation.origins)
        self.nodes = Block(f"{self.name}_nodes", size, self.clock)
        self.contained_objects.append(self.nodes)
        self.nodes.add(activity=0.0, stimulus=0.0, target=0.0, gamma=0.0)
        if preparation.read == "reading":
            self.nodes.add(reading=np.tile(preparation.resting_reading, preparation.copies))
        code = "activity = sensed\nstimulus = 0\n"
        code += "target = 0\n" * any(item.controlled for item in interventions)
        code += "gamma = 0\n" * self._clamped + "sensed = 0\n" * preparation.spiking
        self.nodes.every_step("begin", code, SLOT, order + 3)

        self._joint = None
        if groups := joint_loops(interventions):
            label = f"{self.name}_joint"
            self._joint = JointLaws(groups, preparation.copies, self.clock, label, order + 10)
            self.contained_objects.append(self._joint)
        batches: dict[Hashable, list[tuple[Intervention, str]]] = defaultdict(list)
        named = zip(interventions, stream_names(interventions), strict=True)
        for name_of_batch, entry in zip(batch_names(interventions), named, strict=True):
            if name_of_batch is not None:
                batches[name_of_batch].append(entry)
        for k, entries in enumerate(batches.values()):
            self._add_batch(f"{self.name}_channel{k}", entries)
        for k, replay in enumerate(replays(interventions)):
            self._add_replay(f"{self.name}_replay{k}", replay, rebuild)

    def _add_batch(self, name: str, entries: list[tuple[Intervention, str]]) -> None:
        """Add interventions of one form, each with the name of its noise."""
        items, order = [item for item, _ in entries], self.order + 10
        channels = Channels(name, self.nodes, self._preparation, items)
        self.contained_objects.append(channels.block)
        channels.add_signal([stream for item, stream in entries for _ in item.sites], order)
        if items[0].controller:
            add_controllers(channels, order, self._joint)
        elif items[0].clamped:
            channels.add(effectiveness=[share for item in items for share in item.clamped.values()])
            code = channels.code + "share = on*effectiveness\ntarget += on*signal\ngamma += share\n"
            if not self._preparation.spiking:  # spikes are replaced one by one, in the relay
                code += "activity = share*signal + (1 - share)*activity"
            channels.block.every_step("clamp", code, SLOT, order)
        else:
            code = channels.code + "stimulus += on*signal"
            channels.block.every_step("inject", code, SLOT, order)

    def _add_replay(self, name: str, replay: Replay, rebuild: Rebuild) -> None:
        """Run the earlier trials alongside, sooner in each step, and copy their current."""
        played = np.array(replay.trials)[self._preparation.trials % len(replay.trials)]
        copies, order = self._preparation.copies, self.order - ORDERS
        twin = rebuild(replay._played, played, copies, self.clock, f"{name}_source", order)
        channels = Channels(name, self.nodes, self._preparation, [replay])
        rows = twin.rig._preparation.rows(replay.nodes)
        channels.block.link(twin.rig.nodes, rows, replayed="stimulus")
        code = channels.code + "stimulus += on*replayed"
        channels.block.every_step("inject", code, SLOT, self.order + 10)
        self.contained_objects.extend([twin, channels.block])


def add_sensor(rig: Rig, group: NeuronGroup) -> NeuronGroup | None:
    """Read `group` through any sensor, and give what fires the spikes that are to be recorded."""
    preparation = rig._preparation
    apparatus, firing = preparation.apparatus, rig.output if preparation.spiking else None
    place = firing or group, f"{rig.name}_sensor", rig.order
    if apparatus and apparatus.imager:
        parts = image(rig.nodes, preparation, apparatus.tissue, apparatus.imager, *place)
        rig.contained_objects.extend(parts)
        return None
    if apparatus and apparatus.probes:
        firing, parts = listen(rig.nodes, preparation, apparatus.probes, *place)
        rig.contained_objects.extend(parts)
    return firing


def add_light(rig: Rig, group: NeuronGroup, voltage: str) -> Block | None:
    """If the stimulus is light, a block with the `photocurrent` of each neuron of `group`."""
    preparation = rig._preparation
    if not (preparation.apparatus and (lighting := preparation.apparatus.lighting)):
        return None
    name, order = f"{rig.name}_light", rig.order + 17
    total, parts = light_neurons(rig.nodes, preparation, lighting, group, voltage, name, order)
    rig.contained_objects.extend(parts)
    return total


def sense_each(rig: Rig, group: NeuronGroup, variable: str) -> None:
    """Measure a group that has one element for each node, in the same order."""
    rig.nodes.link(group, None, sensed=variable)


def sense_mean(
    rig: Rig, group: NeuronGroup, variable: str, node_of: Integers, unit: Any = 1
) -> None:
    """Measure the mean of a variable over each node's neurons, in multiples of `unit`."""
    rig.nodes.add(sensed=0.0)
    mean = DelayedCoupling(
        *(group, variable, rig.nodes, "sensed"),
        i=np.arange(len(group)),
        j=node_of,
        weight=1 / np.bincount(node_of)[node_of] / unit,
        when=SLOT,
        order=rig.order + 1,
        name=f"{rig.name}_mean",
    )
    rig.contained_objects.append(mean)


def sense_spikes(rig: Rig, group: NeuronGroup, node_of: Integers, within: Integers) -> None:
    """Measure each node's rate over the last step. `within` numbers the neurons of each node."""
    preparation = rig._preparation
    rig.nodes.add(sensed=np.tile(preparation.resting, preparation.copies))
    if rig._clamped:
        # One draw decides both, since the two intervals cannot overlap.
        spikes = "draw < gamma*target*dt/second or (fired > 0 and draw >= gamma)"
        relay = Block(
            f"{rig.name}_relay",
            len(group),
            rig.clock,
            "draw = keyed_uniform(key, t_in_timesteps) : 1",
            threshold=spikes,
            reset="",
        )
        relay.thresholder["spike"].when, relay.thresholder["spike"].order = "after_thresholds", 1
        relay.add(fired=0)
        relay.add_by_trial(key=preparation.unit_keys("relay", node_of, within))
        relay.link(rig.nodes, node_of, gamma="gamma", target="target")
        marker = Block(f"{rig.name}_marker", len(group), rig.clock)
        marker.link(relay, None, fired="fired")
        marker.on_spikes("set", group, "fired = 1", order=0)
        marker.on_spikes("clear", group, "fired = 0", order=2)
        rig.contained_objects.extend([relay, marker])
        rig.output = relay
    counter = Block(f"{rig.name}_counter", len(group), rig.clock)
    counter.add(rate=1 / (np.bincount(node_of)[node_of] * rig.clock.dt_))
    counter.link(rig.nodes, node_of, sensed="sensed")
    counter.on_spikes("count", rig.output, "sensed += rate", order=3)
    rig.contained_objects.append(counter)
