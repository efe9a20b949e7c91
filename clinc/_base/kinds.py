"""What the open kinds share: models, signals and controllers that users subclass."""

from collections.abc import Collection
from dataclasses import fields
from numbers import Integral
from typing import Any

from clinc._base.errors import ClincError
from clinc._base.units import check_fields, number, seconds

OWN_KINDS: dict[tuple[str, str], type] = {}
"""Users' signals, controllers and interventions by that role and name, for reading them back."""


class NoTheoryError(ClincError):
    """A model or controller has no linear form, so it can be simulated but not analysed."""


def require_own_theory(instance: object, theory: Collection[str], laws: Collection[str]) -> None:
    """Refuse a subclass that changes one of its `laws` but inherits its `theory`."""
    for kind in type(instance).__mro__:
        if vars(kind).keys() & theory:
            return
        if changed := sorted(vars(kind).keys() & laws):
            raise NoTheoryError(
                f"There is no theory for {kind.__name__}, which sets its own {changed[0]}. "
                f"Simulate it, or give it the method {next(iter(theory))}."
            )


def register(role: str, kind: type) -> None:
    """Enter a subclass in `OWN_KINDS`, unless it is one of ours."""
    if not kind.__module__.startswith("clinc."):
        OWN_KINDS[role, kind.__name__] = kind


def read_times(instance: Any) -> None:
    """Turn the fields of a frozen dataclass that have a string default into seconds."""
    times = [field.name for field in fields(instance) if isinstance(field.default, str)]
    check_fields(instance, **dict.fromkeys(times, seconds))


def plain_fields(instance: Any, leave_out: Collection[str] = ()) -> dict[str, float]:
    """The fields of a dataclass as numbers, with times in seconds. Whole numbers stay whole."""
    names = [field.name for field in fields(instance) if field.name not in leave_out]
    return {name: _plain(getattr(instance, name), name) for name in names}


def _plain(value: Any, name: str) -> float:
    if isinstance(value, str):
        return float(seconds(value, name))
    return int(value) if isinstance(value, Integral) else number(value, name)
