"""The strongly connected components of a system's variables.

Links between components move no root, whatever their delays. Leaving them out also removes the
Jordan blocks of feedforward chains.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from clinc._base.units import Floats, Integers
from clinc.models import LinearSystem
from clinc.theory.roots.balance import log_units
from clinc.theory.solve import components

MAX_DENSE_NODES = 1500


class LoneVariables(NamedTuple):
    """Variables that are components by themselves: ẋ = (coupling − leak)·x."""

    members: Integers
    coupling: Floats
    leak: Floats


@dataclass(frozen=True, eq=False)
class Component:
    """ẋ[post] = −leak·x[post] + Σ coupling·x[pre](t − delay), in units of exp(`log_unit`).

    The terms that are `wired` come from links, and the others from within a cell.
    """

    members: Integers
    post: Integers
    pre: Integers
    coupling: Floats
    delay: Floats
    wired: np.ndarray
    leak: Floats
    log_unit: Floats

    def __len__(self) -> int:
        return len(self.members)

    @property
    def shift(self) -> float:
        """The least leak. Adding it to the diagonal keeps weak weights from being rounded away."""
        return float(self.leak.min())

    @property
    def excitatory(self) -> bool:
        """Whether the only inhibition is prompt and onto itself. The slowest mode is then real."""
        return bool(np.all(self.coupling[(self.post != self.pre) | (self.delay > 0)] >= 0))

    def dense(self) -> Floats:
        """The matrix plus `shift`, without delays."""
        matrix = np.diag(self.shift - self.leak)
        np.add.at(matrix, (self.post, self.pre), self.coupling)
        return matrix

    def csr(self) -> sparse.csr_array:
        """The same, stored sparsely."""
        ends = self.post.astype(np.int32), self.pre.astype(np.int32)
        coupling = sparse.csr_array((self.coupling, ends), shape=(len(self), len(self)))
        return (coupling + sparse.diags_array(self.shift - self.leak)).tocsr()

    def balanced(self) -> Self:
        """The same equations, in the units that make the couplings smallest."""
        apart = self.post != self.pre
        if not apart.any():
            return self
        change = log_units(self.post[apart], self.pre[apart], self.coupling[apart], len(self))
        coupling = self.coupling * np.exp(change[self.pre] - change[self.post])
        return replace(self, coupling=coupling, log_unit=self.log_unit + change)


def split(system: LinearSystem) -> tuple[LoneVariables, list[Component]]:
    """The variables that are in no loop but an undelayed one onto themselves, and the rest."""
    post, pre, coupling, delay, wired = _terms(system)
    leak = -system.equations[0].diagonal()
    label = components(sparse.csr_array((np.abs(coupling), (post, pre)), shape=(len(leak),) * 2))
    inside = np.flatnonzero(label[post] == label[pre])
    inside = inside[np.argsort(label[post[inside]], kind="stable")]
    order, sizes = np.argsort(label, kind="stable"), np.bincount(label)
    first_member = np.append(0, np.cumsum(sizes))
    first_term = np.searchsorted(label[post[inside]], np.arange(len(sizes) + 1))
    local = np.argsort(order) - first_member[label]
    looped = sizes > 1
    looped[label[post[inside[delay[inside] > 0]]]] = True
    found = []
    spans = zip(pairwise(first_member), pairwise(first_term), looped, strict=True)
    for (start, stop), own, is_looped in spans:
        if is_looped:
            members, k = order[start:stop], inside[slice(*own)]
            terms = local[post[k]], local[pre[k]], coupling[k], delay[k], wired[k]
            found.append(Component(members, *terms, leak[members], np.zeros(stop - start)))
    lone, onto_itself = np.flatnonzero(~looped[label]), post == pre
    own_coupling = np.bincount(post[onto_itself], coupling[onto_itself], len(leak))
    return LoneVariables(lone, own_coupling[lone], leak[lone]), [each.balanced() for each in found]


def _terms(system: LinearSystem) -> list[np.ndarray]:
    """Post, pre, coupling, delay and whether it is wired, of every term but the leaks."""
    (own, entry), late = system.equations, system.delay > 0
    within = (own - sparse.diags_array(own.diagonal())).tocoo()
    ends = system.post[~late], system.pre[~late]
    prompt = (entry @ sparse.csr_array((system.weight[~late], ends), (len(system),) * 2)).tocoo()
    driven = entry.tocsc()[:, system.post[late]].tocoo()
    link = np.flatnonzero(late)[driven.col]
    kinds = [
        (within.row, within.col, within.data, 0.0, False),
        (prompt.row, prompt.col, prompt.data, 0.0, True),
        (driven.row, system.pre[link], driven.data * system.weight[link], system.delay[link], True),
    ]
    rows = [np.broadcast_arrays(*kind) for kind in kinds]
    columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
    return [column[columns[2] != 0] for column in columns]
