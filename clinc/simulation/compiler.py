"""Finding the C++ compiler, and building a project with it."""

import functools
import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

from clinc.errors import ClincError

# No -march=native, so that a binary runs on every node of a cluster that shares the cache.
COMMON_FLAGS = ("-std=c++17", "-w", "-ffp-contract=off", "-I.")
UNITS = {"step.cpp": "-O3", "support.cpp": "-O0"}  # the second only loads the arrays
NO_COMPILER = "No C++ compiler was found. Install g++ or clang++, or name one in CXX."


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
    try:
        result = subprocess.run(
            [*compiler, "--version"], capture_output=True, text=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return ""
    return result.stdout if result.returncode == 0 else ""


def compile_project(folder: Path, compiler: tuple[str, ...]) -> Path:
    """Compile the units side by side, link them, and return the program."""
    objects = [str(Path(unit).with_suffix(".o")) for unit in UNITS]
    _run_all(
        [[*compiler, *COMMON_FLAGS, level, "-c", unit] for unit, level in UNITS.items()], folder
    )
    _run_all([[*compiler, *objects, "-o", "main"]], folder)
    return folder / "main"


def _run_all(commands: list[list[str]], folder: Path) -> None:
    with ExitStack() as stack:
        running = []
        for command in commands:
            process = subprocess.Popen(
                command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            running.append(stack.enter_context(process))
            stack.callback(process.kill)
        for process in running:
            output, _ = process.communicate()
            if process.returncode:
                raise CompilationError(
                    f"The compiler '{commands[0][0]}' failed. It must support C++17; name another "
                    f"in CXX, or use the numpy back end. It said:\n{output[:1500].strip()}"
                )


class CompilationError(ClincError):
    """The compiler is there but could not build the project."""
