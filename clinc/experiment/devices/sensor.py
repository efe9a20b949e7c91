"""What a sensor is: what a rig reads in place of the true activity."""

from dataclasses import dataclass, fields
from typing import ClassVar

from clinc._base.display import brief_repr
from clinc._base.kinds import NoTheoryError, plain_fields, read_times, register
from clinc._base.units import Complexes, Floats, Time, check_fields, duration_of


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """Reads each node once a frame. Subclass it, as a frozen dataclass, to add one.

    A subclass sets `code`: Brian statements, one a line, that set each neuron's ``signal`` on every
    step. They may use ``spikes`` (its count in the last step, or the expected count in a model
    without spikes), ``activity`` (its node's), ``interval`` (the step, in s) and the `variables`.
    A variable that the code changes is its state. No name has a unit. Fields with a string default
    are times.

    At each frame, `readout` sets a node's ``reading``. It may use ``signal`` (the mean over the
    node), ``surround`` (the mean over the other nodes), ``time`` in s, the `variables`, and two
    standard normal draws: ``draw`` is new in each frame, and ``trait`` is the node's own for good.

    Parameters
    ----------
    frame : time
        From one reading to the next.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Dye(Sensor):
    ...     code = "signal = activity"
    ...     readout = "reading = signal + noise*draw"
    ...     noise: float = 0.1
    >>> Dye(frame="2ms").variables(dt=1e-4, rate=2.0)
    {'noise': 0.1}
    """

    code: ClassVar[str] = ""
    readout: ClassVar[str] = "reading = signal"
    unit: ClassVar[str] = ""

    frame: Time = "25ms"

    def __init_subclass__(cls) -> None:
        cls.__repr__ = vars(cls).get("__repr__", brief_repr)  # type: ignore[method-assign]
        register("sensor", cls)

    def __post_init__(self) -> None:
        check_fields(self, frame=duration_of)
        read_times(self)

    def variables(self, dt: float, rate: float) -> dict[str, float]:
        """The parameters and first state, at a resting `rate` in Hz; by default, the fields."""
        return plain_fields(self, leave_out=[each.name for each in fields(Sensor)])

    def steady(self, rate: Floats, trait: Floats, spiking: bool) -> Floats:
        """The mean reading of all nodes at these constant rates, for `predict` and for gains."""
        raise self._no_theory()

    def transfer(self, s: Complexes) -> Complexes:
        """How the signal follows a rate of e^{st}, as a share of how it follows a constant one."""
        raise self._no_theory()

    def deviation(self, reading: Floats) -> Floats:
        """The standard deviation of the noise in a frame, about these mean readings."""
        return 0 * reading

    def _no_theory(self) -> NoTheoryError:
        return NoTheoryError(
            f"There is no theory for the sensor {type(self).__name__}. Simulate it, or give it the "
            "methods steady and transfer."
        )
