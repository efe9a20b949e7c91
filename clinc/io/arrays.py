"""NumPy's own files, read without pickle."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.machine import require_room
from clinc.io.text import require_file


def require_modest_archive(path: Path) -> None:
    """Refuse a zip archive that would unpack to more than there is room for."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_room(size / 8, "Split it.", f"{path}, unpacked,")


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The arrays of an npz file by name; an npy file's one array is named after the file."""
    require_file(path)
    try:
        if zipfile.is_zipfile(path):
            require_modest_archive(path)
        with path.open("rb") as file:
            stored = np.load(file, allow_pickle=False)
            return {path.stem: stored} if isinstance(stored, np.ndarray) else dict(stored)
    except ClincError:
        raise
    except (ValueError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "Object arrays" in str(error):
            raise ClincError(
                f"{path} holds Python objects, which are unsafe to load. Save arrays of numbers "
                "or of text, as from np.array(names, dtype=str)."
            ) from None
        raise ClincError(f"{path} is damaged, or not a NumPy file. Save it again.") from None
