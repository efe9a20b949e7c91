"""The options that put a rig's devices between a command and its circuit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import clinc
from clinc._base.errors import ClincError
from clinc.cli.options import assignment, option_in, parameter_from

_FORM = "opsin.NAME=VALUE, light.NAME=VALUE, sensor.NAME=VALUE or NAME=VALUE"


@dataclass
class DeviceOptions:
    """DEVICES. The light and the settings apply to every opsin."""

    opsin: Annotated[
        list[str] | None,
        option_in("Devices", "NAME", "Act through light: ChR2, GtACR2, …; repeats."),
    ] = None
    light: Annotated[
        str | None, option_in("Devices", "even|fibre|spot", "By default even, on one node.")
    ] = None
    sensor: Annotated[
        str | None, option_in("Devices", "NAME", "Read through electrode, or jGCaMP8m, ….")
    ] = None
    positions: Annotated[
        Path | None, option_in("Devices", "FILE", "The columns node, x, y and z, in µm.")
    ] = None
    device: Annotated[
        list[str] | None,
        option_in("Devices", "NAME=VALUE", "Any other setting, as sensor.noise=0.1; repeats."),
    ] = None

    def build(self) -> "clinc.Devices | None":
        """Make the devices."""
        if not any(vars(self).values()):
            return None
        from clinc.io.devices import as_table, devices_from

        settings: dict[str, dict[str, Any]] = {"": {}, "opsin": {}, "light": {}, "sensor": {}}
        for name, text in (assignment(each, "--device", _FORM) for each in self.device or ()):
            part, _, key = name.replace("-", "_").rpartition(".")
            if part not in settings:
                raise ClincError(f"--device is '{name}={text}', expected {_FORM}.")
            switch = {"true": True, "false": False}.get(text.lower())
            settings[part][key] = parameter_from("device", text) if switch is None else switch
        if not self.opsin and (self.light or settings["opsin"] or settings["light"]):
            raise ClincError("--light, and the settings of an opsin or its light, go with --opsin.")
        if not self.sensor and (settings["sensor"] or not self.opsin):
            raise ClincError("--device and --positions go with --opsin or --sensor.")
        shared = settings["opsin"] | {
            "light": as_table(self.light or "even", "light") | settings["light"]
        }
        table = settings[""] | {"actuators": [{"name": name} | shared for name in self.opsin or ()]}
        if self.sensor:
            table["sensor"] = as_table(self.sensor, "sensor") | settings["sensor"]
        if self.positions:
            table["positions"] = self.positions
        return devices_from(table, Path())
