"""Formulas as data: lists of operations on registers, which the compiled kernels run.

Arithmetic on a `Value` computes nothing, and records an operation. So a scheme or a filter's
update is written once as ordinary Python, and any model's version of it costs no compilation.
Each register is a row of lanes, one for each path or θ that is worked on at once.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
import sympy as sp

from koopcore.models.formula import Magnitude, Maximum, Minimum, Sign, Step
from koopcore.models.parameter import Interval


class Op(IntEnum):
    """What an operation does to its operands a, b and c."""

    MULTIPLY_ADD = 0
    MULTIPLY = 1
    ADD = 2
    COPY = 3
    DIVIDE = 4
    SQRT = 5
    ABS = 6
    MAX = 7
    MIN = 8
    SELECT = 9  # b if a > 0, and otherwise c
    FLOOR = 10
    EXP = 11
    LOG = 12
    POWER = 13
    SIN = 14
    COS = 15
    TAN = 16
    ATAN = 17
    SINH = 18
    COSH = 19
    TANH = 20
    LOG_GAMMA = 21
    GAMMA = 22  # If a > 0, the quantile of the gamma law of shape b at the normal score c


class Changes(IntEnum):
    """How often a value changes. What changes seldom is computed outside the inner loop."""

    NEVER = 0
    EACH_STEP = 1
    ALWAYS = 2


class Value:
    """An input or a constant, which has a `register`, or else the result of an operation."""

    __slots__ = ("changes", "op", "operands", "program", "register")
    # NumPy's scalars would otherwise try to take a Value as an array.
    __array_ufunc__ = None

    def __init__(
        self, program: "Program", changes: Changes, op: Op | None = None, operands: tuple = ()
    ) -> None:
        self.program, self.changes, self.op, self.operands = program, changes, op, operands
        self.register = -1

    def __add__(self, other: "Number") -> "Number":
        return self if is_constant(other, 0) else operation(Op.ADD, self, other)

    def __mul__(self, other: "Number") -> "Number":
        if is_constant(other, 0) or is_constant(other, 1):
            return self if other else 0.0
        slow, fast = sorted((other, self), key=_changes)
        # In p (q x), the product p q changes less often than the whole.
        if isinstance(fast, Value) and fast.op == Op.MULTIPLY:
            inner, rest = sorted(fast.operands, key=_changes)
            if max(_changes(slow), inner.changes) < rest.changes:
                return slow * inner * rest
        return operation(Op.MULTIPLY, slow, fast)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Number":
        return self * -1.0

    def __sub__(self, other: "Number") -> "Number":
        return 0.0 if other is self else self + -other

    def __rsub__(self, other: "Number") -> "Number":
        return -self + other

    def __truediv__(self, other: "Number") -> "Number":
        if _changes(other) < self.changes:
            return self * (1 / other)
        return operation(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: "Number") -> "Number":
        return 0.0 if is_constant(other, 0) else operation(Op.DIVIDE, other, self)

    def __abs__(self) -> "Number":
        return operation(Op.ABS, self)

    def __pow__(self, exponent: "Number") -> "Number":
        if isinstance(exponent, Value) or not float(2 * exponent).is_integer():
            return operation(Op.POWER, self, exponent)
        if exponent < 0:
            return 1 / self**-exponent
        if exponent % 1:
            return self ** (exponent - 0.5) * sqrt(self)
        if exponent == 0:
            return 1.0
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __rpow__(self, base: "Number") -> "Number":
        return operation(Op.POWER, base, self)


Number = Value | float

_FUNCTIONS: dict[Any, Op] = {
    sp.exp: Op.EXP, sp.log: Op.LOG, sp.sin: Op.SIN, sp.cos: Op.COS, sp.tan: Op.TAN,
    sp.atan: Op.ATAN, sp.sinh: Op.SINH, sp.cosh: Op.COSH, sp.tanh: Op.TANH,
    Magnitude: Op.ABS, sp.Abs: Op.ABS, sp.loggamma: Op.LOG_GAMMA,
    Maximum: Op.MAX, Minimum: Op.MIN,
}  # fmt: skip
_ON_CONSTANTS: dict[Op, Callable[..., Any]] = {
    Op.ABS: np.abs, Op.MAX: np.maximum, Op.MIN: np.minimum, Op.ATAN: np.arctan,
    Op.LOG_GAMMA: math.lgamma,
}  # fmt: skip


def is_constant(number: Number, value: float) -> bool:
    return not isinstance(number, Value) and number == value


def _changes(number: Number) -> int:
    return number.changes if isinstance(number, Value) else -1


def operation(op: Op, *operands: Number) -> Number:
    for operand in operands:
        if isinstance(operand, Value):
            return operand.program.record(op, operands)
    return float((_ON_CONSTANTS.get(op) or getattr(np, op.name.lower()))(*operands))


def sqrt(x: Number) -> Number:
    return operation(Op.SQRT, x)


def select(condition: Number, if_positive: Number, otherwise: Number) -> Number:
    if not isinstance(condition, Value):
        return if_positive if condition > 0 else otherwise
    return operation(Op.SELECT, condition, if_positive, otherwise)


def sign(x: Number) -> Number:
    return select(x, 1.0, select(-x, -1.0, 0.0))


def inside(x: Number, domain: Interval) -> Number:
    """x, reflected into the open interval."""
    low, high = domain
    if math.isfinite(low):
        x = operation(Op.MAX, x, 2 * low - x) if low else abs(x)
    if math.isfinite(high):
        x = operation(Op.MIN, operation(Op.MIN, x, 2 * high - x), math.nextafter(high, low))
    if math.isfinite(low):
        x = operation(Op.MAX, x, math.nextafter(low, high) if low else 1e-300)
    return x


def traced(term: sp.Expr, values: Mapping[sp.Symbol, Number]) -> Number:
    """An expression's value, given those of its symbols."""
    if term.is_Symbol:
        return values[term]
    if term.is_number:
        return float(term) if term.is_real else math.nan
    if term.is_Pow and not term.exp.is_number:
        # As x^γ, x^(2γ) and x^(γ − 1) then share one slow operation.
        whole, rest = term.exp.as_coeff_Add()
        multiple, rest = rest.as_coeff_Mul()
        if whole.is_Integer and multiple.is_Integer and (whole, multiple) != (0, 1):
            base = traced(term.base, values)
            return (base ** traced(rest, values)) ** int(multiple) * base ** int(whole)
    parts = [traced(part, values) for part in term.args]
    if term.is_Add or term.is_Mul:
        return reduce(add if term.is_Add else mul, sorted(parts, key=_changes))
    if term.is_Pow:
        base, exponent = parts
        return (base if isinstance(base, Value) else np.float64(base)) ** exponent
    if term.func is Sign:
        return sign(parts[0])
    if term.func is Step:
        return select(-parts[0], 0.0, 1.0)
    if term.func is sp.cot:  # SymPy writes tan(π/2 − x) so.
        return 1 / operation(Op.TAN, *parts)
    return operation(_FUNCTIONS[term.func], *parts)


class Program:
    """Blocks of operations that share registers. An operation is (op, result, a, b, c).

    Declare the `inputs`, compute with them, and turn each set of assignments into a `block`. Then
    `hoisted` gives what those blocks left to be computed less often.
    """

    def __init__(self) -> None:
        self.size = 0
        self._constants: dict[float, Value] = {}
        self._recorded: dict[tuple, Value] = {}
        self._hoisted: dict[Changes, list[list[int]]] = {changes: [] for changes in Changes}
        self._spare: list[int] = []

    def inputs(self, count: int, changes: Changes = Changes.ALWAYS) -> list[Value]:
        """In consecutive registers."""
        values = [Value(self, changes) for _ in range(count)]
        for value in values:
            value.register = self._new_register()
        return values

    def record(self, op: Op, operands: Sequence[Number]) -> Value:
        """The same operation on the same operands is recorded once."""
        values = tuple(map(self._as_value, operands))
        order = sorted if op in (Op.ADD, Op.MULTIPLY) else list
        if (key := (op, *order(map(id, values)))) not in self._recorded:
            self._recorded[key] = Value(self, max(v.changes for v in values), op, values)
        return self._recorded[key]

    def block(self, assignments: Iterable[tuple[Value, Number]]) -> np.ndarray:
        """The operations that give some inputs new values, all computed from the old ones."""
        targets = [(target, self._as_value(value)) for target, value in assignments]
        steps = _fused(*self._ordered([value for _, value in targets]))
        last_read = {operand: k for k, (_, _, operands) in enumerate(steps) for operand in operands}
        results = {value: target for target, value in targets}
        registers: dict[Value, int] = {}

        def place(value: Value) -> int:
            return registers.get(value, value.register)

        code = []
        for k, (value, op, operands) in enumerate(steps):
            target = results.get(value)
            if target and last_read.get(target, -1) < k and target not in results:
                registers[value] = target.register
            else:
                registers[value] = self._spare.pop() if self._spare else self._new_register()
            code.append(_encoded(op, registers[value], map(place, operands)))
            for operand in dict.fromkeys(operands):
                if operand in registers and operand not in results and last_read[operand] == k:
                    self._spare.append(registers[operand])
        # An input that is both copied and overwritten is saved first.
        for target, value in targets:
            if target in results and value is not target:
                registers[target] = self._new_register()
                code.append(_encoded(Op.COPY, registers[target], [target.register]))
        for target, value in targets:
            if place(value) != target.register:
                code.append(_encoded(Op.COPY, target.register, [place(value)]))
        return _as_array(code)

    def hoisted(self, changes: Changes) -> np.ndarray:
        return _as_array(self._hoisted[changes])

    def registers(self, lanes: int) -> np.ndarray:
        """(size, lanes), with the constants in place."""
        registers = np.zeros((self.size, lanes))
        places = [value.register for value in self._constants.values()]
        registers[places] = np.array(list(self._constants))[:, None]
        return registers

    def _new_register(self) -> int:
        self.size += 1
        return self.size - 1

    def _as_value(self, number: Number) -> Value:
        if isinstance(number, Value):
            return number
        if number not in self._constants:
            self._constants[number] = self.inputs(1, Changes.NEVER)[0]
        return self._constants[number]

    def _ordered(self, results: list[Value]) -> tuple[list[Value], dict[Value, int]]:
        """What must be computed each time, operands first, and how often each is used.

        Whatever changes less often is hoisted into a register of its own.
        """
        order: list[Value] = []
        uses: dict[Value, int] = {}
        stack = [(value, False) for value in reversed(results)]
        while stack:
            value, operands_done = stack.pop()
            if operands_done and value.changes == Changes.ALWAYS:
                order.append(value)
            elif operands_done:
                value.register = self._new_register()
                operands = (operand.register for operand in value.operands)
                self._hoisted[value.changes].append(_encoded(value.op, value.register, operands))
            elif value.register < 0:
                uses[value] = uses.get(value, 0) + 1
                if uses[value] == 1:
                    stack += [(value, True), *((operand, False) for operand in value.operands)]
        return order, uses


def _fused(order: list[Value], uses: Mapping[Value, int]) -> list[tuple[Value, Any, tuple]]:
    """(result, op, operands), with a product folded into the one sum that uses it."""
    steps = {value: (value, value.op, value.operands) for value in order}
    for value in (value for value in order if value.op == Op.ADD):
        for product, other in (value.operands, value.operands[::-1]):
            if product.op == Op.MULTIPLY and product in steps and uses[product] == 1:
                steps[value] = value, Op.MULTIPLY_ADD, (*product.operands, other)
                del steps[product]
                break
    return list(steps.values())


def _encoded(op: Any, result: int, operands: Iterable[int]) -> list[int]:
    first, *others = operands
    return [op, result, first, *others, first, first][:5]


def _as_array(code: list[list[int]]) -> np.ndarray:
    return np.array(code, np.uint32).reshape(-1, 5)
