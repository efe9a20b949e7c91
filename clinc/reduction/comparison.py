"""Reductions beside their full network: by traces where those repeat, else by statistics."""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from clinc.errors import ClincError
from clinc.recording import Recording
from clinc.reduction import measures
from clinc.reduction.integration import DivergenceError, System, clock_for, simulate
from clinc.reduction.network import Network
from clinc.reduction.reduced import ReducedNetwork, require_network
from clinc.units import Seconds, Time, seconds

_NUDGE = 1e-6
_CHAOTIC = 1e4 * _NUDGE  # well above what a drift of phase reaches
_TRANSIENT = 0.2  # of a run


class Errors(NamedTuple):
    """One recording against another. The last three are NaN if the run is too short for spectra."""

    trace_error: float
    spectrum_error: float
    coherence_error: float
    coherence_total: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    full : Recording
    reduced : tuple of Recording
        One for each reduction. A run that diverged has the samples before it did.
    table : DataFrame
        A row for each reduction: `modes`, `basis`, `coupling`; `trace_error`, which is NaN under
        chaos; `spectrum_error`; `coherence_error` (RMS) and `coherence_total` (Eq 7); and
        `diverged`, `diverged_at` (s) and `cause`. A run that diverged has infinite errors.
    chaotic : bool
        Whether a second full run, started 1e-6 away, ends 1% of a standard deviation away.
    floor : Series
        The errors of that second run. No reduction can be expected to do better.
    transient : float
        The start of the span that statistics use, in s.
    """

    full: Recording
    reduced: tuple[Recording, ...]
    table: pd.DataFrame
    chaotic: bool
    floor: pd.Series
    transient: Seconds

    def __repr__(self) -> str:
        shown = ["spectrum_error", "coherence_error", "coherence_total"]
        shown = shown if self.chaotic else ["trace_error", *shown]
        rows = [["modes", "basis", "coupling", *(name.replace("_", " ") for name in shown)]]
        for row in self.table.to_dict("records"):
            errors = [_figure(row[name]) for name in shown]
            if row["diverged"]:
                errors = [f"diverged at {Seconds(row['diverged_at'])}"]
            rows.append([str(row["modes"]), row["basis"], row["coupling"], *errors])
        rows.append(["", "", "floor", *(_figure(self.floor[name]) for name in shown)])
        widths = [7, 7, 11, *[17] * len(shown)]
        lines = ["".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        verdict = "Chaotic, so only statistics compare." if self.chaotic else "Not chaotic."
        return "\n".join([f"{verdict} The floor is a second full run, started 1e-6 away.", *lines])


def compare(
    network: Network,
    reductions: ReducedNetwork | Iterable[ReducedNetwork],
    *,
    duration: Time,
    sample: Time | None = None,
    dt: Time | None = None,
    transient: Time | None = None,
    window: Time | None = None,
) -> Comparison:
    """Run a network twice and each of its reductions once, and measure their errors.

    Traces are compared from t = 0, and statistics after `transient`, by default a fifth of the run.
    `window` is as for `global_coherence`, and the other times are as for `simulate`. A reduction
    that diverges keeps its row; if the full network does, `DivergenceError` is raised.
    """
    require_network(network)
    chosen = list(reductions) if isinstance(reductions, Iterable) else [reductions]
    if not chosen or not all(isinstance(one, ReducedNetwork) for one in chosen):
        raise ClincError("Give the reductions to compare, such as ReducedNetwork(network, 5).")
    if any(one.network is not network for one in chosen):
        raise ClincError("A reduction was made from another network. Reduce the one you compare.")
    trial = Trial(network, duration, sample, dt, transient, window)
    full = trial.run(network)
    twin = trial.run(nudged(network))
    chaotic, rows, recordings = drifted_apart(full, twin), [], []
    for one in chosen:
        recording, outcome = _outcome(trial, one, full, chaotic)
        rows.append({"modes": one.modes, "basis": one.basis, "coupling": one.coupling} | outcome)
        recordings.append(recording)
    floor = pd.Series(trial.errors(full, twin)._asdict(), name="floor")
    return Comparison(full, tuple(recordings), pd.DataFrame(rows), chaotic, floor, trial.transient)


class Trial:
    """The times that several runs share, checked before any of them starts."""

    def __init__(
        self,
        network: Network,
        duration: Time,
        sample: Time | None,
        dt: Time | None,
        transient: Time | None,
        window: Time | None,
    ) -> None:
        clock = clock_for(network, duration, sample, dt)
        self.duration, self.dt, self.window = duration, dt, window
        self.first_step: Seconds | None = None
        self.sample = Seconds(f"{clock.dt * clock.every:.15g}")
        skipped = int(_TRANSIENT * clock.samples)
        if transient is not None:
            skipped = math.ceil(seconds(transient, "transient") / self.sample - 1e-6)
        self.transient, kept = Seconds(f"{skipped * self.sample:.15g}"), clock.samples - skipped
        if kept < 1:
            raise ClincError(f"transient is {transient}, which leaves nothing of {duration}.")
        if window is not None:
            measures.window_size(window, self.sample, kept)
        self.has_spectra = window is not None or kept >= measures.FEWEST_SAMPLES

    def run(self, system: System) -> Recording:
        """Simulate, trying first the step of the first run, so that errors of step cancel."""
        system = copy.copy(system)
        if isinstance(system, ReducedNetwork):
            system.network = copy.copy(system.network)
        network = system.network if isinstance(system, ReducedNetwork) else system
        network.dt = self.first_step or network.dt
        recording = simulate(system, duration=self.duration, sample=self.sample, dt=self.dt)
        self.first_step = self.first_step or Seconds(recording.dataset.attrs["dt_s"])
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


def _outcome(
    trial: Trial, reduced: ReducedNetwork, full: Recording, chaotic: bool
) -> tuple[Recording, dict[str, Any]]:
    try:
        recording = trial.run(reduced)
    except DivergenceError as error:
        failure = {"diverged": True, "diverged_at": float(error.time), "cause": str(error)}
        return error.recording, dict.fromkeys(Errors._fields, math.inf) | failure
    errors = trial.errors(full, recording)
    errors = errors._replace(trace_error=math.nan) if chaotic else errors
    return recording, errors._asdict() | {"diverged": False, "diverged_at": math.nan, "cause": ""}


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2g}"
