"""Digests that tell whether a sweep is the one that a folder holds.

A function is read as instructions. Its source text would not show the helpers and variables that
it uses, and its pickle changes with a comment, a notebook's cell and the process. Since
instructions differ between versions of Python, a second digest has its syntax in their place.
"""

import dis
import hashlib
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from enum import Enum
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.errors import ClincError
from clinc.circuit import Circuit
from clinc.experiment.stored import to_json
from clinc.recording import Recording
from clinc.workflows.sweeps.parcels import is_users, is_users_file
from clinc.workflows.sweeps.syntax import NoSourceError, syntax_of

_DEEPEST = 200


class _Reach(Enum):
    DIRECT, FURTHER, PORTABLE = range(3)


def fingerprint(value: Any) -> str:
    """A digest of a value. That of a function covers its code and what the code refers to.

    Comments, layout and docstrings do not count. Installed libraries count by name only.
    A second part follows if the value reaches further code of the user's: through a package, an
    import inside a function, or an operator. A folder need not hold that part.
    """
    direct, whole = _digest(value, _Reach.DIRECT), _digest(value, _Reach.FURTHER)
    return direct if whole == direct else f"{direct}+{whole}"


def portable_fingerprint(value: Any) -> str | None:
    """A digest that is the same under any version of Python; None if some source is missing."""
    try:
        return _digest(value, _Reach.PORTABLE)
    except NoSourceError:
        return None


def matches(stored: str | None, digest: str | None) -> bool:
    """Whether a folder's digest, which may lack the second part, is this one."""
    return stored in (digest, digest and digest.partition("+")[0])


def _digest(value: Any, reach: _Reach) -> str:
    digest = hashlib.sha256()
    for token in _tokens(value, (), reach):
        digest.update(token.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()[:32]


def _tokens(value: Any, within: tuple[int, ...], reach: _Reach) -> Iterator[str]:
    if len(within) > _DEEPEST:
        raise ClincError(
            "A function of this sweep uses an object too intricate to tell whether it has changed. "
            "Give it only the numbers that it needs, or do without a folder."
        )
    if id(value) in within:
        yield "cycle"
    elif isinstance(value, float):
        yield repr(float(value))
    elif value is None or isinstance(value, bool | int | complex | str | bytes | Path):
        yield repr(value)
    elif isinstance(value, np.generic):
        yield repr(value.item())
    elif isinstance(value, set | frozenset):
        yield from sorted(_digest(member, reach) for member in value)
    else:
        yield "("
        for part in _parts(value, reach):
            yield from _tokens(part, (*within, id(value)), reach)
        yield ")"


def _parts(value: Any, reach: _Reach) -> list[Any]:
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return list(value.items())
        case Circuit():
            return [to_json(value)]
        case np.ndarray() if value.dtype != object:
            data = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
            return [value.dtype.str, value.shape, data, str(getattr(value, "dim", ""))]
        case pd.DataFrame() | pd.Series():
            return [[axis.tolist() for axis in value.axes], value.to_numpy()]
        case Recording():
            arrays = {name: each.values for name, each in value.dataset.variables.items()}
            return [arrays, value.dataset.attrs]
        case BaseException():
            return [type(value).__name__]
        case ModuleType():
            return [value.__name__]
        case CodeType():
            return _code(value)
        case FunctionType() if is_users(value.__module__):
            return _function(value, reach)
        case type() if is_users(value.__module__):
            members = {n: each for n, each in vars(value).items() if _is_behaviour(n)}
            if reach is not _Reach.DIRECT:
                members |= _written_methods(value)
            return [value.__name__, value.__bases__, members]
        case type() | FunctionType():
            return [value.__qualname__]
    return _state(value)


def _state(value: Any) -> list[Any]:
    if is_dataclass(value):
        # Leaving out what is None lets later versions add options without changing a digest.
        members = {field.name: getattr(value, field.name) for field in fields(value)}
        return [type(value), {name: each for name, each in members.items() if each is not None}]
    for wrapped in ("__wrapped__", "fget"):  # caches, compiled functions and properties
        if hasattr(type(value), wrapped) or wrapped in getattr(value, "__dict__", ()):
            return [getattr(value, wrapped)]
    if hasattr(value, "__func__"):
        return [value.__func__, getattr(value, "__self__", None)]
    try:
        recipe = value.__reduce_ex__(4)  # how it would be copied
    except Exception:
        return [type(value)]
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _function(function: FunctionType, reach: _Reach) -> list[Any]:
    code: Any = function.__code__
    if reach is _Reach.PORTABLE:
        if code.co_qualname.startswith("__create_fn__"):  # by `dataclass`, from what we read anyway
            return []
        code = syntax_of(code, function.__globals__)
    steps = list(_all_steps(function.__code__))
    loaded = sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})
    used = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            used[name] = cell.cell_contents
    names = sorted({step.argval for step in steps if step.opcode in dis.hasname})

    def members(module: ModuleType) -> dict[str, Any]:
        return {name: vars(module)[name] for name in names if name in vars(module)}

    direct = {name: each for name, each in used.items() if isinstance(each, ModuleType)}
    used |= {name: members(each) for name, each in direct.items() if is_users(each.__name__)}
    if reach is not _Reach.DIRECT:
        modules = [*direct.values(), *_imported(function, steps)]
        for module in modules:  # which grows by the modules that are found within
            inner = [each for each in members(module).values() if isinstance(each, ModuleType)]
            modules += [each for each in inner if each not in modules]
            if module not in direct.values() and is_users(module.__name__):
                used[f"module {module.__name__}"] = members(module)
    return [code, function.__defaults__, function.__kwdefaults__, used]


def _imported(function: FunctionType, steps: list[dis.Instruction]) -> Iterator[ModuleType]:
    """The user's modules that a function imports when it runs. Installed ones stay unloaded."""
    for k, step in enumerate(steps):
        if step.opname != "IMPORT_NAME":
            continue
        level, wanted = steps[k - 2].argval, steps[k - 1].argval
        with suppress(Exception):  # the function will fail in the same way, and say why
            spec = None if level else find_spec(step.argval.partition(".")[0])
            if level or (spec and (spec.origin is None or is_users_file(spec.origin))):
                yield __import__(step.argval, function.__globals__, None, wanted, level)


def _code(code: CodeType) -> list[Any]:
    """The instructions, without what a docstring or the breaks between lines would change."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return code.co_consts[step.arg or 0]
        return bisect_left(offsets, step.argval) if step.opcode in dis.hasjrel else step.argval

    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [parameters, *((step.opname, operand(step)) for step in steps)]


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [s for s in dis.get_instructions(code) if s.opname not in ("NOP", "EXTENDED_ARG")]


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from _steps(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _all_steps(inner)


def _written_methods(kind: type) -> dict[str, FunctionType]:
    """Operators among them, but not those that a decorator such as `dataclass` adds."""
    return {
        name: each
        for name, each in vars(kind).items()
        if isinstance(each, FunctionType)
        and each.__code__.co_qualname.startswith(kind.__qualname__)
    }


def _is_behaviour(name: str) -> bool:
    return name in ("__call__", "__init__", "__post_init__") or not name.startswith(("__", "_abc"))
