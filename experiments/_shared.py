"""What the figure scripts share: where they save, and how they draw a simulated value."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import clinc


def figure_for(script: str, *grid: int, **options: Any) -> AbstractContextManager[Any]:
    """A figure that is saved in figures/, under the name of its script."""
    path = Path(script).resolve().parents[1] / "figures" / f"{Path(script).stem}.png"
    return clinc.plot.figure(*grid, save=path, overwrite=True, **options)


def scrambled(circuit: clinc.Circuit, rng: np.random.Generator) -> clinc.Circuit:
    """The circuit with its nodes in a random order."""
    return circuit.subcircuit(rng.permutation(circuit.nodes))


def by_trial(recording: clinc.Recording, measure: Callable[[clinc.Recording], Any]) -> np.ndarray:
    """A measure of each trial alone."""
    activity = recording.dataset[["activity"]]
    trials = (clinc.Recording(activity.isel(trial=[k])) for k in range(recording.trials))
    return np.array([measure(trial) for trial in trials])


def points(ax: Any, x: Any, trials: np.ndarray | Sequence[np.ndarray], **style: Any) -> None:
    """Draw the mean of ``[x, trial]`` values with its 95% interval."""
    values = np.asarray(trials)
    error = stats.t.ppf(0.975, values.shape[1] - 1) * stats.sem(values, axis=1)
    ax.errorbar(x, values.mean(axis=1), error, **{"fmt": "o", "markersize": 3.5} | style)
