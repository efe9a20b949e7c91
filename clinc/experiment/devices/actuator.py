"""What an actuator is: something in the neurons that turns light into current."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from clinc._base.display import brief_repr
from clinc._base.errors import ClincError
from clinc._base.kinds import NoTheoryError, plain_fields, read_times, register
from clinc._base.units import Complexes, Floats, check_fields, non_negative, number
from clinc.experiment.devices.light import Light


@dataclass(frozen=True, kw_only=True)
class Actuator:
    """Turns light into current in each neuron. Subclass it, as a frozen dataclass, to add one.

    A subclass sets `code`: Brian statements, one a line, that set the depolarising ``current`` in
    pA on every step. They may use ``flux`` (photons/mm²/s, weighted by `sensitivity`), ``voltage``
    (mV), ``interval`` (the step, in s) and the `variables`. A variable that the code changes is its
    state. No name has a unit. Fields with a string default are times.

    Parameters
    ----------
    light : Light
        What delivers its commands. Every light of a rig acts on every actuator.
    expression : float, or a mapping from nodes to floats
        Multiplies the current. A node that a mapping leaves out has none.
    spread : float
        The coefficient of variation of the expression between neurons, which is log-normal.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Instant(Actuator):
    ...     code = "current = most*flux/(flux + 1e16)"
    ...     most: float = 200.0
    >>> Instant(expression={"A": 1}).variables(dt=1e-4)
    {'most': 200.0}
    """

    code: ClassVar[str] = ""
    best_wavelength: ClassVar[float] = 473.0
    """In nm; the default of its light."""
    inhibits: ClassVar[bool] = False

    light: Light = field(default_factory=Light)
    expression: float | Mapping[str, float] = 1.0
    spread: float = 0.0

    def __init_subclass__(cls) -> None:
        cls.__repr__ = vars(cls).get("__repr__", brief_repr)  # type: ignore[method-assign]
        register("actuator", cls)

    def __post_init__(self) -> None:
        if not isinstance(self.light, Light):
            raise ClincError(f"light is {self.light!r}, expected Light(), Fibre() or Spot().")
        check_fields(self, expression=_levels, spread=lambda cv, name: number(cv, name, 0, 10))
        read_times(self)

    def variables(self, dt: float) -> dict[str, float]:
        """The parameters and first state that `code` uses; by default, a subclass's own fields."""
        return plain_fields(self, leave_out=[each.name for each in fields(Actuator)])

    def sensitivity(self, wavelength: float) -> float:
        """The action spectrum: how much a photon of so many nm counts. By default, fully."""
        return 1.0

    def steady(self, flux: Floats, voltage: float) -> Floats:
        """The current in pA that each constant `flux` sustains, for `predict` and for gains."""
        raise self._no_theory()

    def transfer(self, s: Complexes, flux: float, voltage: float) -> Complexes:
        """The current for a small flux of e^{st} on top of `flux`, for `predict` and stability."""
        raise self._no_theory()

    def _no_theory(self) -> NoTheoryError:
        return NoTheoryError(
            f"There is no theory for the actuator {type(self).__name__}. Simulate it, or give it "
            "the methods steady and transfer."
        )


def _levels(value: Any, name: str) -> float | dict[str, float]:
    if hasattr(value, "items"):
        return {str(node): non_negative(level, name) for node, level in value.items()}
    return non_negative(value, name)
