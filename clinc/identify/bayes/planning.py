"""A planned experiment, in the terms in which the posterior would take its recording."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from clinc._base.units import Floats
from clinc.identify.bayes.channels import Roles
from clinc.identify.bayes.information import Forecast, Worth
from clinc.identify.bayes.inquiry import MOST_OTHER, Inquiry
from clinc.identify.bayes.likelihood import diagonal
from clinc.identify.bayes.moments import Moments, Statistics, capped
from clinc.identify.bayes.responses import response_moments, stimulated_at
from clinc.identify.bayes.weighing import Part

_AREA_EFFICIENCY = 0.3  # an area, of unknown shape, against a response whose shape is known


@dataclass(frozen=True)
class Effect:
    """What an experiment does at its sites.

    Attributes
    ----------
    driven, left : array
        ``[band, site]``: the power that follows the signal, and the rest, as multiples of the
        site's ongoing power.
    current, excursion : float
        The root mean square of the current or light, and of the activity's departure from rest, at
        the site where each is largest.
    """

    driven: Floats
    left: Floats
    current: float
    excursion: float


class Planner:
    """Forecasts experiments for an inquiry, as the part of it that they would join."""

    def __init__(self, inquiry: Inquiry) -> None:
        self._whole, scales, listed = inquiry.whole, inquiry.scales, inquiry.listed
        probability = special.softmax(listed.log + scales.log_prior)
        last = scales.parts[-1].data
        self._by_areas = bool(inquiry.evoked.distortion) or last is inquiry.evoked.areas
        if self._by_areas and last is not inquiry.evoked.areas:
            last = self._nothing_evoked()
            scales = replace(scales, parts=[Part(last)])
            listed = scales.weigh()
        self._data, beliefs = last, [(listed.readings[-1], probability)]
        unlisted = inquiry.unlisted
        rival, chance = unlisted.best, unlisted.probability
        if unlisted.simpler is not None:
            rival, chance = unlisted.simpler, max(chance, 0.5)
        if rival is not None and chance > MOST_OTHER:
            odds = np.array([chance / max(1 - chance, 0.01)])
            beliefs.append((scales.weigh(rival[None], beside=listed).readings[-1], odds))
        self._forecast = Forecast(beliefs)

    def worth(self, roles: Roles, effect: Effect, length: float) -> Worth:
        """Of an experiment that lasts so long: in s for time series, else in samples."""
        bands, sites = len(effect.driven), np.flatnonzero(roles.driven)
        lines = 2 * self._whole.cutoff * length / bands if self._whole.span else length - 1
        data, seen = self._data, self._data.seen
        if not set(sites) <= set(seen) or (data.responses_only and not len(sites)):
            return Worth(0.0, 0.0, 0.0)
        if self._by_areas:
            energy = _AREA_EFFICIENCY * lines * effect.driven.sum(axis=0) + 1e-9
            gains, errors = np.equal.outer(seen, sites) * 1.0, np.eye(len(seen))
            aimed = stimulated_at(list(sites), seen, len(data.scale))
            return self._forecast.worth(response_moments(aimed, gains, energy, errors))
        if data.responses_only:
            roles = stimulated_at(list(sites), seen, len(data.scale))
        counts = np.full(bands, lines)
        planned = _moments(data, replace(roles, seen=np.array(seen)), effect, counts)
        return self._forecast.worth(planned.responses_only() if data.responses_only else planned)

    def _nothing_evoked(self) -> Statistics:
        """Responses too faint to show anything, which leave the weights at their prior."""
        seen, nodes = self._whole.seen, len(self._whole.scale)
        gains, errors = np.eye(len(seen), 1), np.eye(len(seen))
        faint = response_moments(
            stimulated_at(seen[:1], seen, nodes), gains, np.ones(1) / 1e4, errors
        )
        return Statistics((faint,), np.ones(nodes), 0)


def _moments(data: Statistics, roles: Roles, effect: Effect, counts: Floats) -> Moments:
    """Rough moments, which set the scales of the unknowns that the experiment brings."""
    last, power, sites = data.moments[-1], data.ongoing.copy(), np.flatnonzero(roles.driven)
    frequency, drive, kept = None, np.zeros_like(power), roles.kept.copy()
    if data.span:
        centres = (np.arange(len(power)) + 0.5) / len(power)
        frequency, counts = np.repeat(centres[:, None], power.shape[1], axis=1), capped(counts)
    # Feedback lets as much of a node's input through as it does of its noise.
    share = np.sum(effect.left * power[:, sites], axis=0) / power[:, sites].sum(axis=0)
    kept[sites] = np.where(roles.regulated[sites], np.sqrt(share).clip(1e-3, 0.99), kept[sites])
    drive[:, sites] = effect.driven * power[:, sites] + 1e-12
    power[:, sites] *= effect.left
    power += drive

    seen, size = len(roles.seen), len(roles.seen) + len(roles.inputs)
    covariance = np.zeros((len(power), size, size))
    diagonal(covariance)[...] = np.hstack([power[:, roles.seen], drive[:, roles.inputs]])
    rows, columns = np.searchsorted(roles.seen, roles.inputs), np.arange(seen, size)
    covariance[:, rows, columns] = covariance[:, columns, rows] = drive[:, roles.inputs]
    floor = None if last.floor is None else np.minimum(last.floor, power.min(axis=0))
    roles = replace(roles, kept=kept)
    return Moments(roles, covariance, counts, last.samples, last.sample, frequency, floor)
