"""The evidence for synapses, from the sharp onset that they give a correlogram.

A correlogram is a smooth background, which absorbs common drive, and perhaps a synapse, which sets
in 0.5 to 10 ms after the presynaptic spike. How rough the backgrounds are, and which delays and
shapes the synapses have, is learnt from all pairs together.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.spikes.artefacts import Centres, shared_spikes, side_effects
from clinc.identify.estimators.spikes.bursts import Bursts
from clinc.identify.estimators.spikes.coincidences import Correlograms, Lags, chunks
from clinc.identify.estimators.spikes.synapse_shapes import (
    BACKGROUND_PRIOR,
    ONSETS,
    SHAPE_PRIOR,
    Likelihoods,
    ScaledCounts,
    Shapes,
)

_LEARNING_PAIRS, _ROUNDS = 4000, 15
_PRIOR_PAIRS = 5  # the weight, in pairs, of the priors over backgrounds and over shapes
_MANY_PAIRS = 250
_FIRST_SHARE = 0.05  # of pairs with a synapse, from which the learning starts

_shapes_for = lru_cache(maxsize=1)(Shapes)


@dataclass(frozen=True)
class _Prior:
    """How many pairs have each background and each shape, and the share that have a synapse."""

    backgrounds: Floats
    shapes: Floats
    share: float


def correlogram_evidence(
    found: Correlograms,
    bursts: Bursts,
    pre: Integers,
    post: Integers,
    centres: Centres,
    report: Report,
) -> tuple[pd.DataFrame, float]:
    """A row for each pair, and the share of pairs that have a synapse.

    `score` is the log of the Bayes factor for a synapse, `weight` the spikes that one presynaptic
    spike adds, `error` its standard error and `delay` the onset. `shared` is the spikes of `post`
    that an artefact at the centre adds to one of `pre`. A pair that never fired in one recording
    scores 0, and has NaN for the rest.
    """
    score, (weight, error, delay, shared) = np.zeros(len(pre)), np.full((4, len(pre)), np.nan)
    triggers, model = found.triggers[pre, post], _shapes_for(found.lags)
    tested = np.flatnonzero(triggers)

    def observe(pairs: Integers) -> tuple[ScaledCounts, Floats]:
        """Scaled to the variance of Poisson counts; and what each stands for, per trigger."""
        a, b, centre = pre[pairs], post[pairs], centres[pairs]
        raw, scale = found.counts[a, b], bursts.dispersion[a, b, None]
        flat = _flat(raw, centre, found.lags)
        effects = side_effects(found, bursts, a, b, centre)
        terms = bursts.whitened(np.concatenate([(raw - flat)[:, None], effects], axis=1), a, b)
        counts = (flat + terms[:, 0]).clip(0)
        effects = np.concatenate([terms[:, 1:], bursts.echoes(terms[:, 0], a, b)], axis=1)
        scale = scale * model.misfit(counts / scale, centre, terms[:, 1:] / scale[:, None])[:, None]
        observed = ScaledCounts(counts / scale, centre, effects / scale[:, None])
        return observed, scale[:, 0] / triggers[pairs]

    taught = np.random.default_rng(0).permutation(tested)[:_LEARNING_PAIRS]
    lessons = [model.evidence(observe(part)[0]) for part in chunks(taught)]
    prior, own_backgrounds, own_shapes = _learnt(lessons)
    # A pair must not vouch for itself, and its reverse shows the same background.
    lesson = np.full(found.triggers.shape, -1)
    lesson[pre[taught], post[taught]] = np.arange(len(taught))
    for pairs in chunks(tested):
        observed, worth = observe(pairs)
        own, reverse = lesson[pre[pairs], post[pairs]], lesson[post[pairs], pre[pairs]]
        backgrounds = prior.backgrounds - own_backgrounds[own] - own_backgrounds[reverse]
        score[pairs], joint = _weighed(
            model.evidence(observed), backgrounds, prior.shapes - own_shapes[own]
        )
        best = np.unravel_index(joint.reshape(len(pairs), -1).argmax(axis=1), joint.shape[1:])
        centre = shared_spikes(observed.counts, observed.centres, found.lags)
        flat = _flat(observed.counts, observed.centres, found.lags)
        single = flat + bursts.single(observed.counts - flat, pre[pairs])
        alone = ScaledCounts(single.clip(0), observed.centres, observed.effects)
        weight[pairs], error[pairs] = model.excess(alone, *best) * worth[None]
        delay[pairs], shared[pairs] = joint.sum(axis=1) @ ONSETS, centre.sum(axis=1) * worth
        report(pairs[-1] / len(pre))
    shared[centres.mirrored == 0] = 0
    columns = {"score": score, "weight": weight, "error": error, "delay": delay, "shared": shared}
    return pd.DataFrame({"pre": pre, "post": post, **columns}), prior.share


def _flat(counts: Floats, centres: Centres, lags: Lags) -> Floats:
    """The baseline, with whatever lies at the centre."""
    return lags.baseline(counts)[:, None] * lags.widths + shared_spikes(counts, centres, lags)


def _learnt(lessons: list[Likelihoods]) -> tuple[_Prior, Floats, Floats]:
    """Empirical Bayes, by expectation maximisation; and what each pair added, then a row of 0."""
    prior = _Prior(BACKGROUND_PRIOR, SHAPE_PRIOR, _FIRST_SHARE)
    nothing = np.zeros((1, len(BACKGROUND_PRIOR))), np.zeros((1, len(ONSETS)))
    # Among many pairs, a background that no other pair shows must still be possible in one.
    floor = min(sum(len(lesson.without) for lesson in lessons) / _MANY_PAIRS, 1)
    for _ in range(_ROUNDS):
        parts = *(_memberships(lesson, prior) for lesson in lessons), nothing
        backgrounds, shapes = map(np.concatenate, zip(*parts, strict=True))
        prior = _Prior(
            backgrounds.sum(axis=0) + _PRIOR_PAIRS * BACKGROUND_PRIOR + floor,
            shapes.sum(axis=0) + _PRIOR_PAIRS * SHAPE_PRIOR,
            (shapes.sum() + 1) / (len(shapes) + 1),  # Laplace's rule; one row is no pair
        )
    return prior, backgrounds, shapes


def _memberships(evidence: Likelihoods, prior: _Prior) -> tuple[Floats, Floats]:
    """Each pair's probability of each background, and of a synapse of each shape."""
    shapes = (prior.share * prior.shapes / prior.shapes.sum()).astype(np.float32)
    either = (1 - prior.share) * np.exp(evidence.without) + evidence.under @ shapes
    either *= prior.backgrounds
    total = either.sum(axis=1, keepdims=True)
    return either / total, prior.backgrounds.astype(np.float32) @ evidence.under * shapes / total


def _weighed(evidence: Likelihoods, backgrounds: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """log B; and given a synapse, the probability of each background and shape."""
    shapes = (shapes / shapes.sum(axis=1, keepdims=True)).astype(np.float32)
    joint = evidence.under * shapes[:, None] * backgrounds[..., None].astype(np.float32)
    total = joint.sum(axis=(1, 2))
    score = np.log(total) - logsumexp(evidence.without, axis=1, b=backgrounds)
    return score, joint / total[:, None, None]
