"""Measures on any recording: global coherence, and the errors of one recording against another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError, listing, note
from clinc._base.machine import CHUNK_VALUES
from clinc._base.units import Floats, Seconds, Time, duration_of, number, steps
from clinc.recording import Recording, complete_activity
from clinc.recording.spectra import Fourier, slepian_tapers, windows_of

_WINDOWS = 8
FEWEST_SAMPLES = 7 * _WINDOWS  # that the default windows and tapers need


class CoherenceGap(NamedTuple):
    """The gap between global coherences, over all frequencies and pairs of recordings.

    Attributes
    ----------
    total : float
        √Σ (C − R)², the paper's Eq 7. It grows with the number of terms.
    rms : float
        √mean (C − R)².
    """

    total: float
    rms: float


def global_coherence(
    recording: Recording, window: Time | None = None, *, half_bandwidth: float = 3
) -> pd.Series:
    """The largest eigenvalue of the cross-spectral matrix over its trace, by frequency in Hz.

    The matrix is a multitaper estimate (Cimenser et al., 2011), averaged over tapers, trials and
    consecutive windows, each without its mean. The value runs from 1/nodes, for independent nodes
    of equal power, to 1; it is 0 where there is no power. Few windows bias it upwards.

    Parameters
    ----------
    recording : Recording
    window : time
        By default, an eighth of a trial. Samples after the last whole window are left out.
    half_bandwidth : float
        NW. There are 2·NW − 1 tapers, which smooth over ±NW/window.

    Returns
    -------
    pandas.Series
        By frequency in Hz.

    Examples
    --------
    Two nodes that carry one signal are fully coherent.

    >>> signal = np.random.default_rng(0).normal(size=(800, 1))
    >>> shared = Recording.from_array(signal * [1, -2], ["A", "B"], sample="1ms")
    >>> round(float(global_coherence(shared).min()), 6)
    1.0
    """
    fourier = _multitaper(recording, window, half_bandwidth)
    lines, values = fourier.coefficients.swapaxes(0, 1), []
    for block in np.array_split(lines, 1 + lines.size // CHUNK_VALUES):
        # Both products have the same eigenvalues; take the smaller.
        rows = block if block.shape[1] < block.shape[2] else block.swapaxes(1, 2)
        eigenvalues = np.linalg.eigvalsh(rows @ rows.conj().swapaxes(1, 2))
        power = eigenvalues.sum(axis=1)
        values.append(eigenvalues[:, -1] / np.where(power > 0, power, np.inf))
    index = pd.Index(fourier.frequency, name="frequency")
    return pd.Series(np.concatenate(values), index=index, name="global coherence")


def coherence_error(
    full: Recording | Sequence[Recording],
    reduced: Recording | Sequence[Recording],
    window: Time | None = None,
    *,
    half_bandwidth: float = 3,
) -> CoherenceGap:
    """How far two recordings differ in global coherence: the paper's Eq 7, √Σₚ (Cₚ − Rₚ)².

    Parameters
    ----------
    full, reduced : Recording, or lists of them
        p runs over frequencies and, given two lists, over their pairs: a grid of parameters.
    window : time, optional
    half_bandwidth : float
        These two are as for `global_coherence`.

    Returns
    -------
    CoherenceGap
        Eq 7 as `total`, and the root mean square as `rms`.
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

    Parameters
    ----------
    full, reduced : Recording
        With the same nodes, trials and times.

    Returns
    -------
    float

    Examples
    --------
    >>> wave = np.sin(np.linspace(0, 2 * np.pi, 100))[:, None]
    >>> full, weak = (Recording.from_array(k * wave, ["A"], sample="1ms") for k in (1, 0.9))
    >>> round(mean_field_error(full, weak), 3)
    0.1
    """
    first, second = _aligned(full, reduced)
    return _relative(np.mean((second - first) ** 2), first)


def spectrum_error(
    full: Recording, reduced: Recording, window: Time | None = None, *, half_bandwidth: float = 3
) -> float:
    """A trace error that is blind to phase, and so has a meaning under chaos.

    It is √(Δmean² + Σ_f (√P − √P′)²), pooled over nodes and scaled as `mean_field_error` is. The
    multitaper power P sums to a node's variance.

    Parameters
    ----------
    full, reduced : Recording
        With the same nodes, trials and times.
    window : time, optional
    half_bandwidth : float
        These two are as for `global_coherence`.

    Returns
    -------
    float

    Examples
    --------
    >>> wave = np.sin(np.arange(800))[:, None]
    >>> full, opposite = (Recording.from_array(k * wave, ["A"], sample="1ms") for k in (1, -1))
    >>> round(mean_field_error(full, opposite), 2), round(spectrum_error(full, opposite), 2)
    (2.0, 0.0)
    """
    first, second = _aligned(full, reduced)
    amplitudes = []
    for recording, values in ((full, first), (reduced, second)):
        order = [recording.nodes.index(node) for node in full.nodes]
        power = _multitaper(recording, window, half_bandwidth).power[:, order]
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
    units = {each.activity.attrs.get("units", "no unit") for each in (full, reduced)}
    if len(units) > 1:
        note(f"The recordings are in {listing(sorted(units))}, so their difference says little.")
    same_times = first.shape == second.shape and np.allclose(
        full.dataset["time"], reduced.dataset["time"], rtol=0, atol=1e-3 * (full.sample or 1e-9)
    )
    if not same_times:
        raise ClincError(
            f"The recordings differ in their trials or times: {full!r} and {reduced!r}. Use one "
            "sample, and cut both to one span with Recording.between."
        )
    return first, second[..., [reduced.nodes.index(node) for node in full.nodes]]


def _multitaper(recording: Recording, window: Time | None, half_bandwidth: float) -> Fourier:
    activity, (_, sample) = complete_activity(recording), recording._clock("A spectrum")
    half_bandwidth = number(half_bandwidth, "half_bandwidth", low=1)
    size = window_size(window, sample, activity.shape[1], half_bandwidth)
    windows = windows_of(activity, size)
    windows = windows - windows[:, :1]  # exact for a constant, which must have no power
    windows -= windows.mean(axis=1, keepdims=True)
    return Fourier(windows, sample, slepian_tapers(size, half_bandwidth))
