"""One run of the classical Runge-Kutta method at a fixed step, for units or for modes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clinc._base.compiled import kernel
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import Floats
from clinc.circuit import edge_arrays
from clinc.reduction.codegen import FIRST, LANES, LAST, compiled_stage, rows_of
from clinc.reduction.network import Network
from clinc.reduction.wiring import EdgeProduct, edge_product

_UNBOUNDED = 1e12
_LOST_STEP = 0.07  # the gap of one step, relative to the state
_OVERHEAD = 40  # of a step, in variables
_WORK_BETWEEN_REPORTS = 10_000_000


class Units(NamedTuple):
    """What is stepped: a full network's units, or the one that stands for each mode."""

    network: Network
    coupling: str
    initial: list[list[Floats]]  # [variable][node]
    inputs: list[list[Floats]]  # [population][node], as are the next two
    weights: list[list[Floats]]
    scales: list[list[Floats]]

    @property
    def blocks(self) -> int:
        """The blocks that a node takes."""
        return math.ceil(max(len(one) for row in self.inputs for one in row) / LANES)

    @property
    def work(self) -> int:
        """Roughly, the cost of a step."""
        circuit = self.network.circuit
        variables = len(circuit) * self.blocks * LANES * len(self.initial)
        return variables + len(edge_arrays(circuit)[0]) + _OVERHEAD


class Clock(NamedTuple):
    """Samples from t = 0, `every` steps of `dt` apart."""

    dt: float
    every: int
    samples: int

    @property
    def steps(self) -> int:
        """The steps up to the last sample."""
        return (self.samples - 1) * self.every

    def finer(self, factor: int) -> "Clock":
        """The same samples, with a smaller step."""
        return Clock(self.dt / factor, self.every * factor, self.samples)


class Run(NamedTuple):
    """The samples of a run, up to its end or to where it diverged."""

    clock: Clock
    mean_fields: Floats  # [sample, node]
    unit_states: Floats  # [sample, node, unit], of the first variable; no units unless asked for
    diverged: float | None = None  # when, in s
    unbounded: bool = False  # the steps were accurate, and the solution itself grew


def run(units: Units, clock: Clock, tolerance: float, record_units: bool = False) -> Run:
    """Integrate until the end, or until the solution or its error is out of bounds.

    A step's gap (see `compiled_stage`) bounds its error. The mean gap may not exceed `tolerance`.
    """
    network, equations = units.network, units.network.model._parsed
    nodes, (dt, every, samples), steps = len(network.circuit), clock, clock.steps
    width = len(equations.signals) * (units.blocks * LANES if units.coupling == "same-mode" else 1)
    wiring, slots = edge_product(network.circuit, dt, steps, width)
    stage = compiled_stage(equations, units.coupling)
    packed, by_node = _packed(units), np.zeros((nodes, 1 + len(equations.means)))
    by_node[:, 0] = dt / network.tau
    parameters = np.array(list(network.model.parameters.values()), dtype=float)
    received, sent = np.zeros((2, nodes * width))
    arrays = packed, by_node, parameters, received
    stage(FIRST - 1, nodes, units.blocks, 0, 0, *(array.ctypes.data for array in (*arrays, sent)))
    ring = np.tile(sent, slots)

    fields = np.empty((samples, nodes))
    states = np.empty((samples, nodes, units.blocks * LANES * record_units))
    fields[0], states[0] = by_node[:, 1], packed[:, :, 0].reshape(nodes, -1)[:, : states.shape[2]]
    stride, allowance = max(1, _WORK_BETWEEN_REPORTS // units.work), tolerance * steps
    with progress_bar("Integrating") as report, compiling_shown():
        for start in range(0, steps, stride):
            stop = min(start + stride, steps)
            reached, allowance = _advance(
                stage, *arrays, ring, wiring, start, stop, every, allowance, fields, states
            )
            if reached < stop:
                kept = reached // every + 1
                return Run(clock, fields[:kept], states[:kept], (reached + 1) * dt, allowance >= 0)
            report(stop / steps)
    return Run(clock, fields, states)


def _packed(units: Units) -> Floats:
    """``[node, block, row, lane]``. Spare lanes repeat the last unit, and have no weight."""
    size, nodes = units.blocks * LANES, len(units.network.circuit)
    layout = rows_of(units.network.model._parsed, units.coupling)
    packed = _aligned((nodes, units.blocks, layout.size, LANES))

    def fill(start: int, values: Sequence[Sequence[Floats]], repeat: bool) -> None:
        padded = np.empty((nodes, size))
        for row, by_node in enumerate(values, start):
            for node, one in enumerate(by_node):
                padded[node, : len(one)], padded[node, len(one) :] = one, one[-1] * repeat
            packed[:, :, row] = padded.reshape(nodes, -1, LANES)

    for start in (layout.state, layout.trial, layout.total):
        fill(start, units.initial, repeat=True)
    fill(layout.input, units.inputs, repeat=True)
    fill(layout.weight, units.weights, repeat=False)
    if units.coupling != "derived":
        fill(layout.scale, units.scales, repeat=False)
        fill(layout.inverse_scale, [[1 / one for one in row] for row in units.scales], repeat=True)
    return packed


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An array that begins on a cache line, so that no block straddles two."""
    spare = np.empty(math.prod(shape) + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + math.prod(shape)].reshape(shape)


@kernel(nogil=True, error_model="numpy")
def _advance(
    stage: Any,
    units: Floats,
    by_node: Floats,
    parameters: Floats,
    received: Floats,
    ring: Floats,
    wiring: EdgeProduct,
    start: int,
    stop: int,
    every: int,
    allowance: float,
    fields: Floats,
    states: Floats,
) -> tuple[int, float]:
    """Take steps `start` to `stop`. Return the one that failed, or `stop`, and the allowance left.

    The allowance is for the sum of gaps, and is negative if a step was too inaccurate.
    """
    starts, offsets, weights = wiring
    reach, share = (0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
    nodes, blocks, size = units.shape[0], units.shape[1], len(received)
    present = (LAST + 1) * start * size % max(len(ring), 1)
    sample, since = start // every, start % every
    addresses = units.ctypes.data, by_node.ctypes.data, parameters.ctypes.data, received.ctypes.data
    ring_address, gap = ring.ctypes.data, 0.0
    for step in range(start, stop):
        for index in range(LAST + 1):
            for row in range(size):
                total = 0.0
                for edge in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                    total += weights[edge] * ring[present + offsets[edge]]  # negative wraps round
                received[row] = total
            present = present + size if present + size < len(ring) else 0
            sent = ring_address + np.uint64(ring.itemsize * present)
            gap = stage(index, nodes, blocks, reach[index], share[index], *addresses, sent)
        allowance -= gap
        if not (gap < _LOST_STEP and allowance >= 0):
            return step, -1.0
        for node in range(nodes):
            if abs(by_node[node, 1]) > _UNBOUNDED:
                return step, allowance
        since += 1
        if since == every:
            sample, since = sample + 1, 0
            for node in range(nodes):
                fields[sample, node] = by_node[node, 1]
                for unit in range(states.shape[2]):
                    states[sample, node, unit] = units[node, unit // LANES, 0, unit % LANES]
    return stop, allowance
