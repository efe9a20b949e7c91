"""The four-state model of a channelrhodopsin."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinc._base.units import Floats
from clinc.experiment.devices.kinetics import DARK, Kinetics, exchange, saturation

_RATES = ("k1", "k2", "Gf0", "kf", "Gb0", "kb", "Gd1", "Gd2")
_SCALE, _BEND = 17.1, 43.0  # mV, of the rectified driving force (Evans et al. 2016)


@dataclass(frozen=True)
class FourStateChannel(Kinetics):
    """Closed C1 and C2, and open O1 and O2, in the symbols of Bansal et al. (2020).

    Rates are in 1/ms, g0 in nS, φₘ in photons/mm²/s and the reversal potential in mV.
    """

    g0: float
    gamma: float
    phim: float
    k1: float
    k2: float
    p: float
    Gf0: float
    kf: float
    Gb0: float
    kb: float
    q: float
    Gd1: float
    Gd2: float
    Gr: float
    reversal: float = 0.0
    rectifies: bool = False

    @property
    def code(self) -> str:
        hills = f"""
            dimness = log(phim) - log(flux + {DARK})
            Hp = 1/(1 + exp(p*dimness))
            Hq = 1/(1 + exp(q*dimness))
        """
        if self.p == self.q == 1:  # spares a logarithm and two exponentials
            hills = f"Hp = (flux + {DARK})/(flux + phim)\nHq = Hp\n"
        force = "reversal - voltage"
        if self.rectifies:
            force = f"{_SCALE}*(exp(voltage*{-1 / _BEND}) - 1)"
        return "\n".join(
            [
                hills,
                "C1 = 1 - O1 - O2 - C2",
                "was_open = O1 + gamma*O2",
                exchange("C1", "O1", "k1*Hp", "Gd1"),
                exchange("C2", "O2", "k2*Hp", "Gd2"),
                exchange("O1", "O2", "Gf0 + kf*Hq", "Gb0 + kb*Hq"),
                "C2 = C2*unrecovered",
                f"current = 0.5*g0*(was_open + O1 + gamma*O2)*({force})",
            ]
        )

    def variables(self, dt: float) -> dict[str, float]:
        plain = ("g0", "gamma", "phim", "p", "q", "reversal")
        return {
            **{name: getattr(self, name) for name in plain},
            **{name: getattr(self, name) * 1e3 * dt for name in _RATES},
            **dict.fromkeys(["O1", "O2", "C2"], 0.0),
            "unrecovered": math.exp(-self.Gr * 1e3 * dt),
        }

    def transitions(self, flux: Floats) -> dict[tuple[int, int], Any]:
        c1, o1, o2, c2 = range(4)
        hp, hq = saturation(flux, self.phim, self.p), saturation(flux, self.phim, self.q)
        return {
            (c1, o1): self.k1 * hp,
            (c2, o2): self.k2 * hp,
            (o1, o2): self.Gf0 + self.kf * hq,
            (o2, o1): self.Gb0 + self.kb * hq,
            (o1, c1): self.Gd1,
            (o2, c2): self.Gd2,
            (c2, c1): self.Gr,
        }

    def currents(self, voltage: float) -> Floats:
        force = _SCALE * math.expm1(-voltage / _BEND) if self.rectifies else self.reversal - voltage
        return self.g0 * force * np.array([0, 1, self.gamma, 0])
