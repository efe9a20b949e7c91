"""Compiled programs, kept by the hash of their source and shared between processes."""

import hashlib
import os
import platform
import shutil
from pathlib import Path

import platformdirs
from filelock import FileLock

from clinc._base.errors import note
from clinc.io.atomic import atomic_file, reason
from clinc.simulation.compiler import FLAGS, compile_project, target_of, version_of


def cache_folder() -> Path:
    """CLINC_CACHE_DIR, or the platform's place for a user's caches."""
    return Path(
        os.environ.get("CLINC_CACHE_DIR") or platformdirs.user_cache_dir("clinc")
    ).absolute()


def is_built(project: Path, compiler: tuple[str, ...]) -> bool:
    """Whether the cache holds this project's program."""
    return _intact_entry(cache_folder(), _source_hash(project, compiler)) is not None


def program_for(project: Path, compiler: tuple[str, ...]) -> Path:
    """The project's program, from the cache or else compiled into it.

    An entry is one file that appears by renaming, with its own checksum in its name. An interrupt
    therefore leaves no entry, and a damaged one is noticed and built again.
    """
    key, folder = _source_hash(project, compiler), cache_folder()
    if program := _intact_entry(folder, key):
        return program
    built = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{key}.lock"):
            if program := _intact_entry(folder, key):  # another process built it while we waited
                return program
            built = compile_project(project, compiler)
            program = folder / f"{key}-{_checksum(built)}"
            with atomic_file(program, overwrite=True) as staged:
                shutil.copy(built, staged)
            return program
    except OSError as error:
        note(f"Cannot keep builds in {folder} ({reason(error)}). Set CLINC_CACHE_DIR.")
    return built or compile_project(project, compiler)


def _intact_entry(folder: Path, key: str) -> Path | None:
    for entry in folder.glob(f"{key}-*"):
        if os.access(entry, os.R_OK | os.X_OK) and entry.name.endswith(_checksum(entry)):
            return entry
    return None


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _source_hash(project: Path, compiler: tuple[str, ...]) -> str:
    """Nodes of a cluster may share the cache, so the processor's features are part of the key."""
    machine = (platform.system(), platform.machine(), platform.libc_ver(), target_of(compiler))
    digest = hashlib.sha256(repr((machine, compiler, version_of(compiler), FLAGS)).encode())
    for path in sorted([*project.rglob("*.cpp"), *project.rglob("*.h")]):
        digest.update(path.relative_to(project).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:32]
