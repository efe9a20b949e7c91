"""What every estimator returns, and the correction for testing many pairs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from clinc._base.errors import require_known
from clinc._base.units import Floats, Time

CONFIDENCE = 0.95
CORRECTIONS = ("holm", "fdr", "none")


@dataclass(frozen=True)
class Settings:
    """The options of `infer` that reach an estimator."""

    alpha: float = 0.05
    correction: str | None = None
    max_lag: Time | None = None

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
        self.score = np.zeros((size, size))
        self.present = np.zeros((size, size), dtype=bool)
        self.reason = np.full((size, size), "", dtype=object)

    def set_weights(self, where: Any, weight: Floats, error: Floats, freedom: Floats | int) -> None:
        """Store weights with their t intervals."""
        half = stats.t.isf((1 - CONFIDENCE) / 2, freedom) * error
        for matrix, values in ((self.weight, 0), (self.low, -half), (self.high, half)):
            matrix[where] = weight + values

    def withdraw(self, where: Any, reason: str) -> None:
        """Give a reason in place of all results."""
        for matrix in (self.weight, self.low, self.high, self.delay, self.p):
            matrix[where] = np.nan
        self.score[where], self.present[where], self.reason[where] = 0, False, reason
