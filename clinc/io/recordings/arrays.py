"""NumPy, MATLAB and HDF5 files: finding the recording among their named arrays."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from clinc.io.recordings.array_stimuli import listed_tables, with_stimuli
from clinc.io.recordings.companions import is_time, is_vector, leaf, parent, word
from clinc.io.recordings.matrices import matrix_dataset
from clinc.io.recordings.spike_arrays import UNITS, labelled_dataset, trains_dataset
from clinc.io.variables import Variables, read_variables
from clinc.recording.measured.columns import DRIVE, VALUE, Frame
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import natural
from clinc.recording.measured.tables import table_dataset

_ACTIVITY = ("activity", "data", "traces", "signals", "values")
_USUAL = {"f", "dfof", "deltaf", "fdff", "trace", "calcium", "rates", "timeseries", "bold", *VALUE}
_NOT_ACTIVITY = {*DRIVE["stimulus"], *DRIVE["target"], "iscell"}
_SPIKE_TIMES = ("st", "ts", "res", "spikesamples", "sampleindex")
_SPIKES = re.compile(r"spike|spk|trains?$|(^|/)(times|timestamps|ts|st)$", re.I)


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
    listed = list(listed_tables(arrays))
    found = [item for item in candidates(arrays) if item.name not in {s.name for s in listed}]
    dataset = _chosen(arrays, found, reading.take("series")).read(reading)
    wanted = (*companions.NAMES, *companions.NAMES_TOO)
    if lost := [name for name in arrays.unreadable if word(name) in wanted]:
        note(f"Left out {listing(lost)}.{arrays.hint()}")
    return with_stimuli(dataset, arrays, listed, reading)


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
        traces = "*" in group and word(group) in {*_USUAL, *_ACTIVITY}
        evidence = Evidence.USUAL_NAME if traces else Evidence.VECTORS
        name = group or next(iter(long.values()))
        yield Candidate(name, evidence, partial(_column_dataset, arrays, long))


def _column_dataset(arrays: Variables, members: Mapping[str, str], reading: Reading) -> xr.Dataset:
    first = next(iter(members.values()))
    if len(members) == 1 and (reading.axes or reading.layout == "spikes"):
        return matrix_dataset(arrays, first, reading)
    time = next((name for name in members.values() if is_time(name)), None)
    sizes = {key: arrays[name].size for key, name in members.items()}
    longest = max(sizes.values()) if time is None else arrays[time].size
    if time is None:
        reading = companions.with_interval(arrays, first, reading)
    trains = time is None and (reading.layout == "spikes" or _rise(arrays, members.values()))
    odd = [key for key, size in sizes.items() if (size != longest if time else size < longest / 2)]
    if odd and not trains:
        note(f"Left out {listing(odd)}, not of the length of the others.")
        members = {key: name for key, name in members.items() if key not in odd}
    require_room(longest * len(members), "Save fewer of the vectors.")
    if any(arrays[name].dtype.kind == "c" for name in members.values()):
        raise ClincError("There are complex numbers, expected real numbers.")
    columns = {key: pd.Series(arrays[name].dense().ravel()) for key, name in members.items()}
    return table_dataset(Frame(pd.DataFrame(columns)), reading)


def _rise(arrays: Variables, names: Iterable[str]) -> bool:
    vectors = (arrays[name].dense().ravel() for name in names)
    return all(v.dtype.kind in "iuf" and np.all(v[1:] > v[:-1]) for v in vectors)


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
