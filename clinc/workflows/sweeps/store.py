"""A sweep's folder: what was asked, and a log of the points that are finished."""

import json
import os
import sys
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from filelock import FileLock, Timeout

from clinc._base.errors import ClincError, note
from clinc._base.version import installed_version
from clinc.io.atomic import atomic_file, explained, flush_to_disk, require_free
from clinc.workflows.sweeps.fingerprint import matches
from clinc.workflows.sweeps.results import Result, require_rows

FORMAT_VERSION = 1
MANIFEST, LOG, TABLE, _LOCK = "sweep.json", "points.log", "sweep.csv", ".lock"
_REMEDY = "Choose another folder, or start afresh with --force (overwrite=True)."
RESUME = "The points stored so far are kept. Make room, and run the sweep again to resume."
_SYNC_SECONDS = 1.0
# Fields of `Protocol` that change results. A sweep that began without one goes on without it.
_RULES = ("linear_gaps", "calibration", "i_within_nodes")
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


@dataclass(frozen=True)
class Specification:
    """A digest of each part of a sweep, and for a part with code, one that any Python shares."""

    digests: Mapping[str, str]
    portable: Mapping[str, str]


class Store:
    """The results so far, which also go to a log if there is one."""

    def __init__(
        self, backend: str, log: BinaryIO | None = None, left_out: Sequence[str] = ()
    ) -> None:
        self.backend, self.left_out = backend, list(left_out)
        self.results: dict[int, Result] = {}
        self._log, self._synced, self._rows = log, time.monotonic(), 0
        if log is not None:
            self._count([each for each in _read(log).values() if not each.retry])

    def add(self, results: Sequence[Result]) -> None:
        """Keep results. They outlive this process at once, and a power cut soon after."""
        if self._log is not None and results:
            with explained(Path(self._log.name), RESUME):
                self._log.write(b"".join(map(_line, results)))
                self._log.flush()
                if time.monotonic() > self._synced + _SYNC_SECONDS:
                    os.fsync(self._log.fileno())
                    self._synced = time.monotonic()
        self._count(results)

    def _count(self, results: Sequence[Result]) -> None:
        self.results.update((result.point, result) for result in results)
        self._rows += sum(result.rows for result in results)
        require_rows(self._rows)


@contextmanager
def open_store(
    folder: Path, specification: Specification, backend: str, overwrite: bool
) -> Iterator[Store]:
    """Hold a folder for one sweep. One that is resumed keeps its back end, and its rules."""
    require_free(folder / MANIFEST, overwrite=True)
    lock = FileLock(folder / _LOCK)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise ClincError(
                f"Another sweep is running in {folder}. Wait for it, or choose another folder."
            ) from None
    try:
        if overwrite or not (folder / MANIFEST).exists():
            _begin(folder, specification, backend, overwrite)
        manifest = _manifest(folder, specification)
        with explained(folder / LOG, RESUME):
            log = (folder / LOG).open("a+b")
        try:
            yield Store(
                manifest["backend"], log, [rule for rule in _RULES if not manifest.get(rule)]
            )
        finally:
            with suppress(OSError):  # what is unwritten has been reported, and would fail again
                log.close()
    finally:
        lock.release()


def _begin(folder: Path, specification: Specification, backend: str, overwrite: bool) -> None:
    for name in (LOG, TABLE):
        require_free(folder / name, overwrite)
    manifest = {
        "format_version": FORMAT_VERSION,
        "clinc_version": installed_version(),
        "backend": backend,
        **dict.fromkeys(_RULES, True),
        "specification": specification.digests,
        "portable": specification.portable,
        "python": _PYTHON,
    }
    with atomic_file(folder / MANIFEST, overwrite) as staged:
        staged.write_text(json.dumps(manifest, indent=2) + "\n")
        # The old points go once the new manifest is safe, and before it could lie beside them.
        flush_to_disk(staged)
        for name in (LOG, TABLE):
            (folder / name).unlink(missing_ok=True)


def _manifest(folder: Path, specification: Specification) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        version = manifest["format_version"]
        if version == FORMAT_VERSION:
            stored, writer = dict(manifest["specification"]), manifest["clinc_version"]
            portable = dict(manifest.get("portable", {}))
            manifest["backend"] = str(manifest["backend"])
    except (ValueError, KeyError, TypeError):
        raise ClincError(f"{path} is damaged, or is not a sweep's. {_REMEDY}") from None
    if version != FORMAT_VERSION:
        raise ClincError(
            f"{path} has format version {version!r}, and this clinc reads {FORMAT_VERSION}. "
            "Upgrade clinc."
        )
    digests = specification.digests
    same = {key for key, digest in specification.portable.items() if portable.get(key) == digest}
    names = [key for key in dict.fromkeys([*digests, *stored]) if key not in same]
    if changed := [key for key in names if not matches(stored.get(key), digests.get(key))]:
        python, hint = manifest.get("python", _PYTHON), ""
        if (
            python != _PYTHON
            and not set(changed) <= portable.keys() & specification.portable.keys()
        ):
            hint = f"If that is code which is in no file, resume under Python {python}. "
        raise ClincError(
            f"{folder} holds a different sweep; what has changed: {', '.join(changed)}. "
            f"{hint}{_REMEDY}"
        )
    if writer != installed_version():
        note(f"The sweep in {folder} was begun by clinc {writer}; its points are kept.")
    return dict(manifest)


def _line(result: Result) -> bytes:
    members = {name: value for name, value in vars(result).items() if value or name == "point"}
    text = json.dumps(members, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _read(log: BinaryIO) -> dict[int, Result]:
    """The last result of each point. A line that is torn or damaged costs only its own point."""
    results, line = {}, b"\n"
    log.seek(0)
    for line in log:
        checksum, _, text = line.rstrip().partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            result = Result(**json.loads(text))
            results[result.point] = result
    if not line.endswith(b"\n"):
        log.write(b"\n")
    return results
