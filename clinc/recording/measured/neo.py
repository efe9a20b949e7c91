"""To and from the objects of Neo, in which a segment is a trial."""

from __future__ import annotations

import importlib
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError, listing, require_known
from clinc._base.machine import require_room
from clinc._base.units import Seconds
from clinc.experiment.stored import to_json
from clinc.recording.dataset import spike_table
from clinc.recording.measured.drive import KINDS
from clinc.recording.measured.quality import accepted, labels_in, quality_columns, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset, with_spikes
from clinc.recording.measured.source import note
from clinc.recording.measured.spikes import Spikes, as_names, shared_span_dataset, times_in

_INTERVENTIONS, _BIN, _UNITS = "clinc_interventions", "clinc_bin", "clinc_units"
_SYMBOLS = {"volts": "V", "millivolts": "mV", "microvolts": "uV", "amperes": "A", "watts": "W"}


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
    if "gap_start" in dataset:
        note("The Neo block does not hold the times at which units were not observed.")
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
                **_unit_of(dataset[kind].attrs.get("units", "dimensionless")),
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


def _unit_of(name: str) -> dict[str, Any]:
    """Neo refuses units that it does not know, such as 'a.u.', so those become an annotation."""
    symbol = _SYMBOLS.get(name.casefold(), name)
    if re.fullmatch(r"%|[A-Za-z]+(/[A-Za-z]+)?", symbol) and symbol != "au":
        with suppress(LookupError, TypeError, SyntaxError):
            return {"units": neuro_module("quantities").Quantity(1, symbol).units}
    return {"units": "dimensionless", _UNITS: name}


def neo_dataset(data: Any, reading: Reading) -> xr.Dataset:
    """From a block, a segment, a signal or a spike train, or a list of those."""
    signals, trains = map(list, zip(*_contents(data), strict=True))
    names = list(dict.fromkeys(str(signal.name) for trial in signals for signal in trial))
    if (series := reading.take("series")) is not None:
        require_known(series, names + ["units"] * any(trains), "series")
    reading.tick(1.0)
    shifts = trial_shifts(data)
    require_room(4.0 * sum(t.shape[0] for trial in trains for t in trial), "Read fewer units.")
    trains = [[t.load() if hasattr(t, "load") else t for t in trial] for trial in trains]
    annotations = getattr(data, "annotations", {})
    spikes = _spikes(trains, shifts) if any(trains) else None
    dataset = None
    if spikes is not None and series is None and names:
        channels = {name for signal in signals[0] for name in _channels(signal, 0)}
        if not set(spikes.unit_node) <= channels:
            note(f"Read the spike trains. For {listing(names, 'or')}, name it with --series.")
            series = "units"
    if names and (series is None or series in names):
        beside = shifts if spikes is not None or _has_epochs(data) else [0.0] * len(shifts)
        dataset = _signal_dataset(signals, beside, series, reading)
        dataset = dataset if spikes is None or series else with_spikes(dataset, spikes)
    elif spikes is not None:
        if reading.sample is None and _BIN in annotations:
            reading = replace(reading, sample=Seconds(annotations[_BIN]))
        dataset = _train_dataset(spikes, trains, shifts, reading)
    if dataset is None:
        raise ClincError("There are neither signals nor spike trains.")
    stated = annotations.get(_INTERVENTIONS, "[]")
    return dataset if stated == "[]" else dataset.assign_attrs(interventions=stated)


def segments_of(data: Any) -> list[Any]:
    """The segments; none if the data are signals or spike trains alone."""
    items = _items(data)
    return items if all(isinstance(item, neuro_module("neo").Segment) for item in items) else []


def trial_shifts(data: Any) -> list[float]:
    """What puts the times of each segment on the clock of the first.

    Signals say when a segment starts. Spike trains do so only without one, since their start is
    often left at Neo's default of zero.
    """
    firsts = [[*signals, *trains][:1] for signals, trains in _contents(data)]
    starts = [_seconds(first[0].t_start) if first else None for first in firsts]
    origin = next((start for start in starts if start is not None), 0.0)
    return [0.0 if start is None else origin - start for start in starts]


def _has_epochs(data: Any) -> bool:
    return any(len(segment.epochs) for segment in segments_of(data))


def _items(data: Any) -> list[Any]:
    neo = neuro_module("neo")
    if isinstance(data, neo.Block):
        return list(data.segments)
    return [data] if hasattr(data, "annotations") or not np.iterable(data) else list(data)


def _contents(data: Any) -> list[tuple[list[Any], list[Any]]]:
    """The signals and the spike trains of each trial. Those of a file may not be loaded yet."""
    neo = neuro_module("neo")
    segments = segments_of(data)
    groups = [[*s.analogsignals, *s.irregularlysampledsignals, *s.spiketrains] for s in segments]
    contents = []
    for group in groups or [_items(data)]:
        signals, trains = [], []
        for item in group:
            kind = getattr(item, "proxy_for", type(item))
            if issubclass(kind, neo.SpikeTrain):
                trains.append(item)
            elif issubclass(kind, neo.AnalogSignal | neo.IrregularlySampledSignal):
                signals.append(item)
            else:
                raise ClincError(
                    f"Expected a Neo block, segments, signals or spike trains, found "
                    f"{kind.__name__}."
                )
        contents.append((signals, trains))
    return contents


def _channels(signal: Any, first: int) -> list[str]:
    if "channel_names" in signal.array_annotations:
        return as_names(signal.array_annotations["channel_names"])
    if signal.shape[1] == 1 and signal.name:
        return [str(signal.name)]
    return [str(first + k) for k in range(signal.shape[1])]


def _signal_dataset(
    trials: list[list[Any]], shifts: list[float], chosen: str | None, reading: Reading
) -> xr.Dataset:
    def is_drive(signal: Any) -> bool:
        return signal.name in KINDS and "channel_names" in signal.array_annotations

    wanted = [
        [s for s in trial if chosen in (None, str(s.name)) or is_drive(s)] for trial in trials
    ]
    size = sum(math.prod(signal.shape) for trial in wanted for signal in trial)
    require_room(size, "Choose one signal with --series, or load a part with Neo.", "The signal")
    units: dict[tuple[str, ...], Any] = {}
    rows: list[list[Series]] = []
    for signals, shift in zip(wanted, shifts, strict=True):
        rows.append([])
        for stored in signals:
            signal = stored.load() if hasattr(stored, "load") else stored
            channels = _channels(signal, sum(len(series.channels) for series in rows[-1]))
            drive = is_drive(signal)
            # A channel keeps the unit that it has in the first trial.
            key = tuple(f"{name}_{signal.name}" if drive else name for name in channels)
            values = signal.rescale(units.setdefault(key, signal.units)).magnitude
            used = ~np.isnan(values).all(axis=0) | (not drive)
            if drive and chosen is not None:  # only for the channels that are read
                used &= np.isin(channels, [name for item in rows[-1] for name in item.channels])
            time = np.round(times_in(signal.times) + shift, 12)
            kept = [name for name, use in zip(key, used, strict=True) if use]
            rows[-1].append(Series(str(signal.name), kept, time, values[:, used], drive))
    dataset = series_dataset(rows, reading)
    found = {str(unit.dimensionality) for key, unit in units.items() if key[0] in dataset["node"]}
    found = {s.annotations[_UNITS] for s in wanted[0][:1] if _UNITS in s.annotations} or found
    if len(found) == 1 and found != {"dimensionless"}:
        dataset["activity"].attrs["units"] = found.pop()
    return dataset


def _spikes(trials: list[list[Any]], shifts: list[float]) -> Spikes:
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
            times.append(times_in(train.times) + shifts[code])
            codes.append(code)
    sizes, index = [len(time) for time in times], {name: k for k, name in enumerate(nodes)}
    unit = np.repeat([index[name] for name in names], sizes)
    return Spikes(
        np.concatenate(times), unit, list(nodes.values()), np.repeat(codes, sizes), len(trials)
    )


def _train_dataset(
    spikes: Spikes, trials: list[list[Any]], shifts: list[float], reading: Reading
) -> xr.Dataset:
    """The span that every train covers, since a silence beyond it would not be one."""
    if len({len(trial) for trial in trials}) > 1:
        raise ClincError(
            "Some segments lack a unit. Add an empty train if it was silent, or read them apart."
        )
    spans = [
        [_seconds(train.t_start) + shift, _seconds(train.t_stop) + shift]
        for trial, shift in zip(trials, shifts, strict=True)
        for train in trial
    ]
    rated = {
        key: [train.annotations.get(key) for train in trials[0]]
        for key in quality_columns(trials[0][0].annotations)
    }
    kept = accepted(spikes.unit_node, labels_in(rated), reading)
    dataset = shared_span_dataset(spikes.only(kept), np.array(spans), reading)
    return with_left_out(dataset, spikes.unit_node, kept)


def _seconds(quantity: Any) -> float:
    return float(times_in(quantity))
