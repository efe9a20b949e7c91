"""The cells or ensembles to stimulate next, given a wiring that is partly known."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special, stats

from clinc._base.errors import ClincError
from clinc._base.nodes import node_names, positions
from clinc._base.units import Floats, count
from clinc.experiment.interventions import OpenLoop
from clinc.identify.estimators.estimates import CONFIDENCE
from clinc.identify.estimators.next_sites import next_sites
from clinc.identify.estimators.wiring import Wiring

_TRIALS, _MOST_TRIALS = 100, 100_000
_DOSES = np.array([0.5, 1, 2])  # times the stimulation that a usual cell has had
_CROWDED = 0.3  # the share of the trials that a cell may be in, if the ensembles leave a choice
_EVEN = 0.01  # of the mean worth, which every cell has in case the odds are wrong
_ALPHA = 0.05


def advise_wiring(
    wiring: Wiring, sites: Iterable[str] | None, ensemble: int | None, trials: int | None
) -> pd.DataFrame:
    """Single cells by their worth, or an ensemble for each of the next trials."""
    reached = wiring.nodes if sites is None else node_names(sites)
    columns = positions(reached, wiring.nodes, "wiring")
    if ensemble is None and trials is None:
        table = next_sites(wiring)
        table = table[table["node"].isin(reached)].reset_index(drop=True)
        table.insert(0, "kind", "open-loop")
        return table.assign(interventions=[(OpenLoop(node),) for node in table["node"]])

    size = count(1 if ensemble is None else ensemble, "ensemble")
    trials = count(_TRIALS if trials is None else trials, "trials")
    if size > max(len(columns) // 2, 1) or trials > _MOST_TRIALS:
        raise ClincError(
            f"An ensemble takes at most half of the {len(columns)} sites, or its cells cannot be "
            f"told apart, and a plan at most {_MOST_TRIALS:,} trials. Ask for fewer."
        )
    probability = _matrix(wiring, "probability")[:, columns]
    doubt = np.nansum(special.entr(probability) + special.entr(1 - probability), axis=0) / np.log(2)
    worth = np.max(_expected_finds(wiring)[:, columns] / _DOSES[:, None], axis=0)
    # A direct weight is a response less the paths through the cell's targets, so theirs count too.
    onward = np.nan_to_num(probability * _matrix(wiring, "weight")[:, columns] ** 2)[columns]
    worth += onward.clip(max=1) @ worth
    # An error falls as the root of the trials, so the best shares go as the root of the worth.
    chances = _chances(np.sqrt(worth + _EVEN * worth.mean() + 1e-12), size)
    chosen = _ensembles(chances, size, trials)
    cells = [tuple(reached[k] for k in row) for row in chosen]
    plan = {
        "kind": "open-loop",
        "node": [", ".join(each) for each in cells],
        "cells": cells,
        "bits": doubt[chosen].sum(axis=1),
        "interventions": [tuple(map(OpenLoop, each)) for each in cells],
    }
    return pd.DataFrame(plan)


def _matrix(wiring: Wiring, column: str) -> Floats:
    return wiring.matrix(column).to_numpy(float, na_value=np.nan)


def _expected_finds(wiring: Wiring) -> Floats:
    """``[dose, pre]``: the edges out of each cell that so much more stimulation would establish."""
    weight, low, high, probability, present = (
        _matrix(wiring, name) for name in ("weight", "low", "high", "probability", "present")
    )
    known = np.nan_to_num((2 * stats.norm.isf((1 - CONFIDENCE) / 2) / (high - low)) ** 2)
    if not known.any() or np.isnan(probability).all():  # every cell is as good as any other
        return np.ones((len(_DOSES), len(weight)))
    usual = known.sum(axis=1) / np.maximum(np.count_nonzero(known, axis=1), 1)
    usual = np.where(usual > 0, usual, np.median(usual[usual > 0]))[:, None]
    size, linked = np.nan_to_num(np.abs(weight)), np.nan_to_num(probability)

    # The size of each edge, if there is one: its estimate, drawn towards that of the others.
    shares = linked * (known > 0) + 1e-300
    squares = np.average(size**2 - 1 / np.maximum(known, 1e-300) * (known > 0), weights=shares)
    typical = np.sqrt(max(squares, 1 / usual.mean()))
    variance = 1 / (known + (4 / typical) ** 2)
    mean = variance * (known * size + 16 / typical)

    threshold, finds = stats.norm.isf(_ALPHA / 2 / weight.size), []
    for dose in _DOSES:
        added = dose * usual
        shortfall = threshold * np.sqrt(known + added) - known * size - added * mean
        passes = special.ndtr(-shortfall / np.sqrt(added + added**2 * variance))
        finds.append(np.sum(linked * (present == 0) * passes, axis=0))
    return np.array(finds)


def _chances(doses: Floats, size: int) -> Floats:
    """Of being in an ensemble. The more of them a cell is in, the less each tells of it."""
    most, scale = (
        min(max(_CROWDED, 2 * size / len(doses)), max(0.5, size / len(doses))),
        1 / doses.sum(),
    )
    for _ in range(100):
        scale *= size / np.minimum(scale * doses, most).sum()
    chances = np.minimum(scale * doses, most)
    return chances * size / chances.sum()


def _ensembles(chances: Floats, size: int, trials: int) -> np.ndarray:
    """``[trial, member]``: those furthest behind their share, with noise to vary the company."""
    random, owed = np.random.default_rng(chances.view(np.uint64)), np.zeros(len(chances))
    chosen = np.empty((trials, size), dtype=int)
    for row in chosen:
        owed += chances
        row[:] = np.sort(np.argsort(-owed - 2 * random.random(len(owed)))[:size])
        owed[row] -= 1
    return chosen
