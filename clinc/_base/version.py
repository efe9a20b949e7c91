"""Which release of clinc is running."""

from functools import cache
from importlib import metadata


@cache
def installed_version() -> str:
    """Looked up once, since the search can outlast a short simulation."""
    return metadata.version("clinc-neuro")
