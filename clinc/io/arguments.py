"""Checking the keys of a table against what takes them."""

from collections.abc import Mapping
from dataclasses import MISSING, fields
from typing import Any

from clinc._base.errors import ClincError, suggestion


def require_keys(table: Mapping[str, Any], known: list[str]) -> None:
    """Refuse a key that is not `known`."""
    for key in table:
        if key not in known:
            raise ClincError(f"Unknown key '{key}'. {suggestion(key, known)}")


def require_arguments(kind: Any, table: Any, name: str) -> None:
    """Refuse anything but a table from which the dataclass `kind` can be made."""
    if not isinstance(table, dict):
        raise ClincError(f"{name} is {table!r}, expected a table of keys and values.")
    require_keys(table, [field.name for field in fields(kind)])
    for field in fields(kind):
        if field.name not in table and field.default is field.default_factory is MISSING:
            raise ClincError(f"{name} needs the key '{field.name}'.")
