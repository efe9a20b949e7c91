"""The fit of all responses, with the decays, the span and the noise that the data ask for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, stats

from clinc._base.progress import Report
from clinc._base.units import Floats, Integers
from clinc.identify.estimators.evoked.regression import Decays, Design, Regression
from clinc.identify.estimators.evoked.traces import Traces

_FEWEST_TENTS = 2
_PILOT_STIMULI, _PILOT_CHANNELS = 16, 32
_LONGER, _NO_HINT = 0.01, 0.2  # p-values: later lags are part of the response; are surely not
_LEAST_SPREAD = 0.5  # of log(1 + κ) among channels
_PROBES = 8
_TRIFLE = 0.005  # of a channel's largest response
_AFFORDABLE = {True: 1.6, False: 8.0}  # variance for one more tent, as a precaution or if needed


@dataclass(frozen=True)
class Responses:
    """A `Regression` with its decays, and the whitened power of its residuals by band."""

    fit: Regression
    decays: Decays
    noise: Floats
    slowness: float = 0.0
    """The typical κ if all of a response but its first two samples is put down to a decay."""
    settled: bool = True
    """False if responses outlast the longest span that the trials allow."""

    @cached_property
    def coefficients(self) -> Floats:
        """``[tent × stimulus, channel]``."""
        return self.fit.coefficients(self.decays.kappa)

    def measure(self, weights: Floats) -> tuple[Floats, Floats]:
        """The tents summed with these weights, and the errors, as ``[channel, stimulus]``."""
        solver = self.fit.solver(weights)
        variance = np.diag(self.fit.combined(solver, weights))
        errors = np.sqrt(np.outer(self.spectrum_of(solver) @ self.noise, variance))
        return self.fit.combined(self.coefficients, weights), errors

    def spectrum_of(self, solver: Floats) -> Floats:
        """The share of each band in the sums that a `Regression.solver` gives, on average."""
        traces = self.fit.traces
        some = solver[:, :: max(1, solver.shape[1] // _PILOT_STIMULI)]
        whitened = self.fit.whitening[:, None] * traces.transformed(self.fit.predicted(some))
        power = traces.band_power(whitened) * traces.counts[:, None]
        return np.mean(power / np.maximum(power.sum(axis=0), 1e-300), axis=1)

    def fitted_away(self, spectrum: Floats) -> float:
        """The share of the noise with this spectrum that the fit takes for responses."""
        traces, whitening = self.fit.traces, self.fit.whitening[:, None]
        white = np.random.default_rng(0).normal(size=(traces.rows, _PROBES))
        left = self.fit.unexplained(traces.restored(white / np.where(whitening, whitening, np.inf)))
        after = traces.band_power(whitening * traces.transformed(left))
        return float(1 - spectrum @ (after.sum(axis=1) / traces.band_power(white).sum(axis=1)))


def fit_responses(traces: Traces, report: Report) -> Responses:
    """Settle the span and the weighting on a few channels and stimuli, and then fit them all."""
    pilot = _settled(Design(_pilot_of(traces)))
    report(0.1)
    if pilot.fit.traces is traces:
        return pilot
    fit = Regression(
        Design(traces), pilot.fit.tents, pilot.fit.whitening, lambda done: report(0.1 + 0.6 * done)
    )
    kappa = np.full(traces.channels, np.median(pilot.decays.kappa))
    found = _refined(fit, kappa, _noise(fit, kappa))
    report(0.85)
    found = _refined(fit, found.decays.kappa, found.noise)
    return Responses(fit, found.decays, found.noise, pilot.slowness, pilot.settled)


def _pilot_of(traces: Traces) -> Traces:
    """A few stimuli, with all others as one, and the channels that answer those most."""
    if traces.stimuli <= _PILOT_STIMULI and traces.channels <= _PILOT_CHANNELS:
        return traces
    order = np.argsort(-abs(traces.drive).sum(axis=0), kind="stable")
    column = np.minimum(np.argsort(order), _PILOT_STIMULI)
    mixing = sparse.csc_array((np.ones(len(order)), (np.arange(len(order)), column)))
    recent = traces.drive @ mixing[:, :_PILOT_STIMULI]
    strength = np.empty(traces.channels)
    for chunk in traces.chunks(traces.channels):
        level = traces.activity(chunk)
        rises = np.roll(level, -2, axis=0) - np.roll(level, 2, axis=0)
        strength[chunk] = np.abs(recent.T @ rises).max(axis=0) / (rises.std(axis=0) + 1e-300)
    channels: Integers = np.sort(np.argsort(-strength)[:_PILOT_CHANNELS])
    return traces.reduced(channels, mixing)


def _settled(design: Design) -> Responses:
    """Add tents until later ones hold nothing; in doubt one more, since a tail is easy to miss."""
    traces = design.traces
    longest = max(stretch.shape[1] for stretch in traces.stretches)
    most = min(int(np.log2(max(longest / 3, 1))) + 1, traces.rows // (10 * traces.stimuli))
    level = traces.activity(slice(None))
    kappa = _kappa_of_noise(traces, level)
    power = traces.band_power(traces.transformed(level + kappa * traces.steps(level)))

    def refitted(tents: int) -> Responses:
        """With the weighting that the last residuals call for."""
        nonlocal kappa, power
        whitening = traces.by_row(np.mean(power / _typical(power), axis=1) ** -0.5)
        gain = traces.band_power(whitening[:, None])
        found = _refined(Regression(design, tents, whitening, _unreported), kappa, power * gain)
        kappa, power = found.decays.kappa, found.noise / gain
        return found

    refitted(_FEWEST_TENTS)
    found = refitted(_FEWEST_TENTS)
    slowness, settled = float(np.median(kappa)), False
    while not settled and (tents := found.fit.tents) < most:
        longer = Regression(design, min(tents + 2, most), found.fit.whitening, _unreported)
        p = _nothing_later(Responses(longer, found.decays, found.noise), tents)
        settled = p > _LONGER
        # A pilot sees too few of the responses to rule out a third tent.
        if p > _NO_HINT and (tents > _FEWEST_TENTS or traces.stimuli <= _PILOT_STIMULI):
            break
        following = refitted(tents + 1)
        if np.median(following.fit.inflation_over(tents)) > _AFFORDABLE[settled]:
            break  # the stimuli follow each other too regularly to show later lags
        found = following
    return Responses(found.fit, found.decays, found.noise, slowness, settled)


def _nothing_later(responses: Responses, tents: int) -> float:
    """The least p-value of a later tent holding nothing but noise, or too little to matter."""
    fit = responses.fit
    areas = fit.combined(responses.coefficients, np.ones(fit.tents))
    largest, found = np.abs(areas).max(axis=1, keepdims=True), []
    for late in np.eye(fit.tents)[tents:]:
        # Stimuli on a regular grid share their errors, so take the mixtures that do not.
        solver = fit.solver(late)
        variances, mixtures = np.linalg.eigh(fit.combined(solver, late))
        noise = np.outer(responses.spectrum_of(solver) @ responses.noise, np.abs(variances))
        values = fit.combined(responses.coefficients, late) @ mixtures
        scores = (values / np.sqrt(noise + (_TRIFLE * largest) ** 2) @ mixtures.T) ** 2
        if fit.traces.stimuli > _PILOT_STIMULI:
            # The stimuli that a pilot lumps together are noise that comes in pulses, and so is
            # larger than its spectrum says. The many pairs without a response show by how much.
            scores /= max(np.median(scores) / stats.chi2.median(1), 1)
        found.append(stats.chi2.sf(scores.sum(), scores.size))
    return min(found)


def _refined(fit: Regression, kappa: Floats, noise: Floats) -> Responses:
    decays = _pooled(fit.decays(kappa, noise), kappa)
    return Responses(fit, decays, _noise(fit, decays.kappa))


def _pooled(measured: Decays, rough: Floats) -> Decays:
    """Draw the decays that are poorly measured towards those of the other channels."""
    known = np.isfinite(measured.kappa) & np.isfinite(measured.variance)
    kappa = np.where(known, measured.kappa, 0)
    variance = np.where(known, np.maximum(measured.variance, 1e-12), 1e300)
    good = variance < (0.3 * (1 + np.abs(kappa))) ** 2
    sizes = np.log1p(np.maximum(kappa[good], 0) if good.any() else rough)
    usual = np.expm1(np.median(sizes))
    spread = ((1 + usual) * max(np.std(sizes), _LEAST_SPREAD)) ** 2
    trust = spread / (spread + variance)
    pooled = np.maximum(usual + trust * (kappa - usual), 0)
    return Decays(pooled, trust * variance, measured.slopes)


def _noise(fit: Regression, kappa: Floats) -> Floats:
    traces = fit.traces
    residuals = (fit.residuals(kappa, chunk) for chunk in traces.chunks(traces.channels))
    whitened = (fit.whitening[:, None] * traces.transformed(each) for each in residuals)
    return np.hstack([traces.band_power(each) for each in whitened]) + 1e-300


def _kappa_of_noise(traces: Traces, level: Floats) -> Floats:
    """A first guess, from how fast the activity forgets. Two lags leave out white noise."""
    one, two = (
        sum(np.sum(x[:, lag:] * x[:, :-lag], axis=(0, 1)) for x in traces.trials_of(level))
        for lag in (1, 2)
    )
    decay = np.clip(two / np.maximum(one, 1e-300), 0, 0.95)
    return decay / (1 - decay)


def _typical(power: Floats) -> Floats:
    return np.exp(np.log(power + 1e-300).mean(axis=0))


def _unreported(fraction: float) -> None:
    """The pilot is brief."""
