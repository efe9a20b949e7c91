"""The connectivity of The Virtual Brain: a zip archive of text files, or the same unpacked."""

import bz2
import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from clinc._base.errors import ClincError
from clinc.io.arrays import require_modest_archive
from clinc.io.connectomes.adjacency import square_contents
from clinc.io.connectomes.contents import Choices, Contents
from clinc.io.grid import damaged

_MAX_BYTES = 2**29  # of one file's text: some 4,000 regions


def read_tvb(path: Path, choices: Choices) -> Contents:
    """The weights, which TVB keeps as ``[post, pre]``, between the regions of `centres.txt`."""
    choices.refuse(f"{path} is a connectivity of TVB, with one matrix of weights", "sheet")
    try:
        if path.is_file() and zipfile.is_zipfile(path):
            require_modest_archive(path)
            with zipfile.ZipFile(path) as archive:
                members = [zipfile.Path(archive, name) for name in archive.namelist()]
                weights, names = _read(path, members)
        else:
            weights, names = _read(path, list((path if path.is_dir() else path.parent).iterdir()))
    except ClincError:
        raise
    except (ValueError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(path, "TVB", error) from None
    stated = replace(choices, rows=choices.rows or "post")
    contents = square_contents(str(path), "weights", weights, names, stated)
    contents.layout = f"the weights of TVB, {contents.layout}; without the tracts' lengths"
    return contents


def _read(path: Path, members: list[Any]) -> tuple[np.ndarray, list[str] | None]:
    weights, centres = _text(path, members, "weights"), _text(path, members, "centres", "centers")
    if not weights.strip():
        raise ValueError("it has no weights")
    names = [line.split()[0] for line in centres.splitlines() if line.split("#")[0].strip()]
    return np.loadtxt(io.StringIO(weights), ndmin=2), names or None


def _text(path: Path, members: list[Any], *stems: str) -> str:
    wanted = [f"{stem}.txt{ending}" for stem in stems for ending in ("", ".bz2")]
    found = [member for member in members if member.name in wanted]
    if len(found) > 1:
        raise ClincError(f"{path} has several files of {stems[0]}. Keep those of one brain.")
    if not found:
        return ""
    with found[0].open("rb") as file:
        data = (bz2.BZ2File(file) if found[0].name.endswith(".bz2") else file).read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ClincError(f"{path}: {found[0].name} is over 512 MiB. Save the weights as npz.")
    return data.decode("utf-8-sig")
