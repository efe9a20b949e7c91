"""Noise as a pure function of a key and a counter, so that no back end or batch can change it.

A key stands for (seed, purpose, node, trial, neuron), and the counter for the step. Their hash,
with SplitMix64's mixing function, is turned into a normal draw by the inverse distribution
function: a cubic on each sixteenth of each octave of probability. That takes no branch and no
logarithm, is within 3e-7 of the exact quantile, and reaches out to 8.3 σ.

Replay recomputes stored trials from their seeds, so these streams are part of the file format.
"""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from clinc._base.units import Floats, Integers

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_BUFFERED_KEYS, _BUFFERED_STEPS = 512, 64


def keys(
    seed: int, purpose: str, nodes: Sequence[str], trials: Integers, neurons: ArrayLike = 0
) -> Integers:
    """Keys as ``[trial, entry]``, for entries with a node name and a neuron within that node."""
    return stream_keys(streams([(seed, purpose, node) for node in nodes]), trials, neurons)


def streams(names: Iterable[tuple[int, str, str]]) -> Integers:
    """One number for each (seed, purpose, node)."""
    texts = (f"{seed}\0{purpose}\0{node}".encode() for seed, purpose, node in names)
    return np.frombuffer(b"".join(hashlib.blake2b(t, digest_size=8).digest() for t in texts), "<i8")


def stream_keys(named: Integers, trials: Integers, neurons: ArrayLike = 0) -> Integers:
    """Keys as ``[trial, entry]``, from each entry's stream and neuron."""
    by_trial = _bits(named, np.asarray(trials)[:, None]).view(np.int64)
    return _bits(by_trial, neurons).view(np.int64)


def keyed_uniform(key: ArrayLike, counter: ArrayLike) -> Floats:
    """Uniform draws in [0, 1)."""
    return (_bits(key, counter) >> 11) / 2.0**53


def keyed_normal(key: ArrayLike, counter: ArrayLike) -> Floats:
    """Standard normal draws."""
    bits = _bits(key, counter)
    layout = ((bits >> 11) | 1).astype(np.float64).view(np.int64)
    c0, c1, c2, c3 = _quantiles().take((layout >> 48) - (1023 << 4), axis=1)
    x = (layout & (2**48 - 1)) / 2.0**48
    return np.asarray((((c3 * x + c2) * x + c1) * x + c0) * (1.0 - 2.0 * (bits & 1)))


def buffered_normal(key: Integers, counter: ArrayLike) -> Floats:
    """`keyed_normal` for one step after another. Few keys draw many steps ahead, in one call."""
    counters = np.asarray(counter)
    first = int(counters.flat[0])
    if key.size > _BUFFERED_KEYS or (counters.size > 1 and (counters != first).any()):
        return keyed_normal(key, counter)
    return _draws_ahead(key.tobytes(), first // _BUFFERED_STEPS)[first % _BUFFERED_STEPS]


@functools.lru_cache(maxsize=64)
def _draws_ahead(key: bytes, page: int) -> Floats:
    counters = np.arange(page * _BUFFERED_STEPS, (page + 1) * _BUFFERED_STEPS)
    draws = keyed_normal(np.frombuffer(key, dtype=np.int64), counters[:, None])
    draws.flags.writeable = False
    return draws


@functools.cache
def c_source() -> str:
    """The same two functions in C++."""
    rows = ",\n".join("{" + ", ".join(map(repr, row)) + "}" for row in _quantiles().T.tolist())
    header = resources.files(__package__) / "noise.h"
    return header.read_text().replace("QUANTILE_TABLE", rows)


def _mix(x: np.ndarray) -> NDArray[np.uint64]:
    x = (x ^ (x >> 30)) * _FIRST
    x = (x ^ (x >> 27)) * _SECOND
    return x ^ (x >> 31)


def _bits(key: ArrayLike, counter: ArrayLike) -> NDArray[np.uint64]:
    count = np.array(counter, dtype=np.int64, ndmin=1, copy=None).view(np.uint64)
    return _mix(np.asarray(key, dtype=np.int64).view(np.uint64) ^ _mix(count + _GOLDEN))


@functools.cache
def _quantiles() -> Floats:
    """Hermite coefficients ``[power, segment]`` of the quantile, for probabilities below ½."""
    segment = np.arange(53 * 16 + 1)
    probability = np.ldexp(1 + segment % 16 / 16, segment // 16 - 54)
    z = ndtri(probability)
    slope, width = np.sqrt(2 * np.pi) * np.exp(z**2 / 2), np.diff(probability)
    rise, left, right = np.diff(z), slope[:-1] * width, slope[1:] * width
    return np.array([z[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
