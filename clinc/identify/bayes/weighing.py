"""Evidence over all recordings and all that may be going on, with ties and a test of fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from clinc._base.errors import ClincError
from clinc._base.progress import progress_bar
from clinc._base.units import Floats, Integers
from clinc.identify.bayes.evidence import Evidence, evidence
from clinc.identify.bayes.kernels import KERNELS
from clinc.identify.bayes.likelihood import Term
from clinc.identify.bayes.model import Model, World
from clinc.identify.bayes.moments import Statistics
from clinc.identify.bayes.projection import Projection, project

FIT_LEVEL = 1e-3
MOST_DOUBTED_ODDS = 10.0  # that recordings in doubt can give one hypothesis over another
_MOST_UNLISTED_ODDS = 3.0  # and an unlisted circuit over the best of them
_STRAY_PRIOR = 0.05
_LEAK_PRIOR = {False: 0.05, True: 0.5}  # of a stated ideal control; with time, it seldom is ideal
_MOST_WORK = 2**25  # unknowns × entries of a recording's covariances, which sets the time
_PLAINER = 3.0  # the log odds by which unnamed input must do better, to count as needed
_TIE_WINDOW = 20.0  # in log evidence
_TIE_DISTANCE, _TIE_RANK = 0.5, 0.4  # in standard errors, and in parameters


class Part(NamedTuple):
    """Recordings that share their unknowns. If `doubted`, the model may not hold for them."""

    data: Statistics
    doubted: bool = False


class Reading(NamedTuple):
    """What is found in one world, and that world's log prior."""

    log_prior: float
    found: Evidence

    @property
    def log(self) -> Floats:
        """Its share of each hypothesis's evidence."""
        return self.log_prior + self.found.log + self.found.signed


@dataclass(frozen=True)
class Weighing:
    """Arrays by circuit, and the `readings` of each part.

    Attributes
    ----------
    log, plain, aimed : array
        The log evidence; its part without unnamed common input; and that without stray stimuli.
    fit : array
        The p-value.
    tie : array
        The first of the circuits that each is tied with.
    """

    log: Floats
    plain: Floats
    aimed: Floats
    fit: Floats
    fits: bool
    tie: Integers
    readings: list[list[Reading]]

    def needs_common(self, circuit: int) -> bool:
        """Whether that circuit is improbable without unnamed common input."""
        return bool(self.plain[circuit] - self.log[circuit] < -_PLAINER)


@dataclass(frozen=True)
class Scales:
    """The recordings, and the signs ``[hypothesis, post, pre]`` and prior of what is `listed`."""

    parts: Sequence[Part]
    listed: np.ndarray
    log_prior: Floats
    common_prior: float

    def weigh(self, unlisted: np.ndarray | None = None, beside: Weighing | None = None) -> Weighing:
        """The listed hypotheses; or other circuits, on the same scale as those."""
        signs = self.listed if unlisted is None else unlisted
        log_prior = self.log_prior if unlisted is None else np.zeros(len(signs))
        shown = [self._projected(signs, part.data) for part in self.parts]
        readings = [
            _readings(part.data, circuits, log_prior, self.common_prior)
            for part, circuits in zip(self.parts, shown, strict=True)
        ]
        totals = np.zeros((3, len(signs)))
        for k, (part, own) in enumerate(zip(self.parts, readings, strict=True)):
            shares = _shares(own)
            if part.doubted:
                best = _shares((beside.readings if beside else readings)[k])[0]
                odds = shares[0] - best[np.isfinite(self.log_prior)].max()
                odds = np.exp(odds.clip(max=np.log(_MOST_UNLISTED_ODDS)))
                shares = np.log(1 + (MOST_DOUBTED_ODDS - 1) * odds)
            totals += shares
        trusted = [own for part, own in zip(self.parts, readings, strict=True) if not part.doubted]
        fit = _p_values(trusted) if trusted else np.ones(len(signs))

        marks, rank = zip(*map(_marks, readings), strict=True)
        tie = _ties(totals[0] + log_prior, np.hstack(marks), np.sum(rank, axis=0))
        for first in np.flatnonzero(np.bincount(tie) > 1) if unlisted is None else ():
            tied = totals[0, tie == first]
            totals[:, tie == first] += special.logsumexp(tied) - np.log(len(tied)) - tied
        fits = bool(fit[np.isfinite(log_prior)].max() >= FIT_LEVEL)
        return Weighing(totals[0], totals[1], totals[2], fit, fits, tie, readings)

    def _projected(self, signs: np.ndarray, data: Statistics) -> Projection:
        """Among many nodes, common input is allowed only where it could pass for an edge."""
        circuits = project(signs, self.listed, data)
        if _work(data, circuits.named) > _MOST_WORK:
            raise ClincError(
                f"A posterior over {circuits.named.any(axis=0).sum()} edges among {signs.shape[1]} "
                "nodes is too large; about 50 nodes are the limit for time series, and 200 "
                "otherwise. Take subcircuits, or use clinc infer."
            )
        if allows_any_common_input(data):
            return circuits
        return replace(circuits, unnamed=circuits.unnamed & circuits.disputed)


def allows_any_common_input(data: Statistics) -> bool:
    """Whether there are few enough nodes to fit one for every pair: 8 with time, 20 without."""
    return len(data.seen) <= (8 if data.span else 20)


def _readings(
    data: Statistics, circuits: Projection, log_prior: Floats, common: float
) -> list[Reading]:
    """Each world that these recordings leave room for."""
    common *= not data.responses_only
    aimed = any((m.roles.kept[m.roles.inputs] == 1).any() for m in data.moments)
    stray = _STRAY_PRIOR * (aimed and allows_any_common_input(data))
    leaky = _LEAK_PRIOR[bool(data.span)] * any(m.roles.stated.any() for m in data.moments)
    worlds = {World(): 1 - common, World(common=True): common}
    worlds = {world: prior * (1 - stray) for world, prior in worlds.items()}
    worlds[World(common=bool(common), stray=True)] = stray
    worlds = {
        world._replace(leaky=leaks): prior * share
        for leaks, share in ((False, 1 - leaky), (True, leaky))
        for world, prior in worlds.items()
        if prior * share
    }
    found: list[Reading] = []
    with progress_bar("Weighing the hypotheses") as report:
        for k, (world, prior) in enumerate(worlds.items()):
            earlier = np.max([np.full(len(circuits), -np.inf), *(each.log for each in found)], 0)
            weighed = evidence(
                Model(data, circuits, world),
                log_prior,
                lambda done, k=k: report((k + done) / len(worlds)),  # type: ignore[misc]
                earlier - np.log(prior),
            )
            found.append(Reading(np.log(prior), weighed))
    return found


def _shares(readings: Sequence[Reading]) -> Floats:
    """The log evidence over all worlds, those without common input, and those without stray."""
    logs = np.array([reading.log for reading in readings])
    common, stray, _ = np.array([reading.found.model.world for reading in readings]).T
    return np.array([np.logaddexp.reduce(each) for each in (logs, logs[~common], logs[~stray])])


def _likeliest(readings: Sequence[Reading], name: str) -> Floats:
    """An attribute of `Evidence`, for each circuit from the world in which it does best."""
    best = np.argmax([reading.log for reading in readings], axis=0)
    return np.array([getattr(each.found, name) for each in readings])[best, np.arange(len(best))]


def _marks(readings: Sequence[Reading]) -> tuple[Floats, Floats]:
    """What circuits must share to be tied, and their ranks, in the plainest world that will do.

    Unnamed input can make up for any edge, so there the evidence must be alike as well.
    """
    logs = np.array([reading.log for reading in readings])
    unnamed = np.array([sum(reading.found.model.world[:2]) for reading in readings])
    chosen = np.argmax(logs + _PLAINER * (unnamed == 0)[:, None], axis=0)
    residual, signed, rank = (
        np.array([getattr(each.found, name) for each in readings])[chosen, np.arange(len(chosen))]
        for name in ("residual", "signed", "rank")
    )
    size = (unnamed[chosen] > 0) * logs.max(axis=0) / 2
    return np.column_stack([residual, signed, unnamed[chosen] > 0, size]), rank


def _p_values(parts: Sequence[Sequence[Reading]]) -> Floats:
    deviance, freedom, signed = (
        np.sum([_likeliest(readings, name) for readings in parts], axis=0)
        for name in ("deviance", "freedom", "signed")
    )
    terms = [term for readings in parts for term in readings[0].found.model.terms]
    dimensions = sum(term.dimensions for term in terms)
    deviance *= dimensions / sum(map(_expected_deviance, terms))
    excess = (deviance - 2 * signed.clip(max=0)).clip(0)
    return special.chdtrc((dimensions - freedom).clip(1), excess)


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
    moments = term.moments
    if moments.errors is not None:
        return term.dimensions
    counts, given = moments.counts[:, None], len(moments.roles.inputs)
    lost = np.arange(given, moments.covariance.shape[1]) * (2 if moments.spectral else 1)
    return float(np.sum(counts * (np.log(counts / 2) - special.digamma((counts - lost) / 2))))


def _work(data: Statistics, named: np.ndarray) -> int:
    nodes, links, bands = len(data.seen), named.any(axis=0).sum(), len(data.moments[0].counts)
    unknowns = links * (KERNELS if data.span else 1) + nodes * bands
    return int(unknowns * max(bands * nodes**2, unknowns))
