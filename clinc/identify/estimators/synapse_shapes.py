"""The shapes that a correlogram may have, with and without a synapse, and the evidence for each.

Counts c become y = 2√(c + ¼), whose noise has a variance near 1. A pair that expects m counts in a
tick is modelled as

    y = level + √m·(background + a·shape) + noise,

where the background is a Gaussian process, and a is half-normal, of either sign. All but the choice
of background and of shape integrates out in closed form.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from clinc.identify.estimators.coincidences import Lags
from clinc.units import Floats

# Times are in ms, and sizes are relative to the expected count.
_ONSETS = (0.5, 1, 1.5, 2, 3, 4, 5, 6.5, 8, 10)
_DECAYS = (0.7, 2, 5, 12)
_RISE = 0.5  # at a decay of 1 ms; it grows with the square root
_JITTER = 0.25
_SYNAPSE_SIZE = 1.0
# Each part of a background: its size, its time scale, and its reach about lag zero.
_SLOW = (0.5, 15, np.inf)
_MEDIUM = ((0, 6, 15), (0.1, 6, 15), (0.3, 6, 15))
_FAST = ((0, 2.5, 6), (0.1, 2.5, 6), (0.3, 2.5, 6), (0.4, 1, 2))
_REVERSE_SIZES = (0, 0.5, 2)

ONSETS = np.tile(np.repeat(_ONSETS, len(_DECAYS)), 2) / 1000
"""The onset, in s, of each excitatory shape and then of each inhibitory one."""
BACKGROUNDS = len(_MEDIUM) * len(_FAST) * len(_REVERSE_SIZES)


@dataclass(frozen=True)
class Evidence:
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
                sum(self._process(*part) for part in (_SLOW, medium, fast)) + size**2 * reverse
                for medium, fast, size in product(_MEDIUM, _FAST, _REVERSE_SIZES)
            ]
        )
        self._levels: dict[int, _Level] = {}

    def levels(self, counts: Floats) -> np.ndarray:
        """log₂ of each pair's count in a tick within 15 ms, rounded."""
        near = np.abs(self._lag) < 15
        expected = counts[:, near].sum(axis=1) / self._widths[near].sum()
        return np.rint(np.log2(expected.clip(2**-3, 2**24))).astype(int)

    def evidence(self, counts: Floats) -> Evidence:
        """How well each background, alone and with each shape, explains ``counts[pair, bin]``."""
        levels, values = self.levels(counts), self._stabilised(counts)[0].astype(np.float32)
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
        return Evidence(without.astype(float) - top[:, None], under)

    def excess(self, counts: Floats, background: np.ndarray, shape: np.ndarray) -> Floats:
        """The coincidences that the fitted synapse adds, given each pair's background and shape."""
        levels, (values, offset) = self.levels(counts), self._stabilised(counts)
        shape, added = shape % self._shapes.shape[1], np.empty(len(counts))
        for level, kind in set(zip(levels.tolist(), background.tolist(), strict=True)):
            model, rows = self._level(level), (levels == level) & (background == kind)
            y, filters = values[rows], model.filters[kind].T[shape[rows]]
            size = (y * filters).sum(axis=1) / model.information[kind, shape[rows]]
            synapse = size[:, None] * self._shapes.T[shape[rows]]
            fitted = y - (y - synapse) @ model.precision[kind] + offset[rows]
            added[rows] = (fitted.clip(0) ** 2 - (fitted - synapse).clip(0) ** 2).sum(axis=1) / 4
        return added

    def _stabilised(self, counts: Floats) -> tuple[Floats, Floats]:
        """y less its value for a flat correlogram, and that value."""
        flat = counts.sum(axis=1, keepdims=True) / self._widths.sum() * self._widths
        offset = 2 * np.sqrt(flat + 0.25)
        return 2 * np.sqrt(counts + 0.25) - offset, offset

    def _process(self, size: float, scale: float, reach: float) -> Floats:
        envelope = size * self._root * np.exp(-((self._lag / reach) ** 2) / 2)
        distance = np.subtract.outer(self._lag, self._lag) / scale
        return np.outer(envelope, envelope) * np.exp(-(distance**2) / 2)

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
