"""How long one node takes to act on another, which decides the frequencies worth fitting."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import fft, special

from clinc._base.units import Floats, Integers
from clinc.identify.bayes.channels import Observed
from clinc.recording.spectra import Fourier, windows_of

_LONGEST, _SHORTEST = 2**13, 16  # samples in a window
_BANDS, _FEWEST = 16, 24  # for the level of a spectrum, and the coefficients in each
_SIGNIFICANT = 5.0  # standard errors, for the best of some thousand filters
_TAIL = 30.0
_FLAT = 1e-4  # the level at which a spectrum is no longer taken for flat


def timescale(series: Sequence[Observed]) -> float:
    """The longest delay plus time constant between two nodes, in s; zero for white samples.

    Each pair's coherency is matched against the filters e^{−iωd}/(1 + iωτ), in the direction that
    matches better: against it, only the slowest would do. A slow stimulus lengthens the best, so
    a pair counts with its shortest over the recordings.
    Where no pair is coupled over time, the nodes' own correlation time stands in.
    """
    pairs: dict[tuple[int, int], float] = {}
    memories = []
    for channels in series:
        assert channels.sample is not None
        if channels.values.shape[1] < _SHORTEST:
            continue
        white, memory = _whitened(channels)
        memories.append(memory * channels.sample)
        seen = channels.roles.seen
        for a, b in combinations(range(len(seen)), 2):
            score, span = max(
                _best_filter(white[..., j], white[..., i]) for j, i in ((a, b), (b, a))
            )
            # A slow filter sums few frequencies, and such a sum has heavy tails.
            if score > _SIGNIFICANT + _TAIL * math.sqrt(span / channels.present.sum()):
                pair = seen[a], seen[b]
                pairs[pair] = min(pairs.get(pair, np.inf), span * channels.sample)
    return max(pairs.values(), default=0.0) or min(filter(None, memories), default=0.0)


def _whitened(channels: Observed) -> tuple[Floats, float]:
    """Spectra of unit power over ``[window, frequency, node]``, and the memory in samples."""
    values = channels.values[..., : len(channels.roles.seen)]
    length = values.shape[1] // math.ceil(values.shape[1] / _LONGEST)
    fourier = Fourier(windows_of(values, length), 1.0)
    edges = _band_edges(len(fourier.frequency), math.ceil(_FEWEST / fourier.windows))
    levels = fourier.band_power(edges)
    levels = np.maximum(levels, 1e-12 * levels.max(axis=0) + 1e-300)
    white = fourier.coefficients
    white[:, 0] = 0
    white[:, 1:] /= np.sqrt(np.repeat(levels, np.diff(edges), axis=0))

    counts = np.diff(edges) * channels.present.sum() / length
    relative = levels / np.average(levels, axis=0, weights=counts)
    coloured = special.chdtrc(max(len(counts) - 1, 1), -2 * counts @ np.log(relative)) < _FLAT
    # For exponential decay, the power at low frequencies is 2τ times the mean power.
    memory = np.median(relative[:3].mean(axis=0)[coloured]) / 2 if coloured.any() else 0.0
    return white, float(min(memory, length / 8))


def _band_edges(lines: int, narrowest: int) -> Integers:
    """From line 1 to the last, evenly in octaves where that leaves a band enough lines."""
    narrowest = min(narrowest, lines - 2)
    edges = np.unique([1, *np.geomspace(1 + narrowest, lines, _BANDS).round().astype(int)])
    return np.append(1, edges[1:][(np.diff(edges) >= narrowest) | (edges[1:] == lines)])


def _best_filter(pre: Floats, post: Floats) -> tuple[float, float]:
    """The standard errors by which the best filter predicts `post`, and its d + τ in samples."""
    coherency = np.mean(post * pre.conj(), axis=0)
    length = 2 * (len(coherency) - 1)
    taus = np.append(0, 2 ** np.arange(-1, np.log2(length / 16), 0.5))
    filters = 1 / (1 + 1j * np.linspace(0, np.pi, len(coherency)) * taus[:, None])
    matches = fft.irfft(coherency * filters.conj(), axis=1)[:, : length // 8 + 1] * length
    scores = np.abs(matches) / np.sqrt(2 * np.sum(np.abs(filters) ** 2, axis=1) / len(pre))[:, None]
    k, delay = np.unravel_index(scores.argmax(), scores.shape)
    return float(scores[k, delay]), float(delay + taus[k])
