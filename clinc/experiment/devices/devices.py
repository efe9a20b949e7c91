"""The devices of one rig, and where its neurons lie."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.units import amount_in, check_fields, count, non_negative
from clinc.experiment.devices.actuator import Actuator
from clinc.experiment.devices.electrode import Electrode
from clinc.experiment.devices.light import Length, coordinate, micrometres
from clinc.experiment.devices.sensor import Sensor

Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Devices:
    """What stands between the experimenter and the circuit: opsins with their light, and a sensor.

    With actuators, every open loop, controller and replay commands light in place of current. A
    positive command goes to the first actuator that its node expresses. A negative one goes, as so
    much light, to the next that has the opposite effect; without one, it is darkness. With a
    sensor, the recording, the controllers and their targets are all in the sensor's units.

    Parameters
    ----------
    actuators : Opsin or Actuator, or several
    sensor : Indicator, Electrode or Sensor, optional
    positions : mapping or pandas.DataFrame, optional
        For each node, x, y and z in µm, where z is depth: one point for its centre, or one for each
        neuron. A table has the names as its index. By default, nodes lie on a square grid.
    spacing : length
        Of that grid.
    radius : length, optional
        Of the ball over which a node's neurons are scattered. By default, 20,000 fill a mm³.
    seed : int
        Of the scatter, the expression and the sensor's gains. It is apart from that of a
        simulation, so that all recordings are of the same tissue.
    current_unit, voltage_unit, zero_voltage : current and potentials, optional
        What 1 means in the model's input and in its v, and what 0 means in v. By default 200 pA,
        20 mV and −70 mV for spiking nodes. Graded nodes and equations with units need none. In
        other models v is no potential: 1 is 50 pA, and opsins see −60 mV throughout.
    resting_rate, rate_unit : float
        For a sensor on a model without spikes: the firing rate at rest, and that which a unit of
        activity adds, in Hz.

    Examples
    --------
    >>> import clinc
    >>> Devices(clinc.Opsin("ChR2", light=clinc.Fibre()), clinc.Indicator("jGCaMP8m"))
    Devices(actuators=(Opsin('ChR2', light=Fibre()),), sensor=Indicator('jGCaMP8m'))
    """

    actuators: Any = ()
    sensor: Sensor | Electrode | None = None
    _: KW_ONLY
    positions: Any = None
    spacing: Length = 1000.0
    radius: Length | None = None
    seed: int = 0
    current_unit: Any = None
    voltage_unit: Any = None
    zero_voltage: Any = None
    resting_rate: float = 2.0
    rate_unit: float = 1.0

    __repr__ = brief_repr

    def __post_init__(self) -> None:
        check_fields(
            self,
            actuators=_actuators,
            sensor=_sensor,
            positions=_positions,
            spacing=micrometres,
            radius=micrometres,
            seed=partial(count, low=0),
            current_unit=_current,
            voltage_unit=partial(amount_in, "mV"),
            zero_voltage=partial(amount_in, "mV"),
            resting_rate=non_negative,
            rate_unit=non_negative,
        )

    @property
    def _imager(self) -> Sensor | None:
        """The sensor, if it gives frames."""
        return self.sensor if isinstance(self.sensor, Sensor) else None

    @property
    def _electrode(self) -> Electrode | None:
        """The sensor, if it gives spikes."""
        return self.sensor if isinstance(self.sensor, Electrode) else None


DevicesLike = Devices | Actuator | Sensor | Electrode | None


def as_devices(given: Any) -> Devices | None:
    """Devices as they are, and a lone actuator or sensor as a rig with nothing else."""
    if isinstance(given, Actuator):
        return Devices(given)
    if isinstance(given, Sensor | Electrode):
        return Devices(sensor=given)
    if given is not None and not isinstance(given, Devices):
        raise ClincError(
            f"devices is {given!r:.80}, expected Devices(Opsin(...), Indicator(...)) or either."
        )
    return given if given and (given.actuators or given.sensor) else None


def _actuators(given: Any, name: str) -> tuple[Actuator, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    actuators = tuple(given) if several else () if given is None else (given,)
    for each in actuators:
        if not isinstance(each, Actuator):
            raise ClincError(
                f"An actuator is {each!r}, expected one such as Opsin('ChR2'). A sensor is given "
                "as sensor=, and a light to its opsin."
            )
        _require_code(each)
    return actuators


def _sensor(given: Any, name: str) -> Sensor | Electrode:
    if not isinstance(given, Sensor | Electrode):
        raise ClincError(f"{name} is {given!r}, expected Indicator('jGCaMP8m') or Electrode().")
    if isinstance(given, Sensor):
        _require_code(given)
    return given


def _require_code(device: Actuator | Sensor) -> None:
    if not device.code:
        raise ClincError(f"{type(device).__name__} has no code. Write it as Brian statements.")


def _current(given: Any, name: str) -> float:
    if (amount := amount_in("pA", given, name)) <= 0:
        raise ClincError(f"{name} is {amount:g} pA, expected a current above zero.")
    return amount


def _positions(given: Any, name: str) -> dict[str, Points]:
    if isinstance(given, pd.DataFrame):
        table = given.rename(columns=lambda column: str(column).lower())
        if "x" not in table:
            raise ClincError(f"{name} needs the columns x, y and optionally z, in µm.")
        table = table.reindex(columns=["x", "y", "z"], fill_value=0.0)
        given = {node: rows.to_numpy() for node, rows in table.groupby(level=0, sort=False)}
    if not hasattr(given, "items"):
        raise ClincError(f"{name} is {given!r:.60}, expected a point a node: {{'A': (0, 0, 100)}}.")
    return {
        str(node): _points(points, f"The position of '{node}'") for node, points in given.items()
    }


def _points(given: Any, name: str) -> Points:
    def is_row(value: Any) -> bool:
        return np.iterable(value) and not isinstance(value, str)

    rows = list(given) if is_row(given) and any(map(is_row, given)) else [given]
    if not all(is_row(row) and len(row) in (2, 3) for row in rows):
        raise ClincError(f"{name} is {given!r:.60}, expected x, y and optionally z, in µm.")
    return tuple((*(coordinate(value, name) for value in row), 0.0)[:3] for row in rows)
