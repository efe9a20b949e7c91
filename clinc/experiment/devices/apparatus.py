"""Devices on a circuit under interventions: what is lit, what is read, and how loops are scaled."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError, require_own_theory
from clinc._base.units import Floats
from clinc.experiment.controllers import Controller
from clinc.experiment.devices.lighting import BRIGHTEST, Lighting
from clinc.experiment.devices.probes import Probes
from clinc.experiment.devices.tissue import Tissue

_NUDGE = 1e-3  # of the activity, for a slope
_FLAT = 0.02


class LoopScale(NamedTuple):
    """How a controller's command is to be read at one node.

    `gain` is the reading gained for a unit of command, which stays between `low` and `high`. A
    negative command is multiplied by `reverse`, so that both directions are equally strong.
    """

    gain: float
    low: float | None
    high: float | None
    reverse: float = 1.0


class Apparatus:
    """A tissue with light on the nodes that are `driven`, and with its sensor."""

    def __init__(self, tissue: Tissue, driven: Sequence[str]) -> None:
        self.tissue, devices = tissue, tissue.devices
        self.lighting = Lighting(tissue, driven) if devices.actuators and driven else None
        self.imager = devices._imager
        self.probes = Probes(tissue, devices._electrode) if devices._electrode else None

    @property
    def senses(self) -> bool:
        """Whether there is a sensor."""
        return self.tissue.devices.sensor is not None

    def reading(self, activity: Floats) -> Floats:
        """The mean reading of every node under this constant activity."""
        tissue = self.tissue
        if self.imager:
            require_own_theory(self.imager, ["steady"], ["code", "readout", "variables"])
            return np.asarray(
                self.imager.steady(tissue.rate(activity), tissue.traits, tissue.spiking)
            )
        return self.probes.steady(activity) if self.probes else activity

    def slopes(self, activity: Floats, node: int) -> Floats:
        """What every reading gains for a unit of one node's activity."""
        nudge = _NUDGE * (np.arange(len(activity)) == node)
        return (self.reading(activity + nudge) - self.reading(activity - nudge)) / (2 * _NUDGE)

    @cached_property
    def resting_reading(self) -> Floats:
        """On which targets are centred; zero for a sensor without a theory."""
        with suppress(NoTheoryError):
            return self.reading(self.tissue.resting)
        return np.zeros(len(self.tissue.nodes))

    @cached_property
    def saturated(self) -> list[str]:
        """The nodes whose resting rate leaves the sensor almost none of its slope."""
        tissue = self.tissue
        if self.imager is None:
            return []
        with suppress(NoTheoryError):
            read = partial(self.imager.steady, trait=tissue.traits, spiking=tissue.spiking)
            rates = np.outer(np.geomspace(1, 0.01, 9), tissue.rate(tissue.resting))
            slopes = np.abs([read(rate + _NUDGE) - read(rate) for rate in rates])
            return list(np.array(tissue.nodes)[slopes[0] < _FLAT * slopes.max(axis=0)])
        return []

    def loop_scale(self, node: str, controller: Controller) -> LoopScale:
        """The scale of a loop, near rest."""
        k = self.tissue.nodes.index(node)
        gain, (low, high) = float(self.tissue.gain[k]), controller.limits or (None, None)
        if self.senses and self.tissue.has_model:
            with suppress(NoTheoryError):
                gain *= float(f"{self.slopes(self.tissue.resting, k)[k]:.3g}")
            if not gain or node in self.saturated:
                raise ClincError(
                    f"The sensor is saturated at the resting rate of '{node}', so no loop can be "
                    "closed on it. Use a faster indicator, or lower that rate."
                )
        if self.lighting is None:
            return LoopScale(gain, low, high)
        beams = self.lighting.beams_of(node)
        strengths = list(map(self.lighting.strength, beams))
        if not all(strengths):
            raise ClincError(
                f"The light gives '{node}' no current, so it cannot reach any target there. Check "
                "the expression, the wavelength and the positions."
            )
        if min(np.multiply(strengths, list(map(self.lighting.intent, beams)))) < 0:
            raise ClincError(
                f"At '{node}', the light of one opsin does more to the opposite one, so a loop "
                "would push the wrong way. Lower that one's expression, or part the wavelengths."
            )
        if not self.tissue.has_model:
            strengths = list(map(self.lighting.intent, beams))
        high = BRIGHTEST if high is None else high
        if len(strengths) == 1:
            if (low or 0) < 0 or high <= 0:
                raise ClincError(
                    f"The limits at '{node}' are {controller.limits}, but light is never negative. "
                    "Start them at zero, or add an opsin with the opposite effect."
                )
            return LoopScale(gain * strengths[0], low or 0.0, high)
        reverse = abs(strengths[0] / strengths[1])
        low = -BRIGHTEST if low is None else low
        low, high = (end / reverse if end < 0 else end for end in (low, high))
        return LoopScale(gain * strengths[0], low, high, reverse)
