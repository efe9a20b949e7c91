"""Inner loops that Numba compiles on first use."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, keeping the machine code for the next session if there is anywhere to."""

    def compile_on_use(function: Callable[..., Any]) -> Any:
        # Numba reads an old index before it sees that it is stale, and fails on a type that was
        # since renamed. It names the index after the function, so each source gets its own.
        with suppress(OSError):
            function.__qualname__ += f"_{zlib.crc32(Path(inspect.getfile(function)).read_bytes())}"
        try:
            compiled = numba.njit(cache=True, **options)(function)
        except RuntimeError:  # the package and the home folder are read-only, as in a container
            return numba.njit(**options)(function)
        with suppress(AttributeError):  # a full cache must stop no more than a read-only one
            compiled._cache.save_overload = _forgiving(compiled._cache.save_overload)
        return compiled

    return compile_on_use


def _forgiving(save: Callable[..., None]) -> Callable[..., None]:
    def tried(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    return tried
