"""A test for synapses between spike trains, by the sharp onset that they give a correlogram."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp

from clinc._base.errors import ClincError, listing, note
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import Floats, number
from clinc.identify.estimators.coincidences import count_coincidences
from clinc.identify.estimators.synapse_shapes import BACKGROUNDS, ONSETS, Likelihoods, Shapes
from clinc.identify.inputs import all_nodes
from clinc.recording import Recording

_LEARNING_PAIRS, _CHUNK, _ROUNDS = 4000, 500, 15
_PRIOR_PAIRS = 5  # the weight, in pairs, of an even prior over backgrounds and over shapes
_PATH_SLACK = 2.5e-3  # s, between the delay of an edge and that of a path that mimics it
_P_MARGIN = 5  # between Poisson trains, 1/B overstates a p-value about eightfold
_PRIOR_SHARE = 0.05  # of pairs with a synapse; it has the weight of one synapse


@dataclass(frozen=True)
class _Prior:
    """How many pairs have each background and each shape, and the share that have a synapse."""

    backgrounds: Floats
    shapes: Floats
    share: float


def correlogram_test(
    recordings: Sequence[Recording], *, alpha: float = 0.05, progress: bool = True
) -> pd.DataFrame:
    """Test every ordered pair of spike trains for an excitatory or an inhibitory synapse.

    A correlogram is a smooth background, which absorbs common drive, and perhaps a synapse, which
    sets in sharply 0.5 to 10 ms after the presynaptic spike. How rough the backgrounds are, and
    which delays and shapes the synapses have, is learnt from all pairs together.

    Parameters
    ----------
    recordings : sequence of Recording
        With spikes. A node's units are pooled, and so are the recordings that hold a pair.
    alpha : float
        The expected share of false edges among those that are `present`.
    progress : bool
        As for `infer`.

    Returns
    -------
    pandas.DataFrame
        `pre`, `post`; `score`, the log of the Bayes factor B for a synapse; `weight`, the spikes
        that one presynaptic spike adds; `delay`, the onset in s of an edge that is present; `p`,
        min(1, 1/B), which is a conservative p-value for one pair; and `present`. A pair that
        never fired in one recording has NaN for its weight and p.
    """
    alpha, nodes = number(alpha, "alpha", 0, 1), _nodes(recordings)
    pre, post = np.nonzero(~np.eye(len(nodes), dtype=bool))
    score, (weight, delay) = np.zeros(len(pre)), np.full((2, len(pre)), np.nan)
    present = np.zeros(len(pre), dtype=bool)
    with progress_bar("Testing pairs", progress) as report, compiling_shown(progress):
        found = count_coincidences(recordings, nodes, lambda done: report(done / 2))
        triggers, dispersion = found.triggers[pre, post], found.dispersion[pre, post]
        tested = np.flatnonzero(triggers)
        model = Shapes(found.lags)

        def counts(pairs: np.ndarray) -> tuple[Floats, Floats]:
            """Scaled to the variance of Poisson counts; and what each stands for, per trigger."""
            raw = found.counts[pre[pairs], post[pairs]]
            scale = dispersion[pairs] * model.misfit(raw / dispersion[pairs, None])
            return raw / scale[:, None], scale / triggers[pairs]

        taught = np.random.default_rng(0).permutation(tested)[:_LEARNING_PAIRS]
        prior = _learnt(model.evidence(counts(taught)[0]))
        for start in range(0, len(tested), _CHUNK):
            pairs = tested[start : start + _CHUNK]
            values, worth = counts(pairs)
            score[pairs], joint = _weighed(model.evidence(values), prior, np.isin(pairs, taught))
            best = np.unravel_index(joint.reshape(len(pairs), -1).argmax(axis=1), joint.shape[1:])
            weight[pairs] = model.excess(values, *best) * worth
            delay[pairs] = joint.sum(axis=1) @ ONSETS
            report(0.5 + start / len(tested) / 2)
    present[tested] = _discoveries(score[tested], prior.share, alpha)
    edges = pd.DataFrame({"pre": pre, "post": post, "weight": weight, "delay": delay})
    indirect = _indirect(edges[present], found.triggers.max(axis=1))
    present[indirect], score[indirect] = False, 0
    if silent := [n for k, n in enumerate(nodes) if not found.triggers[k].any()]:
        note(f"There are no spikes of {listing(silent)} to test.")
    names = np.array(nodes, dtype=object)
    return pd.DataFrame(
        {
            "pre": names[pre],
            "post": names[post],
            "score": score,
            "weight": weight,
            "delay": np.where(present, delay, np.nan),
            "p": np.where(triggers > 0, np.exp(-score.clip(0)), np.nan),
            "present": present,
        }
    )


def _nodes(recordings: Sequence[Recording]) -> tuple[str, ...]:
    for k, recording in enumerate(recordings, 1):
        if "spike_time" not in recording.dataset:
            raise ClincError(
                f"The correlogram test needs spike times, and recording {k} has none. Give a table "
                "of spikes, or a netCDF recording of a spiking model; or use another method."
            )
    nodes = all_nodes(recordings)
    if len(nodes) < 2:
        raise ClincError(f"The correlogram test needs two nodes, found {len(nodes)}.")
    return nodes


def _learnt(evidence: Likelihoods) -> _Prior:
    """Empirical Bayes, by expectation maximisation."""
    prior = _Prior(np.ones(BACKGROUNDS), np.ones(len(ONSETS)), _PRIOR_SHARE)
    for _ in range(_ROUNDS):
        backgrounds, shapes = _memberships(evidence, prior)
        prior = _Prior(
            backgrounds.sum(axis=0) + _PRIOR_PAIRS / BACKGROUNDS,
            shapes.sum(axis=0) + _PRIOR_PAIRS / len(ONSETS),
            (shapes.sum() + 1) / (len(shapes) + 1 / _PRIOR_SHARE),
        )
    return prior


def _memberships(evidence: Likelihoods, prior: _Prior) -> tuple[Floats, Floats]:
    """Each pair's probability of each background, and of a synapse of each shape."""
    shapes = (prior.share * prior.shapes / prior.shapes.sum()).astype(np.float32)
    either = (1 - prior.share) * np.exp(evidence.without) + evidence.under @ shapes
    either *= prior.backgrounds
    total = either.sum(axis=1, keepdims=True)
    return either / total, prior.backgrounds.astype(np.float32) @ evidence.under * shapes / total


def _weighed(evidence: Likelihoods, prior: _Prior, taught: np.ndarray) -> tuple[Floats, Floats]:
    """log B; and given a synapse, the probability of each background and shape."""
    # A pair must not vouch for its own shape.
    others = prior.shapes - _memberships(evidence, prior)[1] * taught[:, None]
    shapes = np.maximum(others, _PRIOR_PAIRS / len(ONSETS)).astype(np.float32)
    shapes /= shapes.sum(axis=1, keepdims=True)
    joint = evidence.under * shapes[:, None] * prior.backgrounds[:, None].astype(np.float32)
    total = joint.sum(axis=(1, 2))
    score = np.log(total) - logsumexp(evidence.without, axis=1, b=prior.backgrounds)
    return score, joint / total[:, None, None]


def _discoveries(score: Floats, share: float, alpha: float) -> np.ndarray:
    """The most edges whose mean chance of being false is within `alpha`."""
    order, rank = np.argsort(-score, kind="stable"), np.arange(1, len(score) + 1)
    doubt = expit(-score[order] - logit(share))
    # None may be doubtful itself: chains through hidden neurons make the chances optimistic.
    likely = (np.cumsum(doubt) <= alpha * rank) & (doubt < min(3 * alpha, 0.5))
    # A small share cannot be learnt well, so Benjamini and Hochberg's rule must agree.
    below = np.exp(-score[order].clip(0)) <= _P_MARGIN * alpha * rank / max(len(score), 1)
    passed = np.empty(len(score), dtype=bool)
    passed[order] = likely & np.logical_or.accumulate(below[::-1])[::-1]
    return passed


def _indirect(edges: pd.DataFrame, fired: Floats) -> np.ndarray:
    """The labels of edges that two stronger ones account for, as a chain or a common input."""
    forward = edges.rename(columns={"post": "via"})
    backward = edges.rename(columns={"pre": "via", "post": "pre"})
    backward["weight"] *= fired[backward["via"]] / fired[backward["pre"]]
    backward["delay"] *= -1
    second = edges.rename(columns={"pre": "via"})
    paths = pd.concat([forward, backward]).merge(second, on="via", suffixes=("_1", "_2"))
    paths = paths.merge(edges.reset_index(), on=["pre", "post"])
    timely = (paths["delay_1"] + paths["delay_2"] - paths["delay"]).abs() <= _PATH_SLACK
    stronger = paths[["weight_1", "weight_2"]].abs().min(axis=1) > paths["weight"].abs()
    paths = paths[timely & stronger]
    share = (paths["weight_1"] * paths["weight_2"] / paths["weight"]).groupby(paths["index"]).sum()
    return share.index[share > 0.5].to_numpy(int)
