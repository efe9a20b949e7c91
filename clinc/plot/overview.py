"""A first look at a recording: all of one trial, its stimuli, and a close-up."""

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clinc._base.units import Floats, Seconds
from clinc.plot.activity import raster, traces
from clinc.plot.style import COLORS, color_of, literal
from clinc.recording import Recording

_COLUMNS = 600  # of the picture of a trial
_MOST_LABELS = 12
_CLOSE_SAMPLES, _CLOSE_SPIKES = 1000, 600
_MISSING = "#555555"


def overview(figure: Figure, recording: Recording) -> None:
    """Fill an empty figure."""
    events = recording.events
    shown = 0 if events is None else list(recording.dataset["trial"]).index(events["trial"].min())
    trial = Recording(recording.dataset.isel(trial=[shown]))
    driven = any(x is not None for x in (trial.events, trial.stimulus, trial.target))
    axes = figure.subplots(2 + driven, height_ratios=[3, *[2] * driven, 3])
    _whole_trial(axes[0], trial)
    axes[0].set_title(
        f"Trial {shown + 1} of {recording.trials:,}" * (recording.trials > 1), loc="left"
    )
    if driven:
        axes[1].sharex(axes[0])
        _stimuli(axes[1], trial)
    _close_up(axes[-1], trial)


def _span(trial: Recording) -> tuple[float, float]:
    if trial.time is None or trial.sample is None:
        return 0, trial.activity.sizes["time"]
    return trial.time[0], trial.time[-1] + trial.sample


def _whole_trial(ax: Axes, trial: Recording) -> None:
    values = trial.activity.values[0]
    columns = np.arange(len(values)) * min(_COLUMNS, len(values)) // len(values)
    means = pd.DataFrame(values, copy=False).groupby(columns).mean()
    scores = (means - means.mean()) / means.std().where(lambda spread: spread > 0, 1)
    image = ax.imshow(
        scores.T,
        aspect="auto",
        interpolation="nearest",
        cmap=sns.color_palette("vlag", as_cmap=True).with_extremes(bad=_MISSING),
        vmin=-3,
        vmax=3,
        extent=(*_span(trial), len(trial.nodes) - 0.5, -0.5),
    )
    label = "activity (z-score)" + "; grey: missing" * bool(scores.isna().any(axis=None))
    ax.figure.colorbar(image, ax=ax, label=label, pad=0.01)
    _name_rows(ax, list(trial.nodes))
    ax.set(xlabel="sample" if trial.time is None else "time (s)", ylabel="node")


def _stimuli(ax: Axes, trial: Recording) -> None:
    """A row for each node that got any: bars for events, and lines for recorded traces."""
    begin, end = _span(trial)
    rows: dict[str, int] = {}
    if (events := trial.events) is not None:
        groups = dict(iter(events.groupby(events["node"].fillna("(any cell)"))))
        for node in [name for name in dict.fromkeys([*trial.nodes, *groups]) if name in groups]:
            row, pulses = rows.setdefault(node, len(rows)), groups[node]
            spans = np.column_stack([pulses["start"], pulses["duration"].clip(upper=end - begin)])
            ax.broken_barh(
                spans.tolist(), (row - 0.35, 0.7), color=COLORS["open-loop"], linewidth=0.5
            )
    for signal in (trial.stimulus, trial.target):
        for node, trace in (
            () if signal is None else zip(trial.nodes, signal.values[0].T, strict=True)
        ):
            if np.nan_to_num(trace).any():
                row = rows.setdefault(node, len(rows))
                time = np.linspace(begin, end, len(trace), endpoint=False)
                ax.plot(time, row - _scaled(trace), color=color_of(trial), linewidth=0.6)
    _name_rows(ax, list(rows))
    ax.set(xlim=(begin, end), ylim=(max(len(rows), 1) - 0.5, -0.5), ylabel="stimuli")
    ax.set_xlabel("sample" if trial.time is None else "time (s)")


def _scaled(trace: Floats) -> Floats:
    low, high = np.nanmin(trace), np.nanmax(trace)
    return 0.8 * ((trace - low) / ((high - low) or 1) - 0.5)


def _close_up(ax: Axes, trial: Recording) -> None:
    """From just before the first event, or else from the first sample that is not missing."""
    as_spikes = trial.dataset.attrs.get("source") == "spikes"
    part = trial.select(trial.nodes[:_MOST_LABELS])
    samples = part.activity.sizes["time"]
    length = min(_CLOSE_SAMPLES, samples)
    if as_spikes:
        length = max(
            min(samples * _CLOSE_SPIKES // max(part.dataset.sizes["spike"], 1), samples), 1
        )
    first = int(np.isfinite(part.activity.values[0]).any(axis=1).argmax())
    if part.events is not None and part.time is not None:
        first = int(np.searchsorted(part.time, part.events["start"].min())) - length // 10
    first = max(min(first, samples - length), 0)
    if part.time is None or part.sample is None:
        part = Recording(part.dataset.isel(time=slice(length)))
    else:
        start = part.time[first]
        part = part.between(Seconds(start), Seconds(start + length * part.sample))
    (raster if as_spikes else traces)(ax, part)
    if part.events is not None:
        for start, duration in (
            part.events[["start", "duration"]].drop_duplicates().to_numpy()[:200]
        ):
            ax.axvspan(
                start,
                min(start + duration, _span(part)[1]),
                color=COLORS["open-loop"],
                alpha=0.2,
                linewidth=0,
            )
    if as_spikes:
        for line in ax.lines:
            line.set_markersize(6)
    ax.set_xlim(_span(part))
    ax.set_title("Close-up", loc="left")


def _name_rows(ax: Axes, names: list[str]) -> None:
    rows = range(0, len(names), max(-(-len(names) // _MOST_LABELS), 1))
    ax.set_yticks(rows, [literal(names[row][:24]) for row in rows])
