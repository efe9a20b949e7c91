"""Second names for arguments that were released under another name than the package uses."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from clinc._base.errors import ClincError

_Result = TypeVar("_Result")


def also_named(**released: str) -> Callable[[Callable[..., _Result]], Callable[..., _Result]]:
    """Let a function take each keyword in place of the released parameter that it names.

    With ``@also_named(pre="source")``, ``f(pre="A")`` is ``f(source="A")``.
    """

    def decorate(function: Callable[..., _Result]) -> Callable[..., _Result]:
        signature = inspect.signature(function)
        own = signature.parameters

        @functools.wraps(function)
        def renaming(*arguments: Any, **keywords: Any) -> _Result:
            by_position = list(own)[: len(arguments)]
            for name, older in released.items():
                if (value := keywords.pop(name, None)) is None:
                    continue
                if older in keywords or older in by_position:
                    raise ClincError(f"{name} and {older} are one argument. Give it once.")
                keywords[older] = value
            return function(*arguments, **keywords)

        added = [
            own[older].replace(name=name, kind=inspect.Parameter.KEYWORD_ONLY, default=None)
            for name, older in released.items()
        ]
        renaming.__signature__ = signature.replace(parameters=[*own.values(), *added])  # type: ignore[attr-defined]
        return renaming

    return decorate
