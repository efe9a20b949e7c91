"""Light that is aimed at a node, and the photons that it delivers."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Planck, speed_of_light

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import register
from clinc._base.units import Floats, amount_in, check_fields

Length = str | float
"""A string (``"0.1mm"``), a Brian quantity, or a number in µm."""
Wavelength = str | float
"""A string (``"473nm"``), a Brian quantity, or a number in nm."""


@dataclass(frozen=True, kw_only=True)
class Light:
    """Even light on the node that it is aimed at, and on no other. A command is in mW/mm².

    For light that spreads, use `Fibre` or `Spot`, or subclass this as a frozen dataclass and define
    `transmittance`.

    Parameters
    ----------
    wavelength : length, optional
        By default, that to which its opsin responds best.
    """

    unit: ClassVar[str] = "mW/mm²"
    _irradiance: ClassVar[float] = 1.0  # mW/mm² at the source, for a command of 1
    _photons: ClassVar[int] = 1  # that an opsin absorbs at once

    wavelength: Wavelength | None = None

    def __init_subclass__(cls) -> None:
        cls.__repr__ = vars(cls).get("__repr__", brief_repr)  # type: ignore[method-assign]
        register("light", cls)

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        check_fields(self, wavelength=nanometres)

    def transmittance(self, r: ArrayLike, z: ArrayLike) -> Floats:
        """The share of the irradiance at `r` µm off the axis and `z` µm beyond a source."""
        return np.ones(np.broadcast(r, z).shape)

    def sources(self, centre: Floats, neurons: Floats) -> Floats:
        """Where light starts, as ``[source, xyz]`` in µm, to reach a node. It travels along +z."""
        return centre[None]

    @property
    def _spreads(self) -> bool:
        return type(self).transmittance is not Light.transmittance


def photon_flux(irradiance: Any, wavelength: float) -> Any:
    """Photons/mm²/s in so many mW/mm², at a wavelength in nm."""
    return irradiance * 1e-12 * wavelength / (Planck * speed_of_light)


def nanometres(value: Any, name: str) -> float:
    """Read a wavelength."""
    amount = amount_in("nm", value, name)
    if not 200 <= amount <= 2000:
        raise ClincError(f"{name} is {amount:g} nm, expected 200 to 2000, as in '473nm'.")
    return amount


def micrometres(value: Any, name: str) -> float:
    """Read a length above zero."""
    amount = coordinate(value, name)
    if amount <= 0:
        raise ClincError(f"{name} is {amount:g} µm, expected a length above zero.")
    return amount


def coordinate(value: Any, name: str) -> float:
    """Read a length of either sign, as µm."""
    return amount_in("um", value, name)
