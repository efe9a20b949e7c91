"""Mean fields and global coherence of a network beside those of its reductions."""

from collections.abc import Iterator, Mapping
from typing import Any

from matplotlib.axes import Axes

from clinc._base.errors import position
from clinc._base.units import Time
from clinc.plot.style import INK, SERIES, literal
from clinc.recording import Recording
from clinc.reduction.measures import global_coherence


def mean_fields(ax: Axes, recordings: Mapping[str, Recording], *, node: str | None = None) -> None:
    """Overlay one node's activity in the first trial of several recordings, against ms.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    recordings : mapping of label to Recording
        The first is the reference, and is dark.
    node : str, optional
        By default the first.
    """
    for recording, style in _styled(recordings):
        time, _ = recording._clock("A plot against time")
        node = recording.nodes[0] if node is None else node
        column = position(node, recording.nodes, "recording")
        ax.plot(time * 1e3, recording.activity.values[0, :, column], **style)
    ax.set(xlabel="time (ms)", ylabel=literal(f"mean field of {node}"))
    ax.margins(x=0)


def coherence(ax: Axes, recordings: Mapping[str, Recording], *, window: Time | None = None) -> None:
    """Overlay the global coherence of several recordings.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    recordings : mapping of label to Recording
        The first is the reference, and is dark.
    window : time, optional
        As for `clinc.reduction.global_coherence`.
    """
    for recording, style in _styled(recordings):
        ax.plot(global_coherence(recording, window).iloc[1:], **style)
    ax.set(xlabel="frequency (Hz)", ylabel="global coherence", xscale="log")
    ax.margins(x=0)


def _styled(recordings: Mapping[str, Recording]) -> Iterator[tuple[Recording, dict[str, Any]]]:
    for k, (label, recording) in enumerate(recordings.items()):
        color, width = (SERIES[(k - 1) % len(SERIES)], 0.8) if k else (INK, 1.5)
        yield recording, {"label": literal(label), "color": color, "linewidth": width}
