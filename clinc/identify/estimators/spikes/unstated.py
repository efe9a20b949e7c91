"""Stimuli that were not stated: they drive two units together, at times that repeat."""

import numpy as np
import pandas as pd

from clinc._base.units import Floats
from clinc.identify.estimators.spikes.trains import Trains, deviations

_PERIODS = np.arange(1, 21, 0.004)  # s; within a second, a unit's own rhythm can be as exact
_WINDOW = -1e-3, 4e-3  # s about an edge's onset, in which its coincidences lie
_ASIDE = np.array([-0.03, -0.02, 0.02, 0.03])  # s, shifts that miss a peak
_SURE = 5.0  # deviations
_EXPLAINED = 0.3  # of a peak
_MOST_COINCIDENCES = 3000


def repeating(trains: Trains, edges: pd.DataFrame) -> np.ndarray:
    """Which edges show their peak even when one train is shifted by a period, or by a trial."""
    strides = np.diff(trains.spans[:, 0])[np.diff(trains.source) == 0]
    found = np.zeros(len(edges), dtype=bool)
    for k, edge in enumerate(edges.itertuples()):
        onsets, post = trains.free(edge.pre) + np.nan_to_num(edge.delay), trains.free(edge.post)
        shifts = {_period(onsets[_followed(onsets, post) > 0]), *strides.round(6)}
        sign = np.sign(edge.weight)
        peak = sign * np.subtract(*_peak(onsets, post))
        for count, chance in (_peak(onsets + shift, post) for shift in shifts):
            explains = sign * (count - chance) > _EXPLAINED * peak
            found[k] |= explains and sign * deviations(count, chance) > _SURE
    return found


def _followed(onsets: Floats, post: Floats) -> Floats:
    return np.searchsorted(post, onsets + _WINDOW[1]) - np.searchsorted(post, onsets + _WINDOW[0])


def _peak(onsets: Floats, post: Floats) -> tuple[Floats, Floats]:
    """The coincidences, and how many there are a little aside."""
    aside = [_followed(onsets + shift, post).sum() for shift in _ASIDE]
    return _followed(onsets, post).sum(), np.mean(aside)


def _period(times: Floats) -> float:
    """The interval between these times that stands out most from its neighbours."""
    times = times[:_MOST_COINCIDENCES]
    reach = np.searchsorted(times, times + _PERIODS[-1]) - np.arange(len(times))
    apart = range(1, min(reach.max(initial=0), 200))
    gaps = np.concatenate([[], *(times[k:] - times[:-k] for k in apart)])
    counts = np.histogram(gaps, len(_PERIODS) - 1, (_PERIODS[0], _PERIODS[-1]))[0]
    pairs = counts[1:] + counts[:-1]
    around = np.convolve(np.pad(pairs, 10, "reflect"), np.ones(21) / 21, "valid")
    best = deviations(pairs, around).argmax()
    inside = gaps[(gaps >= _PERIODS[best]) & (gaps <= _PERIODS[best + 2])]
    return float(np.median(inside) if inside.size else _PERIODS[0])
