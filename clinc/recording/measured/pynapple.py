"""pynapple's objects, known by their attributes, so that it need not be installed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.recording.measured.quality import accepted, labels_in, quality_columns, with_left_out
from clinc.recording.measured.reading import Reading
from clinc.recording.measured.series import Series, series_dataset
from clinc.recording.measured.sessions import observed_dataset, series_by_trial
from clinc.recording.measured.spikes import Spikes, as_names
from clinc.recording.measured.unobserved import EVERY_NODE


def pynapple_dataset(data: Any, reading: Reading) -> xr.Dataset:
    """From a `TsGroup` or `Ts` of spikes, or a `TsdFrame` or `Tsd` of samples."""
    if not hasattr(data, "time_support") or np.ndim(getattr(data, "d", 0)) > 2:
        raise ClincError(
            f"Expected a TsGroup, Ts, TsdFrame or Tsd of pynapple, found {type(data).__name__}."
        )
    support = np.asarray(data.time_support.values, dtype=float)
    metadata = getattr(data, "metadata", {})
    labels = labels_in({name: metadata[name] for name in quality_columns(map(str, metadata))})
    if hasattr(data, "d"):
        names = as_names(getattr(data, "columns", [0]))
        return sampled_dataset(data.t, np.asarray(data.d), names, support, labels, reading)
    group = data if hasattr(data, "keys") else {0: data}
    trains = dict(zip(as_names(group.keys()), (train.t for train in group.values()), strict=True))
    return trains_dataset(trains, support, labels, reading)


def sampled_dataset(
    time: Floats,
    values: Floats,
    names: list[str],
    support: Floats,
    labels: list[str] | None,
    reading: Reading,
) -> xr.Dataset:
    """From the arrays of a `TsdFrame`."""
    kept = accepted(names, labels, reading)
    columns = values.reshape(len(time), len(names))[:, kept]
    trials = [[Series("d", np.array(names)[kept].tolist(), np.asarray(time), columns)]]
    if reading.take("by_trial"):  # the support holds its ends
        trials = series_by_trial(trials[0], support + np.array([0, 1e-8]))[0]
    return with_left_out(series_dataset(trials, reading), names, kept)


def trains_dataset(
    trains: Mapping[str, Floats], support: Floats, labels: list[str] | None, reading: Reading
) -> xr.Dataset:
    """From the arrays of a `TsGroup`."""
    kept = accepted(list(trains), labels, reading)
    spikes = Spikes.of_trains(trains).only(kept)
    support = support + np.array([0, 1e-8]) * np.isin(support[:, 1:], spikes.time)
    trials = support if reading.take("by_trial") else None
    observed = {EVERY_NODE: support} if len(support) else {}
    dataset = observed_dataset(spikes, observed, reading, trials=trials)
    return with_left_out(dataset, list(trains), kept)
