"""The three-state model of a halorhodopsin, with the chloride that it pumps in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from clinc._base.units import Floats
from clinc.experiment.devices.kinetics import DARK, Kinetics, saturation

_LONGEST_STEP, _MOST_STEPS = 1e-3, 1000  # s, and within one hold, for the chloride


@dataclass(frozen=True)
class ChloridePump(Kinetics):
    """P0 → P4 → P6 → P0, as Bansal et al. (2020) have it for eNpHR3.0.

    The pump carries g0·P4·(V + 400 mV). Chloride builds up over minutes and leaks out again, which
    takes back up to a twelfth of that; `steady` and `transfer` leave this out.
    """

    g0: float = 22.34  # nS
    phim: float = 1.2e18
    p: float = 0.7
    ka: float = 1.0  # 1/ms
    P4_decay: float = 0.025
    P6_decay: float = 0.05
    reversal: float = -400.0
    leak: float = 2.3  # nS
    loading: float = 2e-4  # mM/pC
    chloride: float = 8.985  # mM, in darkness

    @property
    def code(self) -> str:
        return f"""
            rate = ka/(1 + exp(p*(log(phim) - log(flux + {DARK}))))
            growth = rate*(1 + 0.5*rate)
            excited = (1 - P4 - P6*(1 - 0.5*P6_share))*growth/(1 + growth)
            relaxed = P4_share*(P4 + 0.5*excited)
            pumped = g0*(P4 + 0.5*(excited - relaxed))*(voltage - reversal)
            P4 = P4 + excited - relaxed
            P6 = P6 + relaxed - P6_share*(P6 + 0.5*relaxed)
            leaked = leak*(26.67*(log(124.0) - log(chloride)) - 70)
            chloride = clip(chloride + loading*interval*(pumped + 12*leaked), 0.001, inf)
            current = -(pumped + leaked)
        """

    def variables(self, dt: float) -> dict[str, float]:
        plain = ("g0", "phim", "p", "reversal", "leak", "loading", "chloride")
        return {
            **{name: getattr(self, name) for name in plain},
            "ka": self.ka * 1e3 * dt,
            "P4_share": -math.expm1(-self.P4_decay * 1e3 * dt),
            "P6_share": -math.expm1(-self.P6_decay * 1e3 * dt),
            "P4": 0.0,
            "P6": 0.0,
        }

    def transitions(self, flux: Floats) -> dict[tuple[int, int], Any]:
        excitation = self.ka * saturation(flux, self.phim, self.p)
        return {(0, 1): excitation, (1, 2): self.P4_decay, (2, 0): self.P6_decay}

    def currents(self, voltage: float) -> Floats:
        return np.array([0, self.g0 * (self.reversal - voltage), 0])

    def course(self, flux: Floats, hold: float, voltage: float) -> Floats:
        parts = min(math.ceil(hold / _LONGEST_STEP - 1e-9), _MOST_STEPS)
        pumped = -super().course(np.repeat(flux, parts), hold / parts, voltage)
        leaked, chloride = np.empty(len(pumped)), self.chloride
        for k, current in enumerate(pumped):
            leaked[k] = self.leak * (26.67 * math.log(124 / chloride) - 70)
            chloride = max(
                chloride + self.loading * hold / parts * (current + 12 * leaked[k]), 1e-3
            )
        return -(pumped + leaked)[::parts]
