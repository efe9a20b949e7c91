"""Interventions of one kind as one block: a row for each copy and intervention."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.nodes import positions
from clinc._base.units import Floats, Integers, Time
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop, signal_of, window
from clinc.experiment.signals import Gaussian, Pulse, Waveform, average
from clinc.simulation import noise
from clinc.simulation.blocks import Block

SLOT = "before_start"  # before monitors, so that they see this step's stimulus
NEVER = 2**62
WINDOW = "on = int(t_in_timesteps >= first_step and t_in_timesteps < last_step)\n"


@dataclass(frozen=True)
class Preparation:
    """What interventions need to know about the nodes. Arrays hold one value a node.

    Groups hold `copies` of the circuit: one for each trial, or one that runs the trials in turn.
    `origins` has the seed and the name that key each node's noise.
    """

    origins: Mapping[str, tuple[int, str]]
    trials: Integers
    copies: int
    spiking: bool
    resting: Floats
    gain: Floats
    rate_filter: Floats
    measurement_sigma: Floats

    def columns(self, nodes: Sequence[str]) -> Integers:
        """Where these nodes lie in one copy."""
        return positions(nodes, list(self.origins))

    def rows(self, nodes: Sequence[str]) -> Integers:
        """Where these nodes lie in a group, as ``[copy, node]``."""
        return np.arange(self.copies)[:, None] * len(self.origins) + self.columns(nodes)

    def keys(self, purposes: Sequence[str], nodes: Sequence[str]) -> Integers:
        """Noise keys as ``[trial, entry]``, for entries with a purpose and a node."""
        return noise.stream_keys(self._streams(purposes, nodes), self.trials)

    def node_keys(self, purpose: str) -> Integers:
        """Noise keys as ``[trial, node]``."""
        return self.keys([purpose] * len(self.origins), list(self.origins))

    def unit_keys(self, purpose: str, node_of: Integers, within: Integers) -> Integers:
        """Noise keys as ``[trial, neuron]``. `within` numbers the neurons of each node."""
        streams = self._streams([purpose] * len(self.origins), list(self.origins))
        first = slice(len(node_of) // self.copies)
        return noise.stream_keys(streams[node_of[first]], self.trials, within[first])

    def _streams(self, purposes: Sequence[str], nodes: Sequence[str]) -> Integers:
        pairs = zip(purposes, map(self.origins.__getitem__, nodes), strict=True)
        return noise.streams((seed, purpose, name) for purpose, (seed, name) in pairs)


class Channels:
    """A block wired to different nodes, with the code that all interventions start with.

    That code defines ``on`` (0 or 1), ``elapsed`` (steps since the start) and, after
    `add_signal`, ``signal``.
    """

    def __init__(
        self,
        name: str,
        nodes: Block,
        preparation: Preparation,
        items: Sequence[Intervention],
        sites: Sequence[str],
    ) -> None:
        self.preparation, self.items, self.sites = preparation, items, sites
        self.columns = preparation.columns(sites)
        self.dt = float(nodes.clock.dt_)
        self.block = Block(name, preparation.copies * len(sites), nodes.clock)
        shared = ("activity", "stimulus", "target", "gamma")
        self.block.link(nodes, preparation.rows(sites), **{name: name for name in shared})
        starts, stops = zip(*map(window, items), strict=True)
        self.add(first_step=self.steps(starts), last_step=self.steps(stops))
        self.code = WINDOW + "elapsed = on*(t_in_timesteps - first_step)\n"

    def add(self, **columns: ArrayLike) -> None:
        """Add variables from one value an intervention."""
        shape = (self.preparation.copies, len(self.sites))
        self.block.add(**{name: np.broadcast_to(values, shape) for name, values in columns.items()})

    def steps(self, times: Sequence[Time | None], absent: int = 1) -> Integers:
        """Times as counts of steps, with `absent` for None."""
        counts = [absent if time is None else min(float(time) / self.dt, NEVER) for time in times]
        return np.array([round(count) for count in counts], dtype=np.int64)

    def add_signal(self, purposes: Sequence[str], order: int) -> None:
        """Define ``signal``: the current or target of each intervention."""
        items = [item for item in self.items if isinstance(item, OpenLoop | ClosedLoop)]
        signals: list[Any] = [signal_of(item) for item in items]
        match signals[0]:
            case Gaussian():
                resting = self.preparation.resting[self.columns] * isinstance(items[0], ClosedLoop)
                self.add(
                    level=list(map(average, signals, resting)),
                    deviation=np.sqrt([signal.variance for signal in signals]),
                    hold=self.steps([signal.hold for signal in signals]),
                )
                self.block.add_by_trial(key=self.preparation.keys(purposes, self.sites))
                self.code += "held = keyed_normal(key, elapsed // hold)\n"
                self.code += "signal = level + deviation*held\n"
            case Pulse():
                self.add(
                    level=[signal.baseline for signal in signals],
                    amplitude=[signal.amplitude for signal in signals],
                    width=self.steps([signal.width for signal in signals]),
                    cycle=self.steps([signal.period for signal in signals], absent=NEVER),
                )
                self.code += "signal = level + amplitude*int(elapsed % cycle < width)\n"
            case Waveform():
                self._add_waveforms(signals, order)

    def _add_waveforms(self, signals: Sequence[Waveform], order: int) -> None:
        values = np.concatenate([signal.values.ravel() for signal in signals])
        # Rounded up to a power of two, so that most changes of length reuse the build.
        table = Block(f"{self.block.name}_table", 1 << len(values).bit_length(), self.block.clock)
        table.add(entry=np.pad(values, (0, len(table) - len(values))))
        rows, lengths = np.array([signal.values.shape for signal in signals]).T
        starts = np.cumsum(rows * lengths) - rows * lengths
        self.add(length=lengths, hold=self.steps([signal.hold for signal in signals]))
        self.block.add_by_trial(origin=starts + self.preparation.trials[:, None] % rows * lengths)
        self.block.link(table, np.zeros(len(self.block), dtype=int), signal="entry")
        self.block.contained_objects.append(table)
        seek = "signal_index = origin + (elapsed // hold) % length"
        self.block.every_step("seek", self.code + seek, SLOT, order - 1)
