"""Reading a unit's equations into trees of arithmetic. The text is parsed, and never run."""

import ast
import keyword
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from clinc._base.errors import ClincError, listing, suggestion

Term: TypeAlias = tuple[Any, ...]
"""An operation and its operands, ``("+", a, b)``, or a leaf such as ``("state", index)``."""

FUNCTIONS = ("abs", "cos", "cosh", "exp", "log", "sin", "sinh", "sqrt", "tanh")
_AVERAGES = ("mean", "network")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_LINE = re.compile(r"(?:d(?P<variable>\w+)\s*/\s*dt|(?P<shorthand>\w+))\s*=(?P<right>.+?)(:\s*1)?")
_MAX_TERMS = 20_000
_MAX_DEPTH = 150


class Average(NamedTuple):
    """An expression whose mean is taken over one population of a node."""

    population: int
    term: Term


class UnitEquations(NamedTuple):
    """A parsed model. The first of `means` is that of the first variable, which is recorded."""

    variables: tuple[str, ...]
    population_of: tuple[int, ...]
    slopes: tuple[Term, ...]
    means: tuple[Average, ...]
    signals: tuple[Average, ...]  # what edges carry
    takes_input: bool  # whether `I` appears

    @property
    def populations(self) -> int:
        """The number of populations in a node."""
        return max(self.population_of) + 1


def parse(texts: Mapping[str, str], parameters: Sequence[str]) -> UnitEquations:
    """Read the equations of each population."""
    reader = _Reader(parameters)
    for population, (name, text) in enumerate(texts.items()):
        if not isinstance(text, str):
            raise ClincError(f"The equations of '{name}' are {text!r}, expected text.")
        for line in text.splitlines():
            reader.declare(line.partition("#")[0].strip(), population)
        if population not in reader.variables.values():
            raise ClincError(f"'{name}' has no equation. Write one a line, as in dx/dt = I - x.")
    return reader.equations()


class _Reader:
    """The names that a model declares, and the translation of expressions that use them."""

    def __init__(self, parameters: Sequence[str]) -> None:
        self.parameters: list[str] = []
        self.variables: dict[str, int] = {}  # and the population of each
        self.right_sides: dict[str, ast.expr] = {}
        self.averages = {"mean": [Average(0, ("state", 0))], "network": []}
        self.terms, self.takes_input = 0, False
        for name in parameters:
            self._require_new(name)
            self.parameters.append(name)

    def declare(self, line: str, population: int) -> None:
        if not line:
            return
        match = _LINE.fullmatch(line)
        try:
            right = ast.parse(match["right"].strip() if match else "", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ClincError(
                f"Cannot read '{line[:200]}'. Write 'dx/dt = expression' or 'name = expression', "
                "one a line, without units."
            ) from None
        assert match
        name = match["variable"] or match["shorthand"]
        self._require_new(name)
        self.right_sides[name] = right
        if match["variable"]:
            self.variables[name] = population

    def equations(self) -> UnitEquations:
        slopes = []
        for name, population in self.variables.items():
            used: set[int] = set()
            slopes.append(self._term(self.right_sides[name], population, used, 0))
            if used - {population}:
                raise ClincError(
                    f"d{name}/dt uses a variable of another population. Populations meet only "
                    "through their means: write mean(x) or network(x)."
                )
        return UnitEquations(
            tuple(self.variables),
            tuple(self.variables.values()),
            tuple(slopes),
            tuple(self.averages["mean"]),
            tuple(self.averages["network"]),
            self.takes_input,
        )

    def _require_new(self, name: str) -> None:
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name):
            raise ClincError(f"{name!r} cannot be a name in equations. Rename it.")
        if name in ("I", *FUNCTIONS, *_AVERAGES, *self.parameters, *self.right_sides):
            raise ClincError(f"'{name}' already has a meaning in these equations. Rename it.")

    def _term(self, node: ast.expr, population: int | None, used: set[int], depth: int) -> Term:
        """Translate `node`, adding to `used` the populations whose variables it reads.

        Inside an average, `population` is None.
        """
        self.terms += 1
        if self.terms > _MAX_TERMS or depth > _MAX_DEPTH:
            raise ClincError(
                f"The equations exceed {_MAX_TERMS:,} terms or {_MAX_DEPTH} levels. Shorten them, "
                "and check that no name is defined by itself."
            )

        def inner(operand: ast.expr) -> Term:
            return self._term(operand, population, used, depth + 1)

        match node:
            case ast.Constant(int() | float() as value) if abs(value) <= sys.float_info.max:
                return ("number", float(value))
            case ast.Name(name) if name in self.variables:
                used.add(self.variables[name])
                return ("state", list(self.variables).index(name))
            case ast.Name(name) if name in self.right_sides:
                return inner(self.right_sides[name])
            case ast.Name(name) if name in self.parameters:
                return ("parameter", self.parameters.index(name))
            case ast.Name("I"):
                self.takes_input = True
                return ("input",)
            case ast.Name(name):
                known = suggestion(name, [*self.right_sides, *self.parameters, "I"])
                raise ClincError(f"'{name}' is neither a variable nor a parameter. {known}")
            case ast.UnaryOp(ast.UAdd(), operand):
                return inner(operand)
            case ast.UnaryOp(ast.USub(), operand):
                return ("*", ("number", -1.0), inner(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return (_OPERATORS[type(operator)], inner(left), inner(right))
            case ast.Call(ast.Name(name), [argument], []) if name in FUNCTIONS:
                return (name, inner(argument))
            case ast.Call(ast.Name(name), [argument], []) if name in _AVERAGES:
                if population is None:
                    raise ClincError(f"{name}() cannot stand inside mean() or network().")
                return self._average(name, argument, population, depth + 1)
        raise ClincError(
            f"Equations cannot hold '{ast.unparse(node)[:200]}'. They may use numbers, + - * / ** "
            f"and, with one argument, {listing(_AVERAGES + FUNCTIONS, most=20)}."
        )

    def _average(self, kind: str, argument: ast.expr, population: int, depth: int) -> Term:
        used: set[int] = set()
        term = self._term(argument, None, used, depth)
        if len(used) > 1:
            raise ClincError(
                f"{kind}({ast.unparse(argument)}) mixes populations. Take the {kind}() of each."
            )
        average, known = Average(min(used, default=population), term), self.averages[kind]
        if average not in known:
            known.append(average)
        return (kind, known.index(average))
