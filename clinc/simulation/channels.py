"""Interventions of one kind as one block: a row for each copy, intervention and site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.nodes import positions
from clinc._base.units import Floats, Integers, Time, whole_steps
from clinc.experiment import noise
from clinc.experiment.controllers import Controller
from clinc.experiment.devices.apparatus import Apparatus, LoopScale
from clinc.experiment.devices.tissue import Tissue
from clinc.experiment.interventions import Intervention
from clinc.simulation.blocks import Block
from clinc.simulation.own_code import Statements, checked_statements

SLOT = "before_start"  # before monitors, so that they see this step's stimulus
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
    apparatus: Apparatus | None = None

    @property
    def read(self) -> str:
        """The hub's variable that controllers and the recorder see."""
        return "reading" if self.apparatus and self.apparatus.senses else "activity"

    @property
    def frame(self) -> Time | None:
        """The time for which that is held, if a sensor gives frames."""
        return self.apparatus.imager.frame if self.apparatus and self.apparatus.imager else None

    @property
    def counts(self) -> bool:
        """Whether it is one step's spikes, which mean little until they are averaged."""
        return self.spiking and self.frame is None

    @property
    def resting_reading(self) -> Floats:
        """Its value without input."""
        return self.apparatus.resting_reading if self.apparatus else self.resting

    def loop_scale(self, node: str, column: int, controller: Controller) -> LoopScale:
        """The gain and limits of the loop at a node, which lies at `column`."""
        if self.apparatus:
            return self.apparatus.loop_scale(node, controller)
        return LoopScale(self.gain[column], *(controller.limits or (None, None)))

    def node_of(self, tissue: Tissue) -> Integers:
        """The row of each neuron's node, through all copies."""
        return (np.arange(self.copies)[:, None] * len(self.origins) + tissue.node_of).ravel()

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
    ) -> None:
        self.preparation, self.items = preparation, [item for item in items for _ in item.sites]
        self.sites = sites = [node for item in items for node in item.sites]
        self.columns = preparation.columns(sites)
        self.dt = float(nodes.clock.dt_)
        self.block = Block(name, preparation.copies * len(sites), nodes.clock)
        shared = ("activity", "stimulus", "target", "gamma", preparation.read)
        self.block.link(nodes, preparation.rows(sites), **{name: name for name in shared})
        starts, stops = zip(*(item.window for item in self.items), strict=True)
        self.add(first_step=self.steps(starts), last_step=self.steps(stops))
        self.code = WINDOW + "elapsed = on*(t_in_timesteps - first_step)\n"

    def add(self, **columns: ArrayLike) -> None:
        """Add variables from one value a row."""
        shape = (self.preparation.copies, len(self.sites))
        self.block.add(**{name: np.broadcast_to(values, shape) for name, values in columns.items()})

    def steps(self, times: Sequence[Time | None]) -> Integers:
        """Times as counts of steps, with one step for None."""
        return np.array([1 if time is None else whole_steps(time, self.dt) for time in times])

    def add_own(self, values: Sequence[Mapping[str, float]], own: Statements) -> None:
        """Add the variables of a signal or controller, from one mapping a row."""
        for name in own.variables:
            column = np.array([each[name] for each in values])
            self.add(**{own.prefix + name: column.astype(float) if name in own.state else column})

    def add_signal(self, purposes: Sequence[str], order: int) -> None:
        """Define ``signal``: the current or target of each intervention."""
        signals = [item.signal for item in self.items if item.signal]
        first, preparation = self.items[0], self.preparation
        at_rest = preparation.resting_reading if first.controller else preparation.resting
        resting = at_rest[self.columns] * bool(first.controlled)
        values = [s.variables(self.dt, rest) for s, rest in zip(signals, resting, strict=True)]
        tables = [signal._table for signal in signals if signal._table is not None]
        given = {"elapsed": "elapsed", "key": "key", "time": "(elapsed*dt/second)"}
        own = checked_statements(
            signals[0], values[0], "own_", given, "column" if tables else "signal"
        )
        self.add_own(values, own)
        if "key" in own.given:
            self.block.add_by_trial(key=self.preparation.keys(purposes, self.sites))
        if tables:
            self._add_tables(tables, own.code, order)
        else:
            self.code += own.only_when("on") + "signal = own_signal\n"

    def _add_tables(self, tables: Sequence[Floats], seek: str, order: int) -> None:
        values = np.concatenate([table.ravel() for table in tables])
        # Rounded up to a power of two, so that most changes of length reuse the build.
        table = Block(f"{self.block.name}_table", 1 << len(values).bit_length(), self.block.clock)
        table.add(entry=np.pad(values, (0, len(table) - len(values))))
        rows, lengths = np.array([table.shape for table in tables]).T
        starts = np.cumsum(rows * lengths) - rows * lengths
        self.block.add_by_trial(origin=starts + self.preparation.trials[:, None] % rows * lengths)
        self.block.link(table, np.zeros(len(self.block), dtype=int), signal="entry")
        self.block.contained_objects.append(table)
        code = self.code + seek + "signal_index = origin + own_column"
        self.block.every_step("seek", code, SLOT, order - 1)
