"""Stimuli that were not stated: they drive two units together, and so mimic a synapse."""

import numpy as np
import pandas as pd

from clinc._base.units import Floats
from clinc.identify.estimators.spikes.trains import Trains, deviations

_PERIODS = np.arange(1, 21, 0.004)  # s; within a second, a unit's own rhythm can be as exact
_WINDOW = -1e-3, 4e-3  # s about an edge's onset, in which its coincidences lie
_ASIDE = np.array([-0.03, -0.02, 0.02, 0.03])  # s, shifts that miss a peak
_SURE = 5.0  # deviations
_EXPLAINED = 0.3  # of a peak
_VOLLEY = 8e-3  # s, on each side of a coincidence
_JOINS = 0.2  # of the coincidences
_MOST_SPIKES = 3000


def driven_together(trains: Trains, edges: pd.DataFrame) -> np.ndarray:
    """Which edges have coincidences that repeat in time, or that a third unit joins."""
    strides = set(np.diff(trains.spans[:, 0])[np.diff(trains.source) == 0].round(6))
    found = np.zeros(len(edges), dtype=bool)
    for k, edge in enumerate(edges.itertuples()):
        pre, post = trains.free(edge.pre), trains.free(edge.post)
        onsets = pre + np.nan_to_num(edge.delay)
        together = onsets[_followed(onsets, post) > 0][:_MOST_SPIKES]
        shifts = {_period(together), *strides}
        found[k] = _repeats(onsets, post, shifts, np.sign(edge.weight))
        if edge.weight > 0 and not found[k]:
            joins = _joining(trains, together, pre, post)
            found[k] = np.delete(joins, [edge.pre, edge.post]).any()
    return found


def _repeats(onsets: Floats, post: Floats, shifts: set[float], sign: float) -> bool:
    """Whether the peak is still there with one train shifted by a period, or by a trial."""
    least = _EXPLAINED * sign * np.subtract(*_peak(onsets, post))
    return any(
        sign * (count - chance) > least and sign * deviations(count, chance) > _SURE
        for count, chance in (_peak(onsets + shift, post) for shift in shifts)
    )


def _joining(trains: Trains, together: Floats, pre: Floats, post: Floats) -> np.ndarray:
    """The units that fire with the coincidences far more than with either unit's other spikes."""
    both, error = _locked(trains, together)
    either = sum(_locked(trains, t[:: len(t) // _MOST_SPIKES + 1])[0].clip(0) for t in (pre, post))
    return both - either > np.maximum(_JOINS, _SURE * error)


def _locked(trains: Trains, times: Floats) -> tuple[Floats, Floats]:
    """Each unit's spikes close to one of these times, less those further off; and the error."""
    counts = []
    for reach in (_VOLLEY, 2 * _VOLLEY):
        first, last = np.searchsorted(trains.time, [times - reach, times + reach])
        sizes = last - first
        near = np.arange(sizes.sum()) + np.repeat(last - sizes.cumsum(), sizes)
        counts.append(np.bincount(trains.node[near], minlength=len(trains.nodes)))
    return (2 * counts[0] - counts[1]) / (len(times) + 1), np.sqrt(counts[1]) / (len(times) + 1)


def _followed(onsets: Floats, post: Floats) -> Floats:
    return np.searchsorted(post, onsets + _WINDOW[1]) - np.searchsorted(post, onsets + _WINDOW[0])


def _peak(onsets: Floats, post: Floats) -> tuple[Floats, Floats]:
    """The coincidences, and how many there are a little aside."""
    aside = [_followed(onsets + shift, post).sum() for shift in _ASIDE]
    return _followed(onsets, post).sum(), np.mean(aside)


def _period(times: Floats) -> float:
    """The interval between these times that stands out most from its neighbours."""
    reach = np.searchsorted(times, times + _PERIODS[-1]) - np.arange(len(times))
    apart = range(1, min(reach.max(initial=0), 200))
    gaps = np.concatenate([[], *(times[k:] - times[:-k] for k in apart)])
    counts = np.histogram(gaps, len(_PERIODS) - 1, (_PERIODS[0], _PERIODS[-1]))[0]
    pairs = counts[1:] + counts[:-1]
    around = np.convolve(np.pad(pairs, 10, "reflect"), np.ones(21) / 21, "valid")
    best = deviations(pairs, around).argmax()
    inside = gaps[(gaps >= _PERIODS[best]) & (gaps <= _PERIODS[best + 2])]
    return float(np.median(inside) if inside.size else _PERIODS[0])
