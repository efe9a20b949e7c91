"""NWB's patch-clamp recordings, in which an electrode is a node and a sweep is a trial."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.units import Floats
from clinc.io.recordings.nwb.series import Named, is_a, read_series, without_invalid
from clinc.io.recordings.nwb.tables import values_of
from clinc.recording.listed_stimuli import NO_EVENTS
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset
from clinc.recording.measured.source import note

Sweep = list[Any]
"""The responses that were recorded together, one for each electrode."""


def protocols(measured: Named, stimuli: Named, reading: Reading) -> dict[str, list[Sweep]]:
    """The sweeps, grouped into those that can be trials of one recording.

    Empty for a single sweep whose series need no pairing, and are read like any others.
    """
    responses = [item for item in measured.values() if is_a(item, "PatchClampSeries")]
    commanded = any(is_a(item, "PatchClampSeries") for item in stimuli.values())
    repeated = len({item.electrode.name for item in responses}) < len(responses)
    if not repeated and (reading.stimulus or not commanded):
        return {}
    together: dict[Any, Sweep] = defaultdict(list)
    for item in responses:
        together[_sweep_of(item)].append(item)
    sweeps = [
        sorted(together[key], key=lambda item: item.electrode.name) for key in sorted(together)
    ]
    # A group is named by as much as tells it from the others.
    traits = [_traits(sweep) for sweep in sweeps]
    differing = [k for k, values in enumerate(zip(*traits, strict=True)) if len(set(values)) > 1]
    groups: dict[str, list[Sweep]] = defaultdict(list)
    for sweep, own in zip(sweeps, traits, strict=True):
        groups[" ".join(own[k] for k in differing) or "sweeps"].append(sweep)
    if len(groups) == 1 and reading.series:  # one protocol among sweeps of one kind
        chosen = [sweep for sweep in sweeps if sweep[0].stimulus_description == reading.series]
        groups |= {reading.series: chosen} if chosen else {}
    return dict(groups)


def sweep_dataset(
    file: Any,
    groups: dict[str, list[Sweep]],
    chosen: str | None,
    stimuli: Named,
    invalid: Floats,
    reading: Reading,
) -> xr.Dataset:
    """Each electrode's command is its stimulus: a current, or under voltage clamp a voltage."""
    if chosen is None and len(groups) > 1:
        raise ClincError(
            f"The sweeps are of the kinds {listing(groups, most=12)}. Choose one with --series."
        )
    sweeps = groups[chosen or next(iter(groups))]
    require_room(
        2 * sum(item.data.size for sweep in sweeps for item in sweep), "Choose a protocol."
    )
    commands = {} if reading.events == NO_EVENTS else _commands(file, stimuli, sweeps)
    driven = {item.electrode.name for sweep in sweeps for item in sweep if id(item) in commands}
    trials = []
    for sweep in sweeps:
        trial: list[Series] = []
        for item in sweep:
            node = item.electrode.name
            response = without_invalid(read_series(item, [node]), invalid, reading)
            trial.append(replace(response, time=np.round(response.time - response.time[0], 12)))
            if node in driven:
                values = _command(commands.get(id(item)), response)
                trial.append(Series(node, [f"{node}_stimulus"], trial[-1].time, values, drive=True))
        trials.append(trial)
    if others := [name for name, item in stimuli.items() if not is_a(item, "PatchClampSeries")]:
        note(f"Left out {listing(others)}. Give stimuli on a sweep's clock with --events FILE.")
    if any(is_a(item, "VoltageClampSeries") for item in sweeps[0]) and driven:
        note("Under voltage clamp, took the current as the activity and the command as a stimulus.")
    dataset = series_dataset(trials, reading)
    if len(units := {item.unit for item in sweeps[0]}) == 1:
        dataset["activity"].attrs["units"] = units.pop()
    return dataset


def _start_of(item: Any) -> float:
    return float(item.starting_time if item.timestamps is None else item.timestamps[0])


def _sweep_of(item: Any) -> tuple[bool, float]:
    """Its number, or failing that, when it started."""
    numbered = item.sweep_number is not None
    return numbered, float(item.sweep_number) if numbered else round(_start_of(item), 9)


def _traits(sweep: Sweep) -> tuple[str, str, str]:
    electrodes = [item.electrode.name for item in sweep]
    if len(set(electrodes)) < len(electrodes):
        raise ClincError(
            f"{listing(item.name for item in sweep)} share a sweep and an electrode. Number the "
            "sweeps apart, or load the series with pynwb and use Recording.from_array."
        )
    modes = ["voltage" if is_a(item, "VoltageClampSeries") else "current" for item in sweep]
    clamp = "+".join(modes if len(set(modes)) > 1 else modes[:1]) + "-clamp"
    return clamp, "+".join(electrodes), f"{sweep[0].rate or 0:g}Hz"


def _commands(file: Any, stimuli: Named, sweeps: list[Sweep]) -> dict[int, Any]:
    """Each response's command, by its `id`: from the file's table, or by sweep and electrode."""
    by_sweep = {
        (item.electrode.name, _sweep_of(item)): item
        for item in stimuli.values()
        if is_a(item, "PatchClampSeries")
    }
    commands = {
        id(item): by_sweep[key]
        for sweep in sweeps
        for item in sweep
        if (key := (item.electrode.name, _sweep_of(item))) in by_sweep
    }
    if (table := file.intracellular_recordings) is not None:
        given = table.category_tables["stimuli"]["stimulus"]
        taken = table.category_tables["responses"]["response"]
        for row in range(len(values_of(table.id.data, "id"))):
            command, response = given[row].timeseries, taken[row].timeseries
            if command is not None and response is not None:
                commands[id(response)] = command
    return commands


def _command(item: Any, response: Series) -> Floats:
    """At the samples of the response. A command that serves many sweeps starts with each."""
    if item is None:
        return np.zeros_like(response.values)
    command = read_series(item, [item.name], drive=True)
    overlap = response.time[0] <= command.time[0] < response.time[-1]
    shift = 0 if overlap else response.time[0] - command.time[0]
    return np.nan_to_num(
        replace(command, time=command.time + shift, averaged=True).at(response.time)
    )
