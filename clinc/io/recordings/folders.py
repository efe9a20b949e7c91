"""What the readers of a program's folder share."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError
from clinc.io.variables import read_variables
from clinc.recording.measured.spikes import natural


def folders_with(path: Path, mark: str, members: Collection[str]) -> list[Path]:
    """The nearest folders that hold the file `mark`.

    They are at `path` or up to two levels below; or around it, if it is `mark` or of the `members`.
    """
    if path.name == mark or path.name in members:
        return [path.parent] if path.is_file() and (path.parent / mark).is_file() else []
    for depth in range(3 * path.is_dir()):
        if found := [file.parent for file in path.glob("*/" * depth + mark)]:
            return sorted(found, key=lambda folder: natural(str(folder)))
    return []


def numbers_in(path: Path) -> np.ndarray:
    """The array of an npy file."""
    array = read_variables(path).get(path.stem)
    if array is None or array.dtype.kind not in "biuf":
        raise ClincError(f"{path} does not hold an array of numbers. Save it again.")
    return array.dense()
