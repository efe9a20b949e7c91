"""Runge-Kutta steps of the graded network together with its tangent-linear equations.

The state is ``[column, variable]``: potentials and then gates, as deviations from rest. Column 0
is the trajectory, and every other column a small change on top of it. The Jacobian of each stage
is computed once, for all columns.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clinc._base.compiled import kernel
from clinc._base.units import Floats, Integers

_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_REACHES = np.array([0.5, 0.5, 1, 0])  # from the start of a step to the next stage


class GradedEquations(NamedTuple):
    """Eqs 6 and 7 about rest.

    `rows` and `columns` place the entries of the Jacobian: its diagonal, then each gap junction,
    each synapse and each gate's source. They are unsigned, which spares Numba a test for each.
    """

    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    total: Floats
    gap_rate: Floats
    push: Floats
    shunt: Floats  # γˢ where an opening synapse also loads its target, and otherwise zero
    nonlinear: NDArray[np.bool_]
    slope: Floats
    offset: Floats  # the argument of the sigmoid at rest
    rise: Floats
    decay: Floats
    activation: Floats
    prescribed: bool  # whether the drive is the trajectory's whole dV/dt, as from a recording


class Forcing(NamedTuple):
    """What moves the trajectory, and what sets the other columns going.

    That is either an impulse in the held `source` at the steps `starts`, or currents into `probed`.
    `drive` and `probes` are in mV/s, as ``[step, substep, driven node or column]``.
    """

    driven: Integers
    drive: Floats
    source: int  # −1 for none
    starts: Integers
    probed: Integers
    probes: Floats


@kernel(error_model="numpy")
def _evaluate(net: GradedEquations, state: Floats, slope: Floats, jacobian: Floats) -> None:
    """Fill in the undriven trajectory's derivative, and the entries of its Jacobian."""
    rows, columns, size, entry = net.rows, net.columns, len(net.total), len(state)
    for i in range(size):
        jacobian[i], slope[i] = -net.total[i], -net.total[i] * state[i]
    for rate in net.gap_rate:
        jacobian[entry] = rate
        slope[rows[entry]] += rate * state[columns[entry]]
        entry += 1
    for k in range(len(net.push)):
        post, opened = rows[entry], state[columns[entry]]
        push = jacobian[entry] = net.push[k] - net.shunt[k] * state[post]
        jacobian[post] -= net.shunt[k] * opened
        slope[post] += push * opened
        entry += 1
    for k in range(len(net.slope)):
        gate, voltage, whole = rows[entry], state[columns[entry]], net.nonlinear[k]
        phi = 1 / (1 + np.exp(-net.offset[k] - whole * net.slope[k] * voltage))
        opened = net.activation[k] + whole * state[gate]
        gain = net.rise[k] * net.slope[k] * phi * (1 - phi) * (1 - opened)
        rate = net.decay[k] + net.rise[k] * phi
        jacobian[entry], jacobian[gate] = gain, -rate
        linear = gain * voltage - rate * state[gate]
        slope[gate] = net.rise[k] * phi - rate * opened if whole else linear
        entry += 1
    for i in range(size * net.prescribed):
        slope[i] = 0


@kernel(error_model="numpy")
def advance(
    net: GradedEquations,
    forcing: Forcing,
    state: Floats,
    step: float,
    watched: Integers,
    values: Floats,
    means: Floats,
) -> None:
    """Take steps, filling ``[step, column, watched]`` with values at their starts and means."""
    rows, columns, size, parts = net.rows, net.columns, state.shape[1], forcing.drive.shape[1]
    driven, drive, source, starts, probed, probes = forcing
    stage, slope, total = np.zeros(size), np.zeros(size), np.zeros(size)
    jacobians, h, live = np.zeros((4, len(rows))), step / parts, 1
    for k in range(len(values)):
        while live <= len(starts) and starts[live - 1] <= k:
            if starts[live - 1] == k and source >= 0:  # the source's column of the Jacobian
                _evaluate(net, state[0], slope, jacobians[0])
                for entry in range(size, len(rows)):
                    if columns[entry] == source and rows[entry] != source:
                        state[live, rows[entry]] += jacobians[0, entry]
            live += 1
        for c in range(live):
            for w in range(len(watched)):
                values[k, c, w] = state[c, watched[w]]
        for part in range(parts):
            for c in range(live):
                for i in range(size):
                    stage[i] = total[i] = state[c, i]
                for order in range(4):
                    if c == 0:
                        _evaluate(net, stage, slope, jacobians[order])
                        for d in range(len(driven)):
                            slope[driven[d]] += drive[k, part, d]
                    else:
                        for entry in range(len(rows)):
                            slope[rows[entry]] += jacobians[order, entry] * stage[columns[entry]]
                        if source >= 0:
                            slope[source] = 0
                        else:
                            slope[probed[c - 1]] += probes[k, part, c - 1]
                    for w in range(len(watched)):
                        means[k, c, w] += _WEIGHTS[order] / parts * stage[watched[w]]
                    for i in range(size):
                        stage[i] = state[c, i] + h * _REACHES[order] * slope[i]
                        total[i] += h * _WEIGHTS[order] * slope[i]
                        slope[i] = 0
                for i in range(size):
                    state[c, i] = total[i]
