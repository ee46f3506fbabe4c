"""Expressions as fast functions. No typed text reaches the generated code."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import gammaincinv, ndtr
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import PythonCodePrinter

from koopcore.memo import cached_property
from koopcore.models.equation import Equation
from koopcore.models.state_space import Interval, upper

Assignments = tuple[tuple[sp.Symbol, sp.Expr], ...]


class Inside(sp.Function):
    """Inside(x, low, high) is x, reflected into the open interval."""


class Capped(sp.Function):
    """Capped(x, a, b) is x, or 0 if it is larger than |a| + |b|."""


class Redrawn(sp.Function):
    """Redrawn(x, when, edge, inward, power, mean, variance, z) is x unless `when` is positive.

    Then it is edge + inward × g^power, where g is gamma, at the normal deviate z's quantile.
    """


def _gamma(edge: Any, inward: Any, power: Any, mean: Any, variance: Any, z: Any) -> Any:
    shape = mean * mean / variance
    return edge + inward * (mean * (gammaincinv(shape, ndtr(z)) / shape + 1e-15)) ** power


def _redrawn(*arguments: Any) -> Any:
    x, when, *law = np.broadcast_arrays(*arguments)
    x, chosen = x.copy(), when > 0
    x[chosen] = _gamma(*(part[chosen] for part in law))
    return x


def _capped(x: Any, a: Any, b: Any) -> Any:
    return x * (abs(x) < abs(a) + abs(b))


def inside(x: sp.Expr, domain: Interval) -> sp.Expr:
    return x if all(map(math.isinf, domain)) else Inside(x, *domain)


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


_ARRAY_FUNCTIONS = [
    {"Magnitude": np.abs, "abs": np.abs, "Sign": np.sign, "Inside": reflected, "Capped": _capped},
    {"Redrawn": _redrawn},
    np,
]
_SCALAR_FUNCTIONS = [
    {
        "Magnitude": abs,
        "Capped": _capped,
        "Redrawn": lambda x, when, *law: float(_gamma(*law)) if when > 0 else x,
        "Sign": lambda x: (x > 0) - (x < 0),
        "Inside": lambda *a: float(reflected(*a)),
    },
    "math",
]


class _Floats(PythonCodePrinter):
    """Python is twice as fast on floats alone, and multiplies faster than it raises to a power."""

    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Float
    _print_Infinity = _print_NegativeInfinity = _print_Float

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.is_number:
            return repr(float(power))
        if power.base.is_Symbol and power.exp in (2, 3, 4, 5):
            return f"({'*'.join([self._print(power.base)] * int(power.exp))})"
        return super()._print_Pow(power, rational)


class _Scalars(_Floats):
    def _print_Inside(self, call: Inside) -> str:
        x, low, high = map(self._print, call.args)
        return f"({x} if {low} < {x} < {high} else Inside({x}, {low}, {high}))"


class _Arrays(_Floats, NumPyPrinter):
    pass


@lru_cache(maxsize=512)
def compiled(
    outputs: Any, arguments: tuple[Any, ...], steps: Assignments = (), scalar: bool = False
) -> Any:
    """A function of `arguments` for arrays or, if `scalar`, for Python floats.

    An argument may be a tuple of symbols. `steps` are assigned in order, before the `outputs`.
    """
    symbols = [*sp.flatten(arguments), *(symbol for symbol, _ in steps)]
    slots = {symbol: sp.Symbol(f"p{k}") for k, symbol in enumerate(symbols)}

    def renamed(term: Any) -> Any:
        return (
            list(map(renamed, term))
            if isinstance(term, tuple)
            else sp.sympify(term).xreplace(slots)
        )

    settings = {"fully_qualified_modules": False, "allow_unknown_functions": True}
    return sp.lambdify(
        renamed(arguments),
        renamed(outputs),
        modules=_SCALAR_FUNCTIONS if scalar else _ARRAY_FUNCTIONS,
        printer=(_Scalars if scalar else _Arrays)(settings),
        cse=lambda terms: (renamed(steps), terms),
        docstring_limit=0,
    )


def with_parameters(function: Any, values: Sequence[float]) -> Callable[..., Any]:
    """Binding the last arguments as defaults adds nothing to the cost of a call."""
    return FunctionType(function.__code__, function.__globals__, argdefs=tuple(values))


def stacked(
    function: Callable[..., list[Any]], x: np.ndarray, theta: np.ndarray, t: Any = 0.0
) -> np.ndarray:
    """Each of a function's terms for θ (..., p) and x (n,) or (d, n), as (terms, ..., n)."""
    columns = theta if theta.ndim == 1 else np.moveaxis(theta, -1, 0)[..., None]
    with np.errstate(all="ignore"):
        terms = function(x, t, *columns) if x.ndim == 1 else function(*x, t, *columns)
    values = np.empty((len(terms), *theta.shape[:-1], x.shape[-1]))
    for row, term in zip(values, terms, strict=True):
        row[...] = np.nan if np.iscomplexobj(term) else term
    return values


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
        function = compiled(step, (x, *inputs, *self.terms.parameters), scalar=scalar)
        return with_parameters(function, theta.tolist())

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
