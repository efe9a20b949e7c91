import warnings

import pytest

from clinc import ClincWarning, read_recording


@pytest.fixture(scope="session")
def noted():
    """Read a recording, and give it with the text of its notes."""

    def noted(path, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            recording = read_recording(path, **options)
        notes = [str(item.message) for item in caught if item.category is ClincWarning]
        return recording, " ".join(notes)

    return noted


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
