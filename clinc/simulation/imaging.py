"""A sensor that gives frames: a signal in each neuron, and a reading of each node."""

import numpy as np
from brian2 import BrianObject, NeuronGroup

from brian_delayed_gaussian import DelayedCoupling
from clinc._base.units import Floats, Integers, whole_steps
from clinc.experiment.devices.sensor import Sensor
from clinc.experiment.devices.tissue import Tissue
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation
from clinc.simulation.device_code import add_device_code, constants

_READOUT_READS = {name: name for name in ("signal", "surround", "time", "draw", "trait")}


def image(
    hub: Block,
    preparation: Preparation,
    tissue: Tissue,
    sensor: Sensor,
    group: NeuronGroup,
    name: str,
    order: int,
) -> list[BrianObject]:
    """Keep the hub's `reading` at the latest frame, from what `group` did in the step before."""
    copies, dt, node_of = preparation.copies, float(hub.clock.dt_), preparation.node_of(tissue)
    rates = tissue.rate(tissue.resting)
    by_rate = {rate: sensor.variables(dt, rate) for rate in set(rates.tolist())}
    values = [by_rate[rate] for rate in rates.tolist()]

    cells = Block(f"{name}_cells", len(group), hub.clock)
    cells.add(signal=0.0)
    cells.link(hub, node_of, activity="activity")
    hub.variables["activity"].set_value(np.tile(tissue.resting, copies))
    given = {"spikes": "spikes", "activity": "activity"}
    own = add_device_code(cells, sensor, sensor.code, values, node_of, given, "signal")
    cells.mark_by_node(node_of, "activity_index", *constants(own))
    code = own.code + "signal = own_signal\n"
    if tissue.spiking:
        cells.add(spikes=0.0)
        cells.on_spikes("mark", group, "spikes = 1", order=4)
        code += "spikes = 0"
    else:
        idle = np.tile(tissue.rate(0 * tissue.resting), copies)[node_of]
        cells.add(idle=idle * dt, evoked=tissue.devices.rate_unit * dt)
        code = "spikes = idle + evoked*activity\n" + code
    cells.every_step("step", code, SLOT, order)

    nodes = np.arange(len(hub))
    camera = Block(f"{name}_camera", len(hub), hub.clock)
    camera.add(
        signal=0.0, trait=np.tile(tissue.traits, copies), frame=whole_steps(sensor.frame, dt)
    )
    camera.add_by_trial(key=preparation.node_keys("frame"))
    camera.link(hub, None, reading="reading")
    shares = 1 / np.bincount(node_of)[node_of]
    parts = [cells, camera, _sum(cells, camera, node_of, shares, order + 2)]
    own = add_device_code(camera, sensor, sensor.readout, values, nodes, _READOUT_READS, "reading")
    code = """
        due = int(t_in_timesteps % frame == 0)
        draw = keyed_normal(key, t_in_timesteps // frame)
        time = t/second
    """
    if "surround" in own.given:
        field, copy_of = Block(f"{name}_field", copies, hub.clock), nodes // len(tissue.nodes)
        field.add(signal=0.0)
        camera.add(others=float(max(len(tissue.nodes) - 1, 1)))
        camera.link(field, copy_of, whole="signal")
        parts += [field, _sum(camera, field, copy_of, np.ones(len(hub)), order + 5)]
        code += "surround = (whole - signal)/others\n"
    code += own.only_when("due") + "reading = due*own_reading + (1 - due)*reading"
    camera.every_step("read", code, SLOT, order + 7)
    return parts


def _sum(source: Block, target: Block, onto: Integers, weight: Floats, order: int) -> BrianObject:
    return DelayedCoupling(
        *(source, "signal", target, "signal"),
        i=np.arange(len(source)),
        j=onto,
        weight=weight,
        when=SLOT,
        order=order,
        name=f"{target.name}_mean",
    )
