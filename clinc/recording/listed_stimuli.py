"""The stimuli that a file lists beside its activity: taken if it says what they are, or named."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from clinc._base.display import counted
from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats
from clinc.recording.events import with_events
from clinc.recording.measured.event_columns import ANY_NODE, meaning
from clinc.recording.measured.neo import segments_of, trial_shifts
from clinc.recording.measured.pulses import pulse_table
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.sessions import events_by_trial
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import times_in

NO_EVENTS = "none"
LIGHT = re.compile(r"opto|ogen|laser|photostim|holo|(?<![a-z])led(?![a-z])", re.I)


class Listed(NamedTuple):
    """A part of a file that could hold stimuli: `certain` if it says so, `stated` if a user did."""

    name: str
    table: Callable[[], pd.DataFrame]
    certain: bool = False
    stated: bool = False


def listed_epochs(data: Any) -> list[Listed]:
    """The epochs of a Neo block or segments, by name. Its events, which lack an end, are noted."""
    segments = segments_of(data)
    tables: dict[str, list[pd.DataFrame]] = {}
    marks = set()
    for trial, (segment, shift) in enumerate(zip(segments, trial_shifts(data), strict=False)):
        marks |= {str(item.name) for item in segment.events if item.shape[0]}
        for item in (item for item in segment.epochs if item.shape[0]):
            epoch = item.load() if hasattr(item, "load") else item
            columns = {
                "start": times_in(epoch.times) + shift,
                "duration": times_in(epoch.durations),
            }
            annotations = {str(key): cells for key, cells in epoch.array_annotations.items()}
            columns |= {k: v for k, v in annotations.items() if meaning(k) in ("node", "amplitude")}
            tables.setdefault(str(epoch.name), []).append(pd.DataFrame(columns).assign(trial=trial))
    if marks:
        note(f"Left out the events {listing(sorted(marks))}, which have no duration.")
    return [
        Listed(name, partial(pd.concat, parts), bool(LIGHT.search(name)))
        for name, parts in tables.items()
    ]


def traced_pulses(name: str, dataset: xr.Dataset, trace: Floats) -> pd.DataFrame:
    """The pulses of light in ``trace[trial, time]``, which was sampled with the activity."""
    if "sample_s" not in dataset.attrs:
        raise ClincError(f"The pulses of '{name}' need times. State the interval with --sample.")
    time = dataset["time"].values
    tables = [
        pulse_table(name, time, trace[k, :, None], [ANY_NODE]).assign(trial=trial)
        for k, trial in enumerate(dataset["trial"].values)
    ]
    return pd.concat(tables, ignore_index=True)


def with_listed(
    dataset: xr.Dataset, listed: Sequence[Listed], reading: Reading, trials: Floats | None = None
) -> xr.Dataset:
    """Add the events that were asked for, or else the certain ones, cut into any `trials`."""

    def added(items: Sequence[Listed]) -> xr.Dataset:
        table = pd.concat([item.table() for item in items], ignore_index=True)
        return with_events(dataset, table if trials is None else events_by_trial(table, trials))

    name = reading.events
    if (
        name
        and name != NO_EVENTS
        and name in dataset["node"].values
        and "spike" not in dataset.dims
    ):
        reading.take("events")  # a channel that recorded the light is no node
        pulses = traced_pulses(name, dataset, dataset["activity"].sel(node=name).values)
        return with_events(dataset.drop_sel(node=name), pulses)
    stated = [item for item in listed if item.stated]
    if listed and reading.take("events") is not None:
        chosen = [item for item in listed if item.name == reading.events and not item.stated]
        if not chosen and reading.events not in (NO_EVENTS, *(item.name for item in stated)):
            raise ClincError(
                f"No file {reading.events}, and no such stimuli in the recording, which has "
                f"{listing(item.name for item in listed)}."
            )
        return added(stated + chosen) if stated or chosen else dataset
    dataset = added(stated) if stated else dataset
    used = {item.name.partition("/")[0] for item in listed if item.certain or item.stated}
    if others := [item.name for item in listed if item.name.partition("/")[0] not in used]:
        note(
            f"Left out {listing(others)}, assigned to no node. If one holds stimuli, name it with "
            "--events NAME (events=)."
        )
    if certain := [item for item in listed if item.certain]:
        names = listing(item.name for item in certain)
        try:
            dataset = added(stated + certain)
        except ClincError as error:
            note(f"Left out the stimuli in {names}. {error}")
        else:
            nodes = len(set(dataset["event_node"].values) - {ANY_NODE})
            aimed = counted(nodes, "node") if nodes else "no node in particular"
            note(
                f"Took {counted(dataset.sizes['event'], 'stimulus event')}, aimed at {aimed}, "
                f"from {names}. To do without, use --events none (events='none')."
            )
    return dataset
