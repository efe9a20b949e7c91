"""Sending work to other processes with the user's own code, which they may be unable to import."""

import io
import sys
import sysconfig
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from clinc._base.errors import ClincError

_OURS = ("clinc", "brian_delayed_gaussian")


def is_users(module: str | None) -> bool:
    """Whether code is the user's own, as in a script or notebook, rather than installed."""
    if module is None or module not in sys.modules or module == "__main__":
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return module.partition(".")[0] not in _OURS and isinstance(file, str) and is_users_file(file)


def is_users_file(file: str) -> bool:
    """Whether this is Python source outside the standard library and the installed packages."""
    installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    standard = file.startswith(sysconfig.get_path("stdlib"))
    return file.endswith(".py") and not installed and not standard


def users_modules() -> list[ModuleType]:
    """Those that are loaded now."""
    named = [(name, each) for name, each in sys.modules.copy().items() if is_users(name)]
    return [each for name, each in named if getattr(each, "__name__", None) == name]


class _Packer(cloudpickle.Pickler):
    """Packs some objects, known by their identity, as a function and arguments that fetch them."""

    def __init__(self, recipes: Mapping[int, Any]) -> None:
        self.recipes, self.file = recipes, io.BytesIO()
        super().__init__(self.file)

    def reducer_override(self, value: Any) -> Any:
        return self.recipes.get(id(value)) or super().reducer_override(value)

    def pack(self, value: Any) -> bytes:
        self.dump(value)
        return self.file.getvalue()


def packed(
    value: Any, modules: Sequence[ModuleType], recipes: Mapping[int, Any] | None = None
) -> bytes:
    """A value with the code that it uses from `modules`, or failing that, with only its names.

    `recipes` stand in for what the workers already have.
    """
    with suppress(Exception), ExitStack() as stack:
        for module in modules:
            if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return _Packer(recipes or {}).pack(value)
    try:
        return _Packer(recipes or {}).pack(value)
    except Exception as error:
        raise _unsendable(error) from None


def unpacked(parcel: bytes) -> Any:
    """What the driver `packed`. Parcels pass between its processes only, and are never stored."""
    try:
        return cloudpickle.loads(parcel)
    except Exception as error:
        raise _unsendable(error) from None


def _unsendable(error: Exception) -> ClincError:
    return ClincError(
        f"The sweep cannot be sent to its workers ({type(error).__name__}: {error}). They need "
        "the packages that its functions use, and those must hold no open file or lock. "
        "With workers=1 it runs in this process."
    )
