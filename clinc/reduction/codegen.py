"""Compiling a model into machine code for one Runge-Kutta stage of every unit.

The terms go straight to LLVM, so no source text is run, and a new model compiles in a fraction of
a second. One pass takes the slopes, moves the units and sums their means for the next stage.
"""

import ctypes
import functools
import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import binding, ir

from clinc.reduction.equations import Average, Term, UnitEquations

LANES = 4
"""Units are stored, and stepped, in blocks of this many."""
FIRST, LAST = 0, 3
"""The stages of a step. One before FIRST only sums the means."""

_REAL, _INTEGER = ir.DoubleType(), ir.IntType(64)
_BLOCK = ir.VectorType(_REAL, LANES)
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_INSTRUCTIONS = {"abs": "llvm.fabs", "sqrt": "llvm.sqrt"}
_MAX_UNROLLED_POWER = 16
_SIGNATURE = ctypes.CFUNCTYPE(
    ctypes.c_double, *[ctypes.c_int64] * 3, *[ctypes.c_double] * 2, *[ctypes.c_void_p] * 5
)


class Rows(NamedTuple):
    """Where each quantity begins in ``units[node, block, row, lane]``."""

    state: int  # this and the next two: one row for each variable
    trial: int  # where the next slope is taken
    total: int  # the state, plus this step's weighted slopes so far
    input: int  # this and the rest: one row for each population
    weight: int
    scale: int  # this and the next are for the heuristic couplings only
    inverse_scale: int
    size: int


def rows_of(equations: UnitEquations, coupling: str) -> Rows:
    """The layout of a block of units."""
    variables, populations = len(equations.variables), equations.populations
    heuristic = 0 if coupling == "derived" else populations
    heights = [variables] * 3 + [populations] * 2 + [heuristic] * 2
    return Rows(*itertools.accumulate(heights, initial=0))


@functools.cache
def compiled_stage(equations: UnitEquations, coupling: str) -> Any:
    """``stage(index, nodes, blocks, reach, share, units, by_node, parameters, received, sent)``.

    With k = h f(trial), it sets trial = state + reach·k and adds share·k to total. A row of
    `by_node` is h = dt/τ, the means, and the current. The last stage ends the step, and returns the
    largest relative gap between a unit's new state and its last trial, which is of lower order.
    """
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        cpu=binding.get_host_cpu_name(),
        features=binding.get_host_cpu_features().flatten(),
        jit=True,
    )
    module = binding.parse_assembly(str(_Stage(equations, coupling).module))
    module.verify()
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    stage: Any = _SIGNATURE(engine.get_function_address("stage"))
    stage.engine = engine  # which owns the code
    return stage


class _Stage:
    """Writes the function. Values are blocks of LANES units, unless they say otherwise."""

    def __init__(self, equations: UnitEquations, coupling: str) -> None:
        self.equations = equations
        self.derived, self.by_mode = coupling == "derived", coupling == "same-mode"
        self.rows = rows_of(equations, coupling)
        self.module = ir.Module()
        kind = ir.FunctionType(_REAL, [_INTEGER] * 3 + [_REAL] * 2 + [_REAL.as_pointer()] * 5)
        function = ir.Function(self.module, kind, "stage")
        self.index, nodes, self.blocks, self.reach, self.share = function.args[:5]
        self.units, self.by_node, self.parameters, self.received, self.sent = function.args[5:]
        self.code = code = ir.IRBuilder(function.append_basic_block())
        self.gap = code.alloca(_BLOCK)
        code.store(_constant(0), self.gap)
        with self._loop(nodes, 0) as (self.node, _):
            self._visit_node()
        code.ret(functools.reduce(self._larger, self._lanes(code.load(self.gap))))

    def _visit_node(self) -> None:
        code, means, signals = self.code, self.equations.means, self.equations.signals
        self.node_row = self._row(self.by_node, self.node, 2 + len(means))
        step = code.load(self.node_row)
        reach, share = (self._spread(code.fmul(step, part)) for part in (self.reach, self.share))
        summed = len(means) + (0 if self.by_mode else len(signals))
        with self._loop(self.blocks, summed) as (self.block, sums):
            place = code.add(code.mul(self.node, self.blocks), self.block)
            self.unit_rows = self._row(self.units, place, self.rows.size * LANES)
            with code.if_then(code.icmp_signed(">=", self.index, _INTEGER(FIRST))):
                self._move_block(reach, share)
            shares = [self._weighted(mean, self.rows.weight) for mean in means]
            sending = self.rows.weight if self.derived else self.rows.scale
            for k, signal in enumerate(signals):
                if self.by_mode:
                    self._store(self._weighted(signal, sending), self._signal(self.sent, k))
                else:
                    shares.append(self._weighted(signal, sending))
            sums[:] = [self._apply("+", *pair) for pair in zip(sums, shares, strict=True)]
        places = [_at(code, self.node_row, 1 + k) for k in range(len(means))]
        places += [self._signal(self.sent, k) for k in range(len(sums) - len(means))]
        for total, place in zip(sums, places, strict=True):
            code.store(self._total(self._lanes(total)), place)

    def _move_block(self, reach: Any, share: Any) -> None:
        code, rows, equations = self.code, self.rows, self.equations
        slopes = list(map(self._value, equations.slopes, equations.population_of))
        totals = [self._moved(rows.total + k, share, slope) for k, slope in enumerate(slopes)]
        with code.if_else(code.icmp_signed("==", self.index, _INTEGER(LAST))) as (last, earlier):
            with last:
                self._measure_gap(totals)
                for start in (rows.state, rows.trial, rows.total):
                    self._set_rows(start, totals)
            with earlier:
                trials = [self._moved(rows.state + k, reach, one) for k, one in enumerate(slopes)]
                self._set_rows(rows.trial, trials)
                self._set_rows(rows.total, totals)

    def _measure_gap(self, states: Sequence[Any]) -> None:
        code, gap, size = self.code, _constant(0), _constant(1)
        for k, state in enumerate(states):
            change = code.fsub(state, self._get(self.rows.trial + k))
            gap = code.fadd(gap, self._apply("abs", change))
            size = code.fadd(size, self._apply("abs", state))
        code.store(self._larger(code.load(self.gap), code.fdiv(gap, size)), self.gap)

    def _value(self, term: Term, population: int) -> Any:
        code = self.code
        match term:
            case ("number", value):
                return _constant(value)
            case ("state", k):
                return self._get(self.rows.trial + k)
            case ("input",):
                current = code.load(_at(code, self.node_row, 1 + len(self.equations.means)))
                return code.fadd(self._get(self.rows.input + population), self._spread(current))
            case ("parameter", k):
                return self._spread(code.load(_at(code, self.parameters, k)))
            case ("mean", k):
                return self._spread(code.load(_at(code, self.node_row, 1 + k)))
            case ("network", k):
                place = self._signal(self.received, k)
                arriving = self._load(place) if self.by_mode else self._spread(code.load(place))
                if self.derived:
                    return arriving
                return self._apply("*", arriving, self._get(self.rows.inverse_scale + population))
            case ("**", base, ("number", power)) if power in range(1, _MAX_UNROLLED_POWER):
                return functools.reduce(code.fmul, [self._value(base, population)] * int(power))
        return self._apply(term[0], *(self._value(part, population) for part in term[1:]))

    def _apply(self, operation: str, *operands: Any) -> Any:
        code = self.code
        if operation in _ARITHMETIC:
            return getattr(code, _ARITHMETIC[operation])(*operands, flags=["contract"])
        if operation in _INSTRUCTIONS:
            return self._call(f"{_INSTRUCTIONS[operation]}.v{LANES}f64", operands)
        name, result = "pow" if operation == "**" else operation, _constant(0)
        for lane, arguments in enumerate(zip(*map(self._lanes, operands), strict=True)):
            result = code.insert_element(result, self._call(name, arguments), _INTEGER(lane))
        return result

    def _call(self, name: str, arguments: Sequence[Any]) -> Any:
        kind = ir.FunctionType(arguments[0].type, [argument.type for argument in arguments])
        function = self.module.globals.get(name) or ir.Function(self.module, kind, name)
        return self.code.call(function, arguments)

    def _weighted(self, average: Average, row: int) -> Any:
        value = self._value(average.term, average.population)
        return self._apply("*", value, self._get(row + average.population))

    def _moved(self, row: int, step: Any, slope: Any) -> Any:
        return self._apply("+", self._get(row), self._apply("*", step, slope))

    def _total(self, numbers: Sequence[Any]) -> Any:
        """A sum by halves, which need not wait for one another."""
        if len(numbers) == 1:
            return numbers[0]
        return self.code.fadd(self._total(numbers[::2]), self._total(numbers[1::2]))

    def _larger(self, first: Any, second: Any) -> Any:
        """The maximum, of blocks or of numbers; NaN if either is."""
        code = self.code
        lost = code.fcmp_unordered("uno", second, second)
        return code.select(code.or_(code.fcmp_ordered(">", second, first), lost), second, first)

    def _signal(self, array: Any, channel: int) -> Any:
        """A place in ``array[node, channel]``, or by mode, ``[node, block, channel, lane]``."""
        code, channels = self.code, len(self.equations.signals)
        if not self.by_mode:
            return _at(code, self._row(array, self.node, channels), channel)
        place = code.add(code.mul(self.node, self.blocks), self.block)
        return _at(code, self._row(array, place, channels * LANES), channel * LANES)

    def _row(self, array: Any, index: Any, width: int) -> Any:
        return self.code.gep(array, [self.code.mul(index, _INTEGER(width))])

    def _get(self, row: int) -> Any:
        return self._load(_at(self.code, self.unit_rows, row * LANES))

    def _set_rows(self, start: int, values: Sequence[Any]) -> None:
        for row, value in enumerate(values, start):
            self._store(value, _at(self.code, self.unit_rows, row * LANES))

    def _load(self, place: Any) -> Any:
        return self.code.load(self.code.bitcast(place, _BLOCK.as_pointer()), align=8)

    def _store(self, value: Any, place: Any) -> None:
        self.code.store(value, self.code.bitcast(place, _BLOCK.as_pointer()), align=8)

    def _spread(self, number: Any) -> Any:
        single = self.code.insert_element(_constant(0), number, _INTEGER(0))
        return self.code.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))

    def _lanes(self, block: Any) -> list[Any]:
        return [self.code.extract_element(block, _INTEGER(lane)) for lane in range(LANES)]

    @contextmanager
    def _loop(self, times: Any, carried: int) -> Iterator[tuple[Any, list[Any]]]:
        """Repeat the body at least once. It gets a counter, and a list of sums to update."""
        code, before = self.code, self.code.block
        body, after = code.append_basic_block(), code.append_basic_block()
        code.branch(body)
        code.position_at_end(body)
        counter, entering = code.phi(_INTEGER), [code.phi(_BLOCK) for _ in range(carried)]
        sums = list(entering)
        yield counter, sums
        following = code.add(counter, _INTEGER(1))
        for phi, updated in zip([counter, *entering], [following, *sums], strict=True):
            phi.add_incoming(phi.type(None), before)
            phi.add_incoming(updated, code.block)
        code.cbranch(code.icmp_signed("<", following, times), body, after)
        code.position_at_end(after)


def _constant(value: float) -> Any:
    return _BLOCK([float(value)] * LANES)


def _at(code: Any, array: Any, index: int) -> Any:
    return code.gep(array, [_INTEGER(index)])
