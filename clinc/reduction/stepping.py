"""One run of the classical Runge-Kutta method at a fixed step, for units or for modes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from clinc._base.compiled import kernel
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import Floats, Integers
from clinc.circuit import edge_arrays
from clinc.reduction.bases import Basis
from clinc.reduction.codegen import FIRST, LANES, LAST, compiled_stage, rows_of
from clinc.reduction.network import Network
from clinc.reduction.schedule import Schedule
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
    recorded: list[Basis]  # by node, the first population's; none in a full network
    described: dict[str, Any]  # for the recording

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


class Run(NamedTuple):
    """The samples of a run, up to its end or to where it diverged."""

    schedule: Schedule
    mean_fields: Floats  # [sample, node]
    unit_states: Floats  # [sample, node, unit], of the first variable; no units unless asked for
    diverged: float | None = None  # when, in s
    unbounded: bool = False  # the steps were accurate, and the solution itself grew


def run(units: Units, schedule: Schedule, tolerance: float, record_units: bool = False) -> Run:
    """Integrate until the end, or until the solution or its error is out of bounds.

    A step's gap (see `compiled_stage`) bounds its error. The mean gap may not exceed `tolerance`.
    """
    network, equations = units.network, units.network.model._parsed
    nodes, dt, every, steps = len(network.circuit), schedule.dt, schedule.every, schedule.steps
    width = len(equations.signals) * (units.blocks * LANES if units.coupling == "same-mode" else 1)
    wiring, slots = edge_product(network.circuit, dt, steps, width)
    stage = compiled_stage(equations, units.coupling)
    packed, by_node = _packed(units), np.zeros((nodes, 2 + len(equations.means)))
    by_node[:, 0] = dt / network.tau
    parameters = np.array(list(network.model.parameters.values()), dtype=float)
    received, sent = np.zeros((2, nodes * width))
    arrays = packed, by_node, parameters, received
    stage(FIRST - 1, nodes, units.blocks, 0, 0, *(array.ctypes.data for array in (*arrays, sent)))
    ring = np.tile(sent, slots)

    fields = np.empty((schedule.samples, nodes))
    states = np.empty((schedule.samples, nodes, units.blocks * LANES * record_units))
    fields[0], states[0] = by_node[:, 1], packed[:, :, 0].reshape(nodes, -1)[:, : states.shape[2]]
    inputs = ring, wiring, *schedule.changes(network.circuit.nodes)
    stride, allowance = max(1, _WORK_BETWEEN_REPORTS // units.work), tolerance * steps
    with progress_bar("Integrating") as report, compiling_shown():
        for start in range(0, steps, stride):
            stop = min(start + stride, steps)
            reached, allowance = _advance(
                stage, *arrays, *inputs, start, stop, every, allowance, fields, states
            )
            if reached < stop:
                kept, when = reached // every + 1, (reached + 1) * dt
                return Run(schedule, fields[:kept], states[:kept], when, allowance >= 0)
            report(stop / steps)
    return Run(schedule, fields, states)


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
    changes: Integers,
    currents: Floats,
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
    change = np.searchsorted(changes, start)
    for step in range(start, stop):
        if step == changes[change]:
            for node in range(nodes):
                by_node[node, -1] = currents[change, node]
            change += 1
            # The means, and what is sent, may depend on the input.
            sent = ring_address + np.uint64(ring.itemsize * present)
            stage(FIRST - 1, nodes, blocks, 0.0, 0.0, *addresses, sent)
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
