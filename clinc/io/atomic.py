"""Writing files and folders whole or not at all, and never over a user's own unasked."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import platformdirs

from clinc._base.errors import ClincError

PathLike: TypeAlias = str | os.PathLike[str]


_REMEDY = "Any earlier version is intact. Make room, or choose another place."


class WriteError(ClincError, OSError):
    """The machine would not take a file, as when its disk is full."""


def reason(error: BaseException) -> str:
    """What the system said, without the name of a file that the user never chose."""
    while isinstance(error, WriteError) and error.__cause__:
        error = error.__cause__
    return str(getattr(error, "strerror", None) or error)


@contextmanager
def explained(path: Path, remedy: str = _REMEDY) -> Iterator[None]:
    """Turn an error of the system into one that names `path`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        failure = WriteError(f"Cannot write {path}: {reason(error)}. {remedy}")
        failure.errno = error.errno
        raise failure from error


def rescued(write: Callable[[Path], object], path: Path, otherwise: str = "") -> None:
    """Call `write` on `path`. If that fails, put the result somewhere else, and say where.

    Raises
    ------
    WriteError
        In either case. It ends with `otherwise` if no place would take the result.
    """
    try:
        write(path)
    except WriteError as error:
        spare = _elsewhere(write, path.absolute().name)
        ending = f"The result was saved as {spare} instead." if spare else otherwise
        error.args = (f"{error} {ending}".rstrip(),)
        raise


def _elsewhere(write: Callable[[Path], object], name: str) -> Path | None:
    """The temporary folder and the user's own are often on other disks than their data."""
    for parent in (None, platformdirs.user_data_path("clinc")):
        with suppress(OSError):
            if parent is not None:
                parent.mkdir(parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="clinc-rescued-", dir=parent))
            try:
                write(folder / name)
            except OSError:
                shutil.rmtree(folder)
            else:
                return folder / name
    return None


def flush_to_disk(path: Path) -> None:
    """Some file systems report a full disk only now, which must be before the old file goes."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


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
    with explained(path), _staging(path.absolute().parent) as staging:
        yield staging / path.name
        flush_to_disk(staging / path.name)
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
    with explained(folder), _staging(folder if existed else folder.absolute().parent) as staging:
        content = staging / "content"
        content.mkdir()
        yield content
        files = [path for path in sorted(content.rglob("*")) if path.is_file()]
        for path in files:
            require_free(folder / path.relative_to(content), overwrite)
            flush_to_disk(path)
        if existed:
            _merge(content, folder, staging)
        else:
            content.rename(folder)


def _merge(content: Path, folder: Path, attic: Path) -> None:
    """Move all of `content` into `folder`, or put back what was there."""
    with ExitStack() as undo:
        for k, source in enumerate(sorted(content.rglob("*"))):
            destination = folder / source.relative_to(content)
            if source.is_dir():
                destination.mkdir(exist_ok=True)
                continue
            if os.path.lexists(destination):
                undo.callback(destination.replace(attic / str(k)).replace, destination)
            undo.callback(source.replace(destination).unlink)
        undo.pop_all()


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """A hidden folder on the destination's file system, so that renaming out of it is atomic."""
    parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".clinc-", dir=parent))
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)
