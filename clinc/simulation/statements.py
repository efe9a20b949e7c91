"""Brian's operations as plain values, each assigned once, from which C++ is written.

Brian parses the equations, checks their units, integrates them and renders each expression. What
it would then paste into a loop is caught here, so that `lanes` can arrange the loops instead.
"""

import ast
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from brian2 import Function

from clinc.simulation.blocks import NOISE
from clinc.simulation.internals import (
    CONDITION,
    ELEMENT,
    REFRACTORY_OPTION,
    SCALAR,
    SPIKES_OPTION,
    Constant,
    CPPCodeGenerator,
    CPPStandaloneCodeObject,
    RuntimeDevice,
    c_data_type,
    get_identifiers,
    make_statements,
    word_substitute,
)


@dataclass(frozen=True)
class Value:
    """A local of an operation: ``array[index]``, a normal draw, or an expression.

    A draw has its keys in `array` and its counter in `expression`.
    """

    name: str
    type: str
    inputs: frozenset[str] = frozenset()
    expression: str = ""
    array: str = ""
    index: str = ""

    @property
    def is_draw(self) -> bool:
        return bool(self.array and self.expression)


@dataclass(frozen=True)
class Write:
    """``array[index] = value``, once all values of an element are known."""

    array: str
    index: str
    value: str


@dataclass(frozen=True)
class Operation:
    """What Brian does to each element of a group, or to each that spiked, on one step."""

    name: str
    kind: str  # stateupdate, threshold or reset, as Brian names its templates
    size: int
    values: tuple[Value, ...]
    stores: tuple[Write, ...]
    support: tuple[str, ...]  # definitions of the functions that it calls
    spikes: str = ""  # the array that a threshold fills and a reset reads
    condition: str = ""

    @property
    def arrays(self) -> set[str]:
        """All that it reads or writes."""
        loaded, stored = (v.array for v in self.values), (s.array for s in self.stores)
        return {*loaded, *stored, self.spikes} - {""}

    def before_run(self) -> None:
        """Brian calls this on every code object."""


class CapturingDevice(RuntimeDevice):
    """Holds arrays as Brian's runtime does, and turns code into an `Operation`, never to run it."""

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: Any = None) -> Any:
        return CPPStandaloneCodeObject  # whose functions are implemented in C++

    def code_object(
        self,
        owner: Any,
        name: str,
        abstract_code: dict[None, str],
        variables: dict[str, Any],
        template_name: str,
        variable_indices: dict[str, str],
        template_kwds: dict[str, Any] | None = None,
        override_conditional_write: Any = None,
        **_: Any,
    ) -> Operation:
        generator = CPPCodeGenerator(
            *(variables, variable_indices, owner, set(), CPPStandaloneCodeObject),
            *(name, template_name, override_conditional_write),
            allows_scalar_write=True,
        )
        scalar, vector = make_statements(abstract_code[None], variables, np.float64)
        body = _Body(generator, self)
        body.translate([*scalar, *vector])
        options = template_kwds or {}
        if options.get(REFRACTORY_OPTION):
            body.store("not_refractory", "false")
            body.store("lastspike", body.current("t"))
        condition = body.current(CONDITION) if template_name == "threshold" else ""
        spikes = options.get(SPIKES_OPTION)
        return Operation(
            name.rstrip("*").removesuffix("_codeobject"),
            template_name,
            len(owner),
            _needed(body.values, body.stores, condition),
            tuple(body.stores),
            _support(variables, owner),
            "" if spikes is None else self.get_array_name(spikes),
            condition,
        )


class _Body:
    """Gives every assignment a new name, so that its value can be computed in any order."""

    def __init__(self, generator: Any, device: CapturingDevice) -> None:
        self.generator, self.device = generator, device
        self.variables, self.indices = generator.variables, generator.variable_indices
        self.names: dict[str, str] = {}
        self.values: list[Value] = []
        self.stores: list[Write] = []

    def translate(self, statements: list[Any]) -> None:
        read, written, indices, conditions = self.generator.arrays_helper(statements)
        for name in [*sorted(indices), *sorted(read)]:
            self.current(name)
        for statement in statements:
            name, expression = statement.var, statement.expr
            if statement.inplace:
                expression = f"{name} {statement.op[:-1]} ({expression})"
            dtype = self.variables[name].dtype if name in written else statement.dtype
            keys, expression = self._split_draw(expression)
            code, inputs = self._rendered(expression)
            if name in conditions:
                allowed, old = self.current(conditions[name]), self.current(name)
                code, inputs = f"{allowed} ? ({code}) : {old}", inputs | {allowed, old}
            self._define(name, dtype, inputs, code, array=keys)
        for name in sorted(written):
            self.store(name, self.names[name])

    def current(self, name: str) -> str:
        """The local that holds a variable now; it is loaded on first use."""
        if name not in self.names:
            variable = self.variables[name]
            if isinstance(variable, Constant):
                self._define(name, variable.dtype, frozenset(), _literal(variable.value))
            else:
                index = self._index(name)
                inputs = frozenset({index} - {ELEMENT, SCALAR})
                self._define(name, variable.dtype, inputs, array=self._array(name), index=index)
        return self.names[name]

    def store(self, name: str, value: str) -> None:
        self.stores.append(Write(self._array(name), self._index(name), value))

    def _split_draw(self, expression: str) -> tuple[str, str]:
        """The keys and counter of a draw that can be made in bulk, else no keys and all of it."""
        match ast.parse(expression.strip(), mode="eval").body:
            case ast.Call(ast.Name("keyed_normal"), [ast.Name(key), counter]) if key in getattr(
                self.generator.owner, "by_trial", ()
            ):
                return self._array(key), ast.unparse(counter)
        return "", expression

    def _rendered(self, expression: str) -> tuple[str, frozenset[str]]:
        used = {
            name: self.current(name)
            for name in sorted(get_identifiers(expression) - {"True", "False"})
            if not isinstance(self.variables.get(name), Function)
        }
        code = self.generator.translate_expression(word_substitute(expression, used))
        # Nothing here has side effects, and a short circuit is a branch, which stops vectorising.
        return code.replace("&&", "&").replace("||", "|"), frozenset(used.values())

    def _define(
        self, name: str, dtype: Any, inputs: frozenset[str], expression: str = "", **source: str
    ) -> None:
        self.names[name] = local = f"_{len(self.values)}_{name.lstrip('_')}"
        kind = "bool" if np.dtype(dtype) == bool else c_data_type(dtype)
        self.values.append(Value(local, kind, inputs, expression, **source))

    def _array(self, name: str) -> str:
        return str(self.device.get_array_name(self.variables[name]))

    def _index(self, name: str) -> str:
        index = SCALAR if self.variables[name].scalar else self.indices[name]
        return index if index in (ELEMENT, SCALAR) else self.current(index)


def _needed(values: list[Value], stores: list[Write], condition: str) -> tuple[Value, ...]:
    needed = {condition, *(name for store in stores for name in (store.index, store.value))}
    for value in reversed(values):
        if value.name in needed:
            needed |= value.inputs
    return tuple(value for value in values if value.name in needed)


def _literal(value: Any) -> str:
    plain = np.asarray(value).item()
    if isinstance(plain, float) and math.isinf(plain):
        return "INFINITY" if plain > 0 else "-INFINITY"
    return repr(plain).lower()


def _support(variables: dict[str, Any], owner: Any) -> tuple[str, ...]:
    definitions = []
    for name, function in sorted(variables.items()):
        if not isinstance(function, Function) or name in NOISE:
            continue
        code = function.implementations[CPPStandaloneCodeObject].get_code(owner)
        definitions += [code] if isinstance(code, str) else [*(code or {}).values()]
    return tuple(definitions)
