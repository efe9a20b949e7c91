"""Spectra and phase planes of linear dynamics."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from clinc._base.errors import ClincError, position
from clinc.plot.style import COLORS, INK, SERIES, literal
from clinc.recording import Recording

if TYPE_CHECKING:
    from clinc.linear import Dynamics, Modes

_SLOW, _FAST = SERIES[1], SERIES[4]
_MAX_BARS = 12


def modes(ax: Axes, modes: Modes) -> None:
    """Mark the eigenvalues in the complex plane. Modes right of the dashed line grow.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    modes : clinc.linear.Modes
        From `Dynamics.modes`.

    Examples
    --------
    >>> import clinc
    >>> loop = clinc.linear.Dynamics(clinc.Circuit.parse("A->B-|A", weight=0.8))
    >>> with clinc.plot.figure() as (canvas, ax):
    ...     clinc.plot.modes(ax, loop.modes())
    """
    rate, frequency = modes.eigenvalues.real, modes.eigenvalues.imag / (2 * np.pi)
    slowest, many = rate == rate[0], len(modes) > 2000
    time = modes.time_constants[0]
    label = "does not decay" if np.isinf(time) else f"time constant {_time(abs(time))}"
    ax.axvline(0, color=COLORS["passive"], linestyle="--", linewidth=0.8)
    ax.scatter(rate, frequency, s=12, color=_FAST, alpha=0.6, linewidths=0, rasterized=many)
    first = np.unique(frequency[slowest])
    label = f"{'fastest growth' if time < 0 else 'slowest'}: {label}"
    ax.scatter(np.full(len(first), rate[0]), first, s=28, color=_SLOW, label=label)
    ax.set(xlabel="Re λ (1/s)", ylabel="Im λ / 2π (Hz)")
    ax.set_title(f"{'all' if modes.complete else 'only the slowest'} {len(modes):,} modes")
    ax.margins(y=0.2)
    ax.legend(loc="upper left", handletextpad=0.1, frameon=True)


def participation(ax: Axes, modes: Modes, mode: int = 0) -> None:
    """Bars for the nodes that take most part in a mode."""
    parts = modes.participation(mode).nlargest(_MAX_BARS)
    ax.barh(np.arange(len(parts)), parts, color=_SLOW if mode == 0 else _FAST)
    ax.set_yticks(np.arange(len(parts)), list(map(literal, parts.index)))
    ax.set(xlabel="participation", title=f"carriers of mode {mode}", ylim=(len(parts), -1))


def phase_plane(ax: Axes, dynamics: Dynamics, recording: Recording | None = None) -> None:
    """Draw the free flow of two nodes, and their real eigenvectors.

    Parameters
    ----------
    ax : matplotlib.axes.Axes
    dynamics : Dynamics
        Of two nodes.
    recording : Recording, optional
        Its first trial is drawn as a path.
    """
    nodes = dynamics.circuit.nodes
    if len(nodes) != 2:
        raise ClincError(f"A phase plane shows 2 nodes, found {len(nodes)}. Take a subcircuit.")
    low, high = -1.0, 1.0
    if recording is not None:
        columns = [position(node, recording.nodes, "recording") for node in nodes]
        path = recording.activity.values[0][:, columns]
        ax.plot(*path.T, color=INK, linewidth=1.6, zorder=3, label="trajectory")
        margin = 0.25 * np.abs(path).max() or 1.0
        low, high = min(path.min(), 0) - margin, max(path.max(), 0) + margin
    matrix, grid = dynamics.matrix.toarray(), np.meshgrid(*[np.linspace(low, high, 15)] * 2)
    flow = np.tensordot(matrix, grid, 1)
    ax.quiver(*grid, *flow, color=COLORS["passive"], alpha=0.6, angles="xy", pivot="middle")
    values = np.linalg.eigvals(matrix)
    for value, color in zip(np.unique(values)[::-1], (_SLOW, _FAST), strict=False):
        if not value.imag:
            direction = np.linalg.svd(matrix - value.real * np.eye(2))[2][-1]
            label = f"eigenvector, λ = {value.real:.3g}/s".replace("-", "−")
            ax.axline((0, 0), tuple(direction), color=color, label=label)
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    ax.set(xlabel=literal(f"V of {nodes[0]}"), ylabel=literal(f"V of {nodes[1]}"))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
