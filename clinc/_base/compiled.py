"""Inner loops that Numba compiles on first use."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, keeping the machine code for the next session if there is anywhere to."""

    def compile_on_use(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # the package and the home folder are read-only, as in a container
            return numba.njit(**options)(function)

    return compile_on_use
