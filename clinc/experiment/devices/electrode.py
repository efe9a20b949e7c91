"""Extracellular electrodes, which hear the spikes of nearby neurons."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import register
from clinc._base.units import Floats, Time, check_fields, count, number, seconds
from clinc.experiment.devices.light import Length, micrometres

_BAND = 300.0, 3000.0  # Hz
_HEIGHT_VARIES = 0.05  # its coefficient of variation


@dataclass(frozen=True, kw_only=True)
class Electrode:
    """A probe through each node, along z. The reading is the detected rate, in Hz a neuron.

    A spike r away has the mean height µ = (85 µm/(r + 5 µm))² in deviations of the noise, and is
    detected if it passes the threshold. Counts are divided by the number of the node's neurons that
    the probe is expected to hear. Lost spikes, noise and the spikes of other nodes are not
    corrected for, as in a lab. For another law, subclass it and define `height`.

    Parameters
    ----------
    channels : int
        On each probe.
    pitch : length, optional
        Between channels. By default they span the node evenly.
    sorted : bool
        Keep the spikes of each neuron whose height is 6 or more on some channel. The later of two
        such spikes on one channel is lost with probability 0.2·exp(−Δt/0.3 ms). Otherwise, every
        crossing of the threshold on a channel is a multi-unit spike, those of the noise too.
    threshold : float
        In deviations of the noise.
    dead_time : time
        After a multi-unit spike, its channel is deaf for so long.

    Examples
    --------
    >>> Electrode().detection([30, 37.5, 50]).round(3).tolist()
    [0.966, 0.5, 0.055]
    """

    channels: int = 16
    pitch: Length | None = None
    sorted: bool = False
    threshold: float = 4.0
    dead_time: Time = "1ms"

    def __init_subclass__(cls) -> None:
        register("sensor", cls)

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        if not isinstance(self.sorted, bool):
            raise ClincError(f"sorted is {self.sorted!r}, expected true or false.")
        check_fields(
            self,
            channels=count,
            pitch=micrometres,
            threshold=lambda value, name: number(value, name, 1, 100),
            dead_time=seconds,
        )

    def height(self, distance: ArrayLike) -> Floats:
        """The mean height of a spike so many µm away, in deviations of the noise."""
        return np.asarray((85 / (np.asarray(distance) + 5)) ** 2)

    def detection(self, distance: ArrayLike) -> Floats:
        """The probability that a spike so many µm away passes the threshold."""
        height = self.height(distance)
        return np.asarray(ndtr((height - self.threshold) / np.hypot(1, _HEIGHT_VARIES * height)))

    @property
    def _false_rate(self) -> float:
        """How often a second a channel's noise rises through the threshold (Rice's formula)."""
        low, high = _BAND
        zeros = math.sqrt((high**3 - low**3) / (3 * (high - low)))
        return zeros * math.exp(-(self.threshold**2) / 2)
