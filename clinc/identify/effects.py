"""What an experiment would do at its sites, and cost: by theory, or by rehearsing it on a rig."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TypeAlias

import numpy as np

from clinc._base.errors import ClincError, ClincWarning, listing
from clinc._base.kinds import NoTheoryError
from clinc._base.units import Complexes, Floats
from clinc.experiment.controllers import Controller, law_transfer, low_pass
from clinc.experiment.interventions import Intervention
from clinc.identify.bayes.moments import Statistics
from clinc.identify.bayes.planning import Effect
from clinc.identify.inputs import steady_part
from clinc.recording import Recording
from clinc.recording.spectra import Fourier, cosine_taper

Source: TypeAlias = Callable[[Sequence[Intervention]], Recording]

_MEMBRANE = 0.8  # of the time that one node takes to act on another
_UNKNOWN_LOOP_GAIN = 9.0
_POINTS = 16  # frequencies in a band


def recorded(record: Source, interventions: Sequence[Intervention]) -> Recording:
    """Call a source of recordings, and state the condition if it did not."""
    if not callable(record):
        raise ClincError(
            f"record is {record!r}, expected a function from interventions to a Recording, such "
            "as SimulatedRig(circuit)."
        )
    recording = record(tuple(interventions))
    if not isinstance(recording, Recording):
        raise ClincError(
            f"record returned {type(recording).__name__}, expected a Recording. Use "
            "Recording.from_array or read_recording."
        )
    return recording if recording.interventions else recording.under(*interventions)


class Theory:
    """Each site as a lone linear node, τẋ = −x + gain·I, whose τ and noise the recordings give.

    Feedback of loop gain L passes L/(1 + L) of the target, and leaves 1/(1 + L) of all else.
    """

    def __init__(self, data: Statistics, gain: float, rates: bool) -> None:
        self._data, self._gain, self._rates = data, gain, rates
        self._sample = data.moments[-1].sample or 1.0
        self._tau = _MEMBRANE * data.span
        # The fitted bands come first, and then the rest up to half of the sampling rate.
        self._fitted = _POINTS * len(data.ongoing)
        edges = np.linspace(0, 0.5 / self._sample, self._fitted + 1)
        if data.span:
            rest = np.geomspace(data.cutoff, 0.5 / self._sample, 4 * _POINTS)[1:]
            edges = np.append(np.linspace(0, data.cutoff, self._fitted + 1), rest)
        self._frequency, self._widths = (edges[1:] + edges[:-1]) / 2, 2 * np.diff(edges)

    def effect(self, interventions: Sequence[Intervention], sites: Sequence[int]) -> Effect:
        """Of the same intervention at each of these sites."""
        item, data, s = interventions[0], self._data, 2j * np.pi * self._frequency
        assert item.signal is not None and item.signal._draws is not None
        hold = float(item.signal._draws.hold or self._sample)
        shape = (
            np.sinc(self._frequency * hold) ** 2 * hold if data.span else self._sample + 0 * s.real
        )
        signal, node = item.signal._draws.variance * shape, 1 / (1 + s * self._tau)
        passed, left = self._gain * node, np.ones_like(s)
        if item.controller:
            left = 1 / (1 + self._loop_gain(item.controller, s, node))
            passed = 1 - left
        elif item.controlled:
            passed = np.full_like(s, item.clamped[item.sites[0]])
            left = 1 - passed

        ongoing = data.ongoing[:, sites] * data.scale[list(sites)] ** 2
        own = np.abs(node) ** 2 * np.max(data.scale[list(sites)]) ** 2
        own /= np.abs(node) ** 2 @ self._widths
        driven, rest = signal * np.abs(passed) ** 2, np.abs(left) ** 2
        current = item.signal._draws.variance
        if item.controlled:
            cancelled = own * np.abs(1 - left) ** 2
            current = (driven + cancelled) / np.abs(self._gain * node) ** 2 @ self._widths
        return Effect(
            driven=self._banded(driven)[:, None]
            / (ongoing if data.span else ongoing * self._sample),
            left=np.repeat(self._banded(rest)[:, None], len(sites), axis=1),
            current=float(np.sqrt(current)),
            excursion=float(np.sqrt((driven + own * rest) @ self._widths)),
        )

    def _loop_gain(self, controller: Controller, s: Complexes, node: Complexes) -> Complexes:
        period = float(controller.period or self._sample / 100)
        smoothing = controller.measurement_filter
        if smoothing is None:
            smoothing = self._tau * self._rates
        lag = np.exp(-s * (float(controller.latency) + period / 2))
        with suppress(NoTheoryError):
            law = law_transfer(controller, s, period, self._gain)
            return law * lag * low_pass(smoothing, s, period) * self._gain * node
        return np.full_like(s, _UNKNOWN_LOOP_GAIN)

    def _banded(self, values: Floats) -> Floats:
        return values[: self._fitted].reshape(-1, _POINTS).mean(axis=1)


class Rehearsal:
    """Each site as a rig shows it, with that rig's controller, actuators and sensor.

    Only the sites' own responses are read, so the rig's wiring need not be the true one.
    """

    def __init__(self, data: Statistics, rig: Source) -> None:
        self._data, self._rig = data, rig

    @cached_property
    def resting(self) -> Recording:
        """The rig, left alone."""
        return recorded(self._rig, ())

    def effect(self, interventions: Sequence[Intervention], sites: Sequence[int]) -> Effect:
        """From one recording under these interventions."""
        names = [item.sites[0] for item in interventions]
        with warnings.catch_warnings():  # most strengths that are tried will not be advised
            warnings.simplefilter("ignore", ClincWarning)
            trial = steady_part(recorded(self._rig, interventions), None)[0]
        chosen = trial.target if interventions[0].controlled else trial.stimulus
        if chosen is None or not set(names) <= set(trial.nodes) & set(self.resting.nodes):
            raise ClincError(f"The rig must record {listing(names)}, with the stimulus or target.")
        activity, rest = trial.activity.sel(node=names), self.resting.activity.sel(node=names)
        both = np.concatenate([activity.values, chosen.sel(node=names).values], axis=-1)
        cross, lines = self._cross(both, trial.sample)
        power, count = np.einsum("bii->bi", cross).real, len(names)
        shared = np.abs(np.diagonal(cross, count, 1, 2)) ** 2 / (power[:, count:] + 1e-300)
        left = (power[:, :count] - shared) * lines / (lines - 1)  # chance explains one line's worth
        ongoing = np.einsum("bii->bi", self._cross(rest.values, self.resting.sample)[0]).real
        current = np.inf  # ideal control takes no current that could be measured
        if trial.stimulus is not None and interventions[0].injected:
            current = _largest_rms(trial.stimulus.sel(node=names).values)
        excursion = _largest_rms((activity - rest.mean(["trial", "time"])).values)
        driven = (power[:, :count] - left).clip(0) / ongoing
        return Effect(driven, left.clip(0) / ongoing, current, excursion)

    def _cross(self, values: Floats, sample: float | None) -> tuple[Floats, Floats]:
        """``[band, channel, channel]``, and ``[band, 1]``: the number of values behind each."""
        values = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
        if not self._data.span:
            rows = values.reshape(-1, values.shape[2])
            return (rows.T @ rows / len(rows))[None], np.array([[len(rows)]])
        fourier = Fourier(
            values, sample or 1.0, cosine_taper(values.shape[1], values.shape[1] / 20)
        )
        top = np.searchsorted(fourier.frequency, self._data.cutoff)
        edges = np.linspace(1, top, len(self._data.ongoing) + 1).astype(int)
        lines = np.diff(edges)[:, None] * fourier.windows
        if sample is None or lines.min() < 3:
            raise ClincError("The rig's recordings are too short to rehearse on. Lengthen them.")
        return fourier.band_cross(edges), lines


def _largest_rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2, axis=(0, 1)).max()))
