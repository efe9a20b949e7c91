"""The interventions that a measured stimulus and target stand for."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Seconds
from clinc.experiment.controllers import PythonController
from clinc.experiment.interventions import ClosedLoop, Intervention, OpenLoop
from clinc.experiment.stored import to_json
from clinc.recording.dataset import timed
from clinc.recording.measured.gaps import refuse_where
from clinc.recording.measured.reading import Missing
from clinc.recording.measured.source import note

KINDS = ("stimulus", "target")
_REMEDY = {
    "stimulus": "Write 0 where there was none",
    "target": "Control must cover one span, the same in every trial. Fill the target in, save "
    "other conditions as files of their own",
}


def of_the_rig(*_: Any) -> NoReturn:
    """Stands for the feedback law of a lab's rig."""
    raise ClincError("The recording does not say what its controller was. Give a PID of your own.")


UNKNOWN_CONTROLLER = PythonController(of_the_rig)


def by_node(traces: Mapping[str, Floats], nodes: Sequence[str]) -> Floats:
    """``[row, node]``, from the traces of some nodes; NaN for the others."""
    values = np.full((len(next(iter(traces.values()))), len(nodes)), np.nan)
    for node, trace in traces.items():
        values[:, nodes.index(node)] = trace
    return values


def first_to_last(on: np.ndarray) -> np.ndarray:
    """True from the first true row to the last, in each column."""
    return np.logical_or.accumulate(on) & np.logical_or.accumulate(on[::-1])[::-1]


def with_interventions(dataset: xr.Dataset, missing: Missing) -> xr.Dataset:
    """State a closed loop at each node with a target, and an open loop at other driven nodes.

    Control is ideal, and so cuts the node's inputs, only if the activity equals the target.
    """
    found: dict[str, Intervention] = {}
    nodes = dataset["node"].values
    if "stimulus" in dataset:
        stimulus = dataset["stimulus"].values
        _require_known(dataset, "stimulus", ~np.isnan(stimulus).all(axis=(0, 1)), missing)
        np.nan_to_num(stimulus, copy=False)
        found |= {node: OpenLoop(node) for node in nodes[stimulus.any(axis=(0, 1))]}
    if "target" in dataset:
        on = ~np.isnan(dataset["target"].values).all(axis=0)
        if "sample_s" in dataset.attrs:
            on = first_to_last(on)
            dataset = dataset if (on == on[0]).all() else _from_zero(dataset)
        else:
            on[:] = on.any(axis=0)
        _require_known(dataset, "target", on, missing)
        for k in np.flatnonzero(on.any(axis=0)):
            first, last = np.flatnonzero(on[:, k])[[0, -1]]
            time = dataset["time"].values
            start = Seconds(time[first] if first else 0)
            stop = Seconds(time[last + 1]) if last + 1 < len(time) else None
            traces = (dataset[name].values[..., k] for name in ("activity", "target"))
            ideal = nodes[k] not in found and follows_exactly(*traces)
            controller = None if ideal else UNKNOWN_CONTROLLER
            found[nodes[k]] = ClosedLoop(nodes[k], controller=controller, start=start, stop=stop)
    return dataset.assign_attrs(interventions=to_json(tuple(found.values()))) if found else dataset


def follows_exactly(activity: Floats, target: Floats) -> bool:
    """Whether control was ideal, wherever there was a target."""
    return bool(np.abs(np.nan_to_num(activity - target)).max() <= 0.01 * np.nanstd(target))


def _require_known(dataset: xr.Dataset, kind: str, needed: np.ndarray, missing: Missing) -> None:
    """A sample that was taken under an unknown input is as good as missing."""
    activity = dataset["activity"].values
    unknown = needed & np.isnan(dataset[kind].values) & ~np.isnan(activity)
    if missing != "keep":
        remedy = f"{_REMEDY[kind]}, or count such samples as missing with --missing keep."
        refuse_where(dataset, unknown, f"The {kind} of {{}} is missing", remedy)
    elif (rows := unknown.any(axis=2)).any():
        note(f"Counted {rows.sum()} of {rows.size} samples as missing, since their {kind} is.")
        activity[rows] = np.nan


def _from_zero(dataset: xr.Dataset) -> xr.Dataset:
    time = dataset["time"].values
    if time[0] >= 0:
        return dataset
    note(
        f"Added {-time[0]:g} s to the times, since control cannot start or stop before zero. Add "
        "the same to the times of any events."
    )
    return timed(dataset, np.round(time - time[0], 12), None)
