"""Devices from tables of their arguments, as experiment files and the command line give them."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from clinc._base.errors import ClincError, require_known
from clinc._base.kinds import OWN_KINDS
from clinc.experiment.devices.devices import Devices
from clinc.experiment.devices.electrode import Electrode
from clinc.experiment.devices.fibre import Fibre
from clinc.experiment.devices.indicator import Indicator
from clinc.experiment.devices.light import Light
from clinc.experiment.devices.opsin import Opsin
from clinc.experiment.devices.spot import Spot
from clinc.io.arguments import require_arguments
from clinc.io.positions import read_positions

# The first of each is the default.
_KINDS: dict[str, dict[str, type]] = {
    "actuator": {"opsin": Opsin},
    "light": {"even": Light, "fibre": Fibre, "fiber": Fibre, "spot": Spot},
    "sensor": {"indicator": Indicator, "electrode": Electrode},
}


def devices_from(table: Mapping[str, Any], folder: Path) -> Devices:
    """The arguments of `Devices`. A file of positions is looked for in `folder`."""
    require_arguments(Devices, table, "devices")
    arguments, actuators = dict(table), table.get("actuators", [])
    several = actuators if isinstance(actuators, list) else [actuators]
    arguments["actuators"] = [_device(each, "actuator") for each in several]
    if "sensor" in table:
        arguments["sensor"] = _device(table["sensor"], "sensor")
    if isinstance(file := table.get("positions"), str | Path):
        arguments["positions"] = read_positions(folder / file)
    return Devices(**arguments)


def as_table(given: Any, role: str) -> dict[str, Any]:
    """A table as it is. One word is a kind, or else the name of an opsin or an indicator."""
    if isinstance(given, dict):
        return dict(given)
    if not isinstance(given, str):
        raise ClincError(f"The {role} is {given!r}, expected a name or a table of keys and values.")
    kinds = {name.lower(): name for name in _kinds(role)}
    if given.lower() in kinds or role == "light":
        return {"kind": kinds.get(given.lower(), given)}
    return {"name": given}


def _kinds(role: str) -> dict[str, type]:
    return {name: kind for (of, name), kind in OWN_KINDS.items() if of == role} | _KINDS[role]


def _device(given: Any, role: str) -> Any:
    table, kinds = as_table(given, role), _kinds(role)
    chosen = str(table.pop("kind", next(iter(_KINDS[role]))))
    require_known(chosen, kinds, role)
    require_arguments(kinds[chosen], table, f"The {role}")
    if "light" in table and "light" in (field.name for field in fields(kinds[chosen])):
        table["light"] = _device(table["light"], "light")
    return kinds[chosen](**table)
