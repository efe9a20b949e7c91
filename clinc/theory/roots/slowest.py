"""The roots of a whole system in order, and the one verdict on its stability."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from clinc._base.errors import ClincError, UnstableCircuitError, note
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers
from clinc.circuit import Circuit
from clinc.experiment.protocol import checked_setup, note_ignored_gaps
from clinc.models import LinearSystem, NodeModel, linear_system
from clinc.models.conductances import WEAKEN, unrest
from clinc.models.gaussian import gap_load
from clinc.theory.roots.components import MAX_DENSE_NODES, Component, LoneVariables, split
from clinc.theory.roots.delays import TooManyDelaysError, slowest_roots, surely_decays
from clinc.theory.roots.eigen import ROUNDING, Spectrum
from clinc.theory.roots.scale import critical_scale
from clinc.theory.stability import describe_loop
from clinc.theory.variables import owners

_SLOWEST = 10


class Root(NamedTuple):
    """A mode within its component: the variables there, its vectors, and the log of their units."""

    members: Integers
    left: Floats
    right: Floats
    log_unit: Floats
    repeated: bool = False
    defective: bool = False


class RankedRoots:
    """The slowest roots of `system` by falling real part, with none missing between them."""

    def __init__(
        self,
        system: LinearSystem,
        lone: LoneVariables,
        spectra: Sequence[Spectrum],
        count: int | None,
    ) -> None:
        self.system, self._lone, self._spectra = system, lone.members, spectra
        own = lone.coupling - lone.leak
        self._own = np.where(np.abs(own) <= ROUNDING * lone.leak, 0, own).astype(complex)
        parts = [self._own, *(found.eigenvalues for found in spectra)]
        values, sizes = np.concatenate(parts), [len(part) for part in parts]
        # Past the last root found in a component, it may hold slower ones than the rest.
        known = [found.eigenvalues.real.min() for found in spectra if not found.complete]
        source = np.repeat(np.arange(-1, len(spectra)), sizes)
        order = np.lexsort((-values.imag, source, np.abs(values.imag), -values.real))
        order = order[values[order].real >= max(known, default=-math.inf)][:count]
        self._source = source[order]
        self.finite = not any(found.block.delay.any() for found in spectra)
        self._column = np.concatenate([np.arange(size) for size in sizes])[order]
        self.values, self.complete = values[order], len(order) == len(values) and not known
        self.errors = np.concatenate([0 * own, *(found.errors for found in spectra)])[order]

    def __getitem__(self, rank: int) -> Root:
        source, k = self._source[rank], self._column[rank]
        if source < 0:
            return Root(self._lone[[k]], np.ones(1), np.ones(1), np.zeros(1))
        found = self._spectra[source]
        vectors = found.left[:, k], found.right[:, k], found.block.log_unit
        return Root(found.block.members, *vectors, found.repeated[k], found.defective[k])

    def among(self, variables: Integers) -> Floats:
        """The known roots of the components that make up these variables."""
        flags = np.zeros(self.system.equations[0].shape[0], dtype=bool)
        flags[variables] = True
        values = [found.eigenvalues for found in self._spectra if flags[found.block.members[0]]]
        return np.concatenate([self._own[flags[self._lone]], *values])


class Roots:
    """The s at which s − A(s) is singular, found when they are first needed.

    `scalable` is the same system, written so that a factor on the weights multiplies its links and
    changes nothing else; None if there is no such form.
    """

    def __init__(self, system: LinearSystem, scalable: LinearSystem | None = None) -> None:
        self.system, self.scalable = system, scalable
        self._solved = system if scalable is None else scalable

    @cached_property
    def too_weak(self) -> bool:
        """Whether the links are too weak for growth, whatever their signs and delays."""
        return surely_decays(_bound(self.system))

    @cached_property
    def stable(self) -> bool:
        """Whether every mode decays."""
        return self.too_weak or bool(self.slowest(1).values[0].real < 0)

    @property
    def grows(self) -> bool:
        """Whether it is known not to be stable. If it is too large to tell, there is a note."""
        try:
            return not self.stable
        except ClincError as error:
            note(f"The circuit could not be checked for stability. {error}")
            return False

    @property
    def delays_ignored(self) -> bool:
        """Whether a result so far had to do without the delays."""
        return bool(self.system.delay.any() and not self._solved.delay.any())

    @cached_property
    def critical_scale(self) -> float:
        """The least factor on the links of `scalable` at which a mode stops decaying."""
        spectra = self._spectra
        try:
            return critical_scale(self._parts[0], spectra, _bound(self._solved))
        except TooManyDelaysError as error:
            note(f"{error} at larger weights, so the critical scale takes them as zero.")
            return Roots(_prompt(self._solved)).critical_scale

    def slowest(self, count: int | None) -> RankedRoots:
        """At most `count` roots. None is all of them, or 10 if they are too many."""
        spectra, (lone, parts) = self._spectra, self._parts
        if count is None and any(len(p) > MAX_DENSE_NODES or p.delay.any() for p in parts):
            count = _SLOWEST
        if count is not None and count > _SLOWEST:
            spectra = _spectra_of(parts, count)
        return RankedRoots(self._solved, lone, spectra, count)

    def require_stable(self, circuit: Circuit) -> None:
        """Name the mode that grows, and what to change."""
        if not self.grows:
            return
        found = self.slowest(1)
        root, nodes = found[0], self.system.nodes
        owner, size = owners(self.system)[root.members], np.abs(root.right)
        size = size * np.exp(root.log_unit - root.log_unit.max()) * (root.members < len(nodes))
        remedy = WEAKEN
        if self.scalable is not None:
            loop = describe_loop(circuit.subcircuit(nodes[k] for k in np.unique(owner)))
            remedy = f"{loop}. Scale the weights by less than {self.critical_scale:.6g}."
        involved = [nodes[k] for k in owner[size > size.max() / 3]]
        raise UnstableCircuitError(f"{unrest(found.values[0], involved)} {remedy}")

    @cached_property
    def _parts(self) -> tuple[LoneVariables, list[Component]]:
        return split(self._solved)

    @cached_property
    def _spectra(self) -> list[Spectrum]:
        try:
            return _spectra_of(self._parts[1], _SLOWEST)
        except TooManyDelaysError as error:
            note(
                f"{error}, so the modes take all delays as zero. A delay within a loop changes "
                "its modes and can make it unstable. Use circuit.with_delay(0) or --delay 0 to say "
                "so, or take a subcircuit."
            )
        self._solved = _prompt(self._solved)
        self._parts = split(self._solved)
        return _spectra_of(self._parts[1], _SLOWEST)


def roots_of(circuit: Circuit, model: NodeModel) -> Roots:
    """The roots of a circuit near its rest, if the model has time and a linear form."""
    model = checked_setup(circuit, model, ())[0]
    if not model._timed:
        raise ClincError(
            f"The {model.kind} model has no time, so it has no modes or responses. Use predict "
            "for its correlations, or the gaussian model."
        )
    system = linear_system(circuit, model)
    note_ignored_gaps(circuit, model)
    if model._has_synapses:  # the weights move its rest
        return Roots(system)
    if not (model._has_linear_gaps and (load := gap_load(circuit)).any()):
        return Roots(system, system)
    # The leak through gap junctions grows with the weights, so it becomes a link.
    each = np.arange(len(system))
    scalable = replace(
        system,
        cells=linear_system(Circuit(nodes=circuit.nodes), model).cells,
        post=np.append(system.post, each),
        pre=np.append(system.pre, each),
        weight=np.append(system.weight, -load),
        delay=np.append(system.delay, 0 * load),
    )
    return Roots(system, scalable)


def _prompt(system: LinearSystem) -> LinearSystem:
    return replace(system, delay=0 * system.delay)


def _bound(system: LinearSystem) -> sparse.csr_array:
    """The most that each cell gains from each other, at any frequency."""
    sizes = system.each(lambda cell: cell.peak)[system.post] * np.abs(system.weight)
    return sparse.csr_array((sizes, (system.post, system.pre)), shape=(len(system),) * 2)


def _spectra_of(parts: list[Component], count: int) -> list[Spectrum]:
    spectra = {}
    # A large component shows its own progress, and comes first since it may be refused.
    many = all(len(part) <= MAX_DENSE_NODES for part in parts)
    with progress_bar("Finding modes", many) as report:
        for part in sorted(parts, key=len, reverse=True):
            spectra[part] = slowest_roots(part, count)
            report(len(spectra) / len(parts))
    return [spectra[part] for part in parts]
