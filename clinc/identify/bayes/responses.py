"""What the stimuli evoked, as `infer` measures it: free of sensors, artefacts and hidden input."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.identify.bayes.channels import Observed, Roles
from clinc.identify.bayes.moments import Moments, Statistics
from clinc.identify.estimators.estimates import Check, Settings
from clinc.identify.estimators.evoked import checks
from clinc.identify.estimators.evoked.areas import Areas, areas_of
from clinc.identify.estimators.evoked.inversion import invert
from clinc.identify.estimators.evoked.responses import fit_responses
from clinc.identify.estimators.evoked.stimuli import obstacle, stimuli_of
from clinc.identify.estimators.pool import INDICATOR, Pool
from clinc.identify.patterns import Graphs
from clinc.identify.segments import segments_of
from clinc.identify.spill import checked_spill
from clinc.recording.correlation import correlation_from

_RESPONDS = 5.0  # standard errors of a cell's response to its own stimulus
_MISFIT = 0.01  # of an area, however long the recording
_SAMPLES_A_STIMULUS = 100  # the fewest from which responses can be fitted
_COUNT = 1e4  # any number would do that makes the errors of a covariance normal
SLOW_SENSOR = "the traces are as slow as an indicator makes them"


@dataclass(frozen=True)
class Evoked:
    """The areas under the responses, if any could be measured, and the checks of their fit.

    `distortion` says why the traces themselves are not the activity; it is empty if they are.
    `used` marks the recordings that the areas stand for.
    """

    areas: Statistics | None
    used: list[bool]
    checks: list[Check]
    distortion: str


def evoked_in(recordings: Sequence[Observed], graphs: Graphs, spill: pd.DataFrame | None) -> Evoked:
    """Fit the responses, over the nodes that all the time series show."""
    series = sorted(
        (each for each in recordings if each.sample), key=lambda each: each.roles.driven.sum()
    )
    unused, why_not = [False] * len(recordings), "a recording has no times"
    shared = [
        node
        for node in (series[0].nodes if series else ())
        if all(node in each.nodes for each in series)
    ]
    slow = False
    if len(shared) > 1:
        segments = [span for each in series for span in segments_of(each.source, shared)]
        pool = Pool(tuple(shared), segments, {}, timed=True)
        why_not, slow = obstacle(pool), pool.is_imaged() and not segments[0].rates
        if any(segment.hidden for segment in segments):
            why_not = "something was done to an unrecorded node"
        if not why_not and (found := _fitted(pool, graphs, spill)):
            used = [bool(each.sample and each.roles.driven.any()) for each in recordings]
            return Evoked(found[0], used, *found[1:])
    if spill is not None:
        why_not = why_not or "no node clearly answered its own"
        raise ClincError(f"spill needs open-loop stimuli whose times are known, but {why_not}.")
    return Evoked(None, unused, [], SLOW_SENSOR if slow else "")


def response_moments(roles: Roles, gains: Floats, energy: Floats, errors: Floats) -> Moments:
    """Responses ``[seen, input]``, whose errors have the covariance `errors` / each `energy`."""
    whole = np.vstack([gains, np.eye(len(energy))])
    covariance = (whole * energy / _COUNT) @ whole.T
    return Moments(roles, covariance[None], np.array([_COUNT]), 0, None, errors=errors[None])


def stimulated_at(sites: Sequence[int], seen: Sequence[int], nodes: int) -> Roles:
    """Open loop at these nodes. To the others, a closed loop there is the same."""
    driven, never = np.isin(range(nodes), sites), np.zeros(nodes, dtype=bool)
    return Roles(np.array(seen), np.array(sites), np.ones(nodes), driven, never, never, never)


def _fitted(
    pool: Pool, graphs: Graphs, spill: pd.DataFrame | None
) -> tuple[Statistics, list[Check], str] | None:
    stimuli = stimuli_of(pool, checked_spill(spill, pool.nodes))
    traces, first = stimuli.traces, pool.segments[0]
    if traces.rows < _SAMPLES_A_STIMULUS * traces.stimuli:
        return None
    sample, through_sensor = first.sample or 0.0, not first.rates
    responses = fit_responses(traces, lambda done: None)
    areas = areas_of(responses, stimuli.own, through_sensor)
    clear = stimuli.own & (np.abs(areas.values) > _RESPONDS * areas.errors)
    sites, columns = np.nonzero(clear & (stimuli.own.sum(axis=0) == 1))
    if not len(sites):
        return None
    weights = invert(responses, areas, columns, sites, lambda done: None)
    present = Settings().significant(_p_values(weights.direct / weights.direct_error))
    findings = checks.Findings(responses, areas, weights, present, columns, sites, pool.nodes)

    index = np.array([graphs.find(node) for node in pool.nodes])
    order = np.argsort(index)
    energy = traces.drive.power(2).sum(axis=0) * sample
    units = np.median(areas.errors[:, columns] * np.sqrt(energy[columns]), axis=1)
    alike = correlation_from(pd.DataFrame(weights.covariance)).to_numpy()
    moments = []
    for site, column in zip(sites, columns, strict=True):
        errors = alike * np.outer(areas.errors[:, column], areas.errors[:, column])
        errors = (errors + np.diag(_systematic(areas)[:, column])) / np.outer(units, units)
        measured = response_moments(
            stimulated_at([index[site]], sorted(index), len(graphs.nodes)),
            (areas.values[:, column] / units)[order, None],
            energy[[column]],
            errors[np.ix_(order, order)] * energy[column],
        )
        moments.append(replace(measured, spilt=tuple(index[stimuli.spilt[:, column]])))
    scale = np.full(len(graphs.nodes), np.median(units))
    scale[index] = units

    distortions = {
        SLOW_SENSOR: sample * responses.slowness > INDICATOR and pool.is_imaged(),
        "the channels jump with the stimulus": areas.skipped,
        "the channels' gains differ between files": areas.gains_differ,
        "the stimuli spill": spill is not None,
    }
    if not through_sensor:
        del distortions[SLOW_SENSOR]
    distortion = next((text for text, found in distortions.items() if found), "")
    tested = checks.of_responses(findings, sample, through_sensor)
    return Statistics(tuple(moments), scale, 0), tested, distortion


def _systematic(areas: Areas) -> Floats:
    """The variance of each area that more noise does not explain.

    A factor on all of a channel's areas changes no zero and no sign, so it does not count.
    """
    values = areas.values
    variance, norms = (_MISFIT * values) ** 2, np.sum(values**2, axis=1, keepdims=True) + 1e-300
    for doubt in areas.doubts:
        factor = np.sum(doubt.change * values, axis=1, keepdims=True) / norms
        variance = variance + doubt.variance[:, None] * (doubt.change - factor * values) ** 2
    return variance


def _p_values(scores: Floats) -> Floats:
    return 2 * special.ndtr(-np.abs(scores))
