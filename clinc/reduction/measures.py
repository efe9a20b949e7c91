"""Measures on any recording: global coherence, and the errors of one recording against another."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats, Seconds, Time, duration_of, number, steps
from clinc.recording import Recording, complete_activity

_WINDOWS = 8
FEWEST_SAMPLES = 7 * _WINDOWS  # that the default windows and tapers need
_BLOCK_VALUES = 4_000_000


class CoherenceGap(NamedTuple):
    """The gap between global coherences, over all frequencies and pairs of recordings."""

    total: float
    """√Σ (C − R)², the paper's Eq 7. It grows with the number of terms."""
    rms: float
    """√mean (C − R)²."""


def global_coherence(
    recording: Recording, window: Time | None = None, *, half_bandwidth: float = 3
) -> pd.Series:
    """The largest eigenvalue of the cross-spectral matrix over its trace, by frequency in Hz.

    The matrix is a multitaper estimate (Cimenser et al., 2011), averaged over tapers, trials and
    consecutive windows, each without its mean. The value runs from 1/nodes, for independent nodes
    of equal power, to 1; it is 0 where there is no power. Few windows bias it upwards.

    Parameters
    ----------
    window : time
        By default, an eighth of a trial. Samples after the last whole window are left out.
    half_bandwidth : float
        NW. There are 2·NW − 1 tapers, which smooth over ±NW/window.
    """
    frequency, spectra = _tapered_spectra(recording, window, half_bandwidth)
    values = []
    for block in _blocks(spectra):
        # Both products have the same eigenvalues; take the smaller.
        rows = block if block.shape[1] < block.shape[2] else block.swapaxes(1, 2)
        eigenvalues = np.linalg.eigvalsh(rows @ rows.conj().swapaxes(1, 2))
        power = eigenvalues.sum(axis=1)
        values.append(eigenvalues[:, -1] / np.where(power > 0, power, np.inf))
    index = pd.Index(frequency, name="frequency")
    return pd.Series(np.concatenate(values), index=index, name="global coherence")


def coherence_error(
    full: Recording | Sequence[Recording],
    reduced: Recording | Sequence[Recording],
    window: Time | None = None,
    *,
    half_bandwidth: float = 3,
) -> CoherenceGap:
    """Eq 7, √Σₚ (Cₚ − Rₚ)², as `total`, with the root mean square as `rms`.

    p runs over frequencies and, given two lists, over their pairs: a grid of parameters.
    """
    first, second = ([one] if isinstance(one, Recording) else list(one) for one in (full, reduced))
    if len(first) != len(second) or not first:
        raise ClincError(
            f"There are {len(first)} full recordings and {len(second)} reduced. Give them in pairs."
        )
    gaps = []
    for pair in zip(first, second, strict=True):
        _aligned(*pair)
        one, other = (global_coherence(r, window, half_bandwidth=half_bandwidth) for r in pair)
        gaps.append(one.to_numpy() - other.to_numpy())
    squares = np.concatenate(gaps) ** 2
    return CoherenceGap(float(np.sqrt(squares.sum())), float(np.sqrt(squares.mean())))


def mean_field_error(full: Recording, reduced: Recording) -> float:
    """The relative trace error: the RMS of reduced − full, over the standard deviation of full.

    Both are pooled over trials and nodes. Each node deviates from its own mean, so that an offset
    such as a resting potential cannot hide an error.
    """
    first, second = _aligned(full, reduced)
    return _relative(np.mean((second - first) ** 2), first)


def spectrum_error(
    full: Recording, reduced: Recording, window: Time | None = None, *, half_bandwidth: float = 3
) -> float:
    """A trace error that is blind to phase, and so has a meaning under chaos.

    It is √(Δmean² + Σ_f (√P − √P′)²), pooled over nodes and scaled as `mean_field_error` is. The
    multitaper power P sums to a node's variance.
    """
    first, second = _aligned(full, reduced)
    amplitudes = []
    for recording, values in ((full, first), (reduced, second)):
        _, spectra = _tapered_spectra(recording, window, half_bandwidth)
        power = pd.DataFrame(np.mean(np.abs(spectra) ** 2, axis=1), columns=recording.nodes)
        power = power[list(full.nodes)].to_numpy()
        total = power.sum(axis=0)
        amplitudes.append(np.sqrt(power / np.where(total > 0, total, 1)) * values.std(axis=(0, 1)))
    shift = (second - first).mean(axis=(0, 1))
    return _relative(np.mean(shift**2 + np.sum(np.subtract(*amplitudes) ** 2, axis=0)), first)


def window_size(window: Time | None, sample: float, samples: int, half_bandwidth: float = 3) -> int:
    """The samples in a window, which must fit a trial of `samples` and hold the tapers."""
    size, least = samples // _WINDOWS, int(2 * half_bandwidth) + 1
    if window is not None:
        size = steps(duration_of(window, "window"), sample, "window")
    if not least <= size <= samples:
        raise ClincError(
            f"The window has {size} samples, and a trial {samples}. It must fit a trial, and be "
            f"{Seconds(least * sample)} or more ({least} samples) for these tapers."
        )
    return size


def _relative(mean_square: float, reference: Floats) -> float:
    if mean_square == 0:
        return 0.0
    # A constant has only round-off for a variance.
    scale = max(reference.var(axis=(0, 1)).mean(), 1e-12 * np.mean(reference**2))
    return float(np.sqrt(mean_square / scale)) if scale else np.inf


def _aligned(full: Recording, reduced: Recording) -> tuple[Floats, Floats]:
    """Both activities, with the nodes in one order."""
    first, second = complete_activity(full), complete_activity(reduced)
    if odd := set(full.nodes) ^ set(reduced.nodes):
        raise ClincError(f"Only one of the recordings has {listing(sorted(odd))}.")
    same_times = first.shape == second.shape and np.allclose(
        full.dataset["time"], reduced.dataset["time"], rtol=0, atol=1e-3 * (full.sample or 1e-9)
    )
    if not same_times:
        raise ClincError(
            f"The recordings differ in their trials or times: {full!r} and {reduced!r}. Use one "
            "sample, and cut both to one span with Recording.between."
        )
    return first, second[..., [reduced.nodes.index(node) for node in full.nodes]]


def _tapered_spectra(
    recording: Recording, window: Time | None, half_bandwidth: float
) -> tuple[Floats, np.ndarray]:
    """Frequencies, and Fourier coefficients as ``[frequency, window and taper, node]``."""
    activity, (_, sample) = complete_activity(recording), recording._clock("A spectrum")
    half_bandwidth = number(half_bandwidth, "half_bandwidth", low=1)
    _, samples, nodes = activity.shape
    size = window_size(window, sample, samples, half_bandwidth)
    windows = activity[:, : samples // size * size].reshape(-1, size, nodes).swapaxes(0, 1)
    windows = windows - windows[0]  # exact for a constant, which must have no power
    windows -= windows.mean(axis=0)
    spectra = [
        fft.rfft(taper[:, None, None] * windows, axis=0) for taper in _slepian(size, half_bandwidth)
    ]
    return fft.rfftfreq(size, sample), np.concatenate(spectra, axis=1)


def _slepian(size: int, half_bandwidth: float) -> Floats:
    from scipy.signal.windows import dpss  # slow to import

    return dpss(size, half_bandwidth, int(2 * half_bandwidth) - 1)


def _blocks(spectra: np.ndarray) -> Iterator[np.ndarray]:
    size = max(1, _BLOCK_VALUES // spectra[0].size)
    return (spectra[start : start + size] for start in range(0, len(spectra), size))
