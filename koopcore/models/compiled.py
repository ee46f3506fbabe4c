"""Expressions as fast functions. No typed text reaches the generated code."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from koopcore.data.inputs import Conditions
from koopcore.memo import cached_property
from koopcore.models.equation import Equation
from koopcore.models.parameter import Interval
from koopcore.models.state_space import StateSpace, upper


def reflected(x: Any, low: float, high: float) -> Any:
    if math.isfinite(low):
        x = np.maximum(np.maximum(x, 2 * low - x), np.nextafter(low, high) if low else 1e-300)
    if math.isfinite(high):
        x = np.minimum(np.minimum(x, 2 * high - x), np.nextafter(high, low))
        x = np.maximum(x, np.nextafter(low, high))
    return x


def confined(x: Any, domains: Sequence[Interval]) -> np.ndarray:
    """States (d, ...) with each variable reflected into its domain."""
    return np.array([reflected(row, *ends) for row, ends in zip(x, domains, strict=True)])


_FUNCTIONS = [
    {"Magnitude": np.abs, "abs": np.abs, "Sign": np.sign},
    {"Step": lambda x: np.heaviside(x, 1.0), "Maximum": np.maximum, "Minimum": np.minimum},
    np,
]


class _Printer(NumPyPrinter):
    """NumPy is quicker on floats alone, and multiplies faster than it raises to a power."""

    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Float

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.is_number:
            return repr(float(power))
        if power.base.is_Symbol and power.exp in (2, 3, 4, 5):
            return f"({'*'.join([self._print(power.base)] * int(power.exp))})"
        return super()._print_Pow(power, rational)


@lru_cache(maxsize=512)
def compiled(outputs: tuple[sp.Expr, ...], arguments: tuple[sp.Symbol, ...]) -> Any:
    """A function of `arguments`, for arrays, that gives a list of the `outputs`."""
    slots = {symbol: sp.Symbol(f"p{k}") for k, symbol in enumerate(arguments)}
    return sp.lambdify(
        list(slots.values()),
        [sp.sympify(term).xreplace(slots) for term in outputs],
        modules=_FUNCTIONS,
        printer=_Printer({"fully_qualified_modules": False, "allow_unknown_functions": True}),
        docstring_limit=0,
    )


def called(function: Callable[..., list[Any]], x: Any, t: Any, theta: Any) -> list[Any]:
    """A function of a space's `arguments`. Inputs are 1 unless `t` is their `Conditions`."""
    time, inputs = t if isinstance(t, Conditions) else (t, ())
    given = [*x, time, *theta, *inputs]
    with np.errstate(all="ignore"):
        return function(*given, *[1.0] * (function.__code__.co_argcount - len(given)))


def stacked(
    function: Callable[..., list[Any]], x: np.ndarray, theta: np.ndarray, t: Any = 0.0
) -> np.ndarray:
    """Each of a function's terms for θ (..., p) and x (n,) or (d, n), as (terms, ..., n)."""
    columns = theta if theta.ndim == 1 else np.moveaxis(theta, -1, 0)[..., None]
    terms = called(function, [x] if x.ndim == 1 else x, t, columns)
    values = np.empty((len(terms), *theta.shape[:-1], x.shape[-1]))
    for row, term in zip(values, terms, strict=True):
        row[...] = np.nan if np.iscomplexobj(term) else term
    return values


def evaluated(
    space: StateSpace, terms: Sequence[sp.Expr], x: np.ndarray, theta: np.ndarray, t: Any = 0.0
) -> np.ndarray:
    """Expressions in a space's symbols, for x (d, n) and θ (..., p), as (terms, ..., n)."""
    return stacked(compiled(tuple(terms), space.arguments), x, theta, t)


def constants(space: StateSpace, terms: Sequence[sp.Expr], theta: np.ndarray) -> np.ndarray:
    """Expressions in the parameters alone, for θ (..., p), as (terms, ...)."""
    return evaluated(space, terms, np.zeros((len(space), 1)), theta)[..., 0]


class Compiled(Equation):
    """A model's fields are its drifts, then the upper triangle of b bᵀ: (a, b²) for one variable.

    x is (n,) for one variable, and (d, n) for several.
    """

    @cached_property
    def variance_rows(self) -> list[int]:
        """Where each variable's b² is among the fields."""
        size = len(self.variables)
        return [size + upper(size).index((i, i)) for i in range(size)]

    def coefficients(self, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """The fields for theta (..., p), as (fields, ..., n)."""
        return stacked(self._coefficients, x, theta, t)

    def sensitivities(self, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """The fields' derivatives in each parameter, as (p, fields, n)."""
        values = stacked(self._sensitivities, x, theta, t).reshape(len(theta), -1, x.shape[-1])
        # 0·log 0, from the derivative of |x|^p in p, is 0.
        values[np.isnan(values)] = 0
        return values

    def slopes(self, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """The fields' derivatives in each variable in turn, as (d × fields, n)."""
        return stacked(self._slopes, x, theta, t)

    def stepper(self, theta: np.ndarray, scalar: bool) -> Callable[..., Any]:
        """(x, h, dW, c) -> x + a h + b dW + ½ b b′ c, for one variable. Kept for its users."""
        (x,), (a, variance), (b,) = self.state, self.terms.fields, self.terms.diffusion
        h, kick, excess = inputs = sp.symbols("_h _kick _excess")
        step = x + a * h + b * kick + variance.diff(x) / 4 * excess
        function = compiled((step,), (x, *inputs, *self.terms.parameters))
        return lambda *values: function(*values, *theta)[0]

    def _derivatives(self, symbols: tuple[sp.Symbol, ...]) -> Callable[..., list[Any]]:
        fields = self.terms.fields
        return compiled(tuple(f.diff(s) for s in symbols for f in fields), self.terms.arguments)

    @cached_property
    def _coefficients(self) -> Callable[..., list[Any]]:
        return compiled(self.terms.fields, self.terms.arguments)

    @cached_property
    def _sensitivities(self) -> Callable[..., list[Any]]:
        return self._derivatives(self.terms.parameters)

    @cached_property
    def _slopes(self) -> Callable[..., list[Any]]:
        return self._derivatives(self.state)
