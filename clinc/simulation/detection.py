"""An electrode: spikes are heard by chance, and then lost to dead time or to collisions."""

import math

import numpy as np
from brian2 import BrianObject, NeuronGroup

from clinc._base.units import Integers, whole_steps
from clinc.experiment.devices.probes import COLLISION, COLLISION_TIME, Probes
from clinc.simulation.blocks import Block
from clinc.simulation.channels import SLOT, Preparation

_HEAR, _JUDGE, _FIRE, _COUNT = range(4, 8)  # places in after_thresholds


def listen(
    hub: Block, preparation: Preparation, probes: Probes, group: NeuronGroup, name: str, order: int
) -> tuple[Block, list[BrianObject]]:
    """Keep the hub's `reading` at the rate that was detected in the step before.

    The block that is returned fires the detected spikes: of each channel, or of each sorted neuron.
    """
    tissue, copies, dt = probes.tissue, preparation.copies, float(hub.clock.dt_)
    hub.add(detected=np.tile(probes.steady(tissue.resting), copies))
    hub.every_step("read", "reading = detected\ndetected = 0", SLOT, order + 3)
    ears = Block(f"{name}_ears", len(group), hub.clock)
    neurons = preparation.node_of(tissue), np.tile(tissue.within, copies)
    ears.add_by_trial(key=preparation.unit_keys("detection", *neurons))
    build = _sorted_units if probes.electrode.sorted else _multi_units
    detector, node_of, parts = build(preparation, probes, ears, group, name)
    detector.thresholder["spike"].when = "after_thresholds"
    detector.thresholder["spike"].order = _FIRE
    counter = Block(f"{name}_counter", len(detector), hub.clock)
    counter.add(rate=1 / (np.tile(probes.expected, copies)[node_of] * dt))
    counter.link(hub, node_of, detected="detected")
    counter.on_spikes("count", detector, "detected += rate", _COUNT)
    return detector, [ears, counter, *parts]


def _multi_units(
    preparation: Preparation, probes: Probes, ears: Block, group: NeuronGroup, name: str
) -> tuple[Block, Integers, list[BrianObject]]:
    electrode, dt = probes.electrode, float(ears.clock.dt_)
    node_of = np.repeat(np.arange(preparation.copies * len(probes.expected)), electrode.channels)
    channels = Block(
        f"{name}_channels",
        len(node_of),
        ears.clock,
        threshold="(crowd > 0 or keyed_uniform(key, t_in_timesteps) < false_chance) "
        "and t_in_timesteps >= ready",
        reset="ready = t_in_timesteps + dead",
    )
    dead = whole_steps(electrode.dead_time, dt)
    channels.add(crowd=0, ready=0, dead=dead, false_chance=electrode._false_rate * dt)
    within = np.arange(len(node_of)) % electrode.channels
    channels.add_by_trial(key=preparation.unit_keys("crossing", node_of, within))
    channels.every_step("forget", "crowd = 0", "after_thresholds", _COUNT)
    ranks = _add_ranks(ears, channels, probes, preparation.copies)
    for k in range(ranks):
        heard = f"int(keyed_uniform(key, t_in_timesteps*{ranks} + {k}) < chance{k})"
        ears.on_spikes(f"hear{k}", group, f"crowd{k} += {heard}", _HEAR)
    return channels, node_of, [channels]


def _sorted_units(
    preparation: Preparation, probes: Probes, ears: Block, group: NeuronGroup, name: str
) -> tuple[Block, Integers, list[BrianObject]]:
    channels = Block(f"{name}_channels", preparation.copies * probes.hears.shape[1], ears.clock)
    channels.add(crowd=0, risk=0.0, fading=math.exp(-float(ears.clock.dt_) / COLLISION_TIME))
    code = f"risk = clip(risk + crowd, 0, {COLLISION})*fading\ncrowd = 0"
    channels.every_step("forget", code, "after_thresholds", _COUNT)
    units = Block(f"{name}_units", len(group), ears.clock, threshold="kept > 0", reset="kept = 0")
    units.add(kept=0)
    _add_ranks(ears, channels, probes, preparation.copies)
    ears.variables.add_reference("risk", channels, index="crowd0_index")
    ears.link(units, None, kept="kept")
    heard = "keyed_uniform(key, 2*t_in_timesteps) < chance0"
    ears.on_spikes("hear", group, f"crowd0 += int({heard})", _HEAR)
    # Of two spikes in one step, each is the later half of the time.
    spared = f"keyed_uniform(key, 2*t_in_timesteps + 1) >= risk + {COLLISION / 2}*(crowd0 - 1)"
    ears.on_spikes("judge", group, f"kept = int({heard} and {spared})", _JUDGE)
    return units, preparation.node_of(probes.tissue), [channels, units]


def _add_ranks(ears: Block, channels: Block, probes: Probes, copies: int) -> int:
    """Link each neuron's k-th channel as `crowd{k}`, with its `chance{k}`; give the most ranks."""
    hears = probes.hears
    counts, offsets = np.diff(hears.indptr), np.arange(copies)[:, None] * hears.shape[1]
    for k in range(counts.max()):
        entry = np.where(k < counts, hears.indptr[:-1] + k, 0)
        ears.add(**{f"chance{k}": np.tile(hears.data[entry] * (k < counts), copies)})
        ears.link(channels, offsets + hears.indices[entry], **{f"crowd{k}": "crowd"})
    return int(counts.max())
