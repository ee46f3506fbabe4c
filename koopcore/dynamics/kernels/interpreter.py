"""Runs the operations of a `Program`."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite.binding import add_symbol
from numba import types
from numba.extending import get_cython_function_address, overload
from scipy.special import gammaincinv

from koopcore.dynamics.kernels.elementary import LARGEST_EXPONENT, all_between, exp, log
from koopcore.dynamics.kernels.jit import inner, kernel
from koopcore.dynamics.program import Op

# SciPy's own routine, linked by name so that the kernels that call it can be cached.
_ADDRESS = get_cython_function_address("scipy.special.cython_special", "gammaincinv")
add_symbol("koopcore_gammaincinv", _ADDRESS)
_LINKED: Any = types.ExternalFunction(
    "koopcore_gammaincinv", types.float64(types.float64, types.float64, types.intc)
)
_MANY_LANES = 8


def _gamma_quantile(shape: float, share: float) -> float:
    return gammaincinv(shape, share)


@overload(_gamma_quantile)
def _compiled_gamma_quantile(shape, share) -> Callable[..., float]:  # type: ignore[no-untyped-def]
    return lambda shape, share: _LINKED(shape, share, 0)


@inner
def _function(op: int, a: float, b: float, c: float) -> float:
    """Any other operation, on one lane."""
    if op == Op.EXP:
        return np.exp(a)
    if op == Op.LOG:
        return np.log(a)
    if op == Op.POWER:
        return np.power(a, b)
    if op == Op.SIN:
        return np.sin(a)
    if op == Op.COS:
        return np.cos(a)
    if op == Op.TAN:
        return np.tan(a)
    if op == Op.ATAN:
        return np.arctan(a)
    if op == Op.SINH:
        return np.sinh(a)
    if op == Op.COSH:
        return np.cosh(a)
    if op == Op.TANH:
        return np.tanh(a)
    if op == Op.FLOOR:
        return np.floor(a)
    if op == Op.LOG_GAMMA:
        return math.lgamma(a) if a > 0 else math.nan
    return _gamma_quantile(b, math.erfc(-c / math.sqrt(2)) / 2) if a > 0 else 0.0


@inner
def _on_all_lanes(op: int, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> bool:
    """Do an exp, a log or a power, if every lane's is an ordinary number; and say whether so."""
    if op == Op.EXP:
        for i in range(len(out)):
            out[i] = a[i]
    elif Op.LOG <= op <= Op.POWER and all_between(a, 1e-300, 1e300):
        for i in range(len(out)):
            out[i] = log(a[i])
        if op == Op.LOG:
            return True
        for i in range(len(out)):
            out[i] *= b[i]
    else:
        return False
    if not all_between(out, -LARGEST_EXPONENT, LARGEST_EXPONENT):
        return False
    for i in range(len(out)):
        out[i] = exp(out[i])
    return True


@kernel
def run(code: np.ndarray, registers: np.ndarray) -> None:
    """`registers` is (registers, lanes). The lanes share the cost of reading each operation."""
    lanes = registers.shape[1]
    for k in range(len(code)):
        op, out = code[k, 0], registers[code[k, 1]]
        a, b, c = registers[code[k, 2]], registers[code[k, 3]], registers[code[k, 4]]
        if op == Op.MULTIPLY_ADD:
            for i in range(lanes):
                out[i] = a[i] * b[i] + c[i]
        elif op == Op.MULTIPLY:
            for i in range(lanes):
                out[i] = a[i] * b[i]
        elif op == Op.ADD:
            for i in range(lanes):
                out[i] = a[i] + b[i]
        elif op == Op.COPY:
            for i in range(lanes):
                out[i] = a[i]
        elif op == Op.DIVIDE:
            for i in range(lanes):
                out[i] = a[i] / b[i]
        elif op == Op.SQRT:
            for i in range(lanes):
                out[i] = np.sqrt(a[i])
        elif op == Op.ABS:
            for i in range(lanes):
                out[i] = abs(a[i])
        elif op == Op.MAX:  # A NaN in a is kept.
            for i in range(lanes):
                out[i] = b[i] if a[i] < b[i] else a[i]
        elif op == Op.MIN:
            for i in range(lanes):
                out[i] = b[i] if a[i] > b[i] else a[i]
        elif op == Op.SELECT:
            for i in range(lanes):
                if_positive, otherwise = b[i], c[i]
                out[i] = if_positive if a[i] > 0 else otherwise
        elif not (lanes >= _MANY_LANES and _on_all_lanes(op, a, b, out)):
            for i in range(lanes):
                # A function of the time alone is the same in neighbouring lanes.
                repeats = i > 0 and a[i] == a[i - 1] and b[i] == b[i - 1] and c[i] == c[i - 1]
                out[i] = out[i - 1] if repeats else _function(op, a[i], b[i], c[i])


@inner
def run_one_lane(code: np.ndarray, registers: np.ndarray) -> None:
    """As `run`, where the loops over lanes would cost more than the commonest operations."""
    values, last, last_place = registers[:, 0], 0.0, np.uint32(len(registers))
    for k in range(len(code)):
        op, place = code[k, 0], code[k, 1]
        # Most operations use the last result, which would be slow to read back from memory.
        a = last if code[k, 2] == last_place else values[code[k, 2]]
        b = last if code[k, 3] == last_place else values[code[k, 3]]
        if op == Op.MULTIPLY_ADD:
            last = a * b + (last if code[k, 4] == last_place else values[code[k, 4]])
        elif op == Op.MULTIPLY:
            last = a * b
        elif op == Op.ADD:
            last = a + b
        elif op == Op.MAX:
            last = b if a < b else a
        elif op == Op.ABS:
            last = abs(a)
        elif op == Op.DIVIDE:
            last = a / b
        elif op >= Op.FLOOR:
            last = _function(op, a, b, values[code[k, 4]])
        else:
            run(code[k : k + 1], registers)
            last = values[place]
        values[place], last_place = last, place
