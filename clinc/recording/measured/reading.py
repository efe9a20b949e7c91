"""What a user may state about data that do not say it themselves."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from clinc._base.errors import ClincError, suggestion
from clinc._base.units import Time, check_fields, duration_of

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


@dataclass(frozen=True)
class Reading:
    """The options of `read_recording`, checked.

    `site` is the one node that was stimulated, to which columns named just `stimulus` and `target`
    then belong.
    """

    layout: Layout | None = None
    sample: Time | None = None
    time_unit: Time | None = None
    missing: Missing = "refuse"
    stimulus: Mapping[str, str] | None = None
    target: Mapping[str, str] | None = None
    site: str | None = None

    def __post_init__(self) -> None:
        check_fields(self, sample=_interval, time_unit=_tick, stimulus=_by_node, target=_by_node)
        for name, choices in (("layout", get_args(Layout)), ("missing", get_args(Missing))):
            value = getattr(self, name)
            if value not in choices and (name, value) != ("layout", None):
                raise ClincError(f"{name} is '{value}'. {suggestion(str(value), choices)}")

    @property
    def interval(self) -> float | None:
        """`sample`, in seconds."""
        return None if self.sample is None else float(self.sample)

    @property
    def tick(self) -> float | None:
        """`time_unit`, in seconds."""
        return None if self.time_unit is None else float(self.time_unit)


def _interval(value: Time, name: str) -> float:
    """A time, or the period of a rate such as '30Hz'."""
    if isinstance(value, str) and (rate := _RATE.fullmatch(value)) and float(rate[1]):
        return 1 / (float(rate[1]) * (1000 if rate[2] else 1))
    return duration_of(value, name)


def _tick(value: Time, name: str) -> float:
    if isinstance(value, str) and value.strip().casefold() in SECONDS_PER:
        return SECONDS_PER[value.strip().casefold()]
    try:
        return _interval(value, name)
    except ClincError:
        raise ClincError(
            f"{name} is {value!r}, expected s, ms, us, min, h, a time, or a rate such as 30kHz."
        ) from None


def _by_node(value: Mapping[str, str], name: str) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise ClincError(f"{name} is {value!r}, expected a column for each node: {{'B': 'laser'}}.")
    return {str(node): str(column) for node, column in value.items()}
