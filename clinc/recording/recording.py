"""Activity over trials, time and nodes, with what was done to obtain it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from clinc._base.display import ROWS, counted, html_summary
from clinc._base.errors import ClincError, listing, note, position
from clinc._base.nodes import node_names, positions
from clinc._base.units import Floats, Seconds, Time, duration_of, seconds, steps
from clinc.circuit import Circuit
from clinc.experiment.devices.devices import Devices
from clinc.experiment.interventions import Intervention, checked, kind_of
from clinc.experiment.protocol import Protocol
from clinc.experiment.stored import from_json, to_json
from clinc.recording import events, mean_rates
from clinc.recording.constructors import FromMemory
from clinc.recording.correlation import lag_series, lagged_correlation, pair_moments
from clinc.recording.dataset import DIMS, activity_summary, bin_means, spike_table, with_units_of
from clinc.recording.measured import neo, spikes
from clinc.recording.replayed import replay_source


class Recording(FromMemory):
    """Activity by trial, time and node, with the interventions under which it was recorded.

    Make one with `simulate`, `read_recording` or one of the `from_` methods.

    A missing sample, kept on request, is NaN in `activity`; so is the end of a shorter trial. In a
    recording of spike times alone, `activity` is each node's rate in bins, in Hz a unit, and
    ``dataset.attrs["source"]`` is ``"spikes"``.

    Attributes
    ----------
    dataset : xarray.Dataset
        All of the data. For independent samples, its `time` dimension has no coordinate.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if "activity" not in dataset or set(dataset["activity"].dims) != set(DIMS):
            raise ClincError("A recording needs the variable activity(trial, time, node).")
        if not dataset["activity"].size:
            raise ClincError("A recording needs at least one trial, one sample and one node.")
        names = np.array(node_names(dataset["node"].values), dtype=object)
        # Each step takes milliseconds, as long as a short reduced simulation.
        labels = dataset.variables.get("node")
        if labels is None or labels.dtype != object or not np.array_equal(labels.values, names):
            dataset = dataset.assign_coords(node=names)
        if "unit_node" in dataset.coords:
            dataset = with_units_of(dataset, names)
        in_order = all(values.dims == DIMS for values in dataset.data_vars.values())
        super().__init__(dataset.copy() if in_order else dataset.transpose("trial", "time", ...))

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes."""
        return tuple(self.dataset["node"].values)

    @property
    def trials(self) -> int:
        """The number of trials."""
        return self.dataset.sizes["trial"]

    @property
    def time(self) -> Floats | None:
        """The time of each sample, or of each bin's start, in s; None for independent samples."""
        return self.dataset["time"].values if "time" in self.dataset.coords else None

    @property
    def sample(self) -> Seconds | None:
        """The interval between samples; None for independent samples."""
        interval = self.dataset.attrs.get("sample_s")
        return None if interval is None else Seconds(interval)

    @property
    def activity(self) -> xr.DataArray:
        """The activity, over (trial, time, node)."""
        return self.dataset["activity"]

    @property
    def true_activity(self) -> xr.DataArray | None:
        """What a simulated sensor read, as it would be recorded without one; else None."""
        return self.dataset.get("true_activity")

    @property
    def stimulus(self) -> xr.DataArray | None:
        """The current or the light that was given, over (trial, time, node); None without any."""
        return self.dataset.get("stimulus")

    @property
    def target(self) -> xr.DataArray | None:
        """The target, NaN where and when a node is not controlled; None without a closed loop."""
        return self.dataset.get("target")

    @property
    def spikes(self) -> pd.DataFrame | None:
        """One row a spike: `trial`, `time` (s), `node` and `unit`; None if none were recorded."""
        return spike_table(self.dataset)

    @property
    def events(self) -> pd.DataFrame | None:
        """One row a stimulus: `start`, `duration` (s), `node`, `amplitude` and `trial`; or None."""
        return events.event_table(self.dataset)

    @cached_property
    def interventions(self) -> tuple[Intervention, ...]:
        """What was done to the circuit; empty for passive observation."""
        if "interventions" in self.dataset.attrs:
            return tuple(from_json(self.dataset.attrs["interventions"]))
        return self._protocol.interventions if self._protocol else ()

    @property
    def circuit(self) -> Circuit | None:
        """The circuit that was simulated; None for measured data."""
        return self._protocol.circuit if self._protocol else None

    @property
    def devices(self) -> Devices | None:
        """The opsins and the sensor of a simulation; None without any."""
        return self._protocol.devices if self._protocol else None

    @property
    def spill(self) -> pd.DataFrame | None:
        """For `infer`: the share of simulated light that reached other nodes; None without any."""
        apparatus = self._protocol.apparatus if self._protocol else None
        if not (apparatus and apparatus.lighting):
            return None
        shares = apparatus.lighting.spill()
        return shares.loc[list(self.nodes), [node for node in shares if node in self.nodes]]

    @property
    def seed(self) -> int | None:
        """The seed of the simulation; None for measured data."""
        seed = self._protocol.seed if self._protocol else self.dataset.attrs.get("seed")
        return None if seed is None else int(seed)

    def under(self, *interventions: Intervention) -> Recording:
        """State what was done during a measured recording: ``under(ClosedLoop("B"))``."""
        stated = to_json(checked(interventions, self.nodes, "recording"))
        return Recording(self.dataset.assign_attrs(interventions=stated))

    def with_events(self, table: Any) -> Recording:
        """State the stimuli of a measured recording, in place of any earlier events.

        Parameters
        ----------
        table : pandas.DataFrame, or a mapping of columns
            `start` and `duration`, in s on the clock of a trial; a duration of inf lasts to the
            end. Optionally `node`, without which the light may reach any cell; `amplitude`, by
            default 1; and `trial`, by default every one. Rows with one start are an ensemble.

        Examples
        --------
        >>> recording = Recording.from_spikes([0.1, 0.2, 0.3], ["A", "B", "A"])
        >>> pulses = {"onset (ms)": [100, 250], "duration (ms)": 5, "cell": "A"}
        >>> recording.with_events(pulses).events
           start  duration node  amplitude  trial
        0   0.10     0.005    A        1.0      0
        1   0.25     0.005    A        1.0      0
        """
        return Recording(events.with_events(self.dataset, table))

    def select(self, nodes: Iterable[object]) -> Recording:
        """These nodes, in this order, with their spikes, stimuli and targets.

        `interventions`, `events` and `circuit` stay whole: the other nodes were still there. Up
        to 100 `Cells` out of a recording of mean rates get their rates in bins of 1 ms.

        Examples
        --------
        >>> recording = Recording.from_spikes([0.1, 0.2, 0.3], ["A", "B", "C"])
        >>> recording.select(["C", "A"]).spikes["node"].tolist()
        ['A', 'C']
        """
        columns = positions(node_names(nodes), self.nodes, "recording")
        return Recording(mean_rates.refined(Recording(self.dataset.isel(node=columns)).dataset))

    def between(self, start: Time, stop: Time | None = None) -> Recording:
        """The samples, spikes and events in [start, stop), at their original times."""
        time, sample = self._clock("between")
        slack = 1e-6 * sample
        last = np.inf if stop is None else seconds(stop, "stop", signed=True)
        first = seconds(start, "start", signed=True)
        if mean_rates.holds_means(self.dataset):
            return Recording(mean_rates.means_between(self.dataset, first, last))
        kept = np.flatnonzero((time >= first - slack) & (time < last - slack))
        if not kept.size:
            raise ClincError(
                f"No sample lies in that span; the recording runs from {Seconds(time[0])} to "
                f"{Seconds(time[-1] + sample)}."
            )
        dataset = self.dataset.isel(time=slice(kept[0], kept[-1] + 1))
        if "spike_time" in dataset:
            fired = dataset["spike_time"].values + slack
            dataset = dataset.isel(
                spike=(fired >= time[kept[0]]) & (fired < time[kept[-1]] + sample)
            )
        return Recording(events.without_outside_events(spikes.with_known_span(dataset)))

    def binned(self, width: Time) -> Recording:
        """Means over bins of `width`; a last, incomplete bin is dropped.

        A bin is missing if over half of its samples are. Spike times alone are counted afresh, in
        bins of any width.
        """
        time, sample = self._clock("binned")
        step, length = duration_of(width, "The bin"), len(time) * sample
        if step > length * (1 + 1e-9):
            raise ClincError(f"The bin is {width}, but a trial lasts {Seconds(length)}.")
        if mean_rates.holds_means(self.dataset):
            return Recording(mean_rates.in_bins(self.dataset, step))
        if self.dataset.attrs.get("source") == "spikes":
            fresh = spikes.recounted(self.dataset, step, int(length / step + 1e-6))
            return Recording(spikes.with_known_span(fresh))
        return Recording(bin_means(self.dataset, steps(step, sample, "The bin")))

    def covariance(self) -> pd.DataFrame:
        """The covariance between nodes over all trials, from the samples that both have."""
        return pair_moments(self.activity.values, self.nodes)[0]

    def correlation(self) -> pd.DataFrame:
        """Pearson's r between nodes, from the samples that both have; zero if one never varies."""
        return pair_moments(self.activity.values, self.nodes)[1]

    def cross_correlation(self, pre: str, post: str, max_lag: Time) -> pd.Series:
        """corr(pre(t), post(t + lag)) by lag in s: a peak at a positive lag means `pre` leads."""
        if mean_rates.holds_means(self.dataset):
            finest = Seconds(self.dataset.attrs[mean_rates.RESOLUTION])
            pair = self.select(dict.fromkeys([pre, post])).binned(finest)
            return pair.cross_correlation(pre, post, max_lag)
        time, sample = self._clock("cross_correlation")
        reach = steps(seconds(max_lag, "max_lag"), sample, "max_lag")
        if reach >= len(time):
            raise ClincError(
                f"max_lag must be shorter than a trial, {Seconds(len(time) * sample)}."
            )
        values = self.activity.values
        first, second = (values[..., position(n, self.nodes, "recording")] for n in (pre, post))
        return lag_series(lagged_correlation(first, second, reach), sample, pre, post)

    def to_neo(self) -> Any:
        """A `neo.Block` with a segment a trial, which holds its signals and its spike trains."""
        if self.events is not None:
            note("The Neo block does not hold the events. Pass Recording.events on beside it.")
        return neo.to_block(self.dataset, self.interventions)

    def to_pandas(self) -> pd.DataFrame:
        """The activity with a column per node, indexed by trial and by time (or sample)."""
        table = pd.DataFrame(self.activity.values.reshape(-1, len(self.nodes)), columns=self.nodes)
        table.index = pd.MultiIndex.from_product(
            [self.dataset["trial"].values, self.dataset["time"].values],
            names=["trial", None if self.time is None else "time"],
        )
        return table

    @cached_property
    def _protocol(self) -> Protocol | None:
        text = self.dataset.attrs.get("protocol")
        return None if text is None else from_json(text, self.dataset)

    @property
    def _is_exact(self) -> bool:
        """Whether it was simulated and read without a sensor, so that none need be allowed for."""
        return self.seed is not None and "true_activity" not in self.dataset

    def _replay_source(self) -> tuple[Protocol, tuple[int, ...]]:
        played = with_currents(self)
        as_simulated = played.interventions == self.interventions
        return replay_source(played.dataset, self._protocol if as_simulated else None)

    def _clock(self, purpose: str) -> tuple[Floats, Seconds]:
        if self.time is None or self.sample is None:
            raise ClincError(f"{purpose} needs time, but these are independent samples.")
        return self.time, self.sample

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Recording):
            return False
        return spikes.without_hints(self.dataset).identical(spikes.without_hints(other.dataset))

    def __repr__(self) -> str:
        samples = self.dataset.sizes["time"]
        spacing = "independent samples" if self.sample is None else f"samples of {self.sample}"
        condition = kind_of(self.interventions)
        if stimuli := self.dataset.sizes.get("event"):
            condition = f"{condition} and " * bool(self.interventions) + counted(stimuli, "event")
        return (
            f"<Recording of {listing(self.nodes)}: {condition}, "
            f"{self.trials} × {samples} {spacing}>"
        )

    def _repr_html_(self) -> str:
        notes = [f"Holds {listing(self.dataset.data_vars)}."]
        if self._protocol:
            notes.append(f"Simulated with {self._protocol.model!r} and the seed {self.seed}.")
        if self.interventions:
            notes.append(f"Under {', '.join(map(repr, self.interventions[:ROWS]))}.")
        return html_summary(self, {**activity_summary(self.activity), "Events": self.events}, notes)


def require_recording(given: object, name: str = "recording") -> None:
    """Refuse anything but a recording."""
    if not isinstance(given, Recording):
        raise ClincError(
            f"{name} is {given!r:.60}, expected a Recording. Use read_recording or "
            "Recording.from_array."
        )


def over_time(recording: Recording) -> Recording:
    """The recording, with its spikes counted in bins if it holds only each trial's mean rates."""
    if mean_rates.holds_means(recording.dataset) and "spike" in recording.dataset.dims:
        return Recording(mean_rates.in_bins(recording.dataset))
    return recording


def with_currents(recording: Recording) -> Recording:
    """The recording with its events as a `stimulus` and open loops, for analyses that take those.

    Each sample holds the mean current over its interval. Events without a node get a note.
    """
    require_recording(recording)
    if "event_start" not in recording.dataset:
        return recording
    return Recording(events.events_as_currents(recording.dataset, recording.interventions))


def complete_activity(recording: Recording) -> Floats:
    """The activity as floats, for an analysis that cannot do without any sample."""
    require_recording(recording)
    values = np.asarray(recording.activity.values, dtype=float)
    if (gaps := np.isnan(values).any(axis=(0, 1))).any():
        raise ClincError(
            f"{listing(np.array(recording.nodes)[gaps])} has missing samples, which this analysis "
            "cannot skip. Read it with missing='interpolate', or take a span without them."
        )
    return values
