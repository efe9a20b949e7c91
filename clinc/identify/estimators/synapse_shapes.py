"""The shapes that a correlogram may have, with and without a synapse, and the evidence for each.

Counts c become y = 2√(c + ¼), whose noise has a variance near 1. A pair that expects m counts in a
tick is modelled as

    y = level + √m·(background + a·shape) + noise,

where the background is a Gaussian process, and a is half-normal, of either sign. All but the choice
of background and of shape integrates out in closed form.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from clinc._base.units import Floats
from clinc.identify.estimators.coincidences import Lags


@dataclass(frozen=True)
class _Component:
    """Of a background: its size, its time scale, and how far from lag zero it reaches."""

    size: float
    scale: float
    reach: float = np.inf
    symmetric: bool = False


# Times are in ms, and sizes are relative to the expected count.
_ONSETS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)
_DECAYS = (0.6, 1.5, 3.5, 8, 20)
_RISE = 0.25  # at a decay of 1 ms; it grows with the square root
_JITTER = 0.25
_SYNAPSE_SIZE = 1.0
_SHAPE_ERROR = 0.08  # of the largest step between bins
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
_FAST = ((), (_Component(0.1, 2.5, 6),), (_Component(0.3, 2.5, 6),), (_Component(0.4, 1, 2),))
_REVERSE_SIZES = (0, 1.5)  # of a synapse in the other direction
_CHOICES = len(_MEDIUM), len(_FAST), len(_REVERSE_SIZES)

ONSETS = np.tile(np.repeat(_ONSETS, len(_DECAYS)), 2) / 1000
"""The onset, in s, of each excitatory shape and then of each inhibitory one."""
BACKGROUNDS = math.prod(_CHOICES)


@dataclass(frozen=True)
class Likelihoods:
    """Log likelihoods ``without[pair, background]``; likelihoods ``under[…, shape]`` a synapse.

    They are relative to each pair's largest.
    """

    without: Floats
    under: Floats


@dataclass(frozen=True)
class _Level:
    """For one expected count, and by background: what the likelihood needs."""

    precision: Floats
    log_determinant: Floats
    filters: Floats
    information: Floats
    spread: Floats  # the variance of a synapse's size, over that of its estimate


class Shapes:
    """The model, for one set of lags."""

    def __init__(self, lags: Lags) -> None:
        self._widths = lags.widths
        self._root = np.sqrt(self._widths)
        self._lag = lags.sums(lags.times * 1000) / self._widths
        shapes = [_shape(lags.times * 1000, *timing) for timing in product(_ONSETS, _DECAYS)]
        self._shapes = np.column_stack([lags.sums(shape) / self._root for shape in shapes])
        reverse = self._shapes[::-1] @ self._shapes[::-1].T / len(shapes)
        self._backgrounds = np.array(
            [
                sum(map(self._process, (_SLOW, *medium, *fast))) + size**2 * reverse
                for medium, fast, size in product(_MEDIUM, _FAST, _REVERSE_SIZES)
            ]
        )
        self._levels: dict[int, _Level] = {}

    def _levels_of(self, counts: Floats) -> np.ndarray:
        """log₂ of each pair's count in a tick within 15 ms, rounded."""
        near = np.abs(self._lag) < 15
        expected = counts[:, near].sum(axis=1) / self._widths[near].sum()
        return np.rint(np.log2(expected.clip(2**-3, 2**24))).astype(int)

    def evidence(self, counts: Floats) -> Likelihoods:
        """How well each background, alone and with each shape, explains ``counts[pair, bin]``."""
        levels, values = self._levels_of(counts), self._stabilised(counts)[0].astype(np.float32)
        without = np.empty((len(counts), BACKGROUNDS), dtype=np.float32)
        z, gain = np.empty((2, *without.shape, self._shapes.shape[1]), dtype=np.float32)
        for level in np.unique(levels):
            model, rows = self._level(level), levels == level
            y = values[rows]
            misfit = np.einsum("bpl,pl->pb", y @ model.precision, y)
            without[rows] = -(misfit + model.log_determinant) / 2
            scale = np.sqrt(model.spread / (1 + model.spread) / model.information)
            z[rows] = (y @ model.filters).swapaxes(0, 1) * scale
            gain[rows] = np.log(2) - np.log1p(model.spread) / 2
        gain += z * z / 2 + without[..., None]
        top = np.maximum(gain.max(axis=(1, 2)), without.max(axis=1))
        both = np.exp(np.maximum(gain - top[:, None, None], -40))
        positive = both * expit(1.7 * z.clip(-9, 9))  # the normal distribution, to 0.01
        under = np.concatenate([positive, both - positive], axis=2)
        return Likelihoods(without.astype(float) - top[:, None], under)

    def misfit(self, counts: Floats) -> Floats:
        """A factor for each pair's variance, since no shape fits a step of many deviations well."""
        fine = self._stabilised(counts)[0][:, self._widths == 1]
        step = np.abs(np.diff(fine)).max(axis=1, initial=0)
        return 1 + (_SHAPE_ERROR * np.maximum(step - _CHANCE_STEP, 0)) ** 2

    def excess(self, counts: Floats, background: np.ndarray, shape: np.ndarray) -> Floats:
        """The coincidences that a synapse adds, given each pair's likeliest background and shape.

        The decay is fitted again without the fast background, which would take a part of the peak.
        """
        levels, (values, offset) = self._levels_of(counts), self._stabilised(counts)
        medium, _, reverse = np.unravel_index(background, _CHOICES)
        background = np.ravel_multi_index((medium, 0, reverse), _CHOICES)
        inhibitory, onset, _ = np.unravel_index(shape, (2, len(_ONSETS), len(_DECAYS)))
        near = np.abs(np.arange(self._shapes.shape[1]) // len(_DECAYS) - onset[:, None]) <= 1
        added = np.empty(len(counts))
        for level, kind in set(zip(levels.tolist(), background.tolist(), strict=True)):
            model, rows = self._level(level), (levels == level) & (background == kind)
            y, information = values[rows], model.information[kind]
            sizes = y @ model.filters[kind] / information
            z = sizes * np.sqrt(information) * (1 - 2 * inhibitory[rows, None])
            best = np.where(near[rows], z, -np.inf).argmax(axis=1)
            synapse = np.take_along_axis(sizes, best[:, None], 1) * self._shapes.T[best]
            fitted = y - (y - synapse) @ model.precision[kind] + offset[rows]
            added[rows] = (fitted.clip(0) ** 2 - (fitted - synapse).clip(0) ** 2).sum(axis=1) / 4
        return added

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

    def _level(self, level: int) -> _Level:
        if level not in self._levels:
            free = np.eye(len(self._lag)) + 1e4 * np.outer(self._root, self._root)
            covariance = free + 2.0**level * self._backgrounds
            precision = np.linalg.inv(covariance)
            filters = precision @ self._shapes
            information = (filters * self._shapes).sum(axis=1)
            spread = _SYNAPSE_SIZE**2 * 2.0**level * information
            parts = precision, np.linalg.slogdet(covariance)[1], filters, information, spread
            self._levels[level] = _Level(*(part.astype(np.float32) for part in parts))
        return self._levels[level]


def _shape(lags: Floats, onset: float, decay: float) -> Floats:
    """A rise and a decay, blurred by the spikes' jitter, with a peak of 1."""
    step = 0.1
    fine = np.arange(lags[0], lags[-1] + step, step)
    since = np.maximum(fine - onset, 0)
    shape = np.exp(-since / decay) * -np.expm1(-since / (_RISE * np.sqrt(decay)))
    shape = gaussian_filter1d(shape, _JITTER / step)
    return np.interp(lags, fine, shape / shape.max())
