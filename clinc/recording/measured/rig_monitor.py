"""A StateMonitor of the nodes of a rig, which knows their names and what was done to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Integers
from clinc.experiment.interventions import Intervention, injected_nodes
from clinc.experiment.stored import to_json
from clinc.recording.measured.drive import KINDS
from clinc.recording.measured.grid import gridded
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note


@dataclass
class RigLog:
    """What a rig leaves on its nodes for whoever reads their monitors.

    `unbinned` names, for each monitor that got binned rates, the variable with the unfinished bin.
    """

    nodes: tuple[str, ...]
    group: Any
    node_of: Integers
    interventions: tuple[Intervention, ...]
    unbinned: dict[str, str] = field(default_factory=dict)
    was_paused: bool = False


def log_of(monitor: Any) -> RigLog | None:
    """The log of the rig whose activity this monitor recorded, if it is one of those."""
    log = getattr(monitor.source, "log", None)
    return (
        log
        if isinstance(log, RigLog) and "activity" in getattr(monitor, "record_variables", ())
        else None
    )


def rig_dataset(monitor: Any, log: RigLog, reading: Reading) -> xr.Dataset:
    """The nodes' activity, stimulus and target, under the interventions of the rig."""
    nodes, time = [log.nodes[k] for k in monitor.record], np.array(monitor.t_[:])
    if not len(time):
        raise ClincError(f"'{monitor.name}' has no samples. Run the network first.")
    items = [item for item in log.interventions if set(item.sites) <= set(nodes)]
    used = {"stimulus": injected_nodes(items), "target": any(item.controlled for item in items)}
    arrays = {"activity": activity_of(monitor, log).T}
    for kind in filter(used.get, KINDS):
        if kind in monitor.record_variables:
            arrays[kind] = np.array(getattr(monitor, f"{kind}_")[:], dtype=float).T
        else:
            note(
                f"'{monitor.name}' did not record the {kind}. "
                "Use StateMonitor(rig.nodes, True, record=True)."
            )
    if "target" in arrays:
        on = _controlled(items, nodes, time + log.group.clock.dt_ / 2)
        if log.was_paused:  # and then only the traces say when
            on &= arrays["target"] != 0
        arrays["target"][~on] = np.nan
    rows = len(arrays["activity"])
    dataset = gridded({k: v[:rows] for k, v in arrays.items()}, nodes, None, time[:rows], reading)
    if log.was_paused and any(item.controlled for item in items):
        note(
            "The rig was inactive for a time, so control is as its target shows. "
            "If that is not so, use Recording.under."
        )
    elif items and not log.was_paused:
        dataset.attrs["interventions"] = to_json(tuple(items))
    return dataset


def activity_of(monitor: Any, log: RigLog) -> Floats:
    """``[node, time]``. A bin of spikes is recorded at its end, and belongs at its start."""
    values = np.array(monitor.activity_[:], dtype=float)
    if monitor.name not in log.unbinned:
        return values
    nodes, width = monitor.source, monitor.clock.dt_
    if not np.isclose(nodes.t_[:] - monitor.t_[-1], width, rtol=1e-6, atol=0):
        return values[:, 1:]
    last = getattr(nodes, log.unbinned[monitor.name])[:][monitor.record] * nodes.clock.dt_ / width
    return np.column_stack([values[:, 1:], last])


def _controlled(items: Sequence[Intervention], nodes: list[str], time: Floats) -> np.ndarray:
    on = np.zeros((len(time), len(nodes)), dtype=bool)
    for item in items:
        start, stop = item.window
        for node in item.controlled:
            on[:, nodes.index(node)] |= (time > start) & (time < stop)
    return on
