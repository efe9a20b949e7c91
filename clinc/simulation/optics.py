"""Commands become light, and light a current in each neuron."""

import numpy as np
from brian2 import BrianObject, NeuronGroup
from scipy import sparse

from brian_delayed_gaussian import DelayedCoupling
from clinc.experiment.devices.lighting import Lighting
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation
from clinc.simulation.device_code import add_device_code, constants, split_off

_ARRIVE, _STEP = -8, -5  # places in before_groups, ahead of any coupling


def light_neurons(
    hub: Block,
    preparation: Preparation,
    lighting: Lighting,
    group: NeuronGroup,
    voltage: str,
    name: str,
    order: int,
) -> tuple[Block, list[BrianObject]]:
    """A block with each neuron's `photocurrent` in the model's units, and all that computes it.

    The hub's stimulus, which must be complete by `order`, is cut off where no light can give it.
    """
    tissue, copies = lighting.tissue, preparation.copies
    beams, node_of = _beams(hub, preparation, lighting, name, order), preparation.node_of(tissue)
    total = Block(f"{name}_total", len(group), hub.clock)
    total.add(photocurrent=0.0)
    parts: list[BrianObject] = [beams, total]
    current_unit, voltage_unit, zero = tissue.units
    reached = [k for k, flux in enumerate(lighting.flux) if flux.nnz]
    for k in reached:
        actuator, label = lighting.actuators[k], f"{name}_actuator{k}"
        block = Block(label, len(group), hub.clock)
        block.add(
            photons=0.0,
            share=np.tile(tissue.expression[k] / current_unit, copies),
            zero_voltage=float(zero),
            voltage_unit=float(voltage_unit),
        )
        block.link(total, None, photocurrent="photocurrent")
        block.link(group, None, membrane=voltage)
        block.variables.add_constant("unit", 1.0, dimensions=group.variables[voltage].dim)
        values = [actuator.variables(float(hub.clock.dt_))]
        given = {"flux": "photons", "voltage": "(zero_voltage + voltage_unit*membrane/unit)"}
        own = add_device_code(block, actuator, actuator.code, values, node_of, given, "current")
        block.mark_by_node(node_of, "zero_voltage", "voltage_unit", *constants(own))
        of_light, rest = split_off(block, own, ["membrane"])
        rest += f"photocurrent {'=' if k == reached[0] else '+='} share*own_current"
        block.every_step("step", rest, "before_groups", _STEP + (k != reached[0]))
        paths = sparse.block_diag([lighting.flux[k]] * copies, format="coo")
        arrival = DelayedCoupling(
            *(beams, "lit", block, "photons"),
            i=paths.col,
            j=paths.row,
            weight=paths.data,
            order=_ARRIVE,
            name=f"{label}_light",
        )
        beams.skipped_unless_changed.append(arrival.name)
        if of_light:
            absorb = block.every_step("absorb", of_light, "before_groups", _STEP - 1)
            beams.skipped_unless_changed.append(absorb.name)
        parts += [block, arrival]
    return total, parts


def _beams(
    hub: Block, preparation: Preparation, lighting: Lighting, name: str, order: int
) -> Block:
    nodes, copies = lighting.tissue.nodes, preparation.copies
    darkest = np.zeros(len(nodes))
    darkest[[beam.node for beam in lighting.beams if beam.sign < 0]] = -np.inf
    hub.add(darkest=np.tile(darkest, copies))
    hub.every_step("cut", "stimulus = clip(stimulus, darkest, inf)", SLOT, order)
    beams = Block(f"{name}_beams", copies * len(lighting.beams), hub.clock)
    beams.add(
        lit=-1.0, changed=0, polarity=np.tile([float(beam.sign) for beam in lighting.beams], copies)
    )
    rows = preparation.rows([nodes[beam.node] for beam in lighting.beams])
    beams.link(hub, rows, stimulus="stimulus")
    code = "now = clip(polarity*stimulus, 0, inf)\nchanged = int(now != lit)\nlit = now"
    beams.every_step("shine", code, SLOT, order + 1)
    return beams
