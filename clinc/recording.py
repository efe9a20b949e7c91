"""Activity over trials, time and nodes, with what was done to obtain it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from clinc.circuit import Circuit, node_names
from clinc.correlation import correlation_from, lag_series
from clinc.errors import ClincError, listing, position
from clinc.interventions import Intervention, OpenLoop, checked, injected_nodes, kind_of
from clinc.models import Contemporaneous, LinearGaussian
from clinc.protocol import Protocol, runs_python
from clinc.serialise import from_json, to_json
from clinc.signals import Waveform
from clinc.tabular import DIMS, dataset_from_table, labelled
from clinc.units import Floats, Seconds, Time, duration_of, seconds, steps

_NO_CURRENT = (
    "This recording holds no current to replay. Record a model with time under PID control or "
    "open loop (ideal and partial control inject nothing), and save it as netCDF."
)


class Recording:
    """Activity by trial, time and node, with the interventions under which it was recorded.

    Make one with `simulate`, `read_recording`, `from_array` or `from_pandas`.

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
        self.dataset = dataset.assign_coords(node=names).transpose("trial", "time", ...)

    @classmethod
    def from_array(
        cls,
        activity: ArrayLike,
        nodes: Iterable[object],
        *,
        sample: Time | None = None,
        stimulus: ArrayLike | None = None,
    ) -> Recording:
        """Wrap an array ``[time, node]`` or ``[trial, time, node]``.

        Without `sample`, the interval between rows, they are independent samples. `stimulus` is
        the injected current, in the same shape; `Replay` can play it.
        """
        names = node_names(nodes)
        given = {"activity": activity} | ({} if stimulus is None else {"stimulus": stimulus})
        arrays = {key: np.array(values, dtype=float, ndmin=3) for key, values in given.items()}
        shape = (*arrays["activity"].shape[:2], len(names))
        for key, values in arrays.items():
            if values.shape != shape:
                raise ClincError(
                    f"{key} has shape {np.shape(given[key])}, expected [time, node] or "
                    f"[trial, time, node] with {len(names)} nodes."
                )
            for trial, row, node in np.argwhere(~np.isfinite(values))[:1]:
                raise ClincError(
                    f"{key} of '{names[node]}' is missing at sample {row} of trial {trial}. "
                    "Fill or remove missing samples first."
                )
        interval = None if sample is None else duration_of(sample, "sample")
        return cls(labelled(arrays, names, interval))

    @classmethod
    def from_pandas(cls, table: pd.DataFrame) -> Recording:
        """Read a column per node, and optionally `trial` and `time` (s) as columns or index."""
        return cls(dataset_from_table(table))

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
    def stimulus(self) -> xr.DataArray | None:
        """The injected current, over (trial, time, node); None if there was none."""
        return self.dataset.get("stimulus")

    @property
    def target(self) -> xr.DataArray | None:
        """The target, NaN where and when a node is not controlled; None without a closed loop."""
        return self.dataset.get("target")

    @property
    def spikes(self) -> pd.DataFrame | None:
        """One row a spike: `trial`, `time` (s), `node` and `unit`; None if none were recorded."""
        if "spike_time" not in self.dataset:
            return None
        trial, time, unit = (
            self.dataset[f"spike_{key}"].values for key in ("trial", "time", "unit")
        )
        node = pd.Categorical(self.dataset["unit_node"].values)[unit]
        return pd.DataFrame({"trial": trial, "time": time, "node": node, "unit": unit})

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
    def seed(self) -> int | None:
        """The seed of the simulation; None for measured data."""
        return self._protocol.seed if self._protocol else None

    def under(self, *interventions: Intervention) -> Recording:
        """State what was done during a measured recording: ``under(ClosedLoop("B"))``."""
        stated = to_json(checked(interventions, self.nodes, "recording"))
        return Recording(self.dataset.assign_attrs(interventions=stated))

    def between(self, start: Time, stop: Time | None = None) -> Recording:
        """The samples and spikes in [start, stop), at their original times."""
        time, sample = self._clock("between")
        slack = 1e-6 * sample
        last = np.inf if stop is None else seconds(stop, "stop")
        kept = np.flatnonzero((time >= seconds(start, "start") - slack) & (time < last - slack))
        if not kept.size:
            raise ClincError(
                f"No sample lies in that span; the recording runs from {Seconds(time[0])} to "
                f"{Seconds(time[-1] + sample)}."
            )
        dataset = self.dataset.isel(time=slice(kept[0], kept[-1] + 1))
        if "spike_time" in dataset:
            spikes = dataset["spike_time"].values + slack
            dataset = dataset.isel(
                spike=(spikes >= time[kept[0]]) & (spikes < time[kept[-1]] + sample)
            )
        return Recording(dataset)

    def binned(self, width: Time) -> Recording:
        """Means over bins of `width`; a last, incomplete bin is dropped."""
        time, sample = self._clock("binned")
        size = steps(duration_of(width, "The bin"), sample, "The bin")
        if size > len(time):
            raise ClincError(
                f"The bin is {width}, but a trial lasts {Seconds(len(time) * sample)}."
            )
        means = {
            name: values.coarsen(time=size, boundary="trim").reduce(np.mean).drop_vars("time")
            for name, values in self.dataset.data_vars.items()
            if "time" in values.dims
        }
        dataset = self.dataset.drop_dims("time").assign(means)
        dataset = dataset.assign_coords(
            time=("time", time[: len(time) - size + 1 : size], {"units": "s"})
        )
        return Recording(dataset.assign_attrs(sample_s=round(size * sample, 12)))

    def covariance(self) -> pd.DataFrame:
        """The covariance between nodes over the samples of all trials."""
        values = self._centred().reshape(-1, len(self.nodes))
        matrix = values.T @ values / (len(values) - 1)
        return pd.DataFrame(matrix, index=self.nodes, columns=self.nodes)

    def correlation(self) -> pd.DataFrame:
        """Pearson's r between nodes; zero for a node that never varies."""
        return correlation_from(self.covariance())

    def cross_correlation(self, pre: str, post: str, max_lag: Time) -> pd.Series:
        """corr(pre(t), post(t + lag)) by lag in s: a peak at a positive lag means `pre` leads."""
        from scipy.signal import fftconvolve

        time, sample = self._clock("cross_correlation")
        reach = steps(seconds(max_lag, "max_lag"), sample, "max_lag")
        if reach >= len(time):
            raise ClincError(
                f"max_lag must be shorter than a trial, {Seconds(len(time) * sample)}."
            )
        first, second = (self._centred(position(n, self.nodes, "recording")) for n in (pre, post))
        shifts = np.arange(-reach, reach + 1)
        products = fftconvolve(second, first[:, ::-1], axes=1).mean(axis=0)[len(time) - 1 + shifts]
        scale = first.std() * second.std() * (len(time) - np.abs(shifts))
        return lag_series(products / np.where(scale > 0, scale, 1), sample, pre, post)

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
        return None if text is None else from_json(text)

    def _replay_source(self) -> tuple[Protocol, tuple[int, ...]]:
        """A protocol that produces this recording's currents, and which of its trials to play."""
        protocol, labels = self._protocol, tuple(self.dataset["trial"].values.tolist())
        if protocol is not None:
            injected = injected_nodes(protocol.interventions)
            if not injected or isinstance(protocol.model, Contemporaneous):
                raise ClincError(_NO_CURRENT)
            if not runs_python(protocol.interventions):
                return protocol, labels
            currents, hold, start = self.dataset["current"].values, protocol.dt, 0.0
        elif self.stimulus is not None and self.time is not None and self.stimulus.any():
            driven = self.stimulus.any(["trial", "time"]).values
            injected = tuple(np.array(self.nodes, dtype=object)[driven])
            currents, (time, hold) = self.stimulus.values[..., driven], self._clock("Replay")
            start = time[0]
        else:
            raise ClincError(_NO_CURRENT)
        played = tuple(
            OpenLoop(node, Waveform(currents[..., k], hold), start=Seconds(start))
            for k, node in enumerate(injected)
        )
        samples = currents.shape[1] + round(start / hold)
        silent = Circuit(nodes=injected), LinearGaussian(sigma=0)
        source = Protocol(
            *silent, played, samples, sample=hold, dt=hold, trials=self.trials, seed=0
        )
        return source, tuple(range(self.trials))

    def _clock(self, purpose: str) -> tuple[Floats, Seconds]:
        if self.time is None or self.sample is None:
            raise ClincError(f"{purpose} needs time, but these are independent samples.")
        return self.time, self.sample

    def _centred(self, node: Any = slice(None)) -> Floats:
        values = self.activity.values[..., node]
        if values.shape[0] * values.shape[1] < 2:
            raise ClincError("A covariance needs at least two samples.")
        # Rounding must not turn a constant into a tiny signal that correlates with others.
        varies = np.ptp(values, axis=(0, 1)) > 0
        return (values - values.mean(axis=(0, 1))) * varies

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and self.dataset.identical(other.dataset)

    def __repr__(self) -> str:
        samples = self.dataset.sizes["time"]
        spacing = "independent samples" if self.sample is None else f"samples of {self.sample}"
        return (
            f"<Recording of {listing(self.nodes)}: {kind_of(self.interventions)}, "
            f"{self.trials} × {samples} {spacing}>"
        )
