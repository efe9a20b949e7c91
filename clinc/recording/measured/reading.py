"""What a user may state about data that do not say it themselves."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

from clinc._base.errors import ClincError, listing, suggestion
from clinc._base.units import Seconds, Time, check_fields, duration_of, number

Layout: TypeAlias = Literal["wide", "long", "spikes"]
Missing: TypeAlias = Literal["refuse", "keep", "interpolate"]

MISSING_REMEDY = "To allow missing samples, use --missing keep or interpolate (missing='keep')."
TIME_UNIT_REMEDY = "State it with --time-unit (time_unit=): s, ms, or a clock's rate, as in 30kHz."
SECONDS_PER = {
    spelling: factor
    for spellings, factor in {
        "s sec secs second seconds": 1.0,
        "ms msec millisecond milliseconds": 1e-3,
        "us μs usec microsecond microseconds": 1e-6,
        "ns nanoseconds": 1e-9,
        "min mins minute minutes": 60.0,
        "h hr hour hours": 3600.0,
    }.items()
    for spelling in spellings.split()
}
_RATE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(k?)hz\s*", re.I)
_AXES = {
    spelling + plural: axis
    for axis, spellings in {
        "trial": "trial sweep repetition",
        "time": "time sample frame",
        "node": "node cell neuron unit channel roi",
    }.items()
    for spelling in spellings.split()
    for plural in ("", "s")
}
# The options that only some data can obey: the flag of each, and what it is for.
_PURPOSES = {
    "layout": ("--layout", "tables and arrays that could have that layout"),
    "sheet": ("--sheet", "workbooks"),
    "series": ("--series", "files that hold several arrays or signals"),
    "time_unit": ("--time-unit", "times that state no unit; the interval of rows is --sample"),
    "axes": ("--axes", "a matrix of activity, or a table of numbers alone"),
    "node_columns": ("--node-column", "tables with a row for each spike, or each node's sample"),
    "quality": ("--quality", "units or cells that have labels, such as good and noise"),
    "neuropil": ("--neuropil", "fluorescence that comes with that of its neuropil"),
    "by_trial": ("--by-trial", "NWB files with a table of trials, and pynapple's intervals"),
    "stimulus": ("--stimulus-column", "a column or series beside the activity"),
    "target": ("--target-column", "a column or series beside the activity"),
}


@dataclass(frozen=True)
class Reading:
    """The options of `read_recording`, checked.

    `site` is the one node that was stimulated, to which columns named just `stimulus` and `target`
    then belong. `events` names the part of a file that holds its stimuli.

    A reader calls `take` for each option that it obeys, and `require_obeyed` refuses the others.
    """

    layout: Layout | None = None
    sample: Time | None = None
    time_unit: Time | None = None
    missing: Missing = "refuse"
    stimulus: Mapping[str, str] | None = None
    target: Mapping[str, str] | None = None
    site: str | None = None
    sheet: str | None = None
    series: str | None = None
    axes: str | Sequence[str] | None = None
    node_columns: str | Sequence[str] | None = None
    quality: str | Sequence[str] | None = None
    neuropil: float | None = None
    by_trial: bool = False
    events: str | None = None
    taken: set[str] = field(default_factory=set, compare=False)  # copies share it

    def __post_init__(self) -> None:
        check_fields(self, sample=_interval, time_unit=_tick, stimulus=_by_node, target=_by_node)
        check_fields(self, axes=_axes, node_columns=_columns, quality=_words, neuropil=_share)
        for name, choices in (("layout", get_args(Layout)), ("missing", get_args(Missing))):
            value = getattr(self, name)
            if value not in choices and (name, value) != ("layout", None):
                raise ClincError(f"{name} is '{value}'. {suggestion(str(value), choices)}")

    @property
    def interval(self) -> float | None:
        """`sample`, in seconds."""
        return None if self.sample is None else float(self.sample)

    def take(self, option: str) -> Any:
        """The value of an option that the caller will obey."""
        self.taken.add(option)
        return getattr(self, option)

    def confirm(self, layout: Layout) -> None:
        """Say which layout the data have, which may be the one that was stated."""
        if self.layout == layout:
            self.take("layout")

    def tick(self, known: float | None = None) -> float | None:
        """The seconds in a unit of time: that which is `known` from the data, or `time_unit`."""
        stated = None if self.time_unit is None else float(self.time_unit)
        if stated and (known is None or abs(stated / known - 1) < 1e-9):
            self.take("time_unit")
        return known or stated

    def unheeded(self) -> set[str]:
        """The options that were given, and that nothing took."""
        values = {name: getattr(self, name) for name in _PURPOSES.keys() - self.taken}
        return {name for name, v in values.items() if v not in (None, {}) and v is not False}


def require_obeyed(unheeded: Iterable[str]) -> None:
    """Refuse options that would change nothing."""
    if name := min(unheeded, default=None):
        flag, purpose = _PURPOSES[name]
        raise ClincError(
            f"{flag} ({name}=) does not apply here. Leave it out: it is for {purpose}."
        )


def _interval(value: Time, name: str) -> float:
    """A time, or the period of a rate such as '30Hz'."""
    if isinstance(value, Seconds) and 0 < value < float("inf"):
        return value
    if isinstance(value, str) and (rate := _RATE.fullmatch(value)) and float(rate[1]):
        return Seconds(1 / number(float(rate[1]) * (1000 if rate[2] else 1), name, 1e-12))
    return duration_of(value, name)


def _tick(value: Time, name: str) -> float:
    if isinstance(value, str) and value.strip().casefold() in SECONDS_PER:
        return Seconds(SECONDS_PER[value.strip().casefold()])
    try:
        return _interval(value, name)
    except ClincError:
        raise ClincError(
            f"{name} is {value!r}, expected s, ms, us, min, h, a time, or a rate such as 30kHz."
        ) from None


def _words(value: Any, name: str) -> tuple[str, ...]:
    """From 'good,mua', or from a list."""
    items = value.split(",") if isinstance(value, str) else _columns(value, name)
    return tuple(item.strip().casefold() for item in items)


def _columns(value: Any, name: str) -> tuple[str, ...]:
    if not isinstance(value, Iterable) or not value:
        raise ClincError(f"{name} is {value!r}, expected a name or a list of names.")
    return (value,) if isinstance(value, str) else tuple(map(str, value))


def _axes(value: Any, name: str) -> tuple[str, ...]:
    words = _words(value, name)
    axes = tuple(_AXES.get(word, "") for word in words)
    if "" in axes or "time" not in axes or len(set(axes)) < len(axes):
        raise ClincError(
            f"{name} has {listing(words)}, expected 'time' and any of 'node' and 'trial', once "
            "each, as in 'node,time,trial'."
        )
    return axes


def _share(value: Any, name: str) -> float:
    return number(value, name, 0, 2)


def _by_node(value: Mapping[str, str], name: str) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ClincError(f"{name} is {value!r}, expected a column for each node: {{'B': 'laser'}}.")
    return {str(node): str(column) for node, column in value.items()}
