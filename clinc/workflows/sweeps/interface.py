"""One `sweep` for every grid and engine."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.units import Time
from clinc.circuit import Circuit
from clinc.experiment.devices.devices import DevicesLike
from clinc.experiment.interventions import Intervention
from clinc.io.atomic import PathLike
from clinc.models import NodeModel
from clinc.workflows.sweeps.grid import Grid
from clinc.workflows.sweeps.measures import DEFAULT_MEASURES, BuiltIn, fixed_circuits
from clinc.workflows.sweeps.run import Running, run_sweep

_T = TypeVar("_T")
Varied: TypeAlias = _T | Callable[..., _T] | Mapping[Any, _T | Callable[..., _T]]


def sweep(
    circuit: Varied[Circuit],
    model: Varied[NodeModel | None] = None,
    interventions: Varied[Intervention | str | Iterable[Intervention | str]] = (),
    *,
    devices: Varied[DevicesLike] = None,
    grid: Mapping[str, Any] | None = None,
    measure: Callable[..., Any] | str | Sequence[str] = DEFAULT_MEASURES,
    bin: Time | None = None,
    hypotheses: Mapping[str, Circuit | str] | None = None,
    duration: Time | None = None,
    samples: int | None = None,
    sample: Time | None = None,
    dt: Time | None = None,
    trials: int = 1,
    seed: int = 0,
    backend: str = "auto",
    record_spikes: bool = True,
    record_units: bool = False,
    folder: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Simulate and measure every point of a grid, and return one table.

    Parameters
    ----------
    circuit, model, interventions, devices
        Each is a value as for `simulate`; or a function that makes one, whose parameters are
        named after axes; or a mapping from names to either, which is an axis: `circuit`, `model`,
        `condition` or `devices`. In place of an intervention, the name of an earlier condition
        replays its current at the same point.
    grid : mapping of name to values, optional
        More axes, each a list, or a mapping from names to any values. An axis goes to the
        functions that take it, or sets the parameter of its name wherever there is one: `weight`,
        `scale` or `delay`; a field of the model, an intervention, its signal or its controller;
        one of the actuators, their lights or the sensor; `duration`, `samples`, `sample`, `dt`,
        `trials` or `seed`. Dots narrow a name, as in ``"controller.period"``, ``"B.kp"``,
        ``"lif.sigma"`` or ``"sensor.noise"``.
    measure : callable, or names
        ``measure(recording)`` may also take axes by name. It returns a number, which goes in the
        column `value`; a mapping from columns to numbers, or to lists for several rows; a Series;
        or a DataFrame. The built-in "mean", "variance", "correlation", "inference" and "posterior"
        give the columns `measure`, `node`, `other` and `value`.
    bin : time, optional
        For "correlation": correlate means over bins.
    hypotheses : mapping of name to Circuit or arrows, optional
        For "posterior", the probability of the true one. By default the named circuits.
    duration, samples, sample, dt, trials, backend, record_spikes, record_units
        As for `simulate`. "auto" picks one back end for the whole sweep.
    seed : int
        The first condition's; each later one takes the next. Points with one seed share noise.
    folder : path, optional
        Keep points here as they finish, and the table as sweep.csv. The same call then resumes.
    overwrite : bool
        Discard the sweep that the folder holds.
    workers : int, optional
        Local processes. By default one for each core, as memory allows, unless the sweep is small.
        With 1, it runs in this process.
    scheduler : str or distributed.Client, optional
        Run on Dask instead, given its scheduler's address or a client.
    progress : bool
        Show progress and the time remaining on standard error.

    Returns
    -------
    pandas.DataFrame
        In the order of the grid: a column for each axis, with times in seconds; `point_seed`, with
        which `simulate` repeats the point; what was measured; and `error`, which is empty unless
        the point failed. A measured column with one of those names gets the prefix `measured_`.

    Raises
    ------
    ClincError
        If an axis changes no point, no point can be simulated, or the folder holds another sweep.
    """
    settings = {"duration": duration, "samples": samples, "sample": sample, "dt": dt}
    options = {"record_spikes": record_spikes, "record_units": record_units, "devices": devices}
    how = Running(None if folder is None else Path(folder), overwrite, workers, scheduler, progress)
    if not callable(measure):
        measure = BuiltIn.of(measure, bin, hypotheses or fixed_circuits(circuit))
    elif bin is not None or hypotheses is not None:
        raise ClincError("bin and hypotheses serve the built-in measures. Use them in your own.")
    parts = circuit, model, interventions
    points = Grid(parts, grid, {**settings, "trials": trials, "seed": seed, **options}, measure)
    return run_sweep(points, measure, backend, how).table
