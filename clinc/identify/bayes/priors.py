"""The priors of the links, as corrections to the normal ones under which they are fitted.

An edge is a weight of some size: its normal prior is multiplied by 1 − exp(−w²/2δ²). Without that
notch, the odds against an edge that is not there would grow only as the root of the samples. With
time, most of its mass is on simple filters; else a weak edge would pay for shapes that it is
unlikely to have, and seem to be absent. A steady weight is then the harder to measure, and the
notch is squared. What no hypothesis names may be absent.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from clinc._base.units import Floats, Integers

_CLEAR = 3.0  # standard errors
_SIMPLE = 0.8  # the prior probability that a link is one of its family's filters


class Notch(NamedTuple):
    """δ, in deviations of the prior, and whether the factor is squared."""

    width: float
    squared: bool = False


class Link(NamedTuple):
    """The parameters of one link, and its prior under each hypothesis.

    `steady` sums them to the link's size at zero frequency, which has a deviation of 1.
    `stated` is ``[hypothesis]``; a link that is not has one of two `chances` of being there:
    if such links are widespread, and if they are few.
    """

    places: Integers
    steady: Floats
    simple: Floats | None
    notch: Notch
    stated: np.ndarray
    signs: Floats
    chances: tuple[float, float] = (0.5, 0.5)


def correction(links: list[Link], rows: Integers, mean: Floats, spread: Floats) -> Floats:
    """The log of the evidence under the full priors, over that under normal ones.

    `mean` and `spread` describe the normal posterior of the hypotheses `rows`. Links can stand
    in for each other, so each is judged on what earlier ones leave (assumed-density filtering).
    """
    if all(link.stated[rows].all() or len(set(link.chances)) == 1 for link in links):
        return _filtered(links, rows, mean, spread, 0)
    return np.logaddexp(*(_filtered(links, rows, mean, spread, k) for k in (0, 1))) - np.log(2)


def _filtered(links: list[Link], rows: Integers, mean: Floats, spread: Floats, case: int) -> Floats:
    places = np.concatenate([np.zeros(0, dtype=int), *(link.places for link in links)])
    mean, spread, total = mean[:, places], spread[:, places[:, None], places], np.zeros(len(rows))
    for link in links:
        own, rest = slice(len(link.places)), slice(len(link.places), None)
        precision = np.linalg.inv(spread[:, own, own])
        log, new_mean, new_spread = _mixture(
            link,
            link.stated[rows],
            link.chances[case],
            mean[:, own],
            spread[:, own, own],
            precision,
        )
        total += log
        gain = spread[:, rest, own] @ precision
        mean = mean[:, rest] + (gain @ (new_mean - mean[:, own])[..., None])[..., 0]
        change = gain @ (new_spread - spread[:, own, own]) @ gain.swapaxes(1, 2)
        spread = spread[:, rest, rest] + change
    return total


def agreement(links: list[Link], rows: Integers, mean: Floats, spread: Floats) -> Floats:
    """What the stated signs add to the log evidence."""
    total = np.zeros(len(rows))
    for link in links:
        if link.signs[rows].any():
            variance = spread[:, link.places[:, None], link.places] @ link.steady @ link.steady
            score = mean[:, link.places] @ link.steady / np.sqrt(variance)
            agrees = special.log_ndtr(link.signs[rows] * score) + np.log(2)
            total += agrees * (link.stated[rows] | (np.abs(score) > _CLEAR))  # else it is absent
    return total


def appreciable(notch: Notch, mean: Floats, variance: Floats) -> Floats:
    """The log of the notch's mean for a normal w, relative to its mean under the prior."""

    def filled(mean: Floats | float, variance: Floats | float) -> Floats:
        once, twice = (
            -np.expm1(-(mean**2 / (square + variance) + np.log1p(variance / square)) / 2)
            for square in (notch.width**2, notch.width**2 / 2)
        )
        return np.maximum(2 * once - twice if notch.squared else once, 1e-15)

    return np.log(filled(mean, variance) / filled(0.0, 1.0))


def _mixture(
    link: Link, stated: np.ndarray, chance: float, mean: Floats, spread: Floats, precision: Floats
) -> tuple[Floats, Floats, Floats]:
    """One link's correction, and its mean and covariance under the full prior."""
    size, pull = mean.shape[1], (precision @ mean[..., None])[..., 0]
    nothing = -(np.sum(pull * mean, axis=1) + np.linalg.slogdet(spread)[1])[:, None] / 2

    def sized(mean: Floats, variance: Floats) -> Floats:
        return np.where(stated[:, None], appreciable(link.notch, mean, variance), np.log(chance))

    absent = np.where(stated[:, None], -np.inf, nothing + np.log1p(-chance))
    general = sized((mean @ link.steady)[:, None], (spread @ link.steady @ link.steady)[:, None])
    filters = np.zeros((0, size)) if link.simple is None else link.simple
    information = np.sum((filters @ (precision - np.eye(size))) * filters, axis=-1)
    variance = 1 / (1 + information.clip(0))
    gain = pull @ filters.T * variance
    simple = nothing + (gain**2 / variance + np.log(variance)) / 2 + sized(gain, variance)
    if len(filters):
        general, simple = general + np.log(1 - _SIMPLE), simple + np.log(_SIMPLE / len(filters))

    logs = np.hstack([absent, general, simple])
    total = np.logaddexp.reduce(logs, axis=1)
    _, of_general, of_simple = np.split(np.exp(logs - total[:, None]), [1, 2], axis=1)
    first = of_general * mean + (of_simple * gain) @ filters
    second = of_general[..., None] * (spread + mean[:, :, None] * mean[:, None])
    second += filters.T * (of_simple * (variance + gain**2))[:, None] @ filters
    return total, first, _within(second - first[:, :, None] * first[:, None], spread)


def _within(new: Floats, old: Floats) -> Floats:
    """`new`, but nowhere wider than `old`: a normal wider than the prior implies no likelihood."""
    root = np.linalg.cholesky(old)
    inverse = np.linalg.inv(root)
    sizes, axes = np.linalg.eigh(inverse @ new @ inverse.swapaxes(1, 2))
    axes = root @ axes
    return axes * sizes.clip(1e-6, 1)[:, None] @ axes.swapaxes(1, 2)
