"""Decide the edges between spike trains, from their correlograms and from any pulses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from clinc._base.errors import ClincError, listing, note
from clinc._base.progress import compiling_shown, progress_bar
from clinc._base.units import Floats
from clinc.identify.estimators.estimates import CONFIDENCE, Check, Settings
from clinc.identify.estimators.spikes.artefacts import artefact_checks, find_centres
from clinc.identify.estimators.spikes.bursts import Bursts
from clinc.identify.estimators.spikes.coincidences import count_coincidences
from clinc.identify.estimators.spikes.correlogram import correlogram_evidence
from clinc.identify.estimators.spikes.paths import indirect, mirrored
from clinc.identify.estimators.spikes.pulses import evoked_effects
from clinc.identify.estimators.spikes.trains import Trains, spike_trains
from clinc.identify.estimators.spikes.unstated import driven_together
from clinc.identify.inputs import all_nodes
from clinc.recording import Recording

_P_MARGIN = 5  # between Poisson trains, 1/B overstates a p-value about eightfold
_WEIGHT_ERROR = 0.1  # of a weight, since the background takes an unknown part of a synapse's tail
_TYPICAL_EFFECT = 0.2  # spikes a spike, where there is no correlogram to go by
_CLEAR = 3.0  # deviations
_CANDIDATE = 2.5  # a score, below which no edge passes at the usual levels
_MOST_MASKED = 0.9
_HALF_WIDTH = stats.norm.isf((1 - CONFIDENCE) / 2)
_NO_SPIKES = "there are no spikes to compare"
_UNSTATED = "a stimulus that was not stated may drive both"
_COLUMNS = (
    *("pre", "post", "score", "weight", "low", "high", "delay", "p", "present", "reason"),
    *("effect", "effect_low", "effect_high", "probability"),
)


def from_spikes(
    recordings: Sequence[Recording], settings: Settings, progress: bool
) -> tuple[pd.DataFrame, list[Check]]:
    """Test every ordered pair of spike trains for an excitatory or an inhibitory synapse.

    A node's units are pooled, and so are the recordings that hold a pair.

    Returns
    -------
    edges : pandas.DataFrame
        As in `Wiring.edges`. `score` is the log of the Bayes factor B for a synapse, and `p` is
        min(1, 1/B), a conservative p-value for one pair. `weight` and `effect` are the spikes that
        one presynaptic spike adds: directly, and over all paths where pulses measure that.
    checks : list of (check, passed, detail)
    """
    nodes = _nodes(recordings)
    pre, post = np.nonzero(~np.eye(len(nodes), dtype=bool))
    with progress_bar("Testing pairs", progress) as report, compiling_shown(progress):
        trains = spike_trains(recordings, nodes)
        found = count_coincidences(trains, lambda done: report(done / 2))
        bursts = Bursts(found)
        centres = find_centres(found, bursts, pre, post)
        edges, share = correlogram_evidence(
            found, bursts, pre, post, centres, lambda done: report(0.5 + done / 2)
        )
        edges["error"] = np.hypot(edges["error"], _WEIGHT_ERROR * edges["weight"])
        checks = artefact_checks(found.lags, bursts, pre, post, centres, nodes) + _masking_checks(
            trains
        )
        checks += _weigh_pulses(edges, trains)
        fired = np.bincount(trains.node, minlength=len(nodes))
        checks.append(_rule_out(edges, trains, fired))
    if silent := [node for node, spikes in zip(nodes, fired, strict=True) if not spikes]:
        note(f"There are no spikes of {listing(silent)} to test.")
    _decide(edges, share, settings)
    _add_intervals(edges)
    names = np.array(nodes, dtype=object)
    return edges.assign(pre=names[pre], post=names[post])[list(_COLUMNS)], checks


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


def _masking_checks(trains: Trains) -> list[Check]:
    if trains.pulses.empty:
        return []
    masked = 1 - np.diff(trains.stretches).sum() / np.diff(trains.spans).sum()
    detail = (
        f"The correlograms leave out each pulse and the {1000 * trains.tail:.0f} ms after it, "
        f"which is {masked:.0%} of the time."
    )
    if masked > _MOST_MASKED:
        return [
            Check("pulses masked", False, f"{detail} Add pauses, or a recording without pulses.")
        ]
    return [Check("pulses masked", True, detail)]


def _weigh_pulses(edges: pd.DataFrame, trains: Trains) -> list[Check]:
    """Add the total effects, and let them confirm or refute what the correlograms show."""
    pairs = edges["pre"].to_numpy(), edges["post"].to_numpy()
    weight, error, score = (edges[name].to_numpy() for name in ("weight", "error", "score"))
    known = np.zeros((2, len(trains.nodes), len(trains.nodes)))
    known[0][pairs], known[1][pairs] = weight * expit(score - _CANDIDATE), error
    evoked = evoked_effects(trains, *known)
    effect, spread = evoked.effect[pairs], evoked.error[pairs]
    edges["effect"], edges["effect_error"] = effect, spread
    if np.isnan(effect).all():
        return evoked.checks
    # What a synapse would do to the pulses, as far as the correlogram tells.
    vague = ~(error < _TYPICAL_EFFECT)
    expected = np.where(vague, 0, weight)
    doubt = np.hypot(spread, np.where(vague, _TYPICAL_EFFECT, 1.5 * error))
    gain = stats.norm.logpdf(effect, expected, doubt) - stats.norm.logpdf(effect, 0, spread)
    differs = ~vague & (np.abs(effect - expected) > _CLEAR * doubt)
    smaller = effect * np.sign(weight) < np.abs(weight) / 2
    shortfall = (np.abs(weight) - effect * np.sign(weight)) / np.hypot(spread, error)
    refuted = ~vague & smaller & (shortfall > _CLEAR)
    # An effect far above the weight has taken another path, and says nothing about this one.
    weighed = np.where(differs | np.isnan(effect), score, score + gain)
    edges["score"] = np.where(refuted, np.minimum(score, 0), weighed)
    better = refuted | ((spread < np.nan_to_num(error, nan=np.inf)) & ~differs)
    edges.loc[better, "weight"], edges.loc[better, "error"] = effect[better], spread[better]
    edges.loc[better & (score < _CANDIDATE), "delay"] = np.nan
    dropped = _named(edges[refuted & (score > 2 * _CANDIDATE)], trains)
    detail = f"The pulses refute {dropped}, which common input may explain." if dropped else ""
    paths = (known[0] @ known[0] + np.linalg.matrix_power(known[0], 3))[pairs]
    beyond = effect - 2 * (expected + paths).clip(0)
    stray = ~vague & (beyond > stats.norm.isf(0.01 / np.isfinite(effect).sum()) * doubt)
    return [
        *evoked.checks,
        Check("common input", True, detail or "The pulses refute no edge."),
        _agreement_check(edges[stray], trains),
    ]


def _agreement_check(stray: pd.DataFrame, trains: Trains) -> Check:
    if stray.empty:
        return Check("evoked effects", True, "None is far above what the correlograms account for.")
    detail = (
        f"Pulses have far more effect on {_named(stray, trains)} than other spikes have, so their "
        "light may reach both cells. Lower the power until some pulses fail, which shows spill."
    )
    return Check("evoked effects", False, detail)


def _rule_out(edges: pd.DataFrame, trains: Trains, fired: Floats) -> Check:
    """Drop what other edges explain, and withdraw what a stimulus may. Add `reason`."""
    links = edges[edges["shared"].abs() > 0]
    edges.loc[mirrored(links[links["score"] > _CANDIDATE]), "score"] = 0
    explained = indirect(edges[edges["score"] > _CANDIDATE], links, fired)
    edges.loc[explained.index, "score"] = 0
    edges.loc[explained.index, "weight"] *= 1 - explained.clip(upper=1)
    edges["reason"] = np.where(edges["weight"].isna(), _NO_SPIKES, "")
    candidates = edges[edges["score"] > _CANDIDATE]
    driven = candidates[driven_together(trains, candidates)]
    if driven.empty:
        return Check("unstated stimuli", True, "No edge shows a sign of one.")
    spoilt = np.zeros((len(fired), len(fired)), dtype=bool)
    spoilt[driven["pre"], driven["post"]] = True
    either_way = (spoilt | spoilt.T)[edges["pre"], edges["post"]]
    edges.loc[either_way, ["score", "weight", "reason"]] = 0, np.nan, _UNSTATED
    detail = (
        f"The coincidences of {_named(driven, trains)} repeat at fixed times, or other units join "
        "them, as when a stimulus drives several units. State any stimuli as events. If there were "
        "none, stimulate these units singly to tell a synapse from common input."
    )
    return Check("unstated stimuli", False, detail)


def _decide(edges: pd.DataFrame, share: float, settings: Settings) -> None:
    """Add `probability`, `p` and `present`."""
    tested = edges["weight"].notna().to_numpy()
    edges["probability"] = expit(edges["score"] + logit(share)).where(tested)
    if least := settings.min_weight:
        beyond = stats.norm.logsf((edges["weight"].abs() - least) / edges["error"])
        edges["score"] = np.fmin(edges["score"], -np.log(2) - beyond)
    edges["p"] = np.exp(-edges["score"].clip(0)).where(tested)
    if settings.correction is None:
        present = np.zeros(len(edges), dtype=bool)
        present[tested] = _discoveries(edges["score"].to_numpy()[tested], share, settings.alpha)
    else:
        present = settings.significant(edges["p"].to_numpy())
    edges["present"], edges["delay"] = present, edges["delay"].where(present)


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


def _add_intervals(edges: pd.DataFrame) -> None:
    """An interval holds zero unless the test rejects it, as only that allows for many shapes."""
    weight, half = edges["weight"], _HALF_WIDTH * edges["error"]
    sure = edges["present"] | (edges["p"] < 1 - CONFIDENCE)
    tested = weight.abs() * (1 - _HALF_WIDTH / stats.norm.isf(edges["p"].clip(upper=0.049) / 2))
    near = weight.abs() - half
    near = np.where(sure, np.where(near > 0, near, tested), np.minimum(near, 0))
    ends = np.where(weight < 0, -1, 1) * np.array([near, weight.abs() + half])
    edges["low"], edges["high"] = ends.min(axis=0), ends.max(axis=0)
    measured, half = edges["effect"].notna(), _HALF_WIDTH * edges["effect_error"]
    edges["effect_low"] = (edges["effect"] - half).where(measured, edges["low"])
    edges["effect_high"] = (edges["effect"] + half).where(measured, edges["high"])
    edges["effect"] = edges["effect"].where(measured, weight)


def _named(edges: pd.DataFrame, trains: Trains) -> str:
    pairs = zip(edges["pre"], edges["post"], strict=True)
    return listing(f"{trains.nodes[pre]}->{trains.nodes[post]}" for pre, post in pairs)
