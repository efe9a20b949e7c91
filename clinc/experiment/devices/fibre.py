"""Light from an optical fibre, which spreads and scatters in tissue."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.units import Floats, check_fields, number
from clinc.experiment.devices.light import Length, Light, coordinate, micrometres

_REFRACTIVE_INDEX = 1.36


@dataclass(frozen=True, kw_only=True)
class Fibre(Light):
    """A fibre above each driven node (Foutz et al. 2012). A command is in mW/mm² at its tip.

    T = (2π)^−½·exp(−2r²/R²)·(R₀/R)²·b/(a·sinh x + b·cosh x), where R is the radius of the cone at
    the depth z, a = 1 + K/S, b = √(a² − 1) and x = b·S·√(r² + z²). Nothing passes behind the tip.

    Parameters
    ----------
    above : length, optional
        From the tip down to the centre of the node. By default 100 µm, or as far as clears all of
        its neurons.
    radius : length
        R₀, of the core.
    aperture : float
        The numerical aperture.
    absorption, scattering : float
        K and S, in 1/mm. The defaults are those of brain tissue at 473 nm.
    wavelength : length, optional

    Examples
    --------
    >>> Fibre().transmittance(r=0, z=[0, 100, 500]).round(3).tolist()
    [0.399, 0.138, 0.013]
    """

    above: Length | None = None
    radius: Length = 100.0
    aperture: float = 0.37
    absorption: float = 0.125
    scattering: float = 7.37

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(
            self,
            above=coordinate,
            radius=micrometres,
            aperture=lambda value, name: number(value, name, 0, 1),
            absorption=lambda value, name: number(value, name, 1e-6),
            scattering=lambda value, name: number(value, name, 1e-6),
        )

    def transmittance(self, r: ArrayLike, z: ArrayLike) -> Floats:
        core, depth = float(self.radius), np.maximum(z, 0)
        cone = core + depth * math.tan(math.asin(self.aperture / _REFRACTIVE_INDEX))
        profile = np.exp(-2 * (np.asarray(r) / cone) ** 2) / math.sqrt(2 * math.pi)
        a = 1 + self.absorption / self.scattering
        b = math.sqrt(a * a - 1)
        x = np.minimum(b * self.scattering * np.hypot(r, depth) / 1000, 500)
        unscattered = b / (a * np.sinh(x) + b * np.cosh(x))
        return np.where(np.less(z, 0), 0.0, profile * (core / cone) ** 2 * unscattered)

    def sources(self, centre: Floats, neurons: Floats) -> Floats:
        clear = min(centre[2] - 100, neurons[:, 2].min())
        return np.array([[*centre[:2], clear if self.above is None else centre[2] - self.above]])
