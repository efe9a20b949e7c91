"""The limit on what an archive may unpack to."""

import zipfile
from pathlib import Path

from clinc._base.machine import require_room


def require_modest_archive(path: Path) -> None:
    """Refuse a zip archive that would unpack to more than there is room for."""
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_room(size / 8, "Split it.", f"{path}, unpacked,")
