"""The stimuli among a file's named arrays: tables of events, and traces of light."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import listing
from clinc.io.recordings import companions
from clinc.io.recordings.companions import is_time, is_vector, leaf, parent, word
from clinc.io.variables import Variables
from clinc.recording.listed_stimuli import LIGHT, Listed, traced_pulses, with_listed
from clinc.recording.measured.event_columns import meaning
from clinc.recording.measured.quality import left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note

_STIMULI = re.compile(r"stim|pulse", re.I)


def with_stimuli(
    dataset: xr.Dataset, arrays: Variables, listed: list[Listed], reading: Reading
) -> xr.Dataset:
    """Add the events of the `listed_tables`, or of a trace that was asked for."""
    if arrays.kind == "MATLAB" and _is_numbered(dataset):
        listed = [item._replace(table=partial(_counted_from_zero, item)) for item in listed]
    return with_listed(dataset, listed or _traces_of_light(arrays, dataset, reading), reading)


def listed_tables(arrays: Variables) -> Iterator[Listed]:
    """Each struct or group with the columns of a table of events."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, array in arrays.items():
        if is_vector(array) and array.size and meaning(leaf(name)):
            groups[parent(name)][leaf(name)] = name
    for group, members in groups.items():
        starts = [key for key in members if meaning(key) == "start" and not is_time(key)]
        members = {key: name for key, name in members.items() if not (starts and is_time(key))}
        if starts and {"stop", "duration"} & set(map(meaning, members)):
            name = group or starts[0]
            said = f"{group} {starts[0]}"
            certain = bool(_STIMULI.search(said) or LIGHT.search(said) or word(group) == "events")
            yield Listed(name, partial(_event_table, arrays, members), certain)


def _event_table(arrays: Variables, members: Mapping[str, str]) -> pd.DataFrame:
    columns = {key: arrays[name].dense().ravel() for key, name in members.items()}
    rows = max(len(values) for key, values in columns.items() if meaning(key) == "start")
    # A single value holds for every event, and arrays of other lengths are of something else.
    fitting = {
        key: v if len(v) == rows else v[0] for key, v in columns.items() if len(v) in (1, rows)
    }
    return pd.DataFrame(fitting)


def _is_numbered(dataset: xr.Dataset) -> bool:
    names = {*dataset["node"].values, *left_out(dataset)}
    return "spike" not in dataset.dims and names == set(map(str, range(len(names))))


def _counted_from_zero(listed: Listed) -> pd.DataFrame:
    """MATLAB counts a matrix's cells from 1, and nodes without names count from 0."""
    table = listed.table()
    for name in table:
        if meaning(name) == "node" and table[name].dtype.kind in "iuf" and table[name].min() > 0:
            note(f"Took '{name}' to count as MATLAB does, so that its 1 is the node '0'.")
            table[name] = table[name] - 1
    return table


def _traces_of_light(arrays: Variables, dataset: xr.Dataset, reading: Reading) -> list[Listed]:
    """A vector with a value for each sample, if it was asked for. Other stimuli are named."""
    shape = dataset["activity"].shape[:2]
    wanted = arrays.get(reading.events or "")
    if wanted and is_vector(wanted) and wanted.size in (shape[1], shape[0] * shape[1]):
        trace = np.broadcast_to(companions.floats(wanted).reshape(-1, shape[1]), shape)
        return [Listed(wanted.name, partial(traced_pulses, wanted.name, dataset, trace))]
    alike = [name for name in arrays if _STIMULI.search(name) or LIGHT.search(name)]
    unused = [n for n in alike if arrays[n].size > 1 and leaf(n) not in dataset["node"].values]
    if unused and "stimulus" not in dataset and reading.events is None:
        note(
            f"Left out {listing(unused)}. Name one node's stimulus with --stimulus-column "
            "NODE=NAME, a trace of light with --events NAME, or a log with --events FILE."
        )
    return []
