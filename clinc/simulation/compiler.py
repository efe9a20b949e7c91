"""Finding the C++ compiler, and building a project with it."""

import functools
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from clinc._base.errors import ClincError

# None of these changes a result: without fused multiplies, all processors give the same bits.
FLAGS = (
    *("-std=c++17", "-O3", "-w", "-pthread", "-I."),
    *("-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno", "-fno-exceptions"),
)
# The first set that the compiler accepts is used. GCC would turn short loops into calls of memcpy.
_WIDE = ("-march=native", "-mprefer-vector-width=512")
_NATIVE = ((*_WIDE, "-fno-tree-loop-distribute-patterns"), _WIDE, ("-mcpu=native",), _WIDE[:1])
NO_COMPILER = "No C++ compiler was found. Install g++ or clang++, or name one in CXX."


class CompilationError(ClincError):
    """There is a compiler, but this project cannot be built with it."""


class BrianChangedError(CompilationError):
    """This release of Brian2 lacks something that the translation to C++ uses."""


class NotBuiltError(Exception):
    """The program is not in the cache, and was not worth compiling."""


def find_compiler() -> tuple[str, ...] | None:
    """The command in CXX, or else the first usual compiler on the PATH; None if none works."""
    chosen = os.environ.get("CXX", "").strip()
    for command in [shlex.split(chosen)] if chosen else [["c++"], ["g++"], ["clang++"]]:
        path = shutil.which(command[0])
        if path and version_of((path, *command[1:])):
            return (path, *command[1:])
    return None


@functools.cache
def version_of(compiler: tuple[str, ...]) -> str:
    """What the compiler says of itself; empty if it does not run."""
    return _answer(*compiler, "--version")


@functools.cache
def target_of(compiler: tuple[str, ...]) -> tuple[tuple[str, ...], str]:
    """The flags that build for this processor, and the instruction sets that they turn on.

    A target named in CXX is left as it is.
    """
    chosen = any(word.startswith(("-march=", "-mcpu=")) for word in compiler)
    for flags in [()] if chosen else _NATIVE:
        if macros := _answer(*compiler, *flags, "-dM", "-E", "-x", "c++", os.devnull):
            return flags, "\n".join(sorted(macros.splitlines()))
    return (), ""


def _answer(*command: str) -> str:
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return result.stdout if result.returncode == 0 else ""


def compiler_fault() -> str | None:
    """Why nothing can be compiled here; None if a small program builds."""
    if (compiler := find_compiler()) is None:
        return NO_COMPILER
    try:
        with scratch_folder() as folder:
            (folder / "main.cpp").write_text("#include <cstdint>\nint main() {}\n")
            compile_project(folder, compiler)
    except CompilationError as error:
        return str(error)
    return None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A folder in which to build and run. If it is full, the numpy back end still works."""
    try:
        with tempfile.TemporaryDirectory(prefix="clinc-", ignore_cleanup_errors=True) as name:
            yield Path(name)
    except OSError as error:
        raise CompilationError(
            f"Cannot build and run in the temporary folder ({error.strerror or error}). Point "
            "TMPDIR at another."
        ) from error


def compile_project(folder: Path, compiler: tuple[str, ...]) -> Path:
    """Compile a project, and return its program."""
    command = [*compiler, *FLAGS, *target_of(compiler)[0], "main.cpp", "-o", "main"]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise CompilationError(
            f"The compiler '{compiler[0]}' failed. It must support C++17; name another in CXX, or "
            f"use the numpy back end. It said:\n{result.stderr[:1500].strip()}"
        )
    return folder / "main"
