"""Evidence over all recordings and readings of them, with ties and a test of fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import special

from clinc._base.errors import ClincError
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.evidence import Evidence, evidence
from clinc.identify.bayes.kernels import KERNELS
from clinc.identify.bayes.likelihood import Term
from clinc.identify.bayes.model import Model
from clinc.identify.bayes.moments import Statistics
from clinc.identify.patterns import Booleans, Graphs

FIT_LEVEL = 1e-3
_MOST_WORK = 2**25  # unknowns × entries of a recording's covariances, which sets the time
_LEAK_PRIOR = {False: 0.05, True: 0.5}  # of a stated ideal control; with time, it seldom is ideal
_TIE_WINDOW = 20.0  # in log evidence
_TIE_DISTANCE, _TIE_RANK = 0.5, 0.4  # in standard errors, and in parameters

Reading: TypeAlias = tuple[float, Evidence]  # the log prior of a model, and what it finds


@dataclass(frozen=True)
class Weighing:
    """Each hypothesis's log evidence and p-value, and the first of those that it is tied with.

    `shared` is False if the recordings had to be fitted one by one. `joint` is the fit of all of
    them together, from which new experiments are predicted.
    """

    log: Floats
    fit: Floats
    fits: bool
    tie: Integers
    shared: bool
    joint: Evidence


def weigh(groups: Sequence[Statistics], graphs: Graphs, log_prior: Floats) -> Weighing:
    """Fit each group jointly; if no hypothesis fits that way, try each recording on its own."""
    for data in groups:
        _require_small(data, graphs.edges)
    together = [_readings(data, graphs, log_prior) for data in groups]
    joint = max(together[-1], key=lambda reading: reading[0] + reading[1].log.max())[1]
    found = _combined(together, log_prior, joint, shared=True)
    if found.fits or all(len(data.moments) == 1 for data in groups):
        return found
    alone = [replace(data, moments=(moments,)) for data in groups for moments in data.moments]
    parts = [_readings(data, graphs, log_prior) for data in alone]
    apart = _combined(parts, log_prior, joint, shared=False)
    return apart if apart.fits else found


def _readings(data: Statistics, graphs: Graphs, log_prior: Floats) -> list[Reading]:
    """Each way to read the conditions."""
    doubt = _LEAK_PRIOR[bool(data.span)] * any(m.roles.stated.any() for m in data.moments)
    edges = graphs.edges & ~np.eye(len(graphs.nodes), dtype=bool)  # a self-loop only rescales
    # An arrow alone leaves the sign open, unless another hypothesis has that edge inhibit.
    signs = graphs.signs * ((graphs.signs > 0).any(axis=0) & (graphs.signs < 0).any(axis=0))
    with progress_bar("Weighing the hypotheses") as report:
        return [
            (np.log(prior), evidence(Model(data, edges, leaky), signs, log_prior, report))
            for leaky, prior in ((False, 1 - doubt), (True, doubt))
            if prior
        ]


def _combined(
    parts: Sequence[Sequence[Reading]], log_prior: Floats, joint: Evidence, shared: bool
) -> Weighing:
    """Multiply the evidence of independent parts, each averaged over its readings."""
    count = len(log_prior)
    log, signed, deviance, freedom, rank = np.zeros((5, count))
    residuals, terms = [], [term for readings in parts for term in readings[0][1].model.terms]
    for readings in parts:
        logs = np.array([prior + found.log for prior, found in readings])
        log += np.logaddexp.reduce(logs)
        best = logs.argmax(axis=0), np.arange(count)
        signed += np.array([found.signed for _, found in readings])[best]
        deviance += np.array([found.deviance for _, found in readings])[best]
        freedom += np.array([found.freedom for _, found in readings])[best]
        rank += np.array([found.rank for _, found in readings])[best]
        residuals.append(np.array([found.residual for _, found in readings])[best])
    dimensions = sum(term.dimensions for term in terms)
    deviance *= dimensions / sum(map(_expected_deviance, terms))
    fit = special.chdtrc(
        (dimensions - freedom).clip(1), (deviance - 2 * signed.clip(max=0)).clip(0)
    )
    tie = _ties(log + signed + log_prior, np.column_stack([*residuals, signed]), rank)
    log += signed
    for first in np.flatnonzero(np.bincount(tie) > 1):
        log[tie == first] = special.logsumexp(log[tie == first]) - np.log(np.sum(tie == first))
    fits = bool(fit[np.isfinite(log_prior)].max() >= FIT_LEVEL)
    return Weighing(log, fit, fits, tie, shared, joint)


def _ties(log: Floats, residual: Floats, rank: Floats) -> Integers:
    """Group the hypotheses that reach the same fit with the same number of free parameters.

    Their evidence differs only through the prior on the weights, which is no reason to choose.
    A disputed sign counts as one more residual.
    """
    tie = np.arange(len(log))
    left = np.argsort(-log, kind="stable")[: np.sum(log > log.max() - _TIE_WINDOW)]
    while left.size:
        same = np.abs(rank[left] - rank[left[0]]) < _TIE_RANK
        distances = np.linalg.norm(residual[left[same]] - residual[left[0]], axis=1)
        same[same] = distances < _TIE_DISTANCE
        tie[left[same]], left = left[0], left[~same]
    return tie


def _expected_deviance(term: Term) -> float:
    """The mean deviance of the true covariance, which exceeds χ²'s when samples are few."""
    counts, given = term.moments.counts[:, None], len(term.moments.roles.inputs)
    lost = np.arange(given, term.ridge.shape[1]) * (2 if term.moments.spectral else 1)
    return float(np.sum(counts * (np.log(counts / 2) - special.digamma((counts - lost) / 2))))


def _require_small(data: Statistics, edges: Booleans) -> None:
    nodes, links, bands = edges.shape[1], edges.any(axis=0).sum(), len(data.moments[0].counts)
    unknowns = links * (KERNELS if data.span else 1) + nodes * bands
    if unknowns * max(bands * nodes**2, unknowns) > _MOST_WORK:
        raise ClincError(
            f"A posterior over {links} edges among {nodes} nodes is too large; about 50 nodes are "
            "the limit for time series, and 200 otherwise. Take subcircuits, or use clinc infer."
        )
