"""Pulses as instruments: the spikes that light evokes in its target owe nothing to common drive.

The effect of a on b is the spikes that a pulse at a adds to b, over those that it adds to a. So
pulses may fail, or evoke several spikes. Ensembles are told apart by regression on the targets.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from clinc._base.errors import listing
from clinc._base.machine import require_room
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.estimates import Check
from clinc.identify.estimators.spikes.trains import Trains

_NEARBY = 1.0  # s, on each side of a pulse, from which the rate without it is taken
_LEAST_BASELINE = 0.05  # s
_FEWEST_PULSES = 20
_STRONG = 5.0  # deviations, by which a pulse must move its target
_SHORTEST_DELAY = 0.5e-3
_SPILL_ALPHA = 0.01  # for all pairs together


@dataclass(frozen=True)
class Evoked:
    """``[pre, post]``: total effects and their errors, NaN where pulses are no instrument."""

    effect: Floats
    error: Floats
    checks: list[Check]


@dataclass(frozen=True)
class _Windows:
    """One for each pulse or ensemble, from its start until the responses are over."""

    start: Floats
    end: Floats
    aimed: Floats  # [window, target]
    targets: Integers  # the node of each; -1 for wide-field light, or a node not recorded
    rates: Floats  # [window, node], without the pulse

    def chance(self, rows: np.ndarray | slice, end: Floats) -> Floats:
        """``[window, node]``: the spikes expected up to `end` without the pulse."""
        return self.rates[rows] * (end - self.start[rows])[:, None]


def evoked_effects(trains: Trains, weight: Floats, error: Floats) -> Evoked:
    """Measure what the pulses can. The correlogram's ``weight[pre, post]`` corrects for spill."""
    size, names = len(trains.nodes), np.array(trains.nodes, dtype=object)
    effect, spread = np.full((2, size, size), np.nan)
    aimed_at = names[np.isin(names, trains.pulses["target"].unique())]
    if not aimed_at.size:
        return Evoked(effect, spread, [])
    windows = _windows(trains)
    times = [trains.time[spikes] for spikes in trains.of_node]
    added = _counts(times, windows.start, windows.end) - windows.chance(slice(None), windows.end)
    response, variance = _responses(windows, added)
    own = np.arange(len(windows.targets)), windows.targets
    columns = np.flatnonzero(
        (windows.targets >= 0) & (response[own] > _STRONG * np.sqrt(variance[own]))
    )
    targets = windows.targets[columns]
    reached = np.zeros((len(columns), size), dtype=bool)
    threshold = stats.norm.isf(_SPILL_ALPHA / max(reached.size, 1))
    for row, column in enumerate(columns):
        early = _before_target(windows, column, times, response)
        reached[row] = (early > threshold) & (response[column] > 2 * np.sqrt(variance[column]))
    reached[np.arange(len(targets)), targets] = False
    effect[targets], spread[targets] = _solved(
        response[columns], variance[columns], targets, reached, weight, error
    )
    spilt = [f"{names[targets[a]]}->{names[b]}" for a, b in np.argwhere(reached)]
    spill = (
        f"For {listing(spilt)}, the light acts without its target, so it is no evidence."
        if spilt
        else ""
    )
    checks = [
        _instrument_check(sorted(set(aimed_at) - set(names[targets])), len(targets)),
        Check(
            "spill", True, spill or "No cell answers a pulse ahead of its target, or without it."
        ),
    ]
    return Evoked(effect, spread, checks)


def _instrument_check(unusable: list[str], usable: int) -> Check:
    if not unusable:
        return Check("instruments", True, f"Pulses evoke spikes in all {usable} targets.")
    detail = (
        f"The pulses at {listing(unusable)} cannot confirm or refute an edge, so the correlogram "
        f"stands alone there. Give each target {_FEWEST_PULSES} or more pulses that make it fire, "
        "with pauses, and alone or in ensembles that vary; check their times and targets."
    )
    return Check("instruments", False, detail)


def _windows(trains: Trains) -> _Windows:
    pulses, stretches = trains.pulses, trains.stretches
    start, window = np.unique(pulses["start"], return_inverse=True)
    target, names = pd.factorize(pulses["target"])
    remedy = "Select fewer units, or a shorter time."
    require_room(4.0 * len(start) * (len(trains.nodes) + len(names)), remedy, "The pulses' table")
    end, aimed = np.zeros(len(start)), np.zeros((len(start), len(names)))
    np.maximum.at(end, window, pulses["end"].to_numpy() + trains.tail)
    aimed[window, target] = 1
    elapsed = np.r_[0, np.diff(stretches)[:, 0].cumsum()].repeat(2)[1:-1]
    before, after = (
        np.interp(start + way, np.r_[-_NEARBY, stretches.ravel()], np.r_[0, elapsed])
        for way in (-_NEARBY, _NEARBY)
    )
    # A window that holds the next pulse too would credit this target with that one's effects.
    other_next = np.r_[(start[1:] < end[:-1]) & (aimed[1:] != aimed[:-1]).any(axis=1), False]
    kept = (after - before >= _LEAST_BASELINE) & ~other_next & ~np.roll(other_next, 1)
    start, end, free = start[kept], end[kept], (after - before)[kept]
    spikes = [trains.free(node) for node in range(len(trains.nodes))]
    rates = _counts(spikes, start - _NEARBY, start + _NEARBY) / free[:, None]
    return _Windows(start, end, aimed[kept], pd.Index(trains.nodes).get_indexer(names), rates)


def _counts(times: list[Floats], start: Floats, end: Floats) -> Floats:
    """``[window, node]``: the spikes from each start to its end."""
    return np.column_stack([np.searchsorted(t, end) - np.searchsorted(t, start) for t in times])


def _responses(windows: _Windows, added: Floats) -> tuple[Floats, Floats]:
    """``[target, node]``: the spikes that a pulse adds, and their variance.

    The variance is infinite for a target with few pulses, or that only ever came with others.
    """
    aimed = windows.aimed
    inverse = np.linalg.pinv(aimed.T @ aimed, hermitian=True)
    shares = inverse @ aimed.T
    response = shares @ added
    residual = added - aimed @ response
    # Pulses close in time share their baseline and the state of the network.
    firsts = np.unique(windows.start // _NEARBY, return_index=True)[1]
    pulses, chance = aimed.sum(axis=0), windows.chance(slice(None), windows.end)
    variance = np.full(response.shape, np.inf)
    distinct = (shares * aimed.T).sum(axis=1) > 0.999
    for target in np.flatnonzero(distinct & (pulses >= _FEWEST_PULSES)):
        blocks = np.add.reduceat(shares[target, :, None] * residual, firsts)
        # A node that seldom fires may by chance show less scatter than Poisson spikes have.
        poisson = shares[target] ** 2 @ chance
        variance[target] = np.maximum((blocks**2).sum(axis=0), poisson)
    inflation = max(len(aimed), 1) / max(len(aimed) - aimed.shape[1], 1)
    return response, variance * inflation + 1 / (pulses[:, None] + 1) ** 2


def _before_target(windows: _Windows, column: int, times: list[Floats], response: Floats) -> Floats:
    """For each node, in deviations: its response before the target fires, or when that fails."""
    rows = windows.aimed[:, column] > 0
    start, end, own = windows.start[rows], windows.end[rows], times[windows.targets[column]]
    first = np.r_[own, np.inf][np.searchsorted(own, start)]
    until = np.minimum(first + _SHORTEST_DELAY, end)
    chance = windows.chance(rows, until)
    early = _counts(times, start, until) - chance
    # Leave out the ensembles in which another target moves the node.
    others = np.delete(windows.aimed[rows], column, 1) @ np.delete(response, column, 0).clip(0)
    alone = others <= np.maximum(response[column] / 4, 0)
    variance = np.maximum((early**2 * alone).sum(axis=0), (chance * alone).sum(axis=0))
    return (early * alone).sum(axis=0) / np.sqrt(variance + 1)


def _solved(
    response: Floats,
    variance: Floats,
    targets: Integers,
    reached: np.ndarray,
    weight: Floats,
    error: Floats,
) -> tuple[Floats, Floats]:
    """Solve response[pulse, post] = Σ lit[pulse, cell]·effect[cell, post] for the targets' effects.

    For a cell that is lit but is no target, the correlogram's weight stands in for its effect.
    """
    rows = np.arange(len(targets))
    lit = response * reached
    lit[rows, targets] = response[rows, targets]
    inverse = np.linalg.pinv(lit[:, targets])
    lit[:, targets] = 0
    effect = inverse @ (response - lit @ np.nan_to_num(weight))
    total = inverse**2 @ (variance + lit**2 @ np.nan_to_num(error, nan=1) ** 2)
    total += effect**2 * (variance[rows, targets] / response[rows, targets] ** 2)[:, None]
    # Pulses say nothing about a cell that their light reaches.
    reached = reached.copy()
    reached[rows, targets] = True
    spoilt = (np.abs(inverse) > 1e-9) @ reached
    return np.where(spoilt, np.nan, effect), np.where(spoilt, np.nan, np.sqrt(total))
