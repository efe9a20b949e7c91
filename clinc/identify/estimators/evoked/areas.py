"""The area under each response, R, freed of artefacts and of gains that differ between files."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from clinc._base.units import Floats, Integers
from clinc.identify.estimators.evoked.regression import peak_of, tent_kernel
from clinc.identify.estimators.evoked.responses import Responses

_ARTEFACT = 1e-3  # the p-value at which a jump counts as one
SLOW = 1.5  # κ from which a sample holds a small part of a response
_BATCHES = 20
_FADES = (1.0, 2.0, 4.0)  # e-folds over the span of the responses
_WORTHWHILE = 1.15  # more evidence than the plain areas hold


@dataclass(frozen=True)
class Doubt:
    """Errors in R that scale whole rows: row k is off by ε·`change`[k], with this variance of ε."""

    variance: Floats
    change: Floats


@dataclass(frozen=True)
class LogGains:
    """The logarithm of each gain, ``[channel, file]``, its variance, and that between files."""

    values: Floats
    variance: Floats
    spread: float


@dataclass(frozen=True)
class Areas:
    """R and its errors from noise, ``[channel, stimulus]``.

    `weights` sums the tents to R for a typical channel. `skipped` first samples of every response
    were an artefact. `gains` is ``[channel, file]``.
    """

    values: Floats
    errors: Floats
    weights: Floats
    doubts: list[Doubt]
    skipped: int
    gains: Floats
    log_gains: LogGains | None

    @property
    def gains_differ(self) -> bool:
        """Whether they do between files, by enough to matter."""
        return bool(np.std(np.log(self.gains)) > 0.03)


def areas_of(responses: Responses, own: np.ndarray, through_sensor: bool) -> Areas:
    """`own` marks ``[channel, stimulus]`` where a stimulus is aimed. Counts of spikes are not
    `through_sensor`, so they have neither artefacts nor gains."""
    files = responses.fit.traces.file.max() + 1
    skipped = _artefact_samples(responses, own) if through_sensor else 0
    gains = None
    if through_sensor and files > 1:
        gains = _log_gains(responses, own @ _file_shares(responses) > 0)
    return _areas(responses, skipped, gains, fade=0)


def early_areas(responses: Responses, plain: Areas, own: np.ndarray) -> Areas | None:
    """Areas with the later lags faded out, if those show the responses better than `plain` ones.

    A Laplace transform keeps the form of R, so its inverse has the same zeros and signs. The sizes
    are smaller, but the noise of the long tail, which direct edges hardly reach, is left out.
    """

    def evidence(areas: Areas) -> float:
        return float(np.sum(np.minimum((areas.values / areas.errors)[~own] ** 2, 100) - 1))

    span = peak_of(responses.fit.tents)
    faded = (_areas(responses, plain.skipped, plain.log_gains, fade / span) for fade in _FADES)
    best = max(faded, key=evidence)
    return best if evidence(best) > _WORTHWHILE * max(evidence(plain), 0) else None


def _areas(responses: Responses, skipped: int, log_gains: LogGains | None, fade: float) -> Areas:
    fit, decays = responses.fit, responses.decays
    weights = _area_weights(decays.kappa, fit.tents, skipped, fade)
    values = _summed(responses.coefficients, weights)
    typical = np.median(weights, axis=0)
    errors = responses.measure(typical)[1]
    doubts = [Doubt(decays.variance, fit.combined(decays.slopes, _faded_tents(fit.tents, fade)))]
    files = fit.traces.file.max() + 1
    gains = np.ones((len(values), files))
    if log_gains is not None:
        shares, gains = _file_shares(responses), np.exp(log_gains.values)
        scale = gains @ shares.T
        values, errors = values / scale, errors / scale
        doubts += [Doubt(log_gains.variance[:, k], values * shares[:, k]) for k in range(files)]
        of_the_mean = np.full(len(values), log_gains.spread / files)
        doubts.append(Doubt(of_the_mean, values))
    return Areas(values, errors, typical, doubts, skipped, gains, log_gains)


def sample_weights(kappa: Floats, tents: int, lags: int) -> Floats:
    """``[lag, channel, tent]``: what sums the tents to the first samples of the response of y."""
    heights = np.array([np.append(tent_kernel(k), np.zeros(lags))[:lags] for k in range(tents)])
    weights, last = np.empty((lags, len(kappa), tents)), np.zeros((len(kappa), tents))
    for lag in range(lags):
        weights[lag] = last = (heights[:, lag] + kappa[:, None] * last) / (1 + kappa[:, None])
    return weights


def first_samples(responses: Responses, weights: Floats) -> tuple[Floats, Floats]:
    """Sums of the tents with weights ``[channel, tent]``, and roughly their errors."""
    sizes = np.abs(weights).sum(axis=1, keepdims=True)
    errors = responses.measure(np.median(weights / sizes, axis=0))[1] * sizes
    return _summed(responses.coefficients, weights), errors


def _summed(coefficients: Floats, weights: Floats) -> Floats:
    channels, tents = weights.shape
    return np.einsum("ck,ksc->cs", weights, coefficients.reshape(tents, -1, channels))


def _artefact_samples(responses: Responses, own: np.ndarray) -> int:
    """A slow channel cannot jump with the stimulus and drop back at once; light or current can.

    An artefact takes one sample, or parts of two where pulses begin between samples.
    """
    kappa, others = responses.decays.kappa, ~own
    if responses.slowness < SLOW:
        return 0
    weights = sample_weights(kappa, responses.fit.tents, 3)
    samples = [first_samples(responses, each) for each in weights]
    tested, skipped = others.any(axis=1), 0
    for lag in range(2):
        (now, error), following = samples[lag], samples[lag + 1][0] * (1 + 1 / SLOW)
        excess = now - np.clip(now, np.minimum(following, 0), np.maximum(following, 0))
        scores = np.sum(excess / error * others, axis=1)[tested] / np.sqrt(
            others.sum(axis=1)[tested]
        )
        if stats.chi2.sf(np.sum(scores**2), len(scores)) < _ARTEFACT:
            skipped = lag + 1
    return skipped


def _faded_tents(tents: int, fade: float) -> Floats:
    """The area of each tent under exp(−fade·lag)."""
    kernels = (tent_kernel(k) for k in range(tents))
    return np.array([kernel @ np.exp(-fade * np.arange(len(kernel))) for kernel in kernels])


def _area_weights(kappa: Floats, tents: int, skipped: int, fade: float) -> Floats:
    """``[channel, tent]``. A second sample that is skipped is taken to be like the third."""
    first, second, third = sample_weights(kappa, tents, 3)
    kept = np.exp(-fade)
    artefact = (skipped > 0) * first + (skipped > 1) * kept * (second - third)
    return _faded_tents(tents, fade) - (1 + kappa[:, None] * (1 - kept)) * artefact


def _file_shares(responses: Responses) -> Floats:
    """``[stimulus, file]``: how much of what is known of a stimulus comes from each file."""
    traces = responses.fit.traces
    squares = traces.drive.power(2).tocsr()
    energy = np.array([squares[traces.file == k].sum(axis=0) for k in range(traces.file.max() + 1)])
    return (energy / energy.sum(axis=0)).T


def _log_gains(responses: Responses, stimulated: np.ndarray) -> LogGains:
    """The gains, from the size of the ongoing activity.

    Their logarithms are drawn towards zero, as far as their own errors explain how they differ.
    """
    logarithms, variance = _log_deviations(responses)
    precision = 1 / variance
    # A stimulus can make its own cell noisier, so those files have no say in the spread.
    comparable = np.any(np.sum(~stimulated, axis=1) > 1)
    weight = precision * ~stimulated if comparable else precision
    share = weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-300)
    squares = (logarithms - np.sum(share * logarithms, axis=1, keepdims=True)) ** 2
    excess = np.sum(weight * (squares - (1 - share) * variance)) / np.sum(weight * (1 - share))
    spread = max(float(excess), 0)
    away = logarithms - np.average(logarithms, axis=1, weights=precision, keepdims=True)
    trust = spread / (spread + variance)
    return LogGains(trust * away, trust * variance, spread)


def _log_deviations(responses: Responses) -> tuple[Floats, Floats]:
    """``[channel, file]``, from the products of neighbouring samples, which white noise leaves out.

    Between pulses, only the samples count that no response reaches.
    """
    fit, kappa, traces = responses.fit, responses.decays.kappa, responses.fit.traces
    span = int(np.clip(responses.slowness / 2, 2, min(s.shape[1] for s in traces.stretches) // 4))
    reach = np.ones(peak_of(fit.tents) + span + 1)
    busy = np.convolve(abs(traces.drive).sum(axis=1) > 0, reach)[: traces.rows] > 0
    drift = traces.frequency > 0.05 / (1 + responses.slowness)
    files: list[Integers] = [np.flatnonzero(traces.file == k) for k in range(traces.file.max() + 1)]
    if all(np.mean(busy[rows]) < 0.7 for rows in files):
        files = [rows[~busy[rows]] for rows in files]
    logarithms, variance = np.empty((2, traces.channels, len(files)))
    for chunk in traces.chunks(traces.channels):
        residuals = traces.filtered(fit.residuals(kappa, chunk), drift)
        decay = kappa[chunk] / (1 + kappa[chunk])
        # This undoes the deconvolution over `span` samples, so white noise enters only at its ends.
        gathered = sum(decay**lag * np.roll(residuals, lag, axis=0) for lag in range(span))
        products = gathered * np.roll(gathered, 1, axis=0)
        for file, rows in enumerate(files):
            means = np.array(
                [part.mean(axis=0) for part in np.array_split(products[rows], _BATCHES)]
            )
            mean = np.maximum(means.mean(axis=0), 1e-300)
            logarithms[chunk, file] = np.log(mean) / 2
            variance[chunk, file] = np.clip(
                means.var(axis=0, ddof=1), 1e-9 * mean**2, 1e9 * mean**2
            ) / (4 * _BATCHES * mean**2)
    return logarithms, variance
