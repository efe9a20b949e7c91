"""The shapes that a correlogram may have, with and without a synapse, and the evidence for each.

Counts c become y = 2√(c + ¼), whose noise has a variance near 1. A pair that expects m counts in a
tick is modelled as

    y = level + √m·(background + a·shape) + noise,

where the background is a Gaussian process, and a is half-normal, of either sign. Artefacts are
further Gaussian terms: free counts near lag zero, and side effects of known form. All but the
choice of background and of shape integrates out in closed form.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, softmax

from clinc._base.units import Floats
from clinc.identify.estimators.spikes.artefacts import Centres
from clinc.identify.estimators.spikes.coincidences import Lags


@dataclass(frozen=True)
class _Component:
    """Of a background: its size, its time scale, and how far from lag zero it reaches."""

    size: float
    scale: float
    reach: float = np.inf
    symmetric: bool = False


# Times are in ms, and sizes are relative to the expected count.
_ONSETS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_JITTER = 0.25
_SHARP = tuple((decay, _JITTER) for decay in (0.25, 0.6, 1.5, 3.5, 8, 20))
_FORMS = (*_SHARP, (0.6, 0.6), (0.3, 1.1))  # a decay and a blur; the last ones are round
_RISE = 0.25  # at a decay of 1 ms; it grows with the square root
_SYNAPSE_SIZE = 1.0
_SHAPE_ERROR = 0.08  # of the largest step between bins
_SHAPE_DOUBT = 0.02  # of a synapse's squared deviations, that the best shape may fail to fit
_CHANCE_STEP = 5  # deviations; noise alone seldom makes a larger one
# A background has the slow part, and one each of the medium, the fast and the reverse ones.
_SLOW = _Component(0.5, 30)
_MEDIUM = (
    (),
    (_Component(0.4, 10, 30, symmetric=True), _Component(0.1, 10, 30)),
    (_Component(0.4, 12), _Component(0.1, 6, 15)),
    (_Component(0.3, 6, 15),),
    (_Component(1, 4.5, 30, symmetric=True), _Component(0.15, 5, 30)),  # a strong rhythm
)
# With its prior probability. One that is lopsided can mimic a synapse, so other pairs must show it.
_FAST = {
    (): 0.7,
    (_Component(0.3, 2.5, 6, symmetric=True),): 0.24,
    (_Component(0.1, 2.5, 6),): 0.02,
    (_Component(0.3, 2.5, 6),): 0.02,
    (_Component(0.4, 1, 2),): 0.02,
}
_REVERSE_SIZES = (0, 1.5)  # of a synapse in the other direction
_FREE = 1e4  # the variance of a term that may have any size
_FAINT = 2.0  # side effects whose squares sum to less are lost in the noise
_CHOICES = len(_MEDIUM), len(_FAST), len(_REVERSE_SIZES)

ONSETS = np.tile(np.repeat(_ONSETS, len(_FORMS)), 2) / 1000
"""The onset, in s, of each excitatory shape and then of each inhibitory one."""
_DECAY, _BLUR = np.resize(_FORMS, (len(ONSETS), 2)).T
_INHIBITORY = np.arange(len(ONSETS)) >= len(ONSETS) // 2
SHAPE_PRIOR = np.ones(len(ONSETS))
# A round peak that comes late is more often a chain or a common input than a synapse.
SHAPE_PRIOR[(_BLUR > _JITTER) & (ONSETS > 0.002)] = 0.05
# Inhibition lasts for milliseconds, so a bin or two that are empty are chance.
SHAPE_PRIOR[_INHIBITORY & (_BLUR == _JITTER) & (_DECAY < 1)] = 0
SHAPE_PRIOR /= SHAPE_PRIOR.sum()
BACKGROUNDS = math.prod(_CHOICES)
BACKGROUND_PRIOR = np.tile(np.repeat([*_FAST.values()], _CHOICES[2]), _CHOICES[0])
BACKGROUND_PRIOR /= BACKGROUND_PRIOR.sum()


@dataclass(frozen=True)
class Likelihoods:
    """Log likelihoods ``without[pair, background]``; likelihoods ``under[…, shape]`` a synapse.

    They are relative to each pair's largest.
    """

    without: Floats
    under: Floats


@dataclass(frozen=True)
class ScaledCounts:
    """``counts[pair, bin]`` with Poisson variance, their centres, and their `side_effects`."""

    counts: Floats
    centres: Centres
    effects: Floats


@dataclass(frozen=True)
class _Level:
    """For one expected count and one centre, and by background: what the likelihood needs."""

    precision: Floats
    log_determinant: Floats
    filters: Floats
    information: Floats


class Shapes:
    """The model, for one set of lags."""

    def __init__(self, lags: Lags) -> None:
        self._widths, self._places = lags.widths, lags.places
        self._root = np.sqrt(self._widths)
        self._lag = lags.times * 1000 @ lags.pooling / self._widths
        shapes = [_shape(lags.times * 1000, at, *form) for at, form in product(_ONSETS, _FORMS)]
        self._shapes = (shapes @ lags.pooling / self._root).T
        reverse = self._shapes[::-1] @ self._shapes[::-1].T / len(shapes)
        self._backgrounds = np.array(
            [
                sum(map(self._process, (_SLOW, *medium, *fast))) + size**2 * reverse
                for medium, fast, size in product(_MEDIUM, _FAST, _REVERSE_SIZES)
            ]
        )
        self._level = lru_cache(maxsize=128)(self._new_level)

    def evidence(self, observed: ScaledCounts) -> Likelihoods:
        """How well each background, alone and with each shape, explains each pair's counts."""
        values = self._stabilised(observed.counts)[0]
        effects = observed.effects / np.sqrt(observed.counts + 1)[:, None]
        terms = np.concatenate([values[:, None], effects], axis=1).astype(np.float32)
        notable = (effects[..., self._places > 0] ** 2).sum(axis=(1, 2)) > _FAINT
        without = np.empty((len(values), BACKGROUNDS), dtype=np.float32)
        z, gain = np.empty((2, *without.shape, self._shapes.shape[1]), dtype=np.float32)
        for rows, expected, model, affected in self._groups(observed, notable):
            misfit, match, information = _projected(terms[rows, : None if affected else 1], model)
            without[rows] = -misfit / 2
            spread = _SYNAPSE_SIZE**2 * expected * information
            z[rows] = match * np.sqrt(spread / (1 + spread) / information)
            gain[rows] = np.log(2) - np.log1p(spread) / 2
        gain += z * z / 2 + without[..., None]
        top = np.maximum(gain.max(axis=(1, 2)), without.max(axis=1))
        both = np.exp(np.maximum(gain - top[:, None, None], -40))
        positive = both * expit(1.7 * z.clip(-9, 9))  # the normal distribution, to 0.01
        under = np.concatenate([positive, both - positive], axis=2)
        return Likelihoods(without.astype(float) - top[:, None], under)

    def misfit(self, counts: Floats, centres: Centres, effects: Floats) -> Floats:
        """A factor for each pair's variance, since no shape fits a very sharp feature well."""
        y, away = self._stabilised(counts)[0], np.abs(self._places)
        inner, lopsided = np.minimum(away[1:], away[:-1]), np.diff(y - y[:, ::-1])
        steps = np.where(inner > centres.mirrored[:, None], np.diff(y), lopsided)
        seen = (inner > centres.blind[:, None]) & (self._widths[1:] + self._widths[:-1] == 2)
        step = np.abs(steps * seen).max(axis=1, initial=0)
        lobes = np.abs(effects).max(axis=1) * (away > centres.mirrored[:, None])
        lobe = (lobes / np.sqrt(np.median(counts, axis=1, keepdims=True) + 1)).max(axis=1)
        return 1 + (_SHAPE_ERROR * (np.maximum(step, lobe) - _CHANCE_STEP).clip(0)) ** 2

    def excess(
        self, observed: ScaledCounts, background: np.ndarray, shape: np.ndarray
    ) -> tuple[Floats, Floats]:
        """The coincidences that a synapse adds, and their standard error.

        The shapes with about the likeliest onset are fitted again and averaged. That is done on the
        likeliest background without its fast part, which would take some of the peak.
        """
        values, offset = self._stabilised(observed.counts)
        medium, _, reverse = np.unravel_index(background, _CHOICES)
        background = np.ravel_multi_index((medium, 0, reverse), _CHOICES)
        inhibitory, onset, _ = np.unravel_index(shape, (2, len(_ONSETS), len(_FORMS)))
        near = (onset.clip(1, len(_ONSETS) - 2)[:, None] - 1) * len(_FORMS) + np.arange(
            3 * len(_FORMS)
        )
        seen = self._places > observed.centres.blind[:, None]
        added, error = np.empty((2, len(values)))
        for rows, _, model, kind in self._groups(observed, background):
            y, information = values[rows], model.information[kind, near[rows]]
            sizes = np.take_along_axis(y @ model.filters[kind], near[rows], 1) / information
            z = sizes * np.sqrt(information) * (1 - 2 * inhibitory[rows, None])
            top = z.max(axis=1, keepdims=True)
            # No shape is exact, so a strong synapse must not settle on one of them.
            shares = softmax((z - top) * np.abs(top).clip(1) / (1 + _SHAPE_DOUBT * top**2), axis=1)
            forms = self._shapes.T[near[rows]] * seen[rows, None]
            synapses = sizes[..., None] * forms
            fitted = (
                y[:, None] - (y[:, None] - synapses) @ model.precision[kind] + offset[rows, None]
            )
            areas = (fitted.clip(0) ** 2 - (fitted - synapses).clip(0) ** 2).sum(axis=2) / 4
            slopes = (np.maximum(fitted, offset[rows, None]) * forms).sum(axis=2) / 2
            added[rows] = (shares * areas).sum(axis=1)
            variances = slopes**2 / information + (areas - added[rows, None]) ** 2
            error[rows] = np.sqrt((shares * variances).sum(axis=1))
        return added, error

    def _groups(
        self, observed: ScaledCounts, kinds: np.ndarray
    ) -> Iterator[tuple[np.ndarray, float, _Level, int]]:
        """The pairs of one kind that share a model, with their count in a tick within 15 ms."""
        near = (np.abs(self._lag) < 15) & (self._places != 0)
        expected = observed.counts[:, near].sum(axis=1) / self._widths[near].sum()
        levels = np.rint(np.log2(expected.clip(2**-3, 2**24))).astype(int)
        centres = observed.centres
        inside = np.abs(self._places) <= centres.synchrony[:, None]
        top = (np.minimum(observed.counts, observed.counts[:, ::-1]) * inside).max(axis=1)
        peaks = np.rint(np.log2((2 * np.sqrt(top / 2.0**levels) - 2).clip(0.25))).astype(int)
        keys = np.column_stack([levels, centres.blind, centres.mirrored, peaks, kinds])
        for key in np.unique(keys, axis=0).tolist():
            yield (keys == key).all(axis=1), 2.0 ** key[0], self._level(*key[:-1]), key[-1]

    def _stabilised(self, counts: Floats) -> tuple[Floats, Floats]:
        """y less its value for a flat correlogram, and that value."""
        flat = counts.sum(axis=1, keepdims=True) / self._widths.sum() * self._widths
        offset = 2 * np.sqrt(flat + 0.25)
        return 2 * np.sqrt(counts + 0.25) - offset, offset

    def _process(self, part: _Component) -> Floats:
        envelope = part.size * self._root * np.exp(-((self._lag / part.reach) ** 2) / 2)
        distance = np.subtract.outer(self._lag, self._lag) / part.scale
        covariance = np.outer(envelope, envelope) * np.exp(-(distance**2) / 2)
        return (covariance + covariance[::-1]) / 2 if part.symmetric else covariance

    def _new_level(self, level: int, blind: int, mirrored: int, peak: int) -> _Level:
        """For 2^`level` counts in a tick, and synchrony of about 2^`peak` times a background."""
        away = np.abs(self._places)
        free = np.outer(self._root, self._root) + np.diag((away <= blind) * max(2.0**level, 1))
        relative = self._backgrounds + (
            4.0**peak * _synchrony(away / mirrored) if mirrored > blind else 0
        )
        covariance = np.eye(len(away)) + _FREE * free + 2.0**level * relative
        precision = np.linalg.inv(covariance)
        filters = precision @ self._shapes
        information = (filters * self._shapes).sum(axis=1)
        parts = precision, np.linalg.slogdet(covariance)[1], filters, information
        return _Level(*(part.astype(np.float32) for part in parts))


def _synchrony(away: Floats) -> Floats:
    """The covariance of a symmetric peak, at distances from lag zero in units of its reach."""
    envelope = np.exp(-3 * away**2)
    smooth = np.exp(-((np.subtract.outer(away, away) / 0.4) ** 2) / 2)
    return np.outer(envelope, envelope) * (smooth + 1e-3 * np.equal.outer(away, away))


def _projected(terms: Floats, model: _Level) -> tuple[Floats, Floats, Floats]:
    """Integrate out the side effects ``terms[pair, 1:]``, by Woodbury's identity.

    Returns, by pair and background, -2 log likelihood of ``terms[pair, 0]``; and by shape as well,
    its match with the shape and the information on the shape's size.
    """
    flat = terms.reshape(-1, terms.shape[2])
    stacked = BACKGROUNDS, *terms.shape[:2], -1
    products = (flat @ model.precision).reshape(stacked).swapaxes(0, 1) @ terms[:, None].mT
    matches = (flat @ model.filters).reshape(stacked).swapaxes(0, 1)
    penalty, information = model.log_determinant, model.information
    for k in range(terms.shape[1] - 1, 0, -1):
        variance = 1 + products[..., k, k, None].clip(0)
        shares = products[..., :k, k, None] / variance[..., None]
        penalty = penalty + np.log(variance[..., 0])
        information = information - matches[..., k, :] ** 2 / variance
        matches = matches[..., :k, :] - shares * matches[..., k, None, :]
        products = products[..., :k, :k] - shares * products[..., k, None, :k]
    least = 1e-4 * model.information  # against rounding errors
    return products[..., 0, 0] + penalty, matches[..., 0, :], np.maximum(information, least)


def _shape(lags: Floats, onset: float, decay: float, blur: float) -> Floats:
    """A rise and a decay, blurred by the spikes' jitter, with a peak of 1."""
    step = 0.1
    fine = np.arange(lags[0], lags[-1] + step, step)
    since = np.maximum(fine - onset - 2 * (blur - _JITTER), 0)
    shape = np.exp(-since / decay) * -np.expm1(-since / (_RISE * np.sqrt(decay)))
    shape = gaussian_filter1d(shape, blur / step)
    return np.interp(lags, fine, shape / shape.max())
