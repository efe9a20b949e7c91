"""The time course that all edges share, and the band of frequencies over which it describes them.

An edge is W(ω) = φ(ω)·(w + b·iω + c·iω·u(ω)), with φ = exp(−iωd)/(1 + iωτ). The terms in b and c
let its delay and time constant differ from d and τ, and vanish at ω = 0, where W is the weight w.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats

from clinc._base.units import Floats
from clinc.identify.estimators.equation import Equation, Solution

TERMS = 3
_WIDEST_PHASE = 6.0  # ω·(τ + d) at the top of the band
_EXPECTED_BEND = 0.5  # c/w, which is about the relative error in τ
_OCTAVES = 6  # from the narrowest band that is tried to the widest
_NARROWEST_FREEDOM = 12
_MISFIT_LEVEL = 0.002
_CLEAR_GAIN = 6.0  # in χ², for which two parameters are worth moving


@dataclass(frozen=True)
class Kernel:
    """A low-pass filter and a delay, in seconds, at the frequencies `omega` up to `top`."""

    omega: Floats
    tau: float = 0.0
    delay: float = 0.0
    top: float = np.inf

    @property
    def latency(self) -> float:
        """τ + d."""
        return self.tau + self.delay

    @cached_property
    def shape(self) -> Floats:
        """φ in each band, and zero above the top."""
        phi = np.exp(-1j * self.omega * self.delay) / (1 + 1j * self.omega * self.tau)
        return phi * (self.omega <= self.top)

    def basis(self, terms: int = TERMS) -> Floats:
        """``[function, band]``; independent samples need only the first."""
        slope = 1j * self.omega * self.latency
        bend = slope * slope / (1 + 1j * self.omega * max(self.tau, self.latency / 2))
        functions = self.shape * np.array([np.ones_like(slope), slope, bend])
        return functions[: terms if self.latency else 1]


def fits(equation: Equation, kernel: Kernel) -> tuple[Solution, Solution]:
    """With two terms, for a powerful test; and with three, for a weight whose interval covers.

    Broad priors on b and c, in proportion to the edge, steady them where data are few.
    """
    rough = equation.solve(kernel.basis(1))
    if not kernel.latency:
        return rough, rough
    precision = np.zeros((TERMS, len(equation.inputs)))
    precision[1] = equation.edges / (2 * np.abs(rough.coefficients) + 10 * rough.errors)[0] ** 2
    test = equation.solve(kernel.basis(2), precision[:2])
    size = np.abs(test.coefficients[0]) + test.errors[0]
    precision[-1] = equation.edges / (_EXPECTED_BEND * size) ** 2
    return test, equation.solve(kernel.basis(), precision)


def first_kernel(equations: Sequence[Equation], omega: Floats, usual: float) -> Kernel:
    """The kernel that best matches the responses, or one of latency `usual` if none stands out."""
    if len(omega) == 1:
        return Kernel(omega)
    shortest = 1 / omega[-1]
    latencies = np.geomspace(shortest, max(0.2 / omega[1], shortest), len(omega) // 2)
    kernels = [
        Kernel(omega, (1 - part) * latency, part * latency)
        for latency in (usual, *latencies)
        for part in (0.2, 0.6, 0.9)
    ]
    shapes = np.array([kernel.shape for kernel in kernels])
    scores = np.hstack([e.scores(shapes)[:, e.sites != e.post] for e in equations])
    totals = scores.sum(axis=1)
    # Choosing among shapes that all fit noise would raise the rate of false edges.
    real = totals.max() > stats.chi2.isf(0.01 / len(kernels), scores.shape[1])
    best = kernels[totals.argmax() if real else 0]
    return replace(best, top=max(_WIDEST_PHASE / best.latency, omega[1]))


def refined(equations: Sequence[Equation], kernel: Kernel) -> Kernel:
    """Fit τ and d to the direct edges; `first_kernel` also saw the slower, indirect paths."""
    fractions = np.array([0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0, 1.25]) * kernel.latency
    kernels = [kernel, *(replace(kernel, tau=t, delay=d) for t in fractions for d in fractions)]
    shapes, basis = np.array([item.shape for item in kernels]), kernel.basis()
    misfit = np.sum([equation.misfits(basis, shapes) for equation in equations], axis=0)
    return kernels[misfit.argmin()] if misfit[0] - misfit.min() > _CLEAR_GAIN else kernel


def widest_band(equations: Sequence[Equation], kernel: Kernel) -> Kernel:
    """Widen the band by octaves, until the edges differ too much for two terms to fit them.

    A misfit must show in two bands running: one false alarm would throw most of the data away.
    """
    highest = min(max(_WIDEST_PHASE / kernel.latency, kernel.omega[1]), kernel.omega[-1])
    chosen, alarm = None, None
    for top in highest * 2.0 ** np.arange(-_OCTAVES, 1):
        trial = replace(kernel, top=top)
        if top < highest and np.count_nonzero(trial.shape) <= TERMS:
            continue
        freedom = np.hstack([equation.freedom(trial.shape) for equation in equations])
        if top < highest and np.median(freedom) < _NARROWEST_FREEDOM:
            continue
        if not _bends(equations, trial, freedom):
            chosen, alarm = trial, None
        elif alarm:
            break
        else:
            alarm = trial
    return chosen or alarm or kernel


def _bends(equations: Sequence[Equation], kernel: Kernel, freedom: Floats) -> bool:
    """Whether the last term is needed, by the edges together or by any one of them."""
    basis = kernel.basis()
    solved = (equation.solve(basis) for equation in equations)
    ratios = np.hstack([fit.coefficients[-1] / fit.errors[-1] for fit in solved])
    edges = np.hstack([equation.edges for equation in equations])
    p = 2 * stats.t.sf(np.abs(ratios), np.maximum(freedom - TERMS, 1))[edges]
    together = stats.chi2.sf(stats.chi2.isf(p, 1).sum(), len(p))
    return bool(min(together, p.min() * len(p)) < _MISFIT_LEVEL)
