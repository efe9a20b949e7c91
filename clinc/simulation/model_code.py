"""A user's equations, checked and rewritten to run among other nodes and trials in one group.

Brian's `xi`, `rand()`, `i`, `N` and shared variables belong to a whole group, and ignore our seed.
Each becomes an ordinary variable here, as do the input's unit and the parameters left undeclared.
"""

import functools
import re
from collections.abc import Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from brian2 import (
    DEFAULT_CONSTANTS,
    DEFAULT_FUNCTIONS,
    DEFAULT_UNITS,
    DimensionMismatchError,
    Equations,
    Network,
    NeuronGroup,
    StateUpdateMethod,
)

from clinc._base.amounts import (
    PLAIN,
    Amount,
    Powers,
    as_amount,
    as_unit,
    customary_unit,
    in_base_units,
    powers_of,
)
from clinc._base.errors import ClincError, listing, suggestion
from clinc.models import NodeModel
from clinc.models.pasted import as_written, measured_name
from clinc.simulation.blocks import NOISE
from clinc.simulation.brian_state import borrowed
from clinc.simulation.internals import mark_as_run, runtime_device
from clinc.simulation.own_code import with_real_clip

METHODS = ("euler", "exact", "linear", "exponential_euler", "rk2", "rk4", "heun", "milstein")
INDEX, SIZE, BIAS = "clinc_i", "clinc_N", "clinc_bias"
_INPUTS = ("I", "node_noise", "unit_noise")
_BRIANS = {*DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS, *DEFAULT_UNITS, *NOISE, "t", "dt", "i", "N"}
_BRIANS |= {"t_in_timesteps", "lastspike", "not_refractory"}
_BRIANS |= {"and", "or", "not", "True", "False"}
_LIKELY_CURRENTS = ("pA", "mV", "mV/ms", "uA/cm**2", "Hz")
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
SHARED_FLAG = re.compile(
    r"\(\s*shared\s*\)(?=\s*$)|,\s*shared(?=[\w ,]*\)\s*$)|(?<=\()shared\s*,", re.M
)
_NOISE_TERM = re.compile(r"xi(_\w+)?")


@dataclass
class ModelCode:
    """What to give NeuronGroup, and what the variables that we added must hold.

    Attributes
    ----------
    constants : dict
        Values that are the same at every node, in SI units.
    draws : dict
        For each variable to fill on every step: the function that draws it, and whether a node's
        neurons share the draw.
    """

    equations: str
    options: dict[str, Any]
    measure: str = "v"
    measure_unit: Amount | None = None
    constants: dict[str, float] = field(default_factory=dict)
    draws: dict[str, tuple[str, bool]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    takes_input: bool = True

    def uses(self, name: str) -> bool:
        """Whether the equations or the rules for spikes have this name in them."""
        return name in _names(self.equations, *self.options.values())


def model_code(model: NodeModel, supplied: Collection[str]) -> ModelCode:
    """The code of a model whose `variables` are those named in `supplied`."""
    if not model._has_own_code:
        return ModelCode(model.equations, {"method": "euler", **model.spiking})
    units = tuple((name, _powers(model, name)) for name in supplied)
    kind: type = type(model)
    return _rewritten(kind, units, as_written(kind))


@functools.lru_cache(maxsize=64)
def _rewritten(
    model: type[NodeModel], units: tuple[tuple[str, Powers], ...], _: Hashable
) -> ModelCode:
    with borrowed(runtime_device):
        return _Rewriter(model, dict(units)).finished()


def _powers(model: NodeModel, name: str) -> Powers:
    """The dimensions of a parameter, from its default or else its first value."""
    value = getattr(model, name, None)
    if isinstance(value, Mapping | tuple):
        value = next(iter(value.values() if isinstance(value, Mapping) else value), None)
        value = getattr(type(model), name, None) if value is None else value
    amount = as_amount(value)
    return PLAIN if amount is None else amount.powers


def _names(*texts: Any) -> set[str]:
    return {name for text in texts if isinstance(text, str) for name in _NAME.findall(text)}


class _Rewriter:
    def __init__(self, model: type[NodeModel], supplied: dict[str, Powers]) -> None:
        self.model, self.supplied = model, supplied
        self.code = ModelCode(re.sub("#.*", "", model.equations), dict(model.spiking))
        self.method = self.code.options.pop("method", model._setting("method") or "euler")
        if self.method not in METHODS:
            hint = suggestion(str(self.method), METHODS)
            raise self._refusal(f"asks for the method {self.method!r}. {hint}")
        if model.spiking and "threshold" not in model.spiking:
            raise self._refusal("has no 'threshold' in spiking. Add one, such as 'v > 1'.")
        with self._explained():
            self.written = Equations(self.code.equations)
        expressions = [line.expr.code for line in self.written.values() if line.expr is not None]
        self.assigned = set(re.findall(r"(\w+)\s*[-+*/]?=(?!=)", model.spiking.get("reset", "")))
        self.used = _names(*expressions, *self.code.options.values())

    def finished(self) -> ModelCode:
        self._choose_measure()
        self._check_sends()
        self._key_draws()
        self._declare_parameters()
        self._substitute({"i": INDEX, "N": SIZE})
        for name in (INDEX, SIZE):
            if self.code.uses(name):
                self.code.equations += f"\n{name} : integer (constant)"
        if (
            any(line.var_type != "float" for line in self.written.values())
            or {"i", "N"} & self.used
        ):
            self._edit(with_real_clip)
        self._connect_input()
        self._integrate()
        if self.model.spiking and self.code.measure:  # see `ModelUnits._watch`
            v, options = self.code.measure, self.code.options
            options["threshold"] = f"({options['threshold'].strip()}) or {v} != {v}"
        return self.code

    def _choose_measure(self) -> None:
        names, name = self.written.names, measured_name(self.model)
        if name and name not in names:
            raise self._refusal(
                f"has no variable '{name}'. Name the one to record, as in measure = "
                f"'{next(iter(self.written), 'v')}'."
            )
        self.code.measure = name
        if name:
            self.code.measure_unit = self._unit("measure_unit", powers_of(self.written[name].dim))

    def _unit(self, setting: str, powers: Powers) -> Amount | None:
        """What 1 means: as the model says, or as is customary."""
        given = self.model._setting(setting)
        unit = as_unit(given)
        if given is None:
            return customary_unit(powers) if any(powers) else None
        if not unit or unit.powers != powers:
            raise self._refusal(f"has {setting} = {given!r}, expected {in_base_units(powers)}.")
        return unit

    def _check_sends(self) -> None:
        plain = [
            name for name in self.supplied if not isinstance(getattr(self.model, name, 0), Amount)
        ]
        known = {"activity", *plain, *_BRIANS} - {"i", "N", "rand", "randn", "poisson"}
        if unknown := sorted(_names(self.model.sends) - known):
            raise self._refusal(
                f"has '{unknown[0]}' in sends, which takes only activity and fields without a unit."
            )

    def _key_draws(self) -> None:
        if "poisson" in self.used - self.written.names - set(self.supplied):
            raise self._refusal("uses poisson(), which would ignore the seed. Use rand().")

        def keyed(text: str, shared: bool = False) -> str:
            def draw(call: re.Match[str]) -> str:
                return self._draw("keyed_normal" if call[1] else "keyed_uniform", shared)

            return re.sub(r"\brand(n?)\s*\(\s*\)", draw, text)

        # A definition may take several lines, and ends with its unit and flags.
        definitions = re.findall(r"[^:]*:.*", self.code.equations)
        each = [SHARED_FLAG.subn("", text) for text in definitions]
        self.code.equations = "".join(keyed(text, bool(shared)) for text, shared in each)
        self._edit(keyed)

    def _draw(self, function: str, shared: bool = False) -> str:
        name = f"clinc_draw{len(self.code.draws)}"
        self.code.draws[name] = function, shared
        return name

    def _declare_parameters(self) -> None:
        """Find a value for every name, in the fields or else among the class's attributes."""
        units = dict(self.supplied)
        for name in sorted((self.used | self.written.names) - set(units)):
            value = getattr(self.model, name, None)
            amount = as_amount(value)
            if amount is not None or isinstance(value, int | float):
                self.code.constants[name] = float(value if amount is None else amount)  # type: ignore[arg-type]
                units[name] = PLAIN if amount is None else amount.powers
        self.units = units
        for name in sorted(self.used - self.written.names - set(_INPUTS)):
            if name in units:
                flag = " (constant)" * (name not in self.assigned)
                self.code.equations += f"\n{name} : {in_base_units(units[name])}{flag}"
            elif name not in _BRIANS | self.assigned and not _NOISE_TERM.fullmatch(name):
                hint = suggestion(name, sorted({*units, *self.written.names}))
                raise self._refusal(f"uses '{name}', which needs a field with its value. {hint}")
        if not self.model._has_synapses:  # whose parameters the circuit fills
            for name in self.written:
                self._check_value(name)

    def _check_value(self, name: str) -> None:
        declared, unit = powers_of(self.written[name].dim), self.units.get(name)
        wanted = in_base_units(declared)
        if unit is None:
            is_parameter = name in self.written.parameter_names - self.assigned - set(_INPUTS)
            if is_parameter and name in self.used:
                hint = suggestion(name, self.supplied)
                self._note(f"has no field for the parameter '{name}', which is thus zero. {hint}")
        elif any(unit) and unit != declared:
            raise self._refusal(f"declares '{name}' in {wanted}, but its value has another unit.")
        elif (
            unit != declared
            and any(declared[:2] + declared[3:])
            and getattr(self.model, name, False)
        ):
            example = customary_unit(declared)
            self._note(f"gives '{name}' no unit, so it is in SI units. Write it as in '{example}'.")

    def _connect_input(self) -> None:
        """Our inputs take the place of their declarations, and `I` gets its unit."""
        for name in _INPUTS:
            if name in self.written.names - self.written.parameter_names or name in self.assigned:
                raise self._refusal(
                    f"sets '{name}', which clinc supplies. Rename yours, and add I where the "
                    "coupling and the stimulus enter."
                )
        self.code.equations = re.sub(
            rf"(?m)^\s*({'|'.join(_INPUTS)})\s*:.*", "", self.code.equations
        )
        self.code.takes_input = "I" in self.used
        if not self.code.takes_input:
            return
        powers = self._input_powers()
        term = "I"
        if unit := self._unit("current_unit", powers):
            self.code.constants["clinc_current"] = unit
            self.code.equations += f"\nclinc_current : {in_base_units(powers)} (constant)"
            term = "(I*clinc_current)"
        if "I" in self.units:  # a field of that name is a steady current, to which the input adds
            self.code.equations += f"\n{BIAS} : {in_base_units(powers)} (constant)"
            term = f"({term} + {BIAS})"
        self._substitute({"I": term})

    def _input_powers(self) -> Powers:
        if "I" in self.written.names:
            return powers_of(self.written["I"].dim)
        if "I" in self.units:
            return self.units["I"]
        given = self.model._setting("current_unit")
        likely = map(as_unit, [given, *_LIKELY_CURRENTS])
        for powers in [PLAIN, *(unit.powers for unit in likely if unit)]:
            with self._explained():
                try:
                    self._group(powers).before_run({})
                except DimensionMismatchError:
                    continue
            return powers
        return PLAIN  # and `_integrate` says which equation is at fault

    def _integrate(self) -> None:
        """Have Brian check everything and write the step, whose noise we then key."""
        steps = []

        def method(equations: Any, variables: Any, method_options: Any = None) -> str:
            steps.append(StateUpdateMethod.apply_stateupdater(equations, variables, self.method))
            return str(steps[-1])

        with self._explained():
            group = self._group(PLAIN, method)
            for part in [group, *group.contained_objects]:
                part.before_run({})
        step = "".join(steps)
        for name in sorted(filter(_NOISE_TERM.fullmatch, self.used)):
            step = re.sub(rf"\b({name} *=.*)randn\(\)", rf"\1{self._draw('keyed_normal')}", step)
        assert "randn" not in _names(step), step
        self.code.equations += f"\n# {self.method}"
        self.code.options["method"] = lambda *_, **__: step

    def _group(self, current: Powers, method: Any = "euler") -> NeuronGroup:
        inputs = [
            f"I : {in_base_units(current)}",
            *(f"{n} : 1" for n in [*_INPUTS[1:], *self.code.draws]),
        ]
        equations = "\n".join([self.code.equations, *inputs])
        group = NeuronGroup(1, equations, method=method, namespace=NOISE, **self.code.options)
        mark_as_run(group, Network())
        return group

    def _substitute(self, words: Mapping[str, str]) -> None:
        self._edit(lambda text: _NAME.sub(lambda name: words.get(name[0], name[0]), text))

    def _edit(self, change: Any) -> None:
        self.code.equations = change(self.code.equations)
        for role, text in self.code.options.items():
            if isinstance(text, str):
                self.code.options[role] = change(text)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Brian raises a dozen kinds
            said = " ".join(str(each) for each in (error, error.__cause__) if each)
            said = said.replace("(I*clinc_current)", "I").replace("clinc_", "")
            others = listing([name for name in METHODS if name != self.method], "or")
            hint = f" Set method to {others}." * ("Unsupported" in type(error).__name__)
            raise self._refusal(f"was refused by Brian2: {said}{hint}") from error

    def _refusal(self, problem: str) -> ClincError:
        return ClincError(f"The model {self.model.__name__} {problem}")

    def _note(self, problem: str) -> None:
        self.code.notes.append(f"The model {self.model.__name__} {problem}")
