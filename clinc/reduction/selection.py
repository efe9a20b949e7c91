"""Choosing a basis and a number of modes for a tolerance, without running the full network."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.display import html_summary
from clinc._base.errors import ClincError, note
from clinc._base.units import Time, number
from clinc.experiment.interventions import Intervention
from clinc.recording import Recording
from clinc.reduction.bases import most_gauss_modes
from clinc.reduction.integration import DivergenceError
from clinc.reduction.measures import mean_field_error
from clinc.reduction.network import Network
from clinc.reduction.reduced import ReducedNetwork, require_network
from clinc.reduction.runs import Runner, drifted_apart, nudged
from clinc.reduction.schedule import schedule_of

_REFERENCE_MODES = 64
_NEAR_FLOOR = 1.5  # a floor from one pair of runs is itself uncertain


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """The result of `choose`.

    Attributes
    ----------
    reduced : ReducedNetwork
    estimated_error : float
        The trace error; under chaos, the larger of the spectrum and RMS coherence errors.
    chaotic : bool
    floor : float
        The same measure between two runs that start 1e-6 apart.
    tried : DataFrame
        `modes`, `basis` and `estimated_error` of each candidate; infinite if it diverged.
    """

    reduced: ReducedNetwork
    estimated_error: float
    chaotic: bool
    floor: float
    tried: pd.DataFrame

    def __repr__(self) -> str:
        error = f"trace error {self.estimated_error:.2g}"
        if self.chaotic:
            error = f"error of statistics {self.estimated_error:.2g}, floor {self.floor:.2g}"
        return f"<Choice of {self.reduced.modes} modes, {self.reduced.basis}: estimated {error}>"

    def _repr_html_(self) -> str:
        return html_summary(self, {"Candidates, the last first": self.tried[::-1]})


def choose(
    network: Network,
    tolerance: float,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    duration: Time,
    sample: Time | None = None,
    dt: Time | None = None,
    seed: int | None = None,
    transient: Time | None = None,
    window: Time | None = None,
) -> Choice:
    """The smallest reduction, of 1, 2, 3, 4, 5, 6, 8, 12, 16, … modes, that meets `tolerance`.

    Candidates are measured against a reduction of 64 modes, or of twice as many until halving it
    changes little; that change is added to their error. The full network is the reference only
    where it is no larger than that, or where modes cannot hold its initial state.

    Parameters
    ----------
    network : Network
    tolerance : float
        The trace error, as `mean_field_error` gives it. Under chaos the basis is boxes, errors are
        those of statistics, and the tolerance is raised to 1.5 times their floor.
    interventions, duration, sample, dt, seed, transient, window
        As for `compare`. The estimate holds for these currents and this `duration`, since errors
        of phase grow with time.

    Returns
    -------
    Choice

    Examples
    --------
    >>> from clinc.reduction import preset
    >>> choose(preset("fig3e", units=3000), tolerance=1e-4, duration="20ms").reduced
    <ReducedNetwork: 4 modes, gauss, derived coupling>
    """
    require_network(network)
    if number(tolerance, "tolerance") <= 0:
        raise ClincError(f"tolerance is {tolerance}, expected a number above zero, such as 1e-4.")
    schedule = schedule_of(network, duration, sample, dt, interventions, seed)
    search = _Search(network, Runner(schedule, transient, window), tolerance)
    bases = ("boxes",) if search.chaotic else ("gauss", "boxes")
    reference, doubt = search.reference(bases[0])
    tried: list[dict[str, Any]] = []
    for modes, basis in _candidates(network, bases):
        error = search.gap(reference, search.attempt(modes, basis)) + doubt
        tried.append({"modes": modes, "basis": basis, "estimated_error": error})
        if error <= search.target:
            reduced = ReducedNetwork(network, modes, basis)
            return Choice(reduced, error, search.chaotic, search.floor, pd.DataFrame(tried))
    best = min(row["estimated_error"] for row in tried)
    raise ClincError(
        f"No reduction reaches {tolerance:g}; the best has an error of {best:.2g}. Raise the "
        "tolerance, or simulate the full network."
    )


class _Search:
    """The runs so far, and the measure that suits the dynamics."""

    def __init__(self, network: Network, runner: Runner, tolerance: float) -> None:
        self.network, self.runner, self.target = network, runner, float(tolerance)
        self.runs: dict[tuple[int, str] | None, Recording | None] = {}
        run, twin = self._twins()
        self.chaotic = drifted_apart(run, twin)
        if self.chaotic and not runner.has_spectra:
            raise ClincError("The network is chaotic, and spectra need more samples. Sample finer.")
        self.floor = self.gap(run, twin)
        if self.chaotic and tolerance < _NEAR_FLOOR * self.floor:
            self.target = _NEAR_FLOOR * self.floor
            note(
                f"The network is chaotic, and its own statistics differ by {self.floor:.2g} "
                f"between runs, so the tolerance is {self.target:.2g}. Longer runs lower that."
            )

    def gap(self, reference: Recording, other: Recording | None) -> float:
        if other is None:
            return math.inf
        if not self.chaotic:
            return mean_field_error(reference, other)
        errors = self.runner.errors(reference, other)
        return max(errors.spectrum_error, errors.coherence_error)

    def attempt(self, modes: int, basis: str) -> Recording | None:
        """A reduction's run, or None if it diverges."""
        if (modes, basis) not in self.runs:
            try:
                reduced = ReducedNetwork(self.network, modes, basis)
                self.runs[modes, basis] = self.runner.run(reduced)
            except DivergenceError:
                self.runs[modes, basis] = None
        return self.runs[modes, basis]

    def reference(self, basis: str) -> tuple[Recording, float]:
        """A run that stands for the full network, and how far from it that may be."""
        modes = _REFERENCE_MODES
        while self._can_stand_in(modes, basis) and (run := self.attempt(modes, basis)):
            change = self.gap(run, self.attempt(modes // 2, basis))
            doubt = max(change - self.floor, 0) if self.chaotic else change
            if doubt <= self.target / 4:
                return run, doubt
            modes *= 2
        return self.runs.get(None) or self.runner.run(self.network), 0.0

    def _twins(self) -> tuple[Recording, Recording]:
        """Two runs that start a nudge apart."""
        twin, size = nudged(self.network), (_REFERENCE_MODES, "gauss")
        if self._can_stand_in(*size) and (run := self.attempt(*size)):
            return run, self.runner.run(ReducedNetwork(twin, *size))
        self.runs[None] = run = self.runner.run(self.network)
        return run, self.runner.run(twin)

    def _can_stand_in(self, modes: int, basis: str) -> bool:
        """Whether this reduction saves work, and starts where the units do.

        Reductions of scattered initial states would agree with each other and all be wrong.
        """
        network, model = self.network, self.network.model
        if None in self.runs or 4 * modes > network.units or not _feasible(network, modes, basis):
            return False
        bases = list(ReducedNetwork(network, modes, basis).bases.values())
        return all(
            np.std(state - one.reconstruct(one.project(state))) <= self.target / 100 + 1e-13
            for states, k in zip(network.initial.values(), model._parsed.population_of, strict=True)
            for state, one in zip(states, bases[k], strict=True)
        )


def _candidates(network: Network, bases: tuple[str, ...]) -> Iterator[tuple[int, str]]:
    sizes = {*range(1, 7), *(step * 2**k for step in (4, 6) for k in range(24)), network.units}
    for modes in sorted(size for size in sizes if size <= network.units):
        yield from ((modes, basis) for basis in bases if _feasible(network, modes, basis))


def _feasible(network: Network, modes: int, basis: str) -> bool:
    return basis == "boxes" or modes <= most_gauss_modes(network._largest)
