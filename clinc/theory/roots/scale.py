"""The factor on all weights at which a circuit first loses stability."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from clinc._base.progress import progress_bar
from clinc.theory.roots.components import MAX_DENSE_NODES, Component, LoneVariables
from clinc.theory.roots.delays import slowest_roots
from clinc.theory.roots.eigen import Spectrum, spectrum

_SEARCHED = 1e6  # times the scale below which any signs would be stable
_SMALL = 100  # variables, up to which the search can afford fine steps


def critical_scale(
    lone: LoneVariables, spectra: Sequence[Spectrum], bound: sparse.csr_array
) -> float:
    """The least over all components. `bound` holds the most that each cell gains from another."""
    exciting = lone.coupling > 0
    least = float((lone.leak[exciting] / lone.coupling[exciting]).min(initial=math.inf))
    with progress_bar("Finding the critical scale") as report:
        for done, found in enumerate(spectra):
            block = found.block
            if block.wired.all() and np.ptp(block.leak) == 0 and not block.delay.any():
                least = min(least, _from_weights(found))
            elif block.wired.all() and block.excitatory:  # then no time has a say in stability
                weights = block.coupling / block.leak[block.post]
                equal = replace(block, coupling=weights, leak=np.ones(len(block)))
                least = min(least, _from_weights(spectrum(equal, 1)))
            elif block.wired.any():
                least = min(least, _search(block, 0.999 / _radius_bound(block, bound), least))
            report((done + 1) / len(spectra))
    return least


def _from_weights(found: Spectrum) -> float:
    """With one τ, λ = (sμ − 1)/τ for each eigenvalue μ of the weights."""
    largest = found.values.real.max()
    return float(found.block.shift / largest) if largest > 0 else math.inf


def _search(block: Component, safe: float, limit: float) -> float:
    """Step up from a scale that is surely stable until a mode grows, and then close in."""

    @cache
    def growth(scale: float) -> float:
        scaled = replace(block, coupling=np.where(block.wired, scale, 1) * block.coupling)
        if _SMALL < len(block) <= MAX_DENSE_NODES and not block.delay.any():
            # Eigenvectors would triple the cost.
            return float(np.linalg.eigvals(scaled.dense()).real.max() - block.shift)
        return float(slowest_roots(scaled, 1).eigenvalues.real.max())

    stable = safe
    while stable < min(limit, _SEARCHED * safe):
        fine = len(block) <= _SMALL and stable < 100 * safe
        trial = stable * (1.05 if fine else 2.0)
        if stable < 1 < trial:  # so that the answer cannot contradict the circuit as it is
            trial = 1.0
        if growth(trial) >= 0:
            return float(brentq(growth, stable, trial, xtol=1e-9 * stable))
        stable = trial
    return math.inf


def _radius_bound(block: Component, bound: sparse.csr_array) -> float:
    """An upper bound on the spectral radius of `bound` there, by Collatz and Wielandt."""
    cells = block.members[block.members < bound.shape[0]]
    links, vector = bound[cells][:, cells].tocoo(), np.ones(len(cells))
    size = links.data * np.exp(block.log_unit[links.col] - block.log_unit[links.row])
    for _ in range(30):
        image = np.bincount(links.row, size * vector[links.col], len(cells))
        radius = (image / vector).max()
        vector = (vector + image / radius) / 2
    return float(radius)
