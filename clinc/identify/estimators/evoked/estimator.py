"""Direct weights and total effects from stimuli whose times are known."""

import numpy as np
import pandas as pd
from scipy import stats

from clinc._base.errors import listing, note
from clinc._base.machine import require_room
from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators import caveats
from clinc.identify.estimators.estimates import CONFIDENCE, Estimates, Settings
from clinc.identify.estimators.evoked import checks
from clinc.identify.estimators.evoked.areas import Areas, areas_of, early_areas
from clinc.identify.estimators.evoked.examples import typical_responses
from clinc.identify.estimators.evoked.inversion import Weights, invert
from clinc.identify.estimators.evoked.responses import Responses, fit_responses
from clinc.identify.estimators.evoked.stimuli import Stimuli, stimuli_of
from clinc.identify.estimators.instrumental import instrumental
from clinc.identify.estimators.pool import INDICATOR, Pool
from clinc.identify.estimators.sparse_wiring import Sharpest, weigh_edges

_RESPONDS = 5.0  # standard errors of a cell's response to its own stimulus
_LIKELY_TENTS = 6
_FEW_NODES = 40
_DRIFT = 30.0  # the power of the slowest changes, over the usual
_UNKNOWN_GAINS = (
    "These channels look as if seen through a sensor. If each has an unknown gain g, weights and "
    "effects are W·g_post/g_pre: their signs and zeros are the wiring's, but not their sizes."
)


def evoked(data: Pool, settings: Settings, report: Report) -> Estimates:
    """Signed direct weights with intervals, and the reason wherever there is none."""
    stimuli, estimates = stimuli_of(data, settings.spill), Estimates(len(data.nodes))
    rates = all(segment.rates for segment in data.segments)
    sample = next(segment.sample for segment in data.segments if segment.sample)
    size = (_LIKELY_TENTS * stimuli.traces.stimuli) ** 2
    require_room(size, "Pass fewer stimulated cells at a time.", "The fit")
    responses = fit_responses(stimuli.traces, lambda done: report(0.7 * done))
    areas = areas_of(responses, stimuli.own, through_sensor=not rates)
    has_gains = not rates and (sample * responses.slowness > INDICATOR or areas.gains_differ)

    columns, sites = _usable(stimuli, areas, data.nodes, estimates)
    weights = None
    if len(sites):
        weights = invert(responses, areas, columns, sites, lambda done: report(0.75 + 0.1 * done))
        _store(weights, estimates, settings)
        for channel, column in np.argwhere(stimuli.spilt[:, columns]):
            reason = f"light spills from '{data.nodes[sites[column]]}' onto a cell never aimed at"
            estimates.withdraw((channel, sites[column]), reason)
        estimates.present = settings.significant(estimates.p)
        fit = checks.Findings(
            responses, areas, weights, estimates.present, columns, sites, data.nodes
        )
        estimates.checks += checks.of_responses(fit, sample, through_sensor=not rates)
        estimates.responses = typical_responses(fit, sample)

    if (
        not has_gains
        and settings.spill is None
        and _suits_equations(data, stimuli, responses, areas)
    ):
        tighter = instrumental(data, settings, lambda done: report(0.9 + 0.1 * done))
        tighter.checks, tighter.responses = estimates.checks + tighter.checks, estimates.responses
        return tighter
    estimates.checks.insert(0, checks.design(stimuli, responses, sites, data.nodes))
    estimates.groups = _group_effects(stimuli, areas, data.nodes, settings)
    if weights is not None:
        if (early := early_areas(responses, areas, stimuli.own)) is not None:
            weights = invert(responses, early, columns, sites, lambda done: report(0.9 + done / 10))
        sharp = Sharpest(weights.direct, weights.direct_error, weights.covariance)
        weigh_edges(estimates, data.nodes, settings, sharp)
        caveats.note_hidden_control(data)
        if rates:
            caveats.note_large_swings(_swings(responses, estimates, data.nodes))
        if has_gains:
            note(_UNKNOWN_GAINS)
    return estimates


def _store(weights: Weights, estimates: Estimates, settings: Settings) -> None:
    tested = np.isfinite(weights.direct)
    found = weights.direct[tested], weights.direct_error[tested], weights.freedom[tested]
    estimates.test_weights(tested, *found, settings)
    estimates.set_effects(weights.total, weights.total_error, weights.freedom)


def _suits_equations(data: Pool, stimuli: Stimuli, responses: Responses, areas: Areas) -> bool:
    """Whether a few nodes were plainly recorded, under currents that were recorded too.

    Their equations then give intervals about half as wide, since a loop's long tail drops out.
    """
    segments, traces = data.segments, stimuli.traces
    if len(data.nodes) > _FEW_NODES or any(s.has_events or s.loops for s in segments):
        return False
    power = responses.noise / traces.band_power(responses.fit.whitening[:, None])
    drifts = np.median(power[0] / np.median(power, axis=0)) > _DRIFT
    grouped = any(len(aimed) > 1 for aimed in stimuli.aimed)
    return not (areas.skipped or drifts or grouped or traces.missing > 0.05)


def _usable(
    stimuli: Stimuli, areas: Areas, nodes: tuple[str, ...], estimates: Estimates
) -> tuple[Integers, Integers]:
    """The stimuli that move one cell clearly, and those cells. The others get their reasons."""
    estimates.reason[:] = [f"'{node}' was not stimulated" for node in nodes]
    usable = []
    for column, aimed in enumerate(stimuli.aimed):
        for site in aimed:
            if others := [nodes[k] for k in aimed if k != site]:
                reason = f"was only stimulated together with {listing(others, most=4)}"
            elif abs(areas.values[site, column]) < _RESPONDS * areas.errors[site, column]:
                reason = "was moved too little on its own"
            else:
                usable.append((column, site))
                continue
            estimates.reason[:, site] = f"'{nodes[site]}' {reason}"
    columns, sites = np.array(usable, dtype=np.int64).reshape(-1, 2).T
    return columns, sites


def _group_effects(
    stimuli: Stimuli, areas: Areas, nodes: tuple[str, ...], settings: Settings
) -> pd.DataFrame | None:
    """What each group of cells does to every other cell, for a unit of its mean response."""
    tables = []
    for column, members in enumerate(stimuli.aimed):
        if len(members) < 2:
            continue
        others, own = (
            np.delete(np.arange(len(nodes)), members),
            areas.values[members, column].mean(),
        )
        effect: Floats = areas.values[others, column] / own
        error = areas.errors[others, column] / abs(own)
        half = stats.norm.isf((1 - CONFIDENCE) / 2) * error
        columns = {
            "group": [tuple(nodes[k] for k in members)] * len(others),
            "post": [nodes[k] for k in others],
            "effect": effect,
            "effect_low": effect - half,
            "effect_high": effect + half,
            "p": 2 * stats.norm.sf(np.abs(effect) / error),
        }
        tables.append(pd.DataFrame(columns))
    if not tables:
        return None
    table = pd.concat(tables, ignore_index=True)
    return table.assign(present=settings.significant(table["p"].to_numpy()))


def _swings(responses: Responses, estimates: Estimates, nodes: tuple[str, ...]) -> dict[str, float]:
    """How far the stimuli move each rate that has an input, as a share of its mean."""
    traces, reached = responses.fit.traces, np.flatnonzero(estimates.present.any(axis=1))
    fitted = responses.fit.fitted(
        responses.coefficients[:, reached], responses.decays.kappa[reached]
    )
    shares = [
        fitted[traces.file == each.file].std(axis=0)
        / np.maximum(np.nanmean(each.activity[..., reached], axis=(0, 1)), 1e-9)
        for each in traces.stretches
    ]
    return {nodes[k]: share for k, share in zip(reached, np.max(shares, axis=0), strict=True)}
