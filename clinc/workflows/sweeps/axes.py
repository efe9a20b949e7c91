"""The axes of a grid, and the functions that take them by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, suggestion
from clinc._base.units import seconds

MAX_POINTS = 1_000_000
Label: TypeAlias = bool | int | float | str | None


@dataclass(frozen=True)
class Axis:
    """What the table shows for each step along an axis, and what the simulation gets."""

    labels: tuple[Label, ...]
    values: tuple[Any, ...]

    @classmethod
    def of(cls, name: str, given: Any) -> "Axis":
        """From a sequence of plain values, or a mapping from names to any values."""
        if isinstance(given, str | set | frozenset) or not np.iterable(given):
            raise ClincError(f"The axis '{name}' is {given!r}, expected a list of values.")
        if not isinstance(given, Sized):
            raise ClincError(f"The axis '{name}' has no length. Make it a list.")
        require_size(len(given))
        if not len(given):
            raise ClincError(f"The axis '{name}' is empty. Give it a value, or leave it out.")
        keys = tuple(given)  # type: ignore[arg-type]
        if isinstance(given, Mapping):
            axis = cls(tuple(_label(key, name) for key in keys), tuple(given.values()))
        else:
            axis = cls(_as_seconds(keys) or tuple(_label(key, name) for key in keys), keys)
        if len(set(axis.labels)) < len(axis.labels):
            raise ClincError(
                f"The axis '{name}' repeats a value, which would repeat its results. "
                "For fresh noise, add the axis 'seed'."
            )
        return axis

    def __len__(self) -> int:
        return len(self.labels)


def require_size(points: int) -> None:
    """Refuse a grid that is too large."""
    if points > MAX_POINTS:
        raise ClincError(
            f"The grid has {points:,} points; the limit is {MAX_POINTS:,}. "
            "Shorten an axis, or split the sweep."
        )


def axes_taken(
    function: Callable[..., Any], axes: Sequence[str], what: str, skip: int = 0
) -> dict[str, str]:
    """The axis for each parameter of a function after the first `skip`.

    A parameter may have the last part of a dotted name. One with a default needs no axis.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # written in C
        return {}
    if len(parameters) < skip:
        raise ClincError(f"The function for {what} must take a recording.")
    taken: dict[str, str] = {}
    for parameter in parameters[skip:]:
        name = parameter.name
        found = [name] if name in axes else [axis for axis in axes if axis.endswith(f".{name}")]
        if parameter.kind is parameter.VAR_KEYWORD:
            taken |= {axis: axis for axis in axes if axis not in taken.values()}
        elif len(found) == 1:
            taken[name] = found[0]
        elif parameter.default is parameter.empty and parameter.kind != parameter.VAR_POSITIONAL:
            hint = suggestion(name, axes) if axes else "Add it to the grid."
            raise ClincError(f"The function for {what} takes '{name}', which is no axis. {hint}")
    return taken


def _as_seconds(values: tuple[Any, ...]) -> tuple[float, ...] | None:
    """The values in seconds, if all are times and some have a unit."""
    try:
        times = tuple(float(seconds(value, "")) for value in values)
    except ClincError:
        return None
    return times if any(times) or any(str(value).endswith("s") for value in values) else None


def _label(value: Any, name: str) -> Label:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Label):
        return value
    if getattr(value, "shape", None) == ():  # a Brian quantity
        return float(value)
    if isinstance(value, list | tuple):
        return ", ".join(str(_label(item, name)) for item in value)
    raise ClincError(
        f"The axis '{name}' holds {value!r}, which a table cannot show. Give each value a name, "
        "as in {'weak': ..., 'strong': ...}."
    )
