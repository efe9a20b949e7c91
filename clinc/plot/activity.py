"""Traces and rasters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from clinc._base.errors import ClincError, position
from clinc.plot.style import INK, color_of, literal
from clinc.recording import Recording

_MAX_NODES = 12


def traces(
    ax: Axes,
    recording: Recording,
    *,
    nodes: Sequence[str] | None = None,
    trial: int = 0,
    spacing: float | None = None,
) -> None:
    """Stack the activity of several nodes, with any controller's target as a dark line.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    recording : Recording
    nodes : sequence of str, optional
        By default the first 12.
    trial : int
        Counts from 0.
    spacing : float, optional
        Between traces, in units of the activity; by default about five standard deviations.

    Examples
    --------
    >>> import clinc
    >>> noise = np.random.default_rng(0).normal(size=(500, 2))
    >>> recording = clinc.Recording.from_array(noise, ["A", "B"], sample="1ms")
    >>> with clinc.plot.figure() as (canvas, ax):
    ...     clinc.plot.traces(ax, recording)
    """
    shown = _shown(recording, nodes, trial)
    recording = recording.select(dict.fromkeys(shown))  # which gives mean rates a time course
    activity = recording.activity.sel(node=shown).values[trial]
    time = np.arange(len(activity)) if recording.time is None else recording.time
    known = np.ma.masked_invalid(activity)
    spacing = spacing or float(f"{5 * known.std(axis=0).filled(0).max():.1g}") or 1.0
    offsets = -spacing * np.arange(len(shown)) - known.mean(axis=0).filled(0)
    ax.plot(time, activity + offsets, color=color_of(recording), linewidth=0.8, zorder=3)
    if recording.target is not None:
        target = recording.target.sel(node=shown).values[trial]
        ax.plot(time, target + offsets, color=INK, linewidth=1.1, drawstyle="steps-post")
    ax.set_yticks(-spacing * np.arange(len(shown)), list(map(literal, shown)))
    ax.set_ylim(-spacing * (len(shown) - 0.3), 0.7 * spacing)
    unit = f" {recording.activity.attrs['units']}" if "units" in recording.activity.attrs else ""
    ax.set_ylabel(literal(f"activity (rows {spacing:g}{unit} apart)"))
    ax.set_xlabel("sample" if recording.time is None else "time (s)")
    ax.margins(x=0)


def raster(
    ax: Axes,
    recording: Recording,
    *,
    nodes: Sequence[str] | None = None,
    trial: int = 0,
    neurons: int = 25,
) -> None:
    """Mark the spikes of some neurons of each node.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    recording : Recording
        With spikes.
    nodes : sequence of str, optional
        By default the first 12.
    trial : int
        Counts from 0.
    neurons : int
        How many of each node's to show.
    """
    spikes, shown = recording.spikes, _shown(recording, nodes, trial)
    if spikes is None:
        raise ClincError("This recording has no spikes. Simulate LIF with record_spikes=True.")
    spikes = spikes[spikes["trial"] == recording.dataset["trial"].values[trial]]
    for row, node in enumerate(shown):
        units = np.flatnonzero(recording.dataset["unit_node"].values == node)[:neurons]
        own = spikes[spikes["unit"].isin(units)]
        height = 0.8 * ((own["unit"] - units[0] + 0.5) / len(units) - 0.5) - row
        ax.plot(
            own["time"], height, "|", color=color_of(recording), markersize=1.2, markeredgewidth=0.6
        )
    ax.set_yticks(-np.arange(len(shown)), list(map(literal, shown)))
    ax.set(xlabel="time (s)", ylabel="neurons", ylim=(0.5 - len(shown), 0.5))
    ax.margins(x=0)


def _shown(recording: Recording, nodes: Sequence[str] | None, trial: int) -> list[str]:
    if trial not in range(-recording.trials, recording.trials):
        raise ClincError(f"trial is {trial!r}, expected 0 to {recording.trials - 1}.")
    chosen = recording.nodes[:_MAX_NODES] if nodes is None else nodes
    return [recording.nodes[position(node, recording.nodes, "recording")] for node in chosen]
