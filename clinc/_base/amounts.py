"""Values with any unit, as text or Brian quantities, for the parameters of users' models."""

import math
import re
from typing import Any, TypeAlias

import numpy as np

from clinc._base.errors import ClincError
from clinc._base.units import Seconds

Powers: TypeAlias = tuple[float, ...]
"""The exponents of the SI base units, in the order of `_BASES`."""

_BASES = {"m": "metre", "kg": "kilogram", "s": "second", "A": "amp", "K": "kelvin", "mol": "mole"}
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "c": 1e-2, "m": 1e-3, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"f": 1e-15} | dict.fromkeys("uµμ", 1e-6)
_UNITS = {
    "V volt": (2, 1, -3, -1, 0, 0),
    "A amp": (0, 0, 0, 1, 0, 0),
    "S siemens": (-2, -1, 3, 2, 0, 0),
    "F farad": (-2, -1, 4, 2, 0, 0),
    "ohm Ohm Ω": (2, 1, -3, -2, 0, 0),
    "s second": (0, 0, 1, 0, 0, 0),
    "Hz hertz": (0, 0, -1, 0, 0, 0),
    "m metre meter": (1, 0, 0, 0, 0, 0),
    "kg kilogram": (0, 1, 0, 0, 0, 0),
    "K kelvin": (0, 0, 0, 0, 1, 0),
    "mol mole": (0, 0, 0, 0, 0, 1),
}
_SYMBOLS = {
    prefix + name: (scale, powers)
    for prefix, scale in _PREFIXES.items()
    for names, powers in _UNITS.items()
    for name in names.split()
} | {f"{prefix}M": (scale * 1e3, (-3, 0, 0, 0, 0, 1)) for prefix, scale in _PREFIXES.items()}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(r"([*/]?)([^\W\d]+)(?:(?:\*\*|\^)?(-?\d+(?:\.\d+)?))?")
PLAIN, TIME, RATE = (0,) * len(_BASES), _UNITS["s second"], _UNITS["Hz hertz"]


class Amount(float):
    """A value whose unit has been checked. It is a float, in SI units."""

    powers: Powers

    @classmethod
    def of(cls, value: float, powers: Powers) -> "Amount":
        """Rounded, since -70*mV and "-70mV" can differ in the last bit."""
        amount = cls(f"{value:.15g}")
        amount.powers = powers
        return amount

    def __repr__(self) -> str:
        """Text that reads back as this very value."""
        if self.powers in _CUSTOMARY:
            unit = _CUSTOMARY[self.powers]
            text = f"{self / customary_unit(self.powers):.15g}{unit}"
            if as_amount(text) == self:
                return text
        return f"{float(self)!r}*{in_base_units(self.powers)}"


def powers_of(dimensions: Any) -> Powers:
    """The exponents in the `dim` of a Brian quantity or variable."""
    return tuple(map(dimensions.get_dimension, _BASES))


def in_base_units(powers: Powers) -> str:
    """A unit as Brian's equations write it."""
    factors = zip(_BASES.values(), powers, strict=True)
    return "*".join(f"{name}**{power:g}" for name, power in factors if power) or "1"


def as_amount(value: Any) -> Amount | None:
    """Read one quantity, or text such as "281pF" or "0.3 mS/cm**2"; None if it has no unit."""
    if isinstance(value, Amount):
        return value
    if isinstance(value, Seconds):
        return Amount.of(value, TIME)
    if hasattr(getattr(value, "dim", None), "get_dimension") and np.size(value) == 1:
        powers = powers_of(value.dim)
        return Amount.of(np.asarray(value).item(), powers) if any(powers) else None
    if not isinstance(value, str):
        return None
    text = value.replace(" ", "").replace("−", "-").replace("²", "2")
    if not (number := re.match(_NUMBER, text)):
        return None
    amount, total, at = float(number[0]), np.zeros(len(_BASES)), number.end()
    while (factor := _FACTOR.match(text, at)) and factor[2] in _SYMBOLS:
        scale, base = _SYMBOLS[factor[2]]
        power = float(factor[3] or 1) * (-1 if factor[1] == "/" else 1)
        if abs(power) > 9:
            return None
        amount, total, at = amount * scale**power, total + power * np.array(base), factor.end()
    return Amount.of(amount, tuple(total.tolist())) if at == len(text) and total.any() else None


def as_unit(value: Any) -> Amount | None:
    """Read a unit: ``mV``, "mV" or "0.1 nA"."""
    return as_amount(value) or as_amount(f"1{value}")


def amount_like(example: Amount, value: Any, name: str) -> Amount:
    """Read a value with the dimensions of `example`. Only zero and rates in Hz need no unit."""
    amount = as_amount(value)
    if isinstance(value, int | float) and amount is None and (not value or example.powers == RATE):
        amount = Amount.of(value, example.powers)
    if amount is None or amount.powers != example.powers or not math.isfinite(amount):
        raise ClincError(f"{name} is {value!r}, expected a value with a unit, such as '{example}'.")
    return amount


def customary_unit(powers: Powers) -> Amount:
    """What neuroscientists count in: mV, pA, µA/cm² and so on, or else the SI unit."""
    return as_amount(f"1{_CUSTOMARY.get(powers, '')}") or Amount.of(1, powers)


_CUSTOMARY = {
    amount.powers: unit
    for unit in ("mV", "pA", "nS", "pF", "Mohm", "Hz", "mV/ms", "uA/cm**2", "mS/cm**2", "uF/cm**2")
    if (amount := as_amount(f"1{unit}"))
}
