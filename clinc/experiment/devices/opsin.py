"""Published opsins: their kinetics, and the colours to which they respond."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clinc._base.errors import ClincError, require_known
from clinc._base.units import Complexes, Floats, Time, amount_in, check_fields, duration_of
from clinc.experiment.devices.actuator import Actuator
from clinc.experiment.devices.channel import FourStateChannel
from clinc.experiment.devices.kinetics import Kinetics
from clinc.experiment.devices.light import Wavelength, nanometres, photon_flux
from clinc.experiment.devices.pump import ChloridePump

# Little is known of two-photon spectra. As in Cleo, each is taken as the same curve at twice the
# wavelength, and so much weaker.
_TWO_PHOTON_WEAKER = 270_382
_INFRARED = 720  # nm


class Published(NamedTuple):
    """An opsin's kinetics, its best wavelength, and its sensitivity by wavelength in nm."""

    kinetics: Kinetics
    best: float
    spectrum: Mapping[float, float]


# fmt: off
_BLUE: dict[float, float] = {  # Nagel et al. (2003)
    400: .34, 422: .65, 460: .96, 470: 1, 473: 1, 500: .57, 520: .22, 540: .06, 560: .01,
}
_BLUER = {wavelength - 20: share for wavelength, share in _BLUE.items()}
_RED: dict[float, float] = {470: .31, 510: .69, 550: .88, 590: 1, 630: .55}  # Mager et al. (2018)
OPSINS = {
    #                    g0  gamma   phim     k1    k2    p     Gf0    kf     Gb0    kb    q     Gd1   Gd2    Gr  # noqa: E501
    "ChR2": Published(
        FourStateChannel(3.2, .05, 1e16, .4, .12, 1, .018, .01, .008, .008, 1, .066, .01, 3.33e-4),
        473, _BLUE,
    ),
    "ChR2(Evans)": Published(
        FourStateChannel(
            114, .00742, 2.33e17, 4.15, .868, .833, .0373, .0581, .0161, .063, 1.94, .105, .0138,
            3.3e-4, rectifies=True,
        ),
        473, _BLUE,
    ),
    "ChR2(H134R)": Published(
        FourStateChannel(37.2, .05, 1e16, .3, .12, 1, .014, .01, .01, .01, 1, .045, .01, 1e-4),
        450, _BLUER,
    ),
    "Chrimson": Published(
        FourStateChannel(22, .05, 2e14, .05, .5, 1, .001, .01, .01, .004, 1, .041, .01, 6.67e-7),
        590, _RED,
    ),
    "vf-Chrimson": Published(
        FourStateChannel(17.5, .05, 1.5e16, 3, .2, 1, .02, .01, .0032, .01, 1, .37, .175, 6.67e-7),
        590, _RED,
    ),
    "GtACR2": Published(
        FourStateChannel(
            44, .05, 2e17, 40, 20, 1, .001, .001, .003, .005, .1, .017, .01, 5.8e-4, reversal=-69.5
        ),
        470, {400: .4, 440: .82, 470: 1, 490: .67, 510: .21, 550: 0},  # Govorunova et al. (2015)
    ),
    "eNpHR3.0": Published(
        ChloridePump(),
        590, {470: .371, 520: .716, 560: .93, 590: 1, 630: .385},  # Gradinaru et al. (2010)
    ),
}
# fmt: on


@dataclass(frozen=True)
class Opsin(Actuator):
    """A published opsin, and the light that drives it.

    Parameters
    ----------
    name : str
        The excitatory "ChR2", "ChR2(H134R)", "Chrimson" and "vf-Chrimson", or the inhibitory
        "GtACR2" and "eNpHR3.0", as Bansal et al. (2020) model them; or "ChR2(Evans)", after Evans
        et al. (2016), whose current is 30 times as large.
    light, expression, spread
        As for `Actuator`.
    """

    name: str

    def __post_init__(self) -> None:
        super().__post_init__()
        check_fields(self, name=_spelt)

    def photocurrent(
        self,
        irradiance: ArrayLike,
        hold: Time = "1ms",
        voltage: Any = "-70mV",
        wavelength: Wavelength = "473nm",
    ) -> Floats:
        """The current under voltage clamp, from darkness, solved exactly.

        Parameters
        ----------
        irradiance : array
            In mW/mm² at the cell, one value for each `hold`.
        hold : time
        voltage : potential
        wavelength : length

        Returns
        -------
        array
            The depolarising current in pA at the start of each `hold`, at an expression of 1.

        Examples
        --------
        >>> Opsin("ChR2").photocurrent([1] * 501)[[0, 21, 500]].round(1).tolist()
        [0.0, 95.8, 51.5]
        """
        colour = nanometres(wavelength, "wavelength")
        flux = photon_flux(_irradiances(irradiance), colour) * self.sensitivity(colour)
        step, potential = duration_of(hold, "hold"), amount_in("mV", voltage, "voltage")
        return self._kinetics.course(flux, step, potential) + 0.0

    @property
    def code(self) -> str:  # type: ignore[override]
        return self._kinetics.code

    @property
    def best_wavelength(self) -> float:  # type: ignore[override]
        return float(OPSINS[self.name].best)

    @property
    def inhibits(self) -> bool:  # type: ignore[override]
        return bool(self._kinetics.currents(-60.0).sum() < 0)

    def variables(self, dt: float) -> dict[str, float]:
        return self._kinetics.variables(dt)

    def sensitivity(self, wavelength: float) -> float:
        """The action spectrum, which falls on at its last slope beyond what was measured."""
        if wavelength >= _INFRARED:
            return self._measured(wavelength / 2) / _TWO_PHOTON_WEAKER
        return self._measured(wavelength)

    def steady(self, flux: Floats, voltage: float) -> Floats:
        return self._kinetics.steady(flux, voltage)

    def transfer(self, s: Complexes, flux: float, voltage: float) -> Complexes:
        return self._kinetics.transfer(s, flux, voltage)

    @property
    def _kinetics(self) -> Kinetics:
        return OPSINS[self.name].kinetics

    def _measured(self, wavelength: float) -> float:
        colours, shares = np.array(list(OPSINS[self.name].spectrum.items())).T
        k = np.clip(np.searchsorted(colours, wavelength) - 1, 0, len(colours) - 2)
        slope = (shares[k + 1] - shares[k]) / (colours[k + 1] - colours[k])
        return max(float(shares[k] + slope * (wavelength - colours[k])), 0.0)


def _spelt(name: Any, _: str) -> str:
    """The name as `OPSINS` has it, whatever its case, spaces and brackets."""
    known = {_letters(each): each for each in OPSINS} | {"chr2bansal": "ChR2"}
    spelt = known.get(_letters(str(name)), name)
    require_known(spelt, OPSINS, "opsin")
    return str(spelt)


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).lower()


def _irradiances(given: Any) -> Floats:
    try:
        # Brian's W/m² are a thousandth of our unit.
        values = np.array(given, dtype=float, ndmin=1) / (1e3 if hasattr(given, "dim") else 1)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ClincError("irradiance must be one row of finite numbers, in mW/mm².")
    if values.min() < 0:
        raise ClincError(
            f"The irradiance falls to {values.min():g} mW/mm², but light is never negative. Clip "
            "it at zero, or add a mean."
        )
    return values
