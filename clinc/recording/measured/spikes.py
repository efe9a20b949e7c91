"""Spike times as a recording, whose activity is each node's rate in bins."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.errors import ClincError, listing
from clinc._base.machine import require_room
from clinc._base.nodes import node_names
from clinc._base.units import Floats, Integers
from clinc.recording.dataset import labelled, timed
from clinc.recording.measured.grid import trial_codes
from clinc.recording.measured.quality import LEFT_OUT
from clinc.recording.measured.reading import TIME_UNIT_REMEDY, Reading
from clinc.recording.measured.source import note
from clinc.recording.measured.unobserved import discount_gaps, with_gaps

_DEFAULT_VALUES = 2**24
_SLOWEST_RATE = 0.05  # Hz; times in ms, read as s, give rates below this
_GUESSED = "span_from_spikes"  # an attribute: nothing said how long the recording ran
_TRIAL_NAMES = "trial_names"  # an attribute: what the trials were called before they were numbered
_LONGEST_SILENCE = 10.0  # s, by which even the shortest recording may be widened
_LATEST = 1e11  # s; later than any date
_ENOUGH = 10  # spikes, for a pattern in their times to be no accident


@dataclass(frozen=True)
class Spikes:
    """Each spike's time (s), unit and trial, the last two as indices; and any `gap_table`."""

    time: Floats
    unit: Integers
    unit_node: Sequence[str]
    trial: Integers
    trials: int = 1
    trial_names: Sequence[str] = ()
    gaps: pd.DataFrame | None = None

    @classmethod
    def of(
        cls,
        time: Floats,
        names: np.ndarray,
        trial: np.ndarray | None = None,
        nodes: Iterable[object] | None = None,
    ) -> "Spikes":
        """From the name of each spike's unit. `nodes` orders the units, and adds silent ones."""
        if time.ndim != 1 or any(a is not None and a.shape != time.shape for a in (names, trial)):
            raise ClincError("Give one time and one unit, and at most one trial, for each spike.")
        codes, found = pd.factorize(names, use_na_sentinel=False)
        if pd.isna(found).any():
            raise ClincError(f"Spike {pd.isna(names).argmax() + 1} has no unit.")
        fired = as_names(found)
        units = sorted(set(fired), key=natural) if nodes is None else node_names(as_names(nodes))
        index = pd.Index(units).get_indexer(fired)
        if (index < 0).any():
            strangers = listing(np.array(fired)[index < 0])
            raise ClincError(
                f"There are spikes of {strangers}, but the nodes are {listing(units)}."
            )
        trials, labels = trial_codes(trial, len(time))
        rank = np.argsort(sorted(range(len(labels)), key=lambda k: natural(str(labels[k]))))
        in_order = as_names(labels[np.argsort(rank)])
        return cls(time, index[codes], units, rank[trials], max(len(labels), 1), in_order)

    @classmethod
    def of_trains(cls, trains: Mapping[str, Floats]) -> "Spikes":
        """From each unit's times."""
        names = node_names(trains)
        unit = np.repeat(np.arange(len(names)), [len(train) for train in trains.values()])
        return cls(np.concatenate(list(trains.values()), dtype=float), unit, names, 0 * unit)

    def only(self, kept: np.ndarray) -> "Spikes":
        """Those of the units for which `kept` is true."""
        rows, names = kept[self.unit], np.array(self.unit_node, dtype=object)[kept].tolist()
        unit = (np.cumsum(kept) - 1)[self.unit[rows]]
        return replace(
            self, time=self.time[rows], unit=unit, unit_node=names, trial=self.trial[rows]
        )

    def variables(self) -> xr.Dataset:
        """The spikes as a recording stores them, in order of trial and time."""
        order = np.lexsort((self.time, self.trial))
        return xr.Dataset(
            {
                "spike_time": ("spike", self.time[order], {"units": "s"}),
                "spike_trial": ("spike", self.trial[order].astype(np.int32)),
                "spike_unit": ("spike", self.unit[order].astype(np.int32)),
            },
            coords={"unit_node": ("unit", np.array(self.unit_node, dtype=object))},
        )


def as_names(labels: Iterable[object]) -> list[str]:
    """Labels as text, in which the number 3.0 is '3'."""
    whole = (float, np.floating)
    return [
        label.decode(errors="replace")
        if isinstance(label, bytes)
        else str(int(label) if isinstance(label, whole) and label.is_integer() else label)
        for label in labels
    ]


def natural(name: str) -> list[tuple[int, str]]:
    """A key under which 'unit2' sorts before 'unit10'."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) * (k % 2), part) for k, part in enumerate(parts)]


def times_in(times: Any) -> Floats:
    """Spike times as floats. Those of Neo's and Brian2's quantities become seconds."""
    try:
        if hasattr(times, "rescale"):  # in double precision, whatever the times are held in
            return np.array(times, dtype=float) * float(times.units.rescale("s"))
        return np.array(times, dtype=float)
    except (TypeError, ValueError):
        raise ClincError("Spike times must be one array of numbers, in seconds.") from None


def in_seconds(times: Floats, units: int, stated: float | None) -> Floats:
    """Spike times in a `stated` unit, or else in seconds, if that is plausible."""
    if stated is not None:
        return times * stated
    if len(times) >= _ENOUGH and np.all(times == np.rint(times)):
        raise ClincError(
            f"The spike times are whole numbers, so their unit is hardly s. {TIME_UNIT_REMEDY}"
        )
    if len(times) >= _ENOUGH and len(times) < _SLOWEST_RATE * units * np.ptp(times):
        note(
            f"Read as seconds, the spike times give {len(times) / units / np.ptp(times):.2g} Hz a "
            f"unit. Are they in another unit? {TIME_UNIT_REMEDY}"
        )
    return times


def spike_dataset(
    spikes: Spikes, reading: Reading, start: float | None = None, stop: float | None = None
) -> xr.Dataset:
    """The spikes, with their rates over [start, stop), which by default just holds them all."""
    if not np.isfinite(spikes.time).all():
        raise ClincError(f"Spike {np.isfinite(spikes.time).argmin() + 1} has no time.")
    if not len(spikes.time) and stop is None:
        raise ClincError("There are no spikes.")
    reading.confirm("spikes")
    _refuse_consecutive_trials(spikes)
    first, last = (spikes.time.min(), spikes.time.max()) if len(spikes.time) else (0, 0)
    # A long silence before the first spike would correlate every pair.
    begin = start if start is not None else first if not 0 <= first <= last / 20 else 0
    end = last if stop is None else stop
    if not (abs(begin) < _LATEST and abs(end) < _LATEST):
        raise ClincError(f"The spikes run from {begin:g} to {end:g} s. {TIME_UNIT_REMEDY}")
    cells = spikes.trials * len(set(spikes.unit_node))
    sample = reading.interval or _default_bin(end - begin, cells)
    if start is None:
        begin = round(math.floor(begin / sample + 1e-6) * sample, 12)
    exact = (end - begin) / sample
    samples = math.floor(exact + 1e-6) + 1 if stop is None else math.ceil(exact - 1e-6)
    if samples < 1:
        raise ClincError(f"The span from {begin:g} to {end:g} s is empty. Check start and stop.")
    stored = spikes.variables()
    if spikes.gaps is not None:
        stored = with_gaps(stored, spikes.gaps, begin, end, reading.missing)
    dataset = _counted(stored, np.arange(spikes.trials), begin, sample, samples)
    if any(name != str(k) for k, name in enumerate(spikes.trial_names)):
        dataset.attrs[_TRIAL_NAMES] = json.dumps(spikes.trial_names)
    return dataset.assign_attrs({_GUESSED: 1}) if stop is None else dataset


def given_trial_names(dataset: xr.Dataset) -> list[str]:
    """The trials as the table of spikes called them; none if that was by their numbers."""
    names = json.loads(dataset.attrs.get(_TRIAL_NAMES, "[]"))
    return [names[k] for k in dataset["trial"].values] if names else []


def without_hints(dataset: xr.Dataset) -> xr.Dataset:
    """Without what is kept only to match events to the data, which is no part of them."""
    dataset = with_known_span(dataset)
    dataset.attrs.pop(_TRIAL_NAMES, None)
    dataset.attrs.pop(LEFT_OUT, None)
    return dataset


def with_known_span(dataset: xr.Dataset) -> xr.Dataset:
    """Without the mark that lets `widened` extend it: beyond a cut there may have been spikes."""
    dataset = dataset.copy()
    dataset.attrs.pop(_GUESSED, None)
    return dataset


def widened(dataset: xr.Dataset, start: Floats, stop: Floats) -> xr.Dataset:
    """Extend a span that was guessed from the spikes, so that it covers these events.

    Times further off than its own length are more likely in another unit, and are passed over.
    """
    if _GUESSED not in dataset.attrs:
        return dataset
    sample, samples = dataset.attrs["sample_s"], dataset.sizes["time"]
    first, last = (np.array([start, stop]) - dataset["time"].values[0]) / sample
    ends = np.isfinite(last)  # the others say only that the recording had not yet stopped
    place = np.concatenate([first[ends], last[ends], first[~ends].clip(0) + 1])
    near = np.abs(place - samples / 2) <= samples / 2 + max(samples, _LONGEST_SILENCE / sample)
    before = math.ceil(-place[near].min(initial=0) - 1e-6)
    total = before + math.ceil(place[near].max(initial=samples) - 1e-6)
    if total == samples:
        return dataset
    added = (total - samples) / samples
    if added > 1 / 20 and added * dataset.sizes["spike"] > 2 * _ENOUGH:
        note(
            f"The events reach {(total - samples) * sample:g} s beyond the spikes, which counts as "
            "silence. Check that both are on one clock."
        )
    return recounted(dataset, sample, total, earlier=before * sample)


def shared_span_dataset(spikes: Spikes, spans: Floats, reading: Reading) -> xr.Dataset:
    """The spikes within all of the ``[start, stop]`` spans over which units were observed."""
    start, stop = spans[:, 0].max(), spans[:, 1].min()
    if stop <= start:
        raise ClincError(
            "There is no time at which all of the units were observed. Keep fewer, or count the "
            "other times as missing with --missing keep (missing='keep')."
        )
    if lost := np.sum((spikes.time < start - 1e-9) | (spikes.time > stop + 1e-9)):
        note(
            f"Kept {start:g} to {stop:g} s, over which every unit was observed in every trial. "
            f"That leaves out {lost} of {len(spikes.time)} spikes."
        )
    return spike_dataset(spikes, reading, start, stop)


def recounted(dataset: xr.Dataset, sample: float, samples: int, earlier: float = 0) -> xr.Dataset:
    """A dataset of spike times alone, with its rates in other bins, which may start `earlier`."""
    stored = dataset.drop_dims(["trial", "time", "node"])
    start = dataset["time"].values[0] - earlier
    fresh = _counted(stored, dataset["trial"].values, start, sample, samples)
    return fresh.sel(node=dataset["node"].values).assign_attrs(dataset.attrs | fresh.attrs)


def _counted(
    spikes: xr.Dataset, trials: np.ndarray, start: float, sample: float, samples: int
) -> xr.Dataset:
    """Add rates, in Hz a unit, to stored spikes. Those outside the bins are dropped."""
    node_of, nodes = pd.factorize(spikes["unit_node"].values)
    shape = len(trials), samples, len(nodes)
    require_room(math.prod(shape), "Count the spikes in longer bins, with --sample (sample=).")
    slots = np.floor((spikes["spike_time"].values - start) / sample + 1e-6).astype(np.int64)
    trial = pd.Index(trials).get_indexer(spikes["spike_trial"].values)
    inside = (slots >= 0) & (slots < samples) & (trial >= 0)
    spikes, node = spikes.isel(spike=inside), node_of[spikes["spike_unit"].values[inside]]
    cells = np.ravel_multi_index((trial[inside], slots[inside], node), shape)
    each = 1 / (sample * np.bincount(node_of))
    rates = np.bincount(cells, each[node], math.prod(shape)).astype(float, copy=False)
    dataset = labelled({"activity": rates.reshape(shape)}, list(nodes), None)
    dataset["activity"].attrs["units"] = "Hz"
    dataset = timed(dataset, np.round(start + np.arange(samples) * sample, 12), sample)
    dataset = dataset.assign_coords(trial=trials).merge(spikes).assign_attrs(source="spikes")
    discount_gaps(dataset)
    return dataset


def _default_bin(duration: float, cells: int) -> float:
    """The shortest of 1, 2, 5, 10, … ms that keeps the rates small."""
    shortest = max(duration * cells / _DEFAULT_VALUES, 1e-3)
    power = math.floor(math.log10(shortest))
    return next(size for m in (1, 2, 5, 10) if (size := float(f"{m}e{power}")) >= shortest)


def _refuse_consecutive_trials(spikes: Spikes) -> None:
    if spikes.trials > 1 and len(spikes.time) >= _ENOUGH * spikes.trials:
        spans = pd.Series(spikes.time).groupby(spikes.trial).agg(["min", "max"]).sort_values("min")
        if len(spans) > 1 and np.all(spans["min"].values[1:] >= spans["max"].values[:-1]):
            raise ClincError(
                "The trials follow one another on one clock, so their starts are unknown. Give "
                "each spike's time from the start of its trial, or leave the trials out."
            )
