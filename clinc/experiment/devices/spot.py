"""Two-photon light, focused on single cells."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.units import Floats, check_fields
from clinc.experiment.devices.light import Length, Light, micrometres

_SOMA_RADIUS = 0.01  # mm


@dataclass(frozen=True, kw_only=True)
class Spot(Light):
    """A two-photon spot on each neuron of a node. A command is the power of each spot, in mW.

    T = exp(−r²/2σr² − z²/2σz²), and the irradiance is the power over a disc of radius 10 µm.

    Parameters
    ----------
    lateral, axial : length
        σr and σz. The defaults are from Packer et al. (2015).
    wavelength : length, optional
        By default, twice that to which its opsin responds best.

    Examples
    --------
    >>> Spot().transmittance(r=[0, 8, 20], z=0).round(3).tolist()
    [1.0, 0.607, 0.044]
    """

    unit = "mW"
    _irradiance = 1 / (math.pi * _SOMA_RADIUS**2)
    _photons = 2

    lateral: Length = 8.0
    axial: Length = 18.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, lateral=micrometres, axial=micrometres)

    def transmittance(self, r: ArrayLike, z: ArrayLike) -> Floats:
        widths = np.hypot(np.divide(r, float(self.lateral)), np.divide(z, float(self.axial)))
        return np.asarray(np.exp(-(widths**2) / 2))

    def sources(self, centre: Floats, neurons: Floats) -> Floats:
        return neurons
