"""A grid of simulations: which points there are, and the protocol of each."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError, listing, suggestion
from clinc._base.units import count
from clinc.circuit import Circuit
from clinc.experiment.devices.devices import Devices, as_devices
from clinc.experiment.interventions import Intervention, injected_nodes
from clinc.experiment.protocol import Protocol, plan
from clinc.experiment.replay import Replay
from clinc.models import as_model
from clinc.workflows.sweeps.axes import Axis, axes_taken, require_size
from clinc.workflows.sweeps.parameters import RUN, Slot, slots_of, with_values

PARTS = ("circuit", "model", "condition")
RESERVED = ("point_seed", "error")
Place: TypeAlias = Mapping[str, int]  # the position on each axis


@dataclass
class Variant:
    """A circuit, a model or interventions, or the error in making it; and the axes that set it."""

    value: Any
    taken: frozenset[str] = frozenset()  # by the function that made it
    slots: dict[Slot, str] = field(default_factory=dict)
    latest: tuple[list[int], Any] | None = None  # neighbouring points often set it alike


@dataclass(frozen=True)
class Entry:
    """One step on the axis of a part: a choice for each place on the axes that it depends on."""

    axes: tuple[str, ...]
    choices: dict[tuple[int, ...], Variant]


class Grid:
    """Points are numbered in the order of the axes, the last changing fastest.

    Functions that make the parts are called here, once for each set of arguments, so that workers
    need neither them nor the files that they read.
    """

    def __init__(
        self,
        parts: Iterable[Any],
        grid: Mapping[str, Any] | None,
        settings: Mapping[str, Any],
        measure: Callable[..., Any],
    ) -> None:
        given = dict(zip(PARTS, parts, strict=True))
        self.settings = dict(settings)
        if (devices := self.settings.pop("devices", None)) is not None:
            given["devices"] = devices  # otherwise no part, so that older sweeps keep their digests
        self.left_out: list[str] = []  # fields of `Protocol` that an older sweep began without
        self.axes = _axes(given, {} if grid is None else grid)
        self.size = math.prod(map(len, self.axes.values()))
        require_size(self.size)
        self.measured = axes_taken(measure, list(self.axes), "the measure", skip=1)
        self.entries = {
            part: [self._entry(part, each) for each in _options(value)]
            for part, value in given.items()
        }
        self._require_replayable()
        self._bind()

    def points_at(self, axis: str, position: int) -> list[int]:
        """The points at one position on an axis."""
        numbers = np.arange(self.size).reshape([len(each) for each in self.axes.values()])
        return list(numbers.take(position, list(self.axes).index(axis)).ravel().tolist())

    def place(self, point: int) -> dict[str, int]:
        """A point's position on each axis."""
        place = {}
        for name, axis in reversed(self.axes.items()):
            point, place[name] = divmod(point, len(axis))
        return place

    def arguments(self, place: Place, taken: Mapping[str, str]) -> dict[str, Any]:
        """What a function gets for the axes that it takes."""
        return {name: self.axes[axis].values[place[axis]] for name, axis in taken.items()}

    def seed(self, place: Place) -> int:
        """As in an experiment file, each condition takes the seed after that of the last."""
        first = (
            self.axes["seed"].values[place["seed"]] if "seed" in place else self.settings["seed"]
        )
        return count(first, "seed", low=0) + place.get("condition", 0)

    def protocol(self, place: Place) -> Protocol:
        """The simulation at one place."""
        circuit, model, given = (self._part(part, place) for part in PARTS)
        run = self.arguments(place, {name: name for name in RUN if name in place})
        if run.keys() & {"duration", "samples"}:
            run = {"duration": None, "samples": None} | run
        given = [self._replay(item, place) if isinstance(item, str) else item for item in given]
        run["seed"] = self.seed(place)
        if "devices" in self.entries:
            run["devices"] = self._part("devices", place) or Devices()
        protocol = plan(circuit, model, given, **self.settings | run)
        unset: dict[str, Any] = dict.fromkeys(self.left_out)
        return replace(protocol, **unset) if unset else protocol

    def choices(self, part: str) -> Iterator[Variant]:
        """Every circuit, model or set of interventions, before the axes set its parameters."""
        return (choice for entry in self.entries[part] for choice in entry.choices.values())

    def _bind(self) -> None:
        """Find what each axis sets, and refuse one that sets nothing."""
        measured = self.measured.values()
        free = [name for name in self.axes if name not in self.entries]
        users: dict[str, dict[str, str]] = {name: {} for name in free}
        known = set(RUN)
        for part in self.entries:
            for choice in self.choices(part):
                slots = list(slots_of(choice.value))
                known.update(slot.field for slot in slots)
                for name in free:
                    if name in choice.taken:
                        users[name].setdefault(part, "")
                    elif role := _claim(choice, name, slots):
                        users[name][part] = role
        for name in free:
            _require_one_meaning(name, users[name])
            if not (users[name] or name in RUN or name in measured) and not self._all_failed():
                hint = suggestion(name.rpartition(".")[2], sorted(known))
                raise ClincError(
                    f"The axis '{name}' changes no point: no circuit, model or intervention here "
                    f"has that parameter, and no function takes it. {hint}"
                )
        if not any(getattr(choice.value, "_timed", True) for choice in self.choices("model")):
            for name in free:
                if name == "dt" or users[name].get("circuit") == "circuit.delay":
                    raise ClincError(
                        f"The axis '{name}' changes no point: the contemporaneous model has no "
                        "time. Use the gaussian model."
                    )

    def _all_failed(self) -> bool:
        """Whether a part could never be made, so that its parameters are unknown."""
        made = (self.choices(part) for part in self.entries)
        return any(all(isinstance(c.value, Exception) for c in choices) for choices in made)

    def _entry(self, part: str, given: Any) -> Entry:
        if not callable(given) or isinstance(given, type):
            return Entry((), {(): Variant(_checked(part, given))})
        taken = axes_taken(given, list(self.axes), f"the {part}")
        axes, choices = tuple(dict.fromkeys(taken.values())), {}
        for key in product(*(range(len(self.axes[name])) for name in axes)):
            try:
                value = given(**self.arguments(dict(zip(axes, key, strict=True)), taken))
                value = _checked(part, value)
            except Exception as error:  # it fails only the points that need this value
                value = error
            choices[key] = Variant(value, frozenset(axes))
        return Entry(axes, choices)

    def _part(self, part: str, place: Place) -> Any:
        entry = self.entries[part][place.get(part, 0)]
        choice = entry.choices[tuple(place[name] for name in entry.axes)]
        if isinstance(choice.value, Exception):
            raise choice.value.with_traceback(None)
        positions = [place[axis] for axis in choice.slots.values()]
        if choice.latest is None or choice.latest[0] != positions:
            settings = {slot: self.axes[a].values[place[a]] for slot, a in choice.slots.items()}
            choice.latest = positions, with_values(choice.value, settings)
        return choice.latest[1]

    def _replay(self, condition: str, place: Place) -> Replay:
        earlier = self.axes["condition"].labels.index(condition)
        source = self.protocol({**place, "condition": earlier})
        if not injected_nodes(source.interventions):
            raise ClincError(f"'{condition}' injects no current to replay. Give it a controller.")
        return Replay._of(source)

    def _require_replayable(self) -> None:
        names = self.axes["condition"].labels if "condition" in self.axes else ()
        for k, entry in enumerate(self.entries["condition"]):
            for choice in entry.choices.values():
                if isinstance(choice.value, Exception):
                    continue
                for item in choice.value:
                    if isinstance(item, str) and item not in names[:k]:
                        raise ClincError(
                            f"No earlier condition '{item}' to replay. Name the conditions, as in "
                            "{'closed': ClosedLoop(...), 'replay': 'closed'}."
                        )


def _axes(parts: Mapping[str, Any], grid: Mapping[str, Any]) -> dict[str, Axis]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise ClincError(f"grid is {grid!r}, expected names and values: {{'weight': [0.2, 0.4]}}.")
    for name in grid:
        if name in parts:
            raise ClincError(
                f"'{name}' cannot stand in the grid. Give a mapping from names to {name}s in place "
                f"of the one {name}."
            )
        if name in RESERVED:
            raise ClincError(f"The table has a column '{name}' of its own. Rename the axis.")
    axes = {}
    for part, given in parts.items():
        if isinstance(given, Mapping):
            labels = Axis.of(part, given).labels
            axes[part] = Axis(labels, labels)
    axes |= {name: Axis.of(name, values) for name, values in grid.items()}
    if "seed" in axes:
        for seed in axes["seed"].values:
            count(seed, "seed", low=0)
    return axes


def _options(given: Any) -> Iterable[Any]:
    return given.values() if isinstance(given, Mapping) else [given]


def _checked(part: str, value: Any) -> Any:
    if part == "model":
        return as_model(value)
    if part == "devices":
        return as_devices(value)
    if part == "circuit":
        if not isinstance(value, Circuit):
            raise ClincError(
                f"circuit is {value!r}, expected a Circuit, a mapping from names to circuits, or a "
                "function that makes one."
            )
        return value
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = tuple(value) if several else (value,)
    for item in items:
        if not isinstance(item, Intervention | str):
            raise ClincError(f"An intervention is OpenLoop, ClosedLoop or Replay, found {item!r}.")
    return items


def _claim(choice: Variant, axis: str, slots: Iterable[Slot]) -> str | None:
    """Give an axis the slots that it names, and return their role."""
    named = [slot for slot in slots if axis in slot.names]
    roles = sorted({slot.role for slot in named})
    if len(roles) > 1:
        raise ClincError(f"The axis '{axis}' is ambiguous. Write {listing(roles, 'or')}.")
    for slot in named:
        if (other := choice.slots.setdefault(slot, axis)) != axis:
            raise ClincError(f"The axes '{other}' and '{axis}' both set {slot.role}. Keep one.")
    return roles[0] if roles else None


def _require_one_meaning(axis: str, users: Mapping[str, str]) -> None:
    """`users` has the role of the axis in each part; an empty one if a function takes it."""
    roles = [role for role in users.values() if role]
    if axis in RUN and roles:
        raise ClincError(
            f"The axis '{axis}' would also set {roles[0]}. Write that, if you mean it."
        )
    if len(roles) > 1:
        raise ClincError(f"The axis '{axis}' is ambiguous. Write {listing(roles, 'or')}.")
    if roles and len(users) > 1 and "." not in axis:
        taker = next(part for part, role in users.items() if not role)
        raise ClincError(
            f"The function for the {taker} takes '{axis}', which also names {roles[0]}. Call the "
            f"axis '{roles[0]}' to set that too, or else give it another name."
        )
