"""To and from the objects of Neo, in which a segment is a trial."""

from __future__ import annotations

import importlib
from collections import Counter
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc._base.units import Seconds
from clinc.experiment.stored import to_json
from clinc.recording.dataset import spike_table
from clinc.recording.measured.drive import KINDS
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset, with_spikes
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, shared_span_dataset

_INTERVENTIONS, _BIN = "clinc_interventions", "clinc_bin"


def neuro_module(name: str) -> ModuleType:
    """Import a package of the `neuro` extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ClincError(f"This needs the extra 'neuro': pip install {name}.") from None


def to_block(dataset: xr.Dataset, interventions: tuple[Any, ...]) -> Any:
    """A `neo.Block` with the activity, stimulus, target, spikes and interventions."""
    neo, quantities = neuro_module("neo"), neuro_module("quantities")
    sample = dataset.attrs.get("sample_s")
    if sample is None:
        raise ClincError("Neo holds time series, but these are independent samples.")
    block = neo.Block(**{_INTERVENTIONS: to_json(interventions)})
    kinds = [kind for kind in ("activity", *KINDS) if kind in dataset]
    if dataset.attrs.get("source") == "spikes":
        block.annotate(**{_BIN: float(sample)})
        kinds = []
    time, spikes = dataset["time"].values, spike_table(dataset)
    start = time[0] * quantities.s
    trains = {} if spikes is None else dict(iter(spikes.groupby(["trial", "unit"])["time"]))
    units = [] if spikes is None else dataset["unit_node"].values.tolist()
    sizes = Counter(units)
    for k, trial in enumerate(dataset["trial"].values.tolist()):
        segment = neo.Segment(name=f"trial {trial}", index=k)
        for kind in kinds:
            signal = neo.AnalogSignal(
                dataset[kind].values[k].copy(),
                units=dataset[kind].attrs.get("units", "dimensionless"),
                sampling_period=float(sample) * quantities.s,
                t_start=start,
                name=kind,
                array_annotations={"channel_names": dataset["node"].values.astype(str)},
            )
            segment.analogsignals.append(signal)
        segment.spiketrains = [
            neo.SpikeTrain(
                np.array(trains.get((trial, unit), []), dtype=float).clip(time[0]) * quantities.s,
                t_start=start,
                t_stop=(time[-1] + sample) * quantities.s,
                name=node if sizes[node] == 1 else f"{node} {unit}",
                node=node,
            )
            for unit, node in enumerate(units)
        ]
        block.segments.append(segment)
    return block


def neo_dataset(data: Any, series: str | None, reading: Reading) -> xr.Dataset:
    """From a block, a segment, a signal or a spike train, or a list of those."""
    segments = _segments(data)
    signals, trains = ([segment[k] for segment in segments] for k in (0, 1))
    names = list(dict.fromkeys(str(signal.name) for trial in signals for signal in trial))
    if series is not None:
        require_known(series, names + ["units"] * any(trains), "series")
    annotations = getattr(data, "annotations", {})
    spikes = _spikes(trains) if any(trains) else None
    dataset = None
    if spikes is not None and series is None and names:
        channels = {name for signal in signals[0] for name in _channels(signal, 0)}
        if not set(spikes.unit_node) <= channels:
            note(f"Read the spike trains. For {listing(names, 'or')}, name it with series=.")
            series = "units"
    if names and (series is None or series in names):
        dataset = _signal_dataset(signals, series, reading)
        dataset = dataset if spikes is None or series else with_spikes(dataset, spikes)
    elif spikes is not None:
        if reading.sample is None and _BIN in annotations:
            reading = replace(reading, sample=Seconds(annotations[_BIN]))
        dataset = _train_dataset(spikes, trains, reading)
    if dataset is None:
        raise ClincError("There are neither signals nor spike trains.")
    stated = annotations.get(_INTERVENTIONS, "[]")
    return dataset if stated == "[]" else dataset.assign_attrs(interventions=stated)


def _segments(data: Any) -> list[tuple[list[Any], list[Any]]]:
    """The signals and the spike trains of each trial."""
    neo = neuro_module("neo")
    signal = neo.AnalogSignal | neo.IrregularlySampledSignal
    single = isinstance(data, neo.Segment | neo.SpikeTrain | signal) or not np.iterable(data)
    items = list(data.segments if isinstance(data, neo.Block) else [data] if single else data)
    if items and all(isinstance(item, neo.Segment) for item in items):
        groups = [[*s.analogsignals, *s.irregularlysampledsignals, *s.spiketrains] for s in items]
    else:
        groups = [items]
    groups = [[item.load() if hasattr(item, "load") else item for item in g] for g in groups]
    for item in (item for group in groups for item in group):
        if not isinstance(item, signal | neo.SpikeTrain):
            raise ClincError(
                f"Expected a Neo block, segments, signals or spike trains, found "
                f"{type(item).__name__}."
            )
    return [
        (
            [i for i in group if isinstance(i, signal)],
            [i for i in group if not isinstance(i, signal)],
        )
        for group in groups
    ]


def _channels(signal: Any, first: int) -> list[str]:
    if "channel_names" in signal.array_annotations:
        return as_names(signal.array_annotations["channel_names"])
    if signal.shape[1] == 1 and signal.name:
        return [str(signal.name)]
    return [str(first + k) for k in range(signal.shape[1])]


def _signal_dataset(trials: list[list[Any]], chosen: str | None, reading: Reading) -> xr.Dataset:
    units: dict[tuple[str, ...], Any] = {}
    rows: list[list[Series]] = []
    for signals in trials:
        rows.append([])
        for signal in signals:
            channels = _channels(signal, sum(len(series.channels) for series in rows[-1]))
            drive = signal.name in KINDS and "channel_names" in signal.array_annotations
            if chosen not in (None, str(signal.name)) and not drive:
                continue
            channels = [f"{name}_{signal.name}" for name in channels] if drive else channels
            # A channel keeps the unit that it has in the first trial.
            values = signal.rescale(units.setdefault(tuple(channels), signal.units)).magnitude
            used = ~np.isnan(values).all(axis=0) | (not drive)
            time = np.round(signal.times.rescale("s").magnitude.astype(float), 12)
            kept = [name for name, use in zip(channels, used, strict=True) if use]
            rows[-1].append(Series(str(signal.name), kept, time, values[:, used], drive))
    dataset = series_dataset(rows, reading)
    found = {str(unit.dimensionality) for key, unit in units.items() if key[0] in dataset["node"]}
    if len(found) == 1 and found != {"dimensionless"}:
        dataset["activity"].attrs["units"] = found.pop()
    return dataset


def _spikes(trials: list[list[Any]]) -> Spikes:
    """Trains are matched across trials by name, or by position if names do not tell them apart."""
    named = all(len({t.name for t in trial} - {None, ""}) == len(trial) for trial in trials)
    if not named and len({len(trial) for trial in trials}) > 1:
        raise ClincError("The segments have unequal numbers of spike trains. Name each train.")
    nodes: dict[str, str] = {}
    times, names, codes = [], [], []
    for code, trial in enumerate(trials):
        for k, train in enumerate(trial):
            names.append(str(train.name if named else k))
            nodes.setdefault(names[-1], str(train.annotations.get("node", names[-1])))
            shift = _seconds(trials[0][0].t_start) - _seconds(trial[0].t_start) if trials[0] else 0
            times.append(train.times.rescale("s").magnitude.astype(float) + shift)
            codes.append(code)
    sizes, index = [len(time) for time in times], {name: k for k, name in enumerate(nodes)}
    unit = np.repeat([index[name] for name in names], sizes)
    return Spikes(
        np.concatenate(times), unit, list(nodes.values()), np.repeat(codes, sizes), len(trials)
    )


def _train_dataset(spikes: Spikes, trials: list[list[Any]], reading: Reading) -> xr.Dataset:
    """The span that every train covers, since a silence beyond it would not be one."""
    if len({len(trial) for trial in trials}) > 1:
        raise ClincError(
            "Some segments lack a unit. Add an empty train if it was silent, or read them apart."
        )
    origin = _seconds(trials[0][0].t_start)
    spans = np.array(
        [
            [origin + _seconds(edge - trial[0].t_start) for edge in (train.t_start, train.t_stop)]
            for trial in trials
            for train in trial
        ]
    )
    return shared_span_dataset(spikes, spans, reading)


def _seconds(quantity: Any) -> float:
    return float(quantity.rescale("s").magnitude)
