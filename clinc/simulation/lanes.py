"""C++ for operations that run several trials at once, one in each lane of a vector register.

Trials share their wiring and parameters. So an array is stored once if it is the same in every
trial, and as ``[element][lane]`` if it varies. Each value is computed in the outermost loop that
can know it, which leaves the innermost with plain arithmetic on adjacent numbers. Where trials run
one by one, that loop is over the neurons of a node.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

from clinc.simulation.internals import ELEMENT, SCALAR
from clinc.simulation.statements import Operation, Value, Write


class Level(IntEnum):
    """The loops of an operation, from the outermost."""

    STEP, NODE, ELEMENT, LANE = range(4)


@dataclass(frozen=True)
class Storage:
    """How a program keeps its arrays.

    Attributes
    ----------
    varying : set of str
        Those that have lanes; none if trials run one by one.
    own : set of str
        Those of which each thread has a copy, in its state `s`. The others never change.
    node_ends : mapping
        For each array that is equal among a node's neurons, the array that says where nodes end.
    """

    varying: set[str]
    own: set[str] = field(default_factory=set)
    node_ends: Mapping[str, str] = field(default_factory=dict)

    def levels(self, operation: Operation) -> dict[str, Level]:
        """The loop in which each value and index of an operation is known."""
        levels = {SCALAR: Level.STEP, ELEMENT: Level.ELEMENT}
        for value in operation.values:
            if value.array in self.varying:
                least = Level.LANE
            elif value.array in self.node_ends and value.index == ELEMENT:
                least = Level.NODE
            else:
                least = Level.ELEMENT if value.is_draw else levels.get(value.index, Level.STEP)
            levels[value.name] = max([least, *(levels[name] for name in value.inputs)])
        return levels

    def named(self, array: str) -> str:
        return f"s.{array}" if array in self.own else array

    def at(self, array: str, index: str) -> str:
        place = f"int64_t({index})*LANES + _lane" if array in self.varying else index
        return f"{self.named(array)}[{place}]"


def varying_arrays(operations: Sequence[Operation], seeds: Iterable[str]) -> set[str]:
    """The arrays `seeds`, and all into which their values flow."""
    varying, known = set(seeds), -1
    while known < len(varying):
        known = len(varying)
        for operation in operations:
            levels = Storage(varying).levels(operation)
            for store in operation.stores:
                if Level.LANE in (levels[store.index], levels.get(store.value)):
                    varying.add(store.array)
    return varying


class Function:
    """One operation as a C++ function.

    Attributes
    ----------
    source : str
    scratch : list of (type, name, size)
        Arrays that it needs in the state, zero at the start of a trial.
    """

    def __init__(self, operation: Operation, storage: Storage) -> None:
        self.operation, self.storage = operation, storage
        self.levels = storage.levels(operation)
        self.scratch: list[tuple[str, str, str]] = []
        self.code: dict[Level, list[str]] = {level: [] for level in Level}
        for value in operation.values:
            definition = f"const {value.type} {value.name} = {self._right_side(value)};"
            self.code[self.levels[value.name]].append(definition)
        loops = {"stateupdate": self._update, "reset": self._reset, "threshold": self._threshold}
        body = [*self.code[Level.STEP], *self._stores(Level.STEP), *loops[operation.kind]()]
        self.source = "\n".join(_block(f"static inline void {operation.name}(State &s)", body))

    def _update(self) -> Iterator[str]:
        written = {store.array for store in self.operation.stores}
        accesses: list[Value | Write] = [*self.operation.values, *self.operation.stores]
        independent = all(each.index == ELEMENT for each in accesses if each.array in written)
        return self._for_all(self._element(), independent and not self.storage.varying)

    def _reset(self) -> Iterator[str]:
        return self._for_spikes([*self.code[Level.NODE], *self._element()])

    def _threshold(self) -> Iterator[str]:
        """Compare all neurons without a branch, and then search for the few that fired."""
        operation = self.operation
        fired = self._scratch("int32_t", "fired", f"clinc::whole_blocks({operation.size})")
        marks = [*self.code[Level.ELEMENT], f"{fired}[_idx] = {operation.condition};"]
        yield from self._for_all(marks, independent=True)
        yield f"clinc::list_spikes({fired}, {operation.size}, s.{operation.spikes});"
        if operation.stores:
            yield from self._for_spikes(self._stores(Level.ELEMENT))

    def _for_all(self, body: Iterable[str], independent: bool) -> Iterator[str]:
        size, hint = self.operation.size, ["CLINC_INDEPENDENT"] * independent
        if not self.code[Level.NODE]:
            return iter([*hint, *_block(f"for (int64_t _idx = 0; _idx < {size}; _idx++)", body)])
        node_ends = self.storage.node_ends
        ends = next(node_ends[v.array] for v in self.operation.values if v.array in node_ends)
        node = [f"const int64_t _end = {ends}[_idx];", *self.code[Level.NODE], *hint]
        neurons = _block("for (; _idx < _end; _idx++)", body)
        return _block(f"for (int64_t _idx = 0; _idx < {size};)", [*node, *neurons])

    def _for_spikes(self, body: Iterable[str]) -> Iterator[str]:
        spikes = f"s.{self.operation.spikes}"
        head = f"for (int32_t k = 0; k < {spikes}[{self.operation.size}]; k++)"
        return _block(head, [f"const int64_t _idx = {spikes}[k];", *body])

    def _element(self) -> Iterator[str]:
        yield from self.code[Level.ELEMENT]
        if in_lanes := [*self.code[Level.LANE], *self._stores(Level.LANE)]:
            yield "CLINC_INDEPENDENT"
            yield from _block("for (int _lane = 0; _lane < LANES; _lane++)", in_lanes)
        yield from self._stores(Level.ELEMENT)

    def _stores(self, level: Level) -> Iterator[str]:
        for store in self.operation.stores:
            place = Level.STEP if store.index == SCALAR else Level.ELEMENT
            if level == (Level.LANE if store.array in self.storage.varying else place):
                yield f"{self.storage.at(store.array, store.index)} = {store.value};"

    def _right_side(self, value: Value) -> str:
        if value.is_draw:
            return self._draw(value)
        return value.expression or self.storage.at(value.array, value.index)

    def _draw(self, value: Value) -> str:
        """Draw many at a time: for the whole group, or for an element whose counter has moved."""
        counter, keys = value.expression, self.storage.named(value.array)
        level = max((self.levels[name] for name in value.inputs), default=Level.STEP)
        if level == Level.LANE:
            return f"keyed_normal({self.storage.at(value.array, ELEMENT)}, {counter})"
        count = f"{self.operation.size}*LANES"
        draws = self._destination(value, level) or self._scratch("double", value.name, count)
        if level == Level.STEP:
            self.code[level].append(f"clinc::normals({draws}, {keys}, {counter}, {count});")
        else:
            drawn = self._scratch("int64_t", f"{value.name}_for", str(self.operation.size))
            arguments = f"{draws} + _idx*LANES, {keys} + _idx*LANES, {counter}, {drawn}[_idx]"
            self.code[Level.ELEMENT].append(f"clinc::renew_normals<LANES>({arguments});")
        return f"{draws}[int64_t(_idx)*LANES + _lane]" if self.storage.varying else f"{draws}[_idx]"

    def _destination(self, value: Value, level: Level) -> str:
        """The variable that a whole group's draws are for, if they can go straight there."""
        loaded = {each.array for each in self.operation.values}
        for store in self.operation.stores:
            direct = store.value == value.name and store.index == ELEMENT
            if direct and level == Level.STEP and store.array not in loaded:
                return self.storage.named(store.array)
        return ""

    def _scratch(self, kind: str, role: str, size: str) -> str:
        name = f"{self.operation.name}_{role.lstrip('_')}"
        self.scratch.append((kind, name, size))
        return f"s.{name}"


def _block(head: str, body: Iterable[str]) -> Iterator[str]:
    yield head + " {"
    yield from (f"    {line}" for line in body)
    yield "}"
