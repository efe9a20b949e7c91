"""Tests of what the fit of the responses assumes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from clinc._base.errors import listing
from clinc._base.units import Integers
from clinc.identify.estimators.estimates import Check
from clinc.identify.estimators.evoked.areas import SLOW, Areas, first_samples, sample_weights
from clinc.identify.estimators.evoked.inversion import Weights
from clinc.identify.estimators.evoked.regression import peak_of
from clinc.identify.estimators.evoked.responses import Responses
from clinc.identify.estimators.evoked.stimuli import Stimuli
from clinc.recording.correlation import correlation_from

_LEVEL = 0.005  # of each check, so that all together seldom fail on clean data
_CONFOUNDED = 25.0  # times the variance that a stimulus would have alone
_FASTER_THAN_COUPLING = 0.005  # s
_EARLY = 0.3  # of a cell's own response
_SOME_SITES = 16


@dataclass(frozen=True)
class Findings:
    """A whole fit. The stimuli `columns` each move one of the channels `sites`."""

    responses: Responses
    areas: Areas
    weights: Weights
    present: np.ndarray
    columns: Integers
    sites: Integers
    nodes: tuple[str, ...]

    def pairs(self, where: np.ndarray) -> str:
        """``[post, pre]`` flags as a list of edges."""
        return listing((f"{self.nodes[j]}->{self.nodes[i]}" for i, j in np.argwhere(where)), most=4)


def design(
    stimuli: Stimuli, responses: Responses, sites: Integers, nodes: tuple[str, ...]
) -> Check:
    """Whether every cell that was aimed at was stimulated apart from the others, and answered."""
    inflation, together, silent = responses.fit.inflation(), [], []
    for column, aimed in enumerate(stimuli.aimed):
        if len(aimed) > 1 or inflation[column] > _CONFOUNDED:
            together += [nodes[k] for k in aimed]
        else:
            silent += [nodes[k] for k in aimed if k not in sites]
    faults = []
    if together:
        faults.append(
            f"{listing(together)} were stimulated together with other cells, or in step with them. "
            "Only what a whole group does can be known: vary the ensembles, and their order."
        )
    if silent:
        faults.append(
            f"{listing(silent)} hardly answered their own stimuli. Give more or stronger ones, and "
            "check the names and times of the events."
        )
    if not any(stimuli.aimed):
        faults.append("No stimulus was aimed at a recorded cell. Name each event's node.")
    return Check("design", not faults, " ".join(faults) or "Each site was stimulated on its own.")


def of_responses(fit: Findings, sample: float, through_sensor: bool) -> list[Check]:
    """All the checks that these samples allow."""
    found = [_residuals(fit), _stationarity(fit), _mixing(fit)]
    if through_sensor:
        found.append(_artefact(fit.areas))
        if sample <= _FASTER_THAN_COUPLING and fit.responses.slowness >= SLOW:
            found.append(_spill(fit))
        if fit.areas.gains.shape[1] > 1:
            spread = np.std(np.log(fit.areas.gains))
            detail = f"Gains differ by {spread:.0%} between files, which is allowed for."
            found.append(Check("gains", True, detail))
    return [check for check in found if check]


def _artefact(areas: Areas) -> Check:
    if areas.skipped:
        return Check("artefact", True, "Channels jump with the stimulus, which is allowed for.")
    return Check("artefact", True, "No channel jumps with the stimulus.")


def _residuals(fit: Findings) -> Check:
    """The residuals must not follow the stimulus, nor foretell it."""
    responses, regression = fit.responses, fit.responses.fit
    if not responses.settled:
        detail = "Responses outlast a third of a trial, so they are cut short. Use longer trials."
        return Check("residuals", False, detail)
    traces, some = regression.traces, slice(None, None, -(-len(fit.sites) // _SOME_SITES))
    columns, sites = fit.columns[some], fit.sites[some]
    drive, reach = traces.drive[:, columns].toarray(), max(peak_of(regression.tents) // 4, 1)
    coming = np.zeros_like(drive)
    for ahead, now in zip(traces.trials_of(coming), traces.trials_of(drive), strict=True):
        for lead in range(1, reach + 1):
            ahead[:, :-lead] += now[:, lead:] / reach
    whitened = regression.whitening[:, None] * traces.transformed(regression.unexplained(coming))
    residuals = regression.residuals(responses.decays.kappa, sites)
    products = np.sum(whitened * regression.whitening[:, None] * traces.transformed(residuals), 0)
    noise = np.sum(
        traces.counts[:, None] * traces.band_power(whitened) * responses.noise[:, sites], 0
    )
    share = (
        products
        / np.maximum(np.sum(whitened**2, axis=0), 1e-300)
        / fit.areas.values[sites, columns]
    )
    unlikely = stats.chi2.sf(np.sum(products**2 / (noise + 1e-300)), len(sites)) < _LEVEL
    # Lines drawn across blanked frames distort the rise, and with it what seems to precede it.
    if unlikely and abs(np.median(share)) > 0.1 and traces.missing < 0.01:
        detail = (
            "Cells respond before their stimulus. Shift the events to the recording's clock, undo "
            "any smoothing of the traces, or state ClosedLoop if the stimulus followed activity."
        )
        return Check("residuals", False, detail)
    return Check("residuals", True, "Nothing is left before or after the fitted responses.")


def _stationarity(fit: Findings) -> Check:
    weights = fit.weights
    p = 2 * stats.t.sf(np.abs(weights.trend) / (2 * weights.direct_error), weights.freedom)
    large = np.abs(weights.trend) > np.abs(weights.direct) / 2
    if (changed := large & (p < _LEVEL / np.isfinite(p).sum())).any():
        detail = (
            f"{fit.pairs(changed)} changed between the first and the second half of the trials, so "
            "the weights are means over time. Analyse the parts alone, with Recording.between."
        )
        return Check("stationarity", False, detail)
    return Check("stationarity", True, "No weight changed between the two halves of its trials.")


def _mixing(fit: Findings) -> Check | None:
    """Neuropil, crosstalk and wide spill add a little of every cell to every channel."""
    direct, error = fit.weights.direct, fit.weights.direct_error
    tested = np.isfinite(direct)
    if tested.sum() < 6:
        return None
    scores, present = (direct / error)[tested], fit.present[tested]
    # The scores of unconnected pairs centre on a shift; those of edges may lie anywhere.
    broad = max(np.percentile(np.abs(scores[present]), 75) if present.any() else 0, 5)
    some = scores[:: 1 + scores.size // 20_000, None]
    shifts = np.append(0, np.geomspace(0.05, broad / 2, 40))
    unconnected = stats.norm.pdf(some, shifts, np.hypot(1, shifts / 4))
    likelihood = np.log(0.6 * unconnected + 0.4 * stats.t.pdf(some, 5, scale=broad)).sum(axis=0)
    shift = shifts[likelihood.argmax()]
    # Hidden input moves all the weights out of one site together.
    rows, absent = np.eye(len(direct)) - np.where(fit.present, direct, 0), tested & ~fit.present
    shared = correlation_from(pd.DataFrame(rows @ fit.weights.covariance @ rows.T)).to_numpy()
    alike = max(np.sum(shared @ absent * absent) / max(absent.sum(), 1), 1)
    p = stats.norm.sf(np.sqrt(2 * (likelihood.max() - likelihood[0]) / alike))
    # Less evidence will do if a faint edge is present only by that shift.
    least = np.abs(scores[present]).min(initial=np.inf, where=scores[present] > 0)
    marginal = least < min(stats.norm.isf(0.025 / scores.size) + shift, broad / 2)
    if shift > 0.3 and p < (0.1 if marginal else 2 * _LEVEL):
        offset = shift * np.median(error[tested])
        detail = (
            f"Unconnected pairs share a weight of about {offset:.2g}, as neuropil or stray light "
            f"gives. Subtract the neuropil, state the spill, or set min_weight to {3 * offset:.1g}."
        )
        return Check("mixing", False, detail)
    return Check("mixing", True, "The weights of unconnected pairs centre on zero.")


def _spill(fit: Findings) -> Check | None:
    """Light that reaches a neighbour moves it as early as the cell that it was aimed at."""
    responses, own = fit.responses, (fit.sites, fit.columns)
    lags = peak_of(responses.fit.tents)
    rising = sample_weights(responses.decays.kappa, responses.fit.tents, lags)
    rising[: fit.areas.skipped] = 0
    for weights in np.cumsum(rising, axis=0)[max(fit.areas.skipped, 1) :]:
        early, error = first_samples(responses, weights)
        if np.median(early[own] / fit.areas.values[own]) > _EARLY:
            break
    else:
        return None
    # By then, a cell that a synapse drives has at most a third of its share.
    ratio, error = early[:, fit.columns] / early[own], error[:, fit.columns] / np.abs(early[own])
    direct, present = fit.weights.direct[:, fit.sites], fit.present[:, fit.sites]
    scores = np.where(present, (ratio - np.maximum(direct, 0) / 3) / error, 0).clip(0)
    # Half of the scores of true edges are zero, at the least.
    tested = max(present.sum(), 1)
    chance = stats.binom.pmf(np.arange(1, tested + 1), tested, 0.5)
    if chance @ stats.chi2.sf(np.sum(scores**2), np.arange(1, tested + 1)) < 4 * _LEVEL:
        suspect = np.zeros_like(fit.present)
        suspect[:, fit.sites] = scores > scores.max() / 2
        detail = (
            f"{fit.pairs(suspect)} respond as early as the cell that was aimed at, so the stimulus "
            "reaches them directly. State the share that it does with spill."
        )
        return Check("spill", False, detail)
    return Check("spill", True, "No cell responds as early as the one that was aimed at.")
