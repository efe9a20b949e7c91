"""A trace of light or current, as a table of its pulses."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc._base.units import Floats
from clinc.recording.measured.source import note

_THRESHOLD = 0.1  # of the peak, for a measured trace that is never exactly zero
_NOISE = 6  # times the usual step between samples


def pulse_table(name: str, time: Floats, values: Floats, nodes: Sequence[str]) -> pd.DataFrame:
    """An event for each stretch in which a column of ``values[time, node]`` is on.

    Each value holds until the next, so `time` may be a clock of any rate, or just the times of
    switching. The amplitude is the mean over the pulse.
    """
    steps = np.diff(time)
    even = len(steps) > 2 and np.allclose(steps, np.median(steps), rtol=0.3)
    edges = np.r_[time, time[-1] + np.median(steps) if even else np.inf]
    values = np.nan_to_num(values)
    if not (values == 0).any() and not even:
        raise ClincError(f"'{name}' is never zero, so nothing says when each pulse ends.")
    if np.mean(values == 0) < 0.05 and even:
        values = _without_noise(name, values)
    tables = [
        _pulses(edges, trace).assign(node=node) for node, trace in zip(nodes, values.T, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def _without_noise(name: str, values: Floats) -> Floats:
    above = values - np.quantile(values, 0.05, axis=0)
    floor = max(_THRESHOLD * above.max(), _NOISE * np.median(np.abs(np.diff(values, axis=0))))
    if not (above > floor).any():
        return np.zeros_like(values)
    if np.mean(above > floor) > 0.6:
        raise ClincError(
            f"'{name}' is not made of pulses. If it is one node's current, name the node with "
            "--stimulus-column NODE=NAME (stimulus=)."
        )
    note(f"Took '{name}' to be on where it is more than {floor:.3g} above its baseline.")
    return np.where(above > floor, above, 0)


def _pulses(edges: Floats, trace: Floats) -> pd.DataFrame:
    changes = np.flatnonzero(np.diff(trace, prepend=np.nan) != 0)
    runs = np.diff(np.r_[changes, len(trace)])
    # A measured or ramped pulse changes at every sample, and is still one pulse.
    levels = np.median(runs[trace[changes] != 0]) > 1 if trace.any() else True
    first = changes if levels else np.flatnonzero(np.diff(np.sign(trace), prepend=np.nan) != 0)
    last = np.r_[first[1:], len(trace)]
    amplitude = trace[first] if levels else np.add.reduceat(trace, first) / (last - first)
    table = {"start": edges[first], "duration": np.round(edges[last] - edges[first], 12)}
    return pd.DataFrame(table | {"amplitude": amplitude}).query("amplitude != 0 and duration > 0")
