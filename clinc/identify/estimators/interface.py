"""One `infer` for every estimator."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing, note, require_known
from clinc._base.progress import Report, progress_bar
from clinc._base.units import Floats, Time, number
from clinc.circuit import Circuit, require_circuit
from clinc.identify.estimators import autoregression, correlation
from clinc.identify.estimators.estimates import Check, Estimates, Settings
from clinc.identify.estimators.pool import Pool, pooled
from clinc.identify.estimators.sampling import sampling_check
from clinc.identify.estimators.steady import steady, steady_applies
from clinc.identify.estimators.stimulation import by_stimulation
from clinc.identify.estimators.wiring import Wiring
from clinc.identify.inputs import all_nodes, as_recordings
from clinc.identify.spill import checked_spill
from clinc.recording import Recording

ESTIMATORS: dict[str, Callable[[Pool, Settings, Report], Estimates]] = {
    "instrumental": by_stimulation,
    "correlation": correlation.correlation,
    "partial-correlation": correlation.partial_correlation,
    "cross-correlation": correlation.cross_correlation,
    "granger": autoregression.granger,
    "transfer-entropy": autoregression.transfer_entropy,
    "multivariate-transfer-entropy": autoregression.multivariate_transfer_entropy,
}
METHODS = ("auto", *ESTIMATORS, "steady", "correlogram")
MAX_NODES = 2000
_LAGGED = ("cross-correlation", "granger", "transfer-entropy", "multivariate-transfer-entropy")
_LIMITS = {
    "granger": "takes hidden common input for edges, and misses those within a sample",
    "partial-correlation": "shows neither direction nor hidden common input",
}
_GRANGER_ON_RATES = (
    "Spike rates respond within a sample, so Granger's weights are too small, most of all in wide "
    "bins. To measure weights, stimulate the nodes and use the instrumental method."
)
_TAKEN_BY = {
    "min_weight": ("instrumental", "steady", "correlogram"),
    "spill": ("instrumental",),
    "prior": ("instrumental", "steady"),
}
_NOTHING_DECIDED = (
    "These interventions decide no pair; each has its `reason`. To treat the data as passive, with "
    "hidden common input passing for edges, ask for the method 'granger' or 'partial-correlation'."
)
_COLUMNS = ("score", "weight", "low", "high", "delay", "p", "present", "reason")
_EFFECTS = ("effect", "effect_low", "effect_high", "probability")


def infer(
    recordings: Recording | Iterable[Recording],
    method: str = "auto",
    *,
    alpha: float = 0.05,
    correction: str | None = None,
    max_lag: Time | None = None,
    min_weight: float = 0.0,
    spill: pd.DataFrame | None = None,
    prior: Circuit | None = None,
    progress: bool = True,
) -> Wiring:
    """Estimate the wiring from recordings under any mix of conditions.

    Parameters
    ----------
    recordings : Recording, or several
        Nodes are matched by name. State a measured recording's stimuli with
        `Recording.with_events`, or its condition with `Recording.under`.
    method : str
        "instrumental" solves xᵢ = Σⱼ Wᵢⱼ·xⱼ + eᵢ with stimuli and targets as instruments, which
        allows cycles and hidden common input. "steady" does so for conditions that last a whole
        file, and "correlogram" finds synapses between sorted units. The others need no
        intervention: "correlation", "partial-correlation", "cross-correlation", "granger",
        "transfer-entropy" and "multivariate-transfer-entropy". "auto" takes the first three where
        they apply. Without any stimulation it is granger, or partial-correlation for samples that
        are independent or too slow.
    alpha : float
        The level of significance.
    correction : {"holm", "fdr", "none"}, optional
        What `alpha` bounds: the chance of any false edge, the expected share of false ones among
        those found, or the chance for each pair. By default Holm's, except that the correlogram
        test bounds the share by its own Bayesian rule.
    max_lag : time, optional
        How far cross-correlation, Granger causality and transfer entropy look back.
    min_weight : float
        The least size of interest: test whether |W| exceeds this, in place of zero.
    spill : pandas.DataFrame, optional
        ``[reached, aimed]``: the share of a stimulus that reaches other cells.
    prior : Circuit, optional
        Such as a connectome. It informs `probability`; its scale and omissions are learnt.
    progress : bool
        Show progress on standard error when the work is long.

    Returns
    -------
    Wiring
        The edges, and the checks of the method's assumptions. Each that fails gives a note.

    Examples
    --------
    >>> import clinc
    >>> chain, model = clinc.Circuit.parse("A->B->C"), clinc.Contemporaneous()
    >>> driven = clinc.simulate(chain, model, [clinc.OpenLoop(node) for node in "ABC"], seed=1)
    >>> infer(driven).circuit
    <Circuit A->B, B->C>
    """
    given = _checked(recordings)
    name = str(method).lower().replace("_", "-")
    require_known(name, METHODS, "method")
    nodes = all_nodes(given)
    if prior is not None:
        require_circuit(prior)
    level, least = number(alpha, "alpha", 0, 1), number(min_weight, "min_weight", 0)
    settings = Settings(level, correction, max_lag, least, checked_spill(spill, nodes), prior)
    if len(nodes) > MAX_NODES:
        raise ClincError(f"There are {len(nodes):,} nodes; the limit is {MAX_NODES:,}. Keep fewer.")
    if name == "auto" and all(map(_is_sorted_units, given)):
        name = "correlogram"
    elif name == "auto" and steady_applies(given):
        name = "steady"
    if name == "correlogram":
        from clinc.identify.estimators.spikes.synapses import from_spikes

        _require_options(name, settings)
        wiring = _wiring(name, nodes, *from_spikes(given, settings, progress))
    else:
        if name == "steady":
            _require_options(name, settings)
            found = steady(given, settings)
        else:
            data = pooled(given)
            with progress_bar("Inferring", progress) as report:
                name, found = _estimate(name, data, settings, report)
            found = _over_all_nodes(found, data, nodes)
        wiring = _wiring(name, nodes, _table(found, nodes), found.checks)
        groups = wiring.groups if found.groups is None else found.groups
        wiring = replace(wiring, groups=groups, _responses=found.responses)
    for check, passed, detail in wiring.checks.itertuples(index=False):
        if not passed:
            note(f"The check of {check} failed. {detail}")
    if max_lag is not None and name not in _LAGGED:
        note(f"The {name} method chooses its own time scale, so max_lag changes nothing.")
    return wiring


def _wiring(
    method: str, nodes: tuple[str, ...], edges: pd.DataFrame, checks: Sequence[Any]
) -> Wiring:
    edges = edges[["pre", "post", *_COLUMNS, *_EFFECTS]].copy()
    edges.insert(edges.columns.get_loc("reason"), "determined", edges["reason"] == "")
    table = pd.DataFrame(list(checks), columns=Check._fields).astype({"passed": bool})
    return Wiring(method, nodes, edges, table)


def _require_options(method: str, settings: Settings) -> None:
    """Refuse an option that the method would ignore."""
    given = {
        "min_weight": settings.min_weight > 0,
        "spill": settings.spill is not None,
        "prior": settings.prior is not None,
    }
    for option, methods in _TAKEN_BY.items():
        if given[option] and method not in methods:
            raise ClincError(
                f"{option} is for the method {listing(methods, 'or')}, and this is {method}. State "
                "the stimuli, or leave it out."
            )


def _checked(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    given = as_recordings(recordings, "infer the wiring from")
    values = [recording.activity.values for recording in given]
    for (k, first), (m, second) in combinations(enumerate(values, 1), 2):
        if _same(first, second):
            raise ClincError(
                f"Recordings {k} and {m} hold the same samples, which would count twice. Leave "
                "one out; if they were simulated, give each its own seed."
            )
    return given


def _same(first: Floats, second: Floats) -> bool:
    """Whether two arrays are equal, which their last samples usually settle."""
    return all(np.array_equal(first[k], second[k], equal_nan=True) for k in ((-1, -1), ...))


def _is_sorted_units(recording: Recording) -> bool:
    """Whether these are spike trains of single units, passive and measured or else only kicked."""
    dataset = recording.dataset
    driving = [item for item in recording.interventions if item.injected or item.controlled]
    touched = any(node in recording.nodes for item in driving for node in item.sites)
    on_cells = len(driving) < len(recording.interventions)
    if "spike_time" not in dataset or touched or (recording._is_exact and not on_cells):
        return False
    return len(set(dataset["unit_node"].values)) == dataset["unit_node"].size


def _estimate(name: str, data: Pool, settings: Settings, report: Report) -> tuple[str, Estimates]:
    caveats, sampling, chosen_for_user = [], None, name == "auto"
    if name == "auto" and any(segment.sites or segment.has_events for segment in data.segments):
        name = "instrumental"
    if name == "auto":
        why = "Nothing was stimulated"
        if any(segment.hidden for segment in data.segments):
            why = "Only hidden nodes were stimulated"
        timed = data.timed and all(segment.sample for segment in data.segments)
        sampling = sampling_check(data) if timed else None
        name = "granger" if sampling and sampling.passed else "partial-correlation"
        if sampling and not sampling.passed:
            why += ", and the samples are too slow for Granger's test (dependence lies within one)"
        caveats.append(f"{why}, so the method is {name}, which {_LIMITS[name]}.")
    _require_options(name, settings)
    estimates = ESTIMATORS[name](data, settings, report)
    if name == "instrumental" and chosen_for_user and _is_silently_empty(estimates):
        caveats.append(_NOTHING_DECIDED)
    if name == "granger":
        estimates.checks.append(sampling or sampling_check(data))
    if name == "granger" and any(segment.rates for segment in data.segments):
        caveats.append(_GRANGER_ON_RATES)
    if caveats:
        note(" ".join(caveats))
    return name, estimates


def _is_silently_empty(estimates: Estimates) -> bool:
    """Whether no pair was tested, and no failed check says why."""
    return np.isnan(estimates.p).all().item() and all(check.passed for check in estimates.checks)


def _over_all_nodes(estimates: Estimates, data: Pool, nodes: Sequence[str]) -> Estimates:
    """With the nodes that were left out of the pool as undetermined."""
    if not data.timed:
        estimates.delay[:] = np.nan
    whole, kept = Estimates(len(nodes)), [nodes.index(node) for node in data.nodes]
    for node, reason in data.left_out.items():
        whole.reason[nodes.index(node)] = whole.reason[:, nodes.index(node)] = reason
    for column in (*_COLUMNS, *_EFFECTS):
        getattr(whole, column)[np.ix_(kept, kept)] = getattr(estimates, column)
    whole.checks, whole.groups = estimates.checks, estimates.groups
    whole.responses = estimates.responses
    return whole


def _table(estimates: Estimates, nodes: Sequence[str]) -> pd.DataFrame:
    """A row for every ordered pair."""
    pre, post = np.nonzero(~np.eye(len(nodes), dtype=bool))
    names = np.array(nodes, dtype=object)
    columns = {column: getattr(estimates, column)[post, pre] for column in (*_COLUMNS, *_EFFECTS)}
    return pd.DataFrame({"pre": names[pre], "post": names[post], **columns})
