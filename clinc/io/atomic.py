"""Writing files and folders whole or not at all, and never over a user's own unasked."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from clinc._base.errors import ClincError

PathLike: TypeAlias = str | os.PathLike[str]


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse a file that could not, or may not, be written."""
    if path.is_dir():
        raise ClincError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise ClincError(
            f"{path} exists. Choose another name, or replace it with --force (overwrite=True)."
        )
    parent = next(folder for folder in path.absolute().parents if folder.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK | os.X_OK):
        raise ClincError(f"Cannot write {path}: {parent} is not a folder that you may write to.")


@contextmanager
def atomic_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` if the block succeeds."""
    require_free(path, overwrite)
    with _staging(path.absolute().parent) as staging:
        yield staging / path.name
        require_free(path, overwrite)
        (staging / path.name).replace(path)


@contextmanager
def atomic_folder(folder: Path, overwrite: bool, expected: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a folder to fill, whose files move into `folder` if the block succeeds.

    Other files in `folder` are left alone. The `expected` names are checked before any work.
    """
    for name in expected:
        require_free(folder / name, overwrite)
    existed = folder.exists()
    with _staging(folder if existed else folder.absolute().parent) as staging:
        content = staging / "content"
        content.mkdir()
        yield content
        if not existed:
            content.rename(folder)
            return
        moves = {path: folder / path.relative_to(content) for path in sorted(content.rglob("*"))}
        for source, destination in moves.items():
            if source.is_file():
                require_free(destination, overwrite)
        for source, destination in moves.items():
            if source.is_dir():
                destination.mkdir(exist_ok=True)
            else:
                source.replace(destination)


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """A hidden folder on the destination's file system, so that renaming out of it is atomic."""
    parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".clinc-", dir=parent))
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)
