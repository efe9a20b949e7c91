"""All that the simulator uses of Brian2 beyond its public interface, and a check that it is there.

This module imports whatever the release. What is missing is refused at first use, by
`require_runtime` if no back end can do without it, and by `translating` if only C++ needs it.
"""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import brian2

from clinc._base.errors import ClincError
from clinc.simulation.compiler import BrianChangedError

ELEMENT, SCALAR = "_idx", "0"  # the two indices that are not variables
SPIKES = "_spikespace"  # the variable that lists a step's spikes
# In the templates of thresholds and resets:
CONDITION, SPIKES_OPTION, REFRACTORY_OPTION = "_cond", "eventspace_variable", "_uses_refractory"

_HEADERS = ("devices/cpp_standalone/brianlib/common_math.h", "synapses/stdint_compat.h")
_REMEDY = "Install an earlier release, as with pip install 'brian2<2.12', or a later clinc."
_missing: list[str] = []


def _find(module: str, *path: str) -> Any:
    try:
        found = importlib.import_module(f"brian2.{module}")
        for name in path:
            found = getattr(found, name)
    except (ImportError, AttributeError):
        _missing.append(".".join([module, *path]))
        return object  # so that a class can still derive from it
    return found


# `brian2.devices.device` as an attribute is the active device, not this module.
_devices = _find("devices.device")
_find("devices.device", "active_device")
RuntimeDevice = _find("devices.device", "RuntimeDevice")
runtime_device = _find("devices.device", "runtime_device")
_missing_from_runtime = list(_missing)

ArrayVariable = _find("core.variables", "ArrayVariable")
Constant = _find("core.variables", "Constant")
CPPCodeGenerator = _find("codegen.generators.cpp_generator", "CPPCodeGenerator")
CPPStandaloneCodeObject = _find("devices.cpp_standalone.codeobject", "CPPStandaloneCodeObject")
c_data_type = _find("codegen.generators.cpp_generator", "c_data_type")
make_statements = _find("codegen.translation", "make_statements")
get_identifiers = _find("utils.stringtools", "get_identifiers")
word_substitute = _find("utils.stringtools", "word_substitute")


def require_runtime() -> None:
    """Refuse a release on which not even Brian's own targets can be borrowed."""
    if _missing_from_runtime:
        raise ClincError(f"{_changed(f'it has no {_missing_from_runtime[0]}')} {_REMEDY}")


@contextmanager
def translating() -> Iterator[None]:
    """Surround the translation to C++, in which a change of Brian2 is a `BrianChangedError`."""
    try:
        if lacking := _missing or _lacking_in_templates():
            raise BrianChangedError(f"{_changed(f'it has no {lacking[0]}')} {_REMEDY}")
        yield
    except Exception as error:
        cause = error.__cause__ or error  # Brian wraps what goes wrong in preparing an object
        if not isinstance(cause, AttributeError | TypeError | ImportError):
            raise
        raise BrianChangedError(f"{_changed(str(cause))} {_REMEDY}") from error


def _lacking_in_templates() -> list[str]:
    """Were one of these renamed, nothing would fail: neurons would just not be refractory, say."""
    source = CPPStandaloneCodeObject.templater.threshold.template_source
    names = [name for name in (CONDITION, SPIKES_OPTION, REFRACTORY_OPTION) if name not in source]
    return names + [path for path in _HEADERS if not (resources.files("brian2") / path).is_file()]


def _changed(how: str) -> str:
    return f"Brian2 {brian2.__version__} has changed inside, where clinc relies on it ({how})."


def swap_device(device: Any) -> Any:
    """Make `device` the active one, and return the last. `set_device` would also set its clock."""
    previous, _devices.active_device = _devices.active_device, device
    return previous


def mark_as_run(part: Any, network: Any) -> None:
    """As a run would, or Brian warns that the object went unused."""
    part._network = network.id


def spiking_rules(group: Any) -> str:
    """A group's thresholds, resets and refractoriness."""
    return repr((group.events, group.event_codes, group._refractory))


def redirect_monitor(monitor: Any, variable: str, other: str) -> bool:
    """Have a StateMonitor store `other` in place of `variable`, and say whether that worked."""
    source = f"_source_{other}"
    if source not in monitor.variables:
        monitor.variables.add_reference(source, monitor.source, other)
    line = f"_to_record_{variable} = "
    monitor.abstract_code, found = re.subn(rf"{line}\w+", line + source, monitor.abstract_code)
    return found == 1


def headers() -> dict[str, str]:
    """The C++ that Brian's expressions need, by file name."""
    return {Path(path).name: (resources.files("brian2") / path).read_text() for path in _HEADERS}
