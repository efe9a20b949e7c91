"""A function's syntax tree as text, which is the same under every version of Python."""

import ast
import dis
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
_IDLE = ("annotation", "returns", "decorator_list", "type_comment", "type_params", "kind", "ctx")


class NoSourceError(Exception):
    """The text of a function is not at hand, or has been edited since it was loaded."""


def syntax_of(code: CodeType, namespace: dict[str, Any]) -> str:
    """What was written for `code`, without comments, layout, docstrings and annotations."""
    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename, namespace)))
        compiled = compile(tree, code.co_filename, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        raise NoSourceError from None
    # Several lambdas may start on one line, so say which of them this is.
    place = code.co_name, code.co_firstlineno
    rivals = [_operands(c) for c in _codes(compiled) if (c.co_name, c.co_firstlineno) == place]
    written = [
        node for node in ast.walk(tree) if isinstance(node, _FUNCTIONS) and _place(node) == place
    ]
    if not written or _operands(code) not in rivals:
        raise NoSourceError
    return repr([rivals.index(_operands(code)), *map(_plain, written)])


def _place(node: Any) -> tuple[str, int]:
    first = [*getattr(node, "decorator_list", ()), node][0]
    return getattr(node, "name", "<lambda>"), first.lineno


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _operands(code: CodeType) -> list[Any]:
    """Not the instructions, some of which depend on what else a notebook's cell held."""
    steps = (step for each in _codes(code) for step in dis.get_instructions(each))
    return [
        (type(step.argval), step.argval)
        for step in steps
        if step.opcode not in dis.hasjrel
        and step.opname != "EXTENDED_ARG"
        and not isinstance(step.argval, CodeType | None)
    ]


def _plain(node: Any) -> Any:
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_remark(item)]
    if isinstance(node, ast.JoinedStr):  # some versions put empty strings between its parts
        return ["f", *(_plain(part) for part in node.values if getattr(part, "value", None) != "")]
    if not isinstance(node, ast.AST):
        return node
    members = {name: value for name, value in ast.iter_fields(node) if name not in _IDLE}
    kept = {name: _plain(value) for name, value in members.items() if value not in (None, [])}
    return [type(node).__name__, kept]


def _is_remark(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
