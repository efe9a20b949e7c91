"""Activating or silencing each of many cells in turn, as a sweep."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse, stats

from clinc._base.display import counted, html_summary
from clinc._base.errors import ClincError, note
from clinc._base.nodes import cell_names, node_names, require_nodes
from clinc._base.units import Floats, Seconds, Time, count, duration_of, number
from clinc.circuit import Circuit
from clinc.circuit.derived import node_index
from clinc.experiment.cells import DEFAULT_RATE, Activate, Silence
from clinc.experiment.interventions import Intervention
from clinc.experiment.protocol import checked_setup
from clinc.io.atomic import PathLike
from clinc.models import Cells, NodeModel
from clinc.recording import Recording
from clinc.simulation.simulate import simulate
from clinc.theory.pathways import path_sums, rate_coupling, stabilising_scale
from clinc.workflows.sweeps.interface import sweep
from clinc.workflows.sweeps.results import require_rows

CellSets: TypeAlias = str | Iterable[str] | Mapping[str, str | Iterable[str]]
_Sets: TypeAlias = dict[str, tuple[str, ...]]
MOST_ACTIVE = re.compile(r"top:(\d+)")


@dataclass(frozen=True, eq=False, repr=False)
class Screen:
    """What activating or silencing each cell did to each readout.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each `cell` and `readout`. In Hz: the readout's `baseline` and its `rate` under
        the intervention; their difference `change`, with its interval from `low` to `high`; and
        the change `predicted` by linear theory. `p` is of a paired t test, and `changed` holds the
        share of false discoveries over the table to alpha. `error` says why a cell failed.
    action : {"activate", "silence"}
    scale : float
        The factor on all weights that keeps the linear theory stable; 1 if none was needed.
    """

    table: pd.DataFrame
    action: str
    scale: float

    def __repr__(self) -> str:
        cells, readouts = (
            counted(self.table[name].nunique(), name) for name in ("cell", "readout")
        )
        changed = f"{self.table['changed'].sum():,} of {counted(len(self.table), 'pair')} changed"
        return f"<Screen: {self.action} each of {cells}, at {readouts}; {changed}>"

    def _repr_html_(self) -> str:
        largest = self.table.sort_values("change", key=abs, ascending=False)
        return html_summary(self, {"Largest changes, in Hz": largest})


def screen(
    circuit: Circuit,
    model: NodeModel | None = None,
    interventions: Intervention | Iterable[Intervention] = (),
    *,
    activate: CellSets | None = None,
    silence: CellSets | None = None,
    readouts: CellSets,
    rate: Any = "150Hz",
    duration: Time = "1s",
    dt: Time | None = None,
    trials: int = 30,
    seed: int = 0,
    alpha: float = 0.05,
    backend: str = "auto",
    folder: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Screen:
    """Activate or silence each of many cells in turn, and measure the change at some readouts.

    Each trial is paired with one of the baseline that has the same kicks and noise.

    The prediction is δr = (1 − W)⁻¹ δ, the steady state of linear cells (Borst and Leibold, 2023),
    with W = synapses × `synapse_mV` × τₛ/(τ·(threshold − reset)). Activating adds `rate` to a cell,
    and silencing takes its baseline rate from its targets. If W's spectral radius is above 0.9, W
    is scaled down to that. Nothing is fitted.

    Parameters
    ----------
    circuit : Circuit
    model : Cells, optional
    interventions : Intervention, or several
        What is done in the baseline, and throughout: usually `Activate` on some sensory cells.
    activate, silence : names, mapping or str
        Give one: the cells to take in turn; or a mapping from labels to sets of cells, such as
        that of `cell_types`; or ``"top:200"``, for the 200 that are most active in the baseline.
    readouts : names, mapping or str
        Likewise. Of a set, the mean rate is read.
    rate : str or float
        Of the kicks with which each is activated, in Hz.
    duration, dt, trials, seed, backend
        As for `simulate`. An interval needs two trials or more.
    alpha : float
        Intervals cover 1 − alpha. It is also the share of false discoveries among those `changed`.
    folder, overwrite, workers, scheduler, progress
        As for `sweep`. With a folder, the same call resumes.

    Returns
    -------
    Screen

    Examples
    --------
    >>> paths = Circuit([("S", "A", 90), ("S", "B", 90), ("A", "M", 120), ("B", "M", -40)])
    >>> found = screen(paths, Cells(), Activate("S"), silence=["A", "B"], readouts="M", trials=8)
    >>> found.table[["cell", "baseline", "change", "predicted", "changed"]].round()
      cell  baseline  change  predicted  changed
    0    A       9.0    -9.0      -57.0     True
    1    B       9.0    13.0       19.0     True
    """
    model, background = checked_setup(circuit, Cells() if model is None else model, interventions)
    action, screened, intervene = _action(activate, silence, rate)
    intervene(circuit.nodes[0])._check_model(model)
    trials, level = count(trials, "trials", low=2), number(alpha, "alpha", 1e-12, 0.5)
    length = duration_of(duration, "duration")
    run: dict[str, Any] = {"duration": length, "sample": length, "dt": dt, "trials": trials}
    run |= {"seed": seed, "backend": backend, "record_spikes": False, "progress": progress}
    named = [_named_sets(screened, action, circuit), _named_sets(readouts, "readouts", circuit)]

    baseline = simulate(circuit, model, background, **run)
    resting = baseline.activity.values.mean(axis=(0, 1))
    cells, read = (_most_active(s, circuit, resting) if isinstance(s, int) else s for s in named)
    require_rows(len(cells) * len(read) * trials)
    if action == "silence" and not _sums(cells, circuit).dot(resting).any():
        raise ClincError(
            "None of these cells fires in the baseline, so silencing them changes nothing. Drive "
            "some cells with Activate (--activate)."
        )
    measure = _ReadoutRates(read)
    swept = sweep(
        *(circuit, model, lambda cell: [*background, intervene(cell)]),
        grid={"cell": cells},
        measure=measure,
        folder=folder,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
        **run,
    )
    table = _compared(swept, list(cells), list(read), measure.rates(baseline), level)
    kicks = intervene(circuit.nodes[0])._kicks
    sent = np.full(len(circuit), kicks.rate) if kicks else -resting
    coupling = _without_silenced(rate_coupling(circuit, model), circuit, background, length)
    scale = stabilising_scale(coupling)
    coupling.data *= scale
    extra, means = _sums(cells, circuit) @ sparse.diags_array(sent), _means(read, circuit)
    predicted = path_sums(coupling, means, extra, progress)
    if kicks:  # an activated cell also fires what it sends, where a silenced one fires as before
        predicted += (extra @ means.T).toarray()
    table.insert(table.columns.get_loc("p"), "predicted", predicted.ravel())
    return Screen(table, action, scale)


@dataclass(frozen=True)
class _ReadoutRates:
    """The sweep's measure: a row for each readout and trial."""

    readouts: _Sets

    def rates(self, recording: Recording) -> Floats:
        """``[readout, trial]``."""
        assert recording.circuit is not None
        return _means(self.readouts, recording.circuit) @ recording.activity.values[:, 0].T

    def __call__(self, recording: Recording) -> dict[str, list[Any]]:
        trials = range(recording.trials)
        return {
            "readout": [name for name in self.readouts for _ in trials],
            "trial": [*trials] * len(self.readouts),
            "rate": self.rates(recording).ravel().tolist(),
        }


def _action(activate: Any, silence: Any, rate: Any) -> tuple[str, Any, Any]:
    """Its name, the cells that it is for, and what makes the intervention for some of them."""
    if (activate is None) == (silence is None):
        raise ClincError(
            "Give the cells to activate in turn (--activate-each), or those to silence in turn "
            "(--silence-each), and not both."
        )
    if silence is None:
        return "activate", activate, partial(Activate, rate=rate)
    if Activate("any", rate).rate != DEFAULT_RATE:
        raise ClincError("rate is for cells that are activated in turn. Give it to Activate.")
    return "silence", silence, Silence


def _named_sets(given: Any, name: str, circuit: Circuit) -> _Sets | int:
    """Sets of cells by label, or else how many of the most active cells are wanted."""
    top = MOST_ACTIVE.fullmatch(given) if isinstance(given, str) else None
    if top and given not in node_index(circuit):
        return count(int(top[1]), f"The number in {name}")
    if isinstance(given, Mapping):
        members = (cell_names(cells, name) for cells in given.values())
        sets = dict(zip(node_names(given), members, strict=True))
    else:
        sets = {cell: (cell,) for cell in cell_names(given, name)}
    require_nodes((cell for cells in sets.values() for cell in cells), circuit.nodes)
    return sets


def _most_active(wanted: int, circuit: Circuit, rates: Floats) -> _Sets:
    firing = np.count_nonzero(rates)
    if not firing:
        raise ClincError("No cell fires in the baseline. Drive some with Activate (--activate).")
    if firing < wanted:
        note(f"Only {firing:,} cells fire in the baseline, so those stand for the top {wanted:,}.")
    order = np.argsort(-rates, kind="stable")[: min(wanted, firing)]
    return {circuit.nodes[k]: (circuit.nodes[k],) for k in order}


def _sums(sets: _Sets, circuit: Circuit) -> sparse.csr_array:
    """``[set, cell]``: 1 for each member."""
    index = node_index(circuit)
    members = [index[cell] for cells in sets.values() for cell in cells]
    starts = np.cumsum([0, *map(len, sets.values())])
    return sparse.csr_array((np.ones(len(members)), members, starts), (len(sets), len(circuit)))


def _means(sets: _Sets, circuit: Circuit) -> sparse.csr_array:
    sizes = np.array([len(cells) for cells in sets.values()])
    return sparse.csr_array(sparse.diags_array(1 / sizes) @ _sums(sets, circuit))


def _compared(
    swept: pd.DataFrame, cells: list[str], readouts: list[str], baseline: Floats, alpha: float
) -> pd.DataFrame:
    """Paired statistics, from the sweep's rows and the baseline as ``[readout, trial]``."""
    errors = swept.groupby("cell", sort=False)["error"].first()[cells].to_numpy()
    rates, trials = np.full((len(cells), *baseline.shape), np.nan), baseline.shape[1]
    if "rate" not in swept:
        raise ClincError(f"Every cell of the screen failed. The first: {errors[0]}")
    rates[errors == ""] = swept["rate"].dropna().to_numpy().reshape(-1, *baseline.shape)
    differences = (rates - baseline).reshape(-1, trials)
    change, error = differences.mean(axis=1), differences.std(axis=1, ddof=1) / np.sqrt(trials)
    reach = stats.t.isf(alpha / 2, trials - 1) * error
    with np.errstate(divide="ignore", invalid="ignore"):
        p = np.where(change == 0, 1.0, 2 * stats.t.sf(np.abs(change) / error, trials - 1))
    return pd.DataFrame(
        {
            "cell": np.repeat(cells, len(readouts)),
            "readout": np.tile(readouts, len(cells)),
            "baseline": np.tile(baseline.mean(axis=1), len(cells)),
            "rate": rates.mean(axis=2).ravel(),
            "change": change,
            "low": change - reach,
            "high": change + reach,
            "p": p,
            "changed": stats.false_discovery_control(np.nan_to_num(p, nan=1)) <= alpha,
            "error": np.repeat(errors, len(readouts)),
        }
    )


def _without_silenced(
    coupling: sparse.csc_array, circuit: Circuit, done: Iterable[Intervention], length: Seconds
) -> sparse.csc_array:
    """A cell that the baseline silences passes on nothing, for that share of the trial."""
    passing, index = np.ones(len(circuit)), node_index(circuit)
    for item in done:
        if item._silences:
            start, stop = item.window
            passing[[index[cell] for cell in item.sites]] -= (min(stop, length) - start) / length
    if (passing < 1).any():
        coupling.data *= np.repeat(passing.clip(0), np.diff(coupling.indptr))
    return coupling
