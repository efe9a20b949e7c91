"""The statements of a signal or controller, checked, and renamed to stay clear of the rig's."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from brian2 import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS

from clinc._base.errors import ClincError, suggestion
from clinc.simulation.blocks import NOISE

# Brian's own random numbers ignore our seed.
_BUILT_IN = {*DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, *NOISE} - {"rand", "randn", "poisson"}


@dataclass(frozen=True)
class Statements:
    """Code in which its own names start with `prefix`.

    It uses these `variables` and `given` names, and changes the variables in `state`.
    """

    code: str
    prefix: str
    variables: list[str]
    given: set[str]
    state: list[str]

    def only_when(self, switch: str) -> str:
        """The code, with its changes of state undone where `switch` is 0. Nothing branches."""
        names = [self.prefix + name for name in self.state]
        before = "".join(f"kept_{name} = (1 - {switch})*{name}\n" for name in names)
        after = "".join(f"{name} = {switch}*{name} + kept_{name}\n" for name in names)
        return before + self.code + after


def checked_statements(
    owner: Any,
    variables: Mapping[str, float],
    prefix: str,
    given: Mapping[str, str],
    result: str,
    code: str | None = None,
) -> Statements:
    """`code`, by default the owner's, which must set `result`.

    `given` maps what it may read to the rig's names.
    """

    def refuse(problem: str) -> NoReturn:
        raise ClincError(f"The code of {type(owner).__name__} {problem}")

    written = owner.code if code is None else code
    lines = [line for text in written.splitlines() if (line := text.partition("#")[0].strip())]
    read: set[str] = set()
    assigned: set[str] = set()
    for line in lines:
        if (parts := _assignment(line)) is None:
            refuse(f"has the line '{line}', expected one such as 'x = 2*y' or 'x += y'.")
        name, needed = parts
        known = {*variables, *given, *assigned}
        if unknown := sorted(needed - known - _BUILT_IN):
            hint = suggestion(unknown[0], sorted(known))
            refuse(f"uses '{unknown[0]}', which is none of its variables. {hint}")
        if name in given and name not in variables:
            refuse(f"changes '{name}', which it may only read. Choose another name.")
        read |= needed
        assigned.add(name)
    if result not in assigned or result in variables:
        refuse(f"must set '{result}', which cannot be one of its variables.")
    own = {*variables, *assigned}
    renamed = {**given, **{name: prefix + name for name in own}}
    code = re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), "\n".join([*lines, ""]))
    code = with_real_clip(code) if any(type(v) is int for v in variables.values()) else code
    used = [name for name in variables if name in read | assigned]
    state = [name for name in used if name in assigned]
    return Statements(code, prefix, used, (read & given.keys()) - own, state)


def with_real_clip(code: str) -> str:
    """In C++, Brian's `clip` of an integer is an integer, whatever the limits."""
    return re.sub(r"\bclip\s*\(", "clip(1.0*", code)


def _assignment(line: str) -> tuple[str, set[str]] | None:
    """The name that a line sets, and those that it reads."""
    try:
        statements = ast.parse(line).body
    except SyntaxError:
        return None
    match statements:
        case [ast.Assign([ast.Name(name)], value)]:
            return name, _names(value)
        case [ast.AugAssign(ast.Name(name), _, value)]:
            return name, _names(value) | {name}
    return None


def _names(expression: ast.expr) -> set[str]:
    return {node.id for node in ast.walk(expression) if isinstance(node, ast.Name)}
