"""Brian2's monitors, known by their attributes, since only the simulator imports Brian2."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, suggestion
from clinc._base.nodes import node_names
from clinc._base.units import Floats, Integers
from clinc.recording.measured.drive import KINDS, first_to_last
from clinc.recording.measured.reading import Reading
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
    if not series:
        spikes = _spikes(spiking, nodes, several)
        return spike_dataset(spikes, reading, *_span(spikes.time, float(spiking[0].clock.t_[:])))
    dataset = series_dataset([series], reading)
    return with_spikes(dataset, _spikes(spiking, nodes, several)) if spiking else dataset


def _members(monitor: Any, seen: Integers, nodes: Nodes, several: bool) -> dict[str, Integers]:
    """For each node, the positions of its neurons among those that the monitor has `seen`."""
    if not isinstance(nodes, Mapping):
        prefix = f"{monitor.source.name}_" * several
        names = [f"{prefix}{k}" for k in seen] if nodes is None else node_names(nodes)
        if len(names) != len(seen):
            raise ClincError(
                f"'{monitor.name}' has {len(seen)} neurons, but nodes has {len(names)}."
            )
        return {name: np.array([k]) for k, name in enumerate(names)}
    members = {}
    for name, indices in nodes.items():
        try:
            wanted = np.arange(len(monitor.source))[indices]
        except IndexError:
            wanted = seen[:0]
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
    time = _array(monitor.t_)

    def means(name: str) -> Floats:
        values = _array(getattr(monitor, f"{name}_"))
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


def _spikes(monitors: Sequence[Any], nodes: Nodes, several: bool) -> Spikes:
    times, units = [], []
    unit_node: list[str] = []
    for monitor in monitors:
        if not monitor.record:
            raise ClincError(f"'{monitor.name}' kept no spike times. Make it with record=True.")
        unit_of = np.full(len(monitor.source), -1)
        for node, neurons in _members(monitor, np.arange(len(unit_of)), nodes, several).items():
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
