"""What users paste from Brian2 scripts into a model's class, turned into plain data."""

import inspect
import re
from dataclasses import MISSING, Field
from typing import Any

from clinc._base.amounts import (
    PLAIN,
    TIME,
    Amount,
    as_amount,
    as_unit,
    customary_unit,
    in_base_units,
    powers_of,
)
from clinc._base.units import Seconds

_LINES = {"differential equation": "d{}/dt = {}", "subexpression": "{} = {}", "parameter": "{}"}


def make_plain(model: Any) -> None:
    """Rewrite a class before `dataclass` sees it, which would refuse a Quantity as a default."""
    own = vars(model)
    if hasattr(own.get("equations"), "diff_eq_names"):
        model.equations = "\n".join(map(_line, model.equations.values()))
    written = own.get("spiking", {}).get("refractory")
    if (refractory := as_amount(written)) is not None and "*" not in str(written):
        model.spiking = {**model.spiking, "refractory": _code(refractory)}
    for name in inspect.get_annotations(model):
        default = own.get(name)
        if isinstance(default, Field):
            factory = default.default_factory
            default = default.default if factory is MISSING else factory()
        amount = as_amount(default)
        if amount is not None and amount.powers != TIME:
            setattr(model, name, amount)
        elif amount is not None and not isinstance(default, str):
            setattr(model, name, Seconds(amount))


def as_written(model: type) -> tuple[str, ...]:
    """A user's class's text and constants, which a notebook may change between runs."""
    own = [kind for kind in model.__mro__ if not kind.__module__.startswith("clinc.")]
    return tuple(
        f"{name} = {as_amount(value) or value!r}"
        for kind in own
        for name, value in vars(kind).items()
        if not name.startswith("_") and not callable(value)
    )


def unit_of_input(model: Any) -> Amount | None:
    """What 1 means in ``I``, if the model says that it has a unit."""
    return _unit_of(model, "I", "current_unit")


def unit_of_measure(model: Any) -> Amount | None:
    """What 1 means in the recorded variable, if that has a unit."""
    return _unit_of(model, measured_name(model), "measure_unit")


def measured_name(model: Any) -> str:
    """`measure`, or ``v``, or the variable that a threshold tests; empty if there is none."""
    equations = re.sub("#.*", "", model.equations)
    if model._setting("measure") or not model.spiking or _declaration(equations, "v"):
        return str(model._setting("measure") or "v")
    tested = re.findall(r"\w+", model.spiking.get("threshold", ""))
    return next((name for name in tested if re.search(rf"\bd{name}\s*/\s*dt", equations)), "")


def _unit_of(model: Any, name: str, setting: str) -> Amount | None:
    declared = _declaration(re.sub("#.*", "", model.equations), name)
    sample = as_unit(declared) or as_amount(getattr(type(model), name, None))
    powers = PLAIN if sample is None else sample.powers
    return as_unit(model._setting(setting)) or (customary_unit(powers) if any(powers) else None)


def _declaration(equations: str, name: str) -> str:
    """The unit that the equations give a variable, as they write it."""
    found = re.search(rf"(?m)^\s*(?:d{name}\s*/\s*dt|{name})\s*(?:=[^:]*)?:([^(\n]*)", equations)
    return found[1].strip() if found else ""


def _code(amount: Any) -> str:
    return f"{float(amount)!r}*{in_base_units(amount.powers)}"


def _line(equation: Any) -> str:
    """One of Brian's `Equations`, as it was written."""
    definition = _LINES[equation.type].format(equation.varname, getattr(equation.expr, "code", ""))
    is_float = equation.var_type == "float"
    unit = in_base_units(powers_of(equation.dim)) if is_float else equation.var_type
    return f"{definition} : {unit}" + f" ({', '.join(equation.flags)})" * bool(equation.flags)
