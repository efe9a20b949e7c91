"""Stated currents as their means over the steps of a grid, which keeps every pulse's charge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Floats, Seconds
from clinc.experiment.interventions import OpenLoop, checked
from clinc.experiment.signals import Gaussian, Pulse, Waveform


def stated(given: Any, nodes: Sequence[str], duration: float) -> tuple[OpenLoop, ...]:
    """One current or several, each with a single known time course that starts in time."""
    currents = []
    for item in checked(given, nodes):
        signal = item.signal if isinstance(item, OpenLoop) else None
        several = isinstance(signal, Waveform) and len(signal.values) > 1
        random = isinstance(signal, Gaussian) and signal.variance > 0
        if not isinstance(item, OpenLoop) or several or random:
            raise ClincError(
                "A stated current is an OpenLoop with a number, a Pulse or a Waveform of one row. "
                "For anything else, simulate it and use Trajectory.from_recording."
            )
        if float(item.start) >= duration:
            raise ClincError(
                f"The current into '{item.node}' starts at {item.start}, but the time followed "
                f"ends at {Seconds(duration)}. Start it earlier or lengthen the duration."
            )
        currents.append(item)
    return tuple(currents)


def mean_current(item: OpenLoop, edges: Floats) -> Floats:
    """The mean current between each of the times `edges` and the next."""
    start, stop = item.window
    elapsed, signal = np.clip(edges, start, stop) - start, item.signal
    if isinstance(signal, Pulse):
        cycles, within = np.divmod(elapsed, float(signal.period or np.inf))
        width = float(signal.width)
        on = cycles * width + np.minimum(within, width)
        charge = signal.baseline * elapsed + signal.amplitude * on
    elif isinstance(signal, Waveform):
        ends = np.arange(signal.values.size + 1) * float(signal.hold)
        totals = np.append(0, np.cumsum(signal.values)) * float(signal.hold)
        cycles, within = np.divmod(elapsed, ends[-1])
        charge = cycles * totals[-1] + np.interp(within, ends, totals)
    else:
        charge = (signal.average(0.0)) * elapsed
    return np.asarray(np.diff(charge) / np.diff(edges))


def largest_current(item: OpenLoop) -> float:
    """A bound on the size of a current."""
    signal = item.signal
    if isinstance(signal, Pulse):
        return abs(signal.baseline) + abs(signal.amplitude)
    if isinstance(signal, Waveform):
        return float(np.abs(signal.values).max())
    return abs(signal.average(0.0))
