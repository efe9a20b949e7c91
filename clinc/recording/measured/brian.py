"""Brian2's monitors, known by their attributes, since only the simulator imports Brian2."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, suggestion
from clinc._base.nodes import node_names
from clinc._base.units import Floats, Integers
from clinc.recording.measured.drive import KINDS, first_to_last
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.rig_monitor import RigLog, activity_of, log_of, rig_dataset
from clinc.recording.measured.series import Series, series_dataset, with_spikes
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, spike_dataset

Nodes = Iterable[object] | Mapping[str, Any] | None


def monitor_dataset(
    monitors: Sequence[Any], nodes: Nodes, variable: str | None, reading: Reading
) -> xr.Dataset:
    """One trial, from state, rate and spike monitors that have run."""
    marks = ("record_variables", "smooth_rate")
    strangers = [item for item in monitors if not any(hasattr(item, name) for name in marks)]
    if strangers or not monitors:
        found = type(strangers[0]).__name__ if strangers else "nothing"
        raise ClincError(
            f"Expected a StateMonitor, SpikeMonitor or PopulationRateMonitor, found {found}."
        )
    if (
        nodes is None
        and variable in (None, "activity")
        and (rigged := _from_rig(monitors, reading))
    ):
        return rigged
    several = len({monitor.source.name for monitor in monitors}) > 1
    # In later releases of Brian2, spike monitors have `smooth_rate` too.
    rates = [monitor for monitor in monitors if not hasattr(monitor, "record_variables")]
    if nodes is not None and not isinstance(nodes, Mapping):
        nodes = node_names(nodes)
    if nodes is not None and several and len(rates) < len(monitors):
        raise ClincError("nodes can name the neurons of one group only. Leave it out.")
    names = [monitor.source.name for monitor in rates] if nodes is None else list(nodes)
    if rates and len(names) != len(rates):
        raise ClincError(f"Give one name for each of the {len(rates)} rate monitors.")
    series = [
        Series(monitor.name, [str(name)], _array(monitor.t_), _array(monitor.rate_)[:, None])
        for monitor, name in zip(rates, names, strict=False)
    ]
    spiking = [monitor for monitor in monitors if hasattr(monitor, "event")]
    for monitor in monitors:
        if not any(monitor is other for other in rates + spiking):
            series += _states(monitor, nodes, variable, several)

    def members(monitor: Any) -> dict[str, Integers]:
        return _members(monitor, np.arange(len(monitor.source)), nodes, several)

    if not series:
        spikes = _spikes(spiking, members)
        return spike_dataset(spikes, reading, *_span(spikes.time, float(spiking[0].clock.t_[:])))
    dataset = series_dataset([series], reading)
    return with_spikes(dataset, _spikes(spiking, members)) if spiking else dataset


def neurons_among(group: Any, chosen: Any) -> Integers:
    """The places in `group` of some indices, a slice or a subgroup; none if it has no such."""
    neurons = np.arange(len(group))
    if hasattr(chosen, "variables"):
        if _whole(chosen).name != _whole(group).name:
            return neurons[:0]
        return neurons[np.isin(neurons + group.start, np.arange(chosen.start, chosen.stop))]
    try:
        return np.ravel(neurons[list(chosen) if isinstance(chosen, tuple | set) else chosen])
    except (IndexError, TypeError):
        return neurons[:0]


def _whole(group: Any) -> Any:
    """The group that a subgroup is part of, or whose spikes a rig's output passes on."""
    whole = getattr(group, "source", group)
    log = getattr(whole, "log", None)
    return log.group if isinstance(log, RigLog) else whole


def _from_rig(monitors: Sequence[Any], reading: Reading) -> xr.Dataset | None:
    """One rig's nodes with any spikes of their neurons; None for other sets of monitors."""
    spiking = [monitor for monitor in monitors if hasattr(monitor, "event")]
    others = [monitor for monitor in monitors if not hasattr(monitor, "event")]
    if len(others) != 1 or (log := log_of(others[0])) is None:
        return None
    dataset = rig_dataset(others[0], log, reading)
    if not spiking:
        return dataset
    for monitor in spiking:
        if _whole(monitor.source).name != log.group.name:
            raise ClincError(
                f"'{monitor.name}' does not record '{log.group.name}', which has the rig."
            )

    def members(monitor: Any) -> dict[str, Integers]:
        node_of = log.node_of[monitor.source.start : monitor.source.stop]
        recorded = np.intersect1d(others[0].record, node_of)
        return {log.nodes[k]: np.flatnonzero(node_of == k) for k in recorded}

    return with_spikes(dataset, _spikes(spiking, members))


def _members(monitor: Any, seen: Integers, nodes: Nodes, several: bool) -> dict[str, Integers]:
    """For each node, the positions of its neurons among those that the monitor has `seen`."""
    if not isinstance(nodes, Mapping):
        prefix = f"{monitor.source.name}_" * several
        known = log.nodes if (log := log_of(monitor)) else range(len(monitor.source))
        names = [f"{prefix}{known[k]}" for k in seen] if nodes is None else node_names(nodes)
        if len(names) != len(seen):
            raise ClincError(
                f"'{monitor.name}' has {len(seen)} neurons, but nodes has {len(names)}."
            )
        return {name: np.array([k]) for k, name in enumerate(names)}
    members = {}
    for name, indices in nodes.items():
        wanted = neurons_among(monitor.source, indices)
        members[str(name)] = np.flatnonzero(np.isin(seen, wanted))
        if not members[str(name)].size:
            raise ClincError(f"Node '{name}' needs neurons that '{monitor.name}' has recorded.")
    return members


def _states(monitor: Any, nodes: Nodes, variable: str | None, several: bool) -> list[Series]:
    recorded = list(monitor.record_variables)
    if variable is None:
        variable = "activity" if "activity" in recorded else recorded[0] * (len(recorded) == 1)
    if variable not in recorded:
        hint = suggestion(variable, recorded) if variable else f"It has {', '.join(recorded)}."
        raise ClincError(f"Say which variable of '{monitor.name}' to read, with variable=. {hint}")
    members = _members(monitor, np.asarray(monitor.record), nodes, several)
    log = log_of(monitor) if variable == "activity" else None
    chosen = activity_of(monitor, log) if log else _array(getattr(monitor, f"{variable}_"))
    time = _array(monitor.t_)[: chosen.shape[1]]

    def means(name: str) -> Floats:
        values = (
            chosen if name == variable else _array(getattr(monitor, f"{name}_"))[:, : len(time)]
        )
        return np.column_stack([values[rows].mean(axis=0) for rows in members.values()])

    series = [Series(monitor.name, list(members), time, means(variable))]
    if variable == "activity":  # of a rig, whose stimulus and target are zero where it has none
        drives = {kind: means(kind) for kind in KINDS if kind in recorded}
        for k, node in enumerate(members):
            used = {kind: values[:, k] for kind, values in drives.items() if values[:, k].any()}
            if "target" in used:
                on = first_to_last(used["target"] != 0)
                used["target"] = np.where(on, used["target"], np.nan)
            elif used:
                note(f"Took '{node}' to be under open loop. If not, say so with Recording.under.")
            series += [
                Series(kind, [f"{node}_{kind}"], time, trace[:, None], drive=True)
                for kind, trace in used.items()
            ]
    return series


def _spikes(monitors: Sequence[Any], members: Callable[[Any], dict[str, Integers]]) -> Spikes:
    times, units = [], []
    unit_node: list[str] = []
    for monitor in monitors:
        if not monitor.record:
            raise ClincError(f"'{monitor.name}' kept no spike times. Make it with record=True.")
        unit_of = np.full(len(monitor.source), -1)
        for node, neurons in members(monitor).items():
            if np.any(unit_of[neurons] >= 0):
                raise ClincError(f"Node '{node}' has a neuron that another node has.")
            unit_of[neurons] = len(unit_node) + np.arange(len(neurons))
            unit_node += [node] * len(neurons)
        unit = unit_of[np.asarray(monitor.i[:])]
        times.append(_array(monitor.t_)[unit >= 0])
        units.append(unit[unit >= 0])
    unit = np.concatenate(units)
    return Spikes(np.concatenate(times), unit, unit_node, np.zeros_like(unit))


def _span(times: Floats, now: float) -> tuple[float | None, float | None]:
    """From zero to now, unless the spikes show that the shared clock has timed another run."""
    if not len(times):
        return 0, now
    first, last = times.min(), times.max()
    return 0 if first <= last / 2 else None, now if last < now <= 2 * last else None


def _array(values: Any) -> Floats:
    return np.array(values[:], dtype=float)
