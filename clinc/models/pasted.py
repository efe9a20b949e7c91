"""What users paste from Brian2 scripts into a model's class, turned into plain data."""

import inspect
from dataclasses import MISSING, Field
from typing import Any

from clinc._base.amounts import TIME, as_amount, in_base_units, powers_of
from clinc._base.units import Seconds

_LINES = {"differential equation": "d{}/dt = {}", "subexpression": "{} = {}", "parameter": "{}"}


def make_plain(model: Any) -> None:
    """Rewrite a class before `dataclass` sees it, which would refuse a Quantity as a default."""
    own = vars(model)
    if hasattr(own.get("equations"), "diff_eq_names"):
        model.equations = "\n".join(map(_line, model.equations.values()))
    if refractory := as_amount(own.get("spiking", {}).get("refractory")):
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


def _code(amount: Any) -> str:
    return f"{float(amount)!r}*{in_base_units(amount.powers)}"


def _line(equation: Any) -> str:
    """One of Brian's `Equations`, as it was written."""
    definition = _LINES[equation.type].format(equation.varname, getattr(equation.expr, "code", ""))
    is_float = equation.var_type == "float"
    unit = in_base_units(powers_of(equation.dim)) if is_float else equation.var_type
    return f"{definition} : {unit}" + f" ({', '.join(equation.flags)})" * bool(equation.flags)
