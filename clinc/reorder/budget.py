"""How much work is left: time, or a count that does not depend on the machine."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

from clinc._base.progress import Report


@dataclass
class Budget:
    """Seconds from now or sweeps of the annealer, whichever runs out first."""

    seconds: float = math.inf
    sweeps: float = math.inf
    report: Report = lambda fraction: None
    whole: Budget | None = None  # of which this is a part
    _began: float = field(default_factory=time.monotonic)
    _swept: int = 0

    @property
    def seconds_left(self) -> float:
        """Zero or more; infinite without a limit of time."""
        return max(0.0, self._began + self.seconds - time.monotonic())

    @property
    def used(self) -> float:
        """The fraction that is spent; 1 or more when it all is."""
        if self.seconds <= 0 or self.sweeps <= 0:
            return 1.0
        return max((time.monotonic() - self._began) / self.seconds, self._swept / self.sweeps)

    def spend(self, sweeps: int = 0) -> None:
        """Count work that was done, and show it."""
        self._swept += sweeps
        if self.whole is None:
            self.report(min(self.used, 1.0))
        else:
            self.whole.spend(sweeps)

    def part(self, fraction: float, sweeps: float = math.inf) -> Budget:
        """A fraction of what is left, with at most this many sweeps."""
        left = fraction * (self.sweeps - self._swept)
        return Budget(fraction * self.seconds_left, min(left, sweeps), whole=self)
