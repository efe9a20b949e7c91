"""Running networks under the same conditions, and telling chaos from error."""

import copy
import math
from typing import NamedTuple

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Time, rounded, seconds
from clinc.recording import Recording
from clinc.reduction import measures
from clinc.reduction.integration import System, integrate, units_of
from clinc.reduction.network import Network
from clinc.reduction.schedule import Schedule

_NUDGE = 1e-6
_CHAOTIC = 1e4 * _NUDGE  # well above what a drift of phase reaches
_TRANSIENT = 0.2  # of a run


class Errors(NamedTuple):
    """One recording against another. The last three are NaN if the run is too short for spectra."""

    trace_error: float
    spectrum_error: float
    coherence_error: float
    coherence_total: float


class Runner:
    """The schedule and the span of statistics that runs share, checked before any starts."""

    def __init__(self, schedule: Schedule, transient: Time | None, window: Time | None) -> None:
        self.schedule, self.window, self._has_run = schedule, window, False
        skipped = int(_TRANSIENT * schedule.samples)
        if transient is not None:
            skipped = math.ceil(seconds(transient, "transient") / schedule.sample - 1e-6)
        self.transient, kept = rounded(skipped * schedule.sample), schedule.samples - skipped
        if kept < 1:
            duration = rounded(schedule.samples * schedule.sample)
            raise ClincError(f"transient is {transient}, which leaves nothing of {duration}.")
        if window is not None:
            measures.window_size(window, schedule.sample, kept)
        self.has_spectra = window is not None or kept >= measures.FEWEST_SAMPLES

    def run(self, system: System) -> Recording:
        """Simulate, trying first the step of the first run, so that errors of step cancel."""
        recording, taken = integrate(units_of(system), self.schedule)
        if not self._has_run:
            self.schedule, self._has_run = taken, True
        return recording

    def errors(self, full: Recording, other: Recording) -> Errors:
        """Traces over the whole run, and statistics after the transient."""
        trace = measures.mean_field_error(full, other)
        if not self.has_spectra:
            return Errors(trace, math.nan, math.nan, math.nan)
        pair = full.between(self.transient), other.between(self.transient)
        total, rms = measures.coherence_error(*pair, self.window)
        return Errors(trace, measures.spectrum_error(*pair, self.window), rms, total)


def nudged(network: Network) -> Network:
    """The same network, with the first variable of every unit started a little higher."""
    twin, name = copy.copy(network), network.model.variables[0]
    twin.initial = network.initial | {name: [state + _NUDGE for state in network.initial[name]]}
    return twin


def drifted_apart(run: Recording, twin: Recording) -> bool:
    """Whether a nudge has grown, by the last quarter of a run, as only chaos makes it grow."""
    first, second = (one.activity.values[0] for one in (run, twin))
    late = slice(3 * len(first) // 4, None)
    gap = np.sqrt(np.mean((first[late] - second[late]) ** 2, axis=0))
    return bool(np.any(gap > _CHAOTIC * first.std(axis=0) + 100 * _NUDGE))
