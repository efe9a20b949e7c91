"""NumPy's own files, whole; and the limit on what an archive may unpack to."""

import zipfile
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.variables import read_variables


def require_modest_archive(path: Path) -> None:
    """Refuse a zip archive that would unpack to more than there is room for."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_room(size / 8, "Split it.", f"{path}, unpacked,")


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an npz file by name; an npy file's one array is named after the file."""
    arrays = read_variables(path)
    if arrays.unreadable:
        raise ClincError(f"{path}:{arrays.hint()}")
    require_room(sum(array.size for array in arrays.values()), "Split it.", f"{path}, unpacked,")
    return {name: array.dense() for name, array in arrays.items()}
