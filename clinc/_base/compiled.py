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
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # the package and the home folder are read-only, as in a container
            return numba.njit(**options)(function)

    return compile_on_use
