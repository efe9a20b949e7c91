"""NumPy, MATLAB and HDF5 files: finding the recording among their named arrays."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing, suggestion
from clinc._base.machine import require_room
from clinc.io.recordings import companions, saved_objects, suite2p
from clinc.io.recordings.companions import is_time, is_vector, leaf, parent, word
from clinc.io.recordings.matrices import matrix_dataset
from clinc.io.recordings.spike_arrays import UNITS, labelled_dataset, trains_dataset
from clinc.io.variables import Variables, read_variables
from clinc.recording.listed_stimuli import LIGHT, Listed, traced_pulses, with_listed
from clinc.recording.measured.columns import DRIVE, VALUE, Frame
from clinc.recording.measured.event_columns import meaning
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import natural
from clinc.recording.measured.tables import table_dataset

_ACTIVITY = ("activity", "data", "traces", "signals", "values")
_USUAL = {"f", "dfof", "deltaf", "fdff", "trace", "calcium", "rates", "timeseries", "bold", *VALUE}
_NOT_ACTIVITY = {*DRIVE["stimulus"], *DRIVE["target"], "iscell"}
_SPIKE_TIMES = ("st", "ts", "res", "spikesamples", "sampleindex")
_SPIKES = re.compile(r"spike|spk|trains?$|(^|/)(times|timestamps|ts|st)$", re.I)
_STIMULI = re.compile(r"stim|pulse", re.I)


class Evidence(IntEnum):
    """How surely a part of the file is the recording."""

    VECTORS = 0
    SHAPE = 1
    USUAL_NAME = 2
    OWN_NAME = 3


@dataclass(frozen=True)
class Candidate:
    """A part of the file that could be the recording."""

    name: str
    evidence: Evidence
    read: Callable[[Reading], xr.Dataset]


def read(path: Path, reading: Reading) -> xr.Dataset:
    """Read the part that is named, or the one with the most evidence for it."""
    arrays = read_variables(path)
    if suite2p.is_saved_in(arrays):
        return suite2p.from_variables(arrays, companions.with_interval(arrays, "ops/", reading))
    if reader := saved_objects.reader_of(arrays):
        return reader(path, arrays, reading)
    listed = list(_stimuli(arrays))
    found = [item for item in candidates(arrays) if item.name not in {s.name for s in listed}]
    dataset = _chosen(arrays, found, reading.take("series")).read(reading)
    wanted = (*companions.NAMES, *companions.NAMES_TOO)
    if lost := [name for name in arrays.unreadable if word(name) in wanted]:
        note(f"Left out {listing(lost)}.{arrays.hint()}")
    return with_listed(dataset, listed or _traces_of_light(arrays, dataset, reading), reading)


def candidates(arrays: Variables) -> Iterator[Candidate]:
    """Each matrix, each set of spikes, and each group of vectors."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, array in arrays.items():
        meant = word(name) in _ACTIVITY or len(arrays) == 1
        one_node = meant and arrays.kind == "NumPy" and array.ndim > 1 and array.size > 1
        if is_vector(array) and not one_node:
            groups[parent(name)][leaf(name)] = name
        elif array.dtype.kind != "U" and word(name) not in _NOT_ACTIVITY and not is_time(name):
            evidence = Evidence.USUAL_NAME if word(name) in _USUAL else Evidence.SHAPE
            evidence = Evidence.OWN_NAME if word(name) in _ACTIVITY else evidence
            yield Candidate(name, evidence, partial(matrix_dataset, arrays, name))
    fields: dict[str, dict[str, str]] = defaultdict(dict)
    for group, members in groups.items():
        if pair := _time_and_units(arrays, members):
            read = partial(labelled_dataset, arrays, *pair)
            yield Candidate(group or pair[0], Evidence.OWN_NAME, read)
            continue
        yield from _vectors(arrays, group, members)
        if re.search(r"\d", leaf(group)):  # one of many alike, as in a struct array
            for key, name in members.items():
                fields[f"{parent(group)}/*/{key}".lstrip("/")][leaf(group)] = name
    for group, members in fields.items():
        if len(members) > 1:
            yield from _vectors(arrays, group, members)


def _time_and_units(arrays: Variables, members: Mapping[str, str]) -> tuple[str, str] | None:
    by_word = {word(name): name for name in members.values()}
    times = [name for name in members.values() if is_time(name) or word(name) in _SPIKE_TIMES]
    for time in times:
        alike = {key for key, name in by_word.items() if arrays[name].size == arrays[time].size}
        units = [key for key in UNITS if key in alike]
        lone = arrays[time].size == 1 and parent(time)  # one time and one label are no train
        if units and not lone and not alike & {*_ACTIVITY, *VALUE}:
            return time, by_word[units[0]]
    return None


def _vectors(arrays: Variables, group: str, members: Mapping[str, str]) -> Iterator[Candidate]:
    """Vectors are spike trains if their group says so, and otherwise the columns of a table."""
    long = {key: name for key, name in members.items() if arrays[name].size > 1}
    if not any(arrays[name].dtype.kind != "U" for name in long.values()):
        return
    numbered = {key: members[key] for key in sorted(members, key=natural) if re.search(r"\d", key)}
    if _SPIKES.search(group) and long.keys() <= numbered.keys():
        evidence = Evidence.OWN_NAME if re.search("spike|spk", group, re.I) else Evidence.SHAPE
        yield Candidate(group, evidence, partial(trains_dataset, arrays, group, numbered))
    else:
        name = group or next(iter(long.values()))
        yield Candidate(name, Evidence.VECTORS, partial(_column_dataset, arrays, long))


def _column_dataset(arrays: Variables, members: Mapping[str, str], reading: Reading) -> xr.Dataset:
    first = next(iter(members.values()))
    if len(members) == 1 and (reading.axes or reading.layout == "spikes"):
        return matrix_dataset(arrays, first, reading)
    time = next((name for name in members.values() if is_time(name)), None)
    if time is None:
        reading = companions.with_interval(arrays, first, reading)
    elif odd := [key for key, name in members.items() if arrays[name].size != arrays[time].size]:
        note(f"Left out {listing(odd)}, not of the length of '{time}'.")
        members = {key: name for key, name in members.items() if key not in odd}
    longest = max(arrays[name].size for name in members.values())
    require_room(longest * len(members), "Save fewer of the vectors.")
    if any(arrays[name].dtype.kind == "c" for name in members.values()):
        raise ClincError("There are complex numbers, expected real numbers.")
    columns = {key: pd.Series(arrays[name].dense().ravel()) for key, name in members.items()}
    return table_dataset(Frame(pd.DataFrame(columns)), reading)


def _chosen(arrays: Variables, found: list[Candidate], series: str | None) -> Candidate:
    if series is not None:
        exact = [item for item in found if item.name == series]
        if series in arrays and not any(item.evidence > Evidence.VECTORS for item in exact):
            return Candidate(series, Evidence.OWN_NAME, partial(matrix_dataset, arrays, series))
        within = [item for item in found if f"/{series.strip('/')}/" in f"/{item.name}/"]
        if not within:
            known = dict.fromkeys([*(item.name for item in found), *arrays])
            raise ClincError(f"No array '{series}'. {suggestion(series, known)}{arrays.hint()}")
        found = [item for item in exact if item.evidence > Evidence.VECTORS] or within
    if not found:
        raise ClincError(f"There is no array of activity or of spike times.{arrays.hint()}")
    most = max(item.evidence for item in found)
    best = [item for item in found if item.evidence == most]
    best = [item for item in best if item.name == "activity"] or best
    others = [item.name for item in found if Evidence.VECTORS < item.evidence < most]
    if len(best) > 1:
        choices = listing([*(item.name for item in best), *others], "or", most=12)
        raise ClincError(f"The activity could be {choices}. Choose with --series (series=).")
    if others and series is None and (most < Evidence.OWN_NAME or arrays.kind != "NumPy"):
        note(f"Read '{best[0].name}'. For {listing(others, 'or')}, use --series (series=).")
    return best[0]


def _stimuli(arrays: Variables) -> Iterator[Listed]:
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
