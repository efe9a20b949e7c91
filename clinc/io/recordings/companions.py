"""The arrays that go with a file's activity, such as its times, rate and names."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

import numpy as np

from clinc._base.errors import ClincError, listing
from clinc._base.units import Floats, Seconds, number
from clinc.io.variables import StoredArray, Variables
from clinc.recording.measured.columns import simplified, time_unit_of
from clinc.recording.measured.reading import SECONDS_PER, Reading
from clinc.recording.measured.source import note

NAMES = ("nodes", "names", "nodenames", "labels", "channels", "channelnames", "cellnames")
NAMES_TOO = ("cellids", "roinames", "roiids", "unitnames", "unitids", "neurons", "cluid", "label")
TRIALS = ("trial", "trials", "spiketrials")
_RATES = ["fs", "rate", "samplerate", "samplingrate", "framerate", "fps", "spkfs", "sr", "fr"]
_RATES += ["srate", "fsample", "sfreq", "samplingfrequency", "fshz", "frameratehz", "imagingrate"]
_INTERVALS = {"sample": 1.0, "dt": 1.0, "dts": 1.0, "dtms": 1e-3, "frameperiod": 1.0}
_TIMES = ("frametimes", "frametime", "timevec", "timevector", "tvec", "timeaxis")


def leaf(name: str) -> str:
    """An array's own name, without those of its groups."""
    return name.rpartition("/")[2]


def parent(name: str) -> str:
    """The group or struct that holds an array; empty at the top."""
    return name.rpartition("/")[0]


def word(name: str) -> str:
    """The `leaf`, without case or punctuation."""
    return simplified(leaf(name))


def is_time(name: str) -> bool:
    """Whether an array of this name holds times."""
    return time_unit_of(leaf(name)) is not None or word(name) in _TIMES


def is_vector(array: StoredArray) -> bool:
    """Whether at most one axis is long. MATLAB has no arrays of one dimension."""
    return sum(length > 1 for length in array.shape) <= 1


def nearby(arrays: Variables, name: str, suits: Callable[[StoredArray], bool]) -> Iterator[str]:
    """The arrays that suit: its attributes first, then those beside it, and then those above."""
    group = name
    while True:
        yield from (k for k, a in arrays.items() if parent(k) == group and k != name and suits(a))
        if not group:
            return
        group = parent(group)


def named(arrays: Variables, name: str, words: Collection[str]) -> str | None:
    """The nearest array that is called by one of the `words`, the earlier of which count more."""
    found = list(nearby(arrays, name, lambda array: word(array.name) in words))
    closest = [key for key in found if parent(key) == parent(found[0])]
    return min(closest, key=lambda key: list(words).index(word(key)), default=None)


def floats(array: StoredArray) -> Floats:
    """An array of real numbers."""
    if array.dtype.kind not in "biuf":
        raise ClincError(f"'{array.name}' holds {array.dtype}, expected real numbers.")
    return array.dense().astype(float, copy=False)


def seconds_per(arrays: Variables, time: str) -> float | None:
    """The unit that an array of times states, in its name or in an attribute."""
    unit = time_unit_of(leaf(time)) or ""
    for key in (f"{time}/units", f"{time}/unit"):
        if key in arrays and arrays[key].size == 1:
            unit = simplified(str(arrays[key].dense().item()))
    return SECONDS_PER.get(unit)


def stated_interval(arrays: Variables, name: str) -> Seconds | None:
    """From the nearest rate, in Hz, or step; or from the only one, wherever in the file it is."""

    def suits(array: StoredArray) -> bool:
        known = word(array.name) in _RATES or word(array.name) in _INTERVALS
        return known and array.size == 1 and array.dtype.kind in "iuf"

    found = list(nearby(arrays, name, suits))
    found = [key for key in found if parent(key) == parent(found[0])]
    elsewhere = (key for key, array in arrays.items() if suits(array))
    found = found or [key for key in elsewhere if not any(map(str.isdigit, key.split("/")))]
    rates = [key for key in found if word(key) in _RATES]
    intervals = []
    for key in (found := rates or found):  # beside a rate, dt is as likely that of a simulation
        value = number(arrays[key].dense().item(), key, low=1e-12)
        intervals.append(value * _INTERVALS[word(key)] if word(key) in _INTERVALS else 1 / value)
    if intervals and not np.allclose(intervals, intervals[0], rtol=1e-3, atol=0):
        raise ClincError(
            f"{listing(found)} give different rates. State the right one with --sample (sample=), "
            "or for spike times with --time-unit (time_unit=)."
        )
    doubtful = 5 if arrays.kind == "NumPy" else 0.1  # MATLAB users often count in ms
    if found and word(found[0]) == "dt" and intervals[0] >= doubtful:
        note(f"Took '{found[0]}' for {intervals[0]:g} s. If it is in ms, state it with --sample.")
    return Seconds(intervals[0]) if intervals else None


def with_interval(arrays: Variables, name: str, reading: Reading) -> Reading:
    """For rows without times: the file's own interval, unless another was stated."""
    if reading.sample is None:
        return replace(reading, sample=stated_interval(arrays, name))
    try:
        own = stated_interval(arrays, name)
    except ClincError:
        own = None
    if own and not np.isclose(own, reading.interval or 0, rtol=1e-3, atol=0):
        note(f"Took the samples to be {reading.sample} apart, though the file says {own}.")
    return reading
