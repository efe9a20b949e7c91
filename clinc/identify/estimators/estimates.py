"""What every estimator returns, and the correction for testing many pairs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from clinc._base.errors import require_known
from clinc._base.units import Floats, Time
from clinc.circuit import Circuit

CONFIDENCE = 0.95
CORRECTIONS = ("holm", "fdr", "none")


class Check(NamedTuple):
    """A test of an assumption. If it failed, `detail` names the remedy."""

    check: str
    passed: bool
    detail: str


@dataclass(frozen=True)
class Settings:
    """The options of `infer` that reach an estimator."""

    alpha: float = 0.05
    correction: str | None = None
    max_lag: Time | None = None
    min_weight: float = 0.0
    spill: pd.DataFrame | None = None
    prior: Circuit | None = None

    def __post_init__(self) -> None:
        if self.correction is not None:
            require_known(self.correction, CORRECTIONS, "correction")

    def significant(self, p: Floats) -> np.ndarray:
        """Which p-values pass, among those that are not NaN."""
        tested = np.isfinite(p)
        adjusted = p[tested]
        if self.correction == "fdr" and adjusted.size:
            adjusted = stats.false_discovery_control(adjusted)
        elif self.correction in ("holm", None):
            order = np.argsort(adjusted)
            adjusted[order] = np.maximum.accumulate(adjusted[order] * np.arange(len(order), 0, -1))
        passed = np.zeros(p.shape, dtype=bool)
        passed[tested] = adjusted < self.alpha
        return passed


class Estimates:
    """``[post, pre]`` matrices for an estimator to fill. `reason` marks what it cannot decide."""

    def __init__(self, size: int) -> None:
        self.weight, self.low, self.high, self.delay, self.p = np.full((5, size, size), np.nan)
        self.error, self.freedom, self.probability = np.full((3, size, size), np.nan)
        self.effect, self.effect_low, self.effect_high = np.full((3, size, size), np.nan)
        self.score = np.zeros((size, size))
        self.present = np.zeros((size, size), dtype=bool)
        self.reason = np.full((size, size), "", dtype=object)
        self.checks: list[Check] = []
        self.groups: pd.DataFrame | None = None
        self.responses: xr.DataArray | None = None

    def set_weights(self, where: Any, weight: Floats, error: Floats, freedom: Floats | int) -> None:
        """Store weights with their t intervals."""
        half = _half_width(error, freedom)
        self.weight[where], self.low[where], self.high[where] = weight, weight - half, weight + half
        self.error[where], self.freedom[where] = error, freedom

    def test_weights(
        self, where: Any, weight: Floats, error: Floats, freedom: Floats, settings: Settings
    ) -> None:
        """Store weights, and test whether they exceed `min_weight` with the same errors."""
        self.set_weights(where, weight, error, freedom)
        beyond = np.maximum(np.abs(weight) - settings.min_weight, 0) / error
        self.score[where], self.p[where] = beyond, 2 * stats.t.sf(beyond, freedom)
        self.reason[where] = ""

    def set_effects(self, effect: Floats, error: Floats, freedom: Floats) -> None:
        """Store the total effects of all pairs with their t intervals."""
        half = _half_width(error, freedom)
        self.effect, self.effect_low, self.effect_high = effect, effect - half, effect + half

    def withdraw(self, where: Any, reason: str) -> None:
        """Give a reason in place of all results."""
        for matrix in (self.weight, self.low, self.high, self.delay, self.p):
            matrix[where] = np.nan
        self.score[where], self.present[where], self.reason[where] = 0, False, reason


def _half_width(error: Floats, freedom: Floats | int) -> Floats:
    distinct, which = np.unique(freedom, return_inverse=True)  # a t quantile is slow
    return stats.t.isf((1 - CONFIDENCE) / 2, distinct)[which].reshape(np.shape(freedom)) * error
