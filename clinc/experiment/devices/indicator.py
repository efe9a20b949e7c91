"""Calcium indicators, as Zhang et al. (2023) and Wei et al. (2020) fitted them in vivo."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, roots_hermitenorm

from clinc._base.errors import ClincError, require_known
from clinc._base.machine import require_room
from clinc._base.units import (
    Complexes,
    Floats,
    Time,
    check_fields,
    duration_of,
    non_negative,
    number,
)
from clinc.experiment.devices.sensor import Sensor


class CalciumFit(NamedTuple):
    """A spike adds (1 − e^(−t/rise))·(e^(−t/fast) + slow_share·e^(−t/slow)) to c. Times are in ms.

    Then ΔF/F = most/(1 + e^(−steepness·(c − half))) + offset.
    """

    rise: float
    fast: float
    slow: float
    slow_share: float
    most: float
    half: float
    steepness: float
    offset: float

    @property
    def terms(self) -> tuple[Floats, Floats]:
        """What a spike adds, as the sizes of four exponentials and their rates in 1/s."""
        decay = 1e3 / np.array([self.fast, self.slow])
        sizes = np.array([1, self.slow_share])
        return np.append(sizes, -sizes), np.append(decay, decay + 1e3 / self.rise)

    def fluorescence(self, calcium: Floats) -> Floats:
        return np.asarray(self.most * expit(self.steepness * (calcium - self.half)) + self.offset)


INDICATORS = {
    "GCaMP6f": CalciumFit(9.98, 682.58, 682.58, 0, 1.905, 3.197, 1.41, -0.020769),
    "GCaMP6s": CalciumFit(50.81, 1702.21, 1702.21, 0, 3.334, 3.142, 1.332, -0.049982),
    "jGCaMP7f": CalciumFit(16.21, 95.27, 398.22, 0.24, 6.84125, 5.56216, 0.423212, -0.59348),
    "jGCaMP8f": CalciumFit(1.85, 34.07, 263.7, 0.48, 6.10438, 4.17058, 0.390533, -1.001),
    "jGCaMP8m": CalciumFit(2.46, 41.64, 245.8, 0.28, 7.45464, 2.69112, 0.360008, -2.05088),
    "jGCaMP8s": CalciumFit(5.65, 86.26, 465.45, 0.19, 7.45579, 1.28242, 0.343721, -2.91932),
}


@dataclass(frozen=True)
class Indicator(Sensor):
    """Calcium imaging. A node's reading is the mean ΔF/F of its neurons, at the instant of a frame.

    The fluorescence is F = e^(−t/bleaching)·(1 + gain·(ΔF/F + neuropil·surround)), and the reading
    is F − 1 with noise of ``noise·√F``. Trials start with the calcium of the resting rate.

    Parameters
    ----------
    name : str
        "GCaMP6f", "GCaMP6s", "jGCaMP7f", "jGCaMP8f", "jGCaMP8m" or "jGCaMP8s".
    frame : time
    noise : float
        Photon noise: the standard deviation of a frame of a silent cell, in ΔF/F.
    spread : float
        The gains of the nodes are log-normal, with this standard deviation of their logarithm.
    bleaching : time, optional
        The time constant with which the fluorescence fades in each trial.
    neuropil : float
        The share of the other nodes' mean ΔF/F that each node's reading holds.
    """

    unit = "ΔF/F"
    # The trace of calcium keeps the states of silent cells from becoming denormal, which is slow.
    code = """
        arrived = spikes + 1e-100
        c0 = (c0 + arrived)*kept0
        c1 = (c1 + arrived)*kept1
        c2 = (c2 + arrived)*kept2
        c3 = (c3 + arrived)*kept3
        calcium = c0 - c2 + slow_share*(c1 - c3)
        signal = most/(1 + exp(steepness*(half - calcium))) + offset
    """
    readout = """
        glow = exp(-fading*time)*(1 + exp(spread*trait)*(signal + neuropil*surround))
        reading = glow - 1 + noise*sqrt(clip(glow, 0, inf))*draw
    """

    name: str
    noise: float = 0.03
    spread: float = 0.0
    bleaching: Time | None = None
    neuropil: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(
            self,
            name=_spelt,
            noise=non_negative,
            spread=lambda value, name: number(value, name, 0, 3),
            bleaching=duration_of,
            neuropil=lambda value, name: number(value, name, 0, 1),
        )

    def response(
        self, spike_times: ArrayLike, duration: Time = "1s", sample: Time = "1ms"
    ) -> Floats:
        """The ΔF/F of one cell that was silent before, without noise.

        Parameters
        ----------
        spike_times : array
            In s. They need not fall on samples, and may be negative.
        duration, sample : time

        Returns
        -------
        array
            ΔF/F at 0, `sample`, … up to but not including `duration`.

        Examples
        --------
        >>> Indicator("jGCaMP8m").response([0], duration="100ms", sample="0.1ms").max().round(3)
        np.float64(0.609)
        """
        from scipy.signal import lfilter  # slow to import

        step, times = duration_of(sample, "sample"), _spike_times(spike_times)
        count = math.ceil(duration_of(duration, "duration") / step - 1e-6)
        require_room(3 * count, "Shorten the duration, or lengthen the sample.")
        times = times[times <= (count - 1) * step]
        following = np.clip(np.ceil(times / step), 0, count - 1).astype(np.int64)
        calcium, fit = np.zeros(count), INDICATORS[self.name]
        for size, rate in zip(*fit.terms, strict=True):
            left = np.bincount(following, np.exp(-rate * (following * step - times)), count)
            calcium += size * lfilter([1], [1, -math.exp(-rate * step)], left)
        return fit.fluorescence(calcium)

    def variables(self, dt: float, rate: float) -> dict[str, float]:
        fit = INDICATORS[self.name]
        kept = np.exp(-fit.terms[1] * dt)
        return {
            **fit._asdict(),
            **{f"kept{k}": share for k, share in enumerate(kept)},
            **{f"c{k}": rate * dt * share / (1 - share) for k, share in enumerate(kept)},
            **{name: getattr(self, name) for name in ("noise", "spread", "neuropil")},
            "fading": 1 / float(self.bleaching or math.inf),
        }

    def steady(self, rate: Floats, trait: Floats, spiking: bool) -> Floats:
        fit = INDICATORS[self.name]
        sizes, rates = fit.terms
        # Single spikes make calcium fluctuate, which smooths the sigmoid (Campbell's theorem).
        variance = np.sum(np.outer(sizes, sizes) / np.add.outer(rates, rates)) * np.maximum(rate, 0)
        points, weights = roots_hermitenorm(21)
        calcium = rate * np.sum(sizes / rates) + points[:, None] * np.sqrt(variance * spiking)
        signal = weights @ fit.fluorescence(calcium) / weights.sum()
        surround = (signal.sum() - signal) / max(len(signal) - 1, 1)
        return np.asarray(np.exp(self.spread * trait) * (signal + self.neuropil * surround))

    def transfer(self, s: Complexes) -> Complexes:
        sizes, rates = INDICATORS[self.name].terms
        return np.asarray(np.sum(sizes / (s[..., None] + rates), axis=-1) / np.sum(sizes / rates))

    def deviation(self, reading: Floats) -> Floats:
        return np.asarray(self.noise * np.sqrt(np.maximum(1 + reading, 0)))


def _spelt(name: Any, _: str) -> str:
    known = {each.lower().removeprefix("j"): each for each in INDICATORS}
    spelt = known.get(str(name).lower().removeprefix("j"), name)
    require_known(spelt, INDICATORS, "indicator")
    return str(spelt)


def _spike_times(given: Any) -> Floats:
    try:
        times = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not np.isfinite(times).all():
        raise ClincError("spike_times must be one row of finite numbers, in seconds.")
    return times
