"""Reductions beside their full network: by traces where those repeat, else by statistics."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from clinc._base.display import ROWS, html_summary
from clinc._base.errors import ClincError
from clinc._base.units import Seconds, Time
from clinc.experiment.interventions import Intervention
from clinc.recording import Recording
from clinc.reduction.integration import DivergenceError
from clinc.reduction.network import Network
from clinc.reduction.reduced import ReducedNetwork, require_network
from clinc.reduction.runs import Errors, Runner, drifted_apart, nudged
from clinc.reduction.schedule import schedule_of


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

    def _repr_html_(self) -> str:
        failed = self.table["diverged"]
        errors = self.table.drop(columns=["diverged", "diverged_at", "cause"])
        tables = {"Errors": errors, "Floor": self.floor}
        return html_summary(self, tables, self.table["cause"][failed][:ROWS])


def compare(
    network: Network,
    reductions: ReducedNetwork | Iterable[ReducedNetwork],
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    duration: Time,
    sample: Time | None = None,
    dt: Time | None = None,
    seed: int | None = None,
    transient: Time | None = None,
    window: Time | None = None,
) -> Comparison:
    """Run a network twice and each of its reductions once, and measure their errors.

    Parameters
    ----------
    network : Network
    reductions : ReducedNetwork, or several
        Made from `network`. One that diverges keeps its row, with infinite errors.
    interventions, duration, sample, dt, seed
        As for `clinc.reduction.simulate`. All runs get the same currents.
    transient : time, optional
        Statistics start here; by default after a fifth of the run. Traces are compared from 0.
    window : time, optional
        As for `global_coherence`.

    Returns
    -------
    Comparison

    Raises
    ------
    DivergenceError
        If the full network diverges.

    Examples
    --------
    >>> from clinc.reduction import preset
    >>> network = preset("fig3e")
    >>> found = compare(network, [ReducedNetwork(network, m) for m in (3, 30)], duration="20ms")
    >>> found.table["trace_error"].round(3).tolist()
    [0.046, 0.001]
    """
    require_network(network)
    chosen = list(reductions) if isinstance(reductions, Iterable) else [reductions]
    if not chosen or not all(isinstance(one, ReducedNetwork) for one in chosen):
        raise ClincError("Give the reductions to compare, such as ReducedNetwork(network, 5).")
    if any(one.network is not network for one in chosen):
        raise ClincError("A reduction was made from another network. Reduce the one you compare.")
    runner = Runner(
        schedule_of(network, duration, sample, dt, interventions, seed), transient, window
    )
    full = runner.run(network)
    twin = runner.run(nudged(network))
    chaotic, rows, recordings = drifted_apart(full, twin), [], []
    for one in chosen:
        recording, outcome = _outcome(runner, one, full, chaotic)
        rows.append({"modes": one.modes, "basis": one.basis, "coupling": one.coupling} | outcome)
        recordings.append(recording)
    floor = pd.Series(runner.errors(full, twin)._asdict(), name="floor")
    return Comparison(full, tuple(recordings), pd.DataFrame(rows), chaotic, floor, runner.transient)


def _outcome(
    runner: Runner, reduced: ReducedNetwork, full: Recording, chaotic: bool
) -> tuple[Recording, dict[str, Any]]:
    try:
        recording = runner.run(reduced)
    except DivergenceError as error:
        failure = {"diverged": True, "diverged_at": float(error.time), "cause": str(error)}
        return error.recording, dict.fromkeys(Errors._fields, math.inf) | failure
    errors = runner.errors(full, recording)
    errors = errors._replace(trace_error=math.nan) if chaotic else errors
    return recording, errors._asdict() | {"diverged": False, "diverged_at": math.nan, "cause": ""}


def _figure(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2g}"
