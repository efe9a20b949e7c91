"""The factor on all weights at which a circuit first loses stability."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from clinc._base.progress import progress_bar
from clinc.linear.blocks import MAX_DENSE_NODES, Block
from clinc.linear.eigen import Spectrum, spectrum

_SEARCHED = 1e6  # times the scale below which any signs would be stable
_SMALL = 100  # nodes, up to which the search can afford fine steps


def critical_scale(spectra: Sequence[Spectrum], self_weight: float) -> float:
    """The least over the blocks, and over lone nodes, whose largest self-loop is given."""
    least = 1 / self_weight if self_weight > 0 else math.inf
    with progress_bar("Finding the critical scale") as report:
        for done, found in enumerate(spectra):
            block = found.block
            if np.ptp(block.leak) == 0:
                least = min(least, _from_weights(found))
            elif block.excitatory:  # then the time constants have no say in stability
                weights = block.coupling / block.leak[block.post]
                equal = replace(block, coupling=weights, leak=np.ones(len(block)))
                least = min(least, _from_weights(spectrum(equal, 1)))
            else:
                least = min(least, _search(block, least))
            report((done + 1) / len(spectra))
    return least


def _from_weights(found: Spectrum) -> float:
    """With one τ, λ = (sμ − 1)/τ for each eigenvalue μ of the weights."""
    largest = found.values.real.max()
    return float(found.block.shift / largest) if largest > 0 else math.inf


def _search(block: Block, limit: float) -> float:
    """Step up from a scale that is surely stable until a mode grows, and then close in."""

    @cache
    def growth(scale: float) -> float:
        scaled = replace(block, coupling=scale * block.coupling)
        if _SMALL < len(block) <= MAX_DENSE_NODES:  # eigenvectors would triple the cost
            return float(np.linalg.eigvals(scaled.dense()).real.max() - block.shift)
        return float(spectrum(scaled, 1).eigenvalues.real.max())

    stable = safe = 0.999 / _radius_bound(block)
    while stable < min(limit, _SEARCHED * safe):
        fine = len(block) <= _SMALL and stable < 100 * safe
        trial = stable * (1.05 if fine else 2.0)
        if stable < 1 < trial:  # so that the answer cannot contradict the circuit as it is
            trial = 1.0
        if growth(trial) >= 0:
            return float(brentq(growth, stable, trial, xtol=1e-9 * stable))
        stable = trial
    return math.inf


def _radius_bound(block: Block) -> float:
    """An upper bound on the spectral radius of |W|, by Collatz and Wielandt's quotient."""
    size, vector = np.abs(block.coupling) / block.leak[block.post], np.ones(len(block))
    for _ in range(30):
        image = np.bincount(block.post, size * vector[block.pre], len(block))
        bound = (image / vector).max()
        vector = (vector + image / bound) / 2
    return float(bound)
