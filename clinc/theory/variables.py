"""A linear system as equations between its variables: ẋ = A·x + B·Σ weight·x[pre](t − delay)."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from clinc._base.units import Floats, Integers
from clinc.models import LinearSystem


class Pace(NamedTuple):
    """Rates in 1/s: each cell's slowest and fastest, and a bound on any oscillation or growth."""

    slow: Floats
    fast: Floats
    swing: float

    @property
    def fastest(self) -> float:
        """The highest rate at which anything changes."""
        return max(float(self.fast.max()), self.swing)


def coupling(system: LinearSystem, s: complex = 0) -> sparse.csr_array:
    """What the links add to A, with their delays as e^{−s·delay}."""
    links = system.equations[1] @ system.links(s)
    links.resize(system.equations[0].shape)
    return links


def characteristic(system: LinearSystem, s: complex) -> sparse.csr_array:
    """s − A(s). It is singular at a mode, and its inverse carries an input to the variables."""
    own = system.equations[0]
    return (s * sparse.eye_array(own.shape[0]) - own - coupling(system, s)).tocsr()


def owners(system: LinearSystem) -> Integers:
    """The node to which each variable belongs. A hidden cell belongs to the node that it reads."""
    owner, hidden = np.arange(len(system)), system.post >= len(system.nodes)
    owner[len(system.nodes) :] = 0
    owner[system.post[hidden]] = system.pre[hidden]
    if system.first_order:
        return owner
    return np.append(owner, np.repeat(owner, [len(cell.equations[1]) - 1 for cell in system.cells]))


def pace(system: LinearSystem) -> Pace:
    """How fast the system changes, from its cells and the strength of its links."""
    slow = fast = 1 / system.each(lambda cell: cell.memory)
    drive, ringing = system.each(lambda cell: cell.peak / cell.reaction), 0.0
    if not system.first_order:
        poles = [np.linalg.eigvals(cell.equations[0]) for cell in system.cells]
        slow = np.minimum(slow, [-each.real.max() for each in poles])
        fast = np.array([np.abs(each).max() for each in poles])
        drive = np.maximum(drive, np.abs(system.equations[1].diagonal()))
        ringing = max(each.imag.max() for each in poles)
    ends, size = (system.post, system.pre), len(system.nodes)
    sizes, prompt = (
        sparse.csr_array((weight, ends), shape=(len(system),) * 2)
        for weight in (np.abs(system.weight), np.maximum(system.weight, 0) * (system.delay == 0))
    )
    # Links that are alike both ways and weaker than the leak only diffuse, as gap junctions do.
    mutual = prompt.minimum(prompt.T)
    if np.all(system.each(lambda cell: cell.peak) * mutual.sum(axis=1) < 1):
        sizes = sizes - mutual
    rates = sparse.diags_array(drive) @ sizes
    direct, hidden = rates[:size, :size], rates[:size, size:] @ rates[size:, :size]
    swing = direct.sum(axis=1).max() + np.sqrt(hidden.sum(axis=1).max())
    return Pace(slow, fast, float(max(swing, ringing)))
