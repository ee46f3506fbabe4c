"""Parsed formulas as fast functions. No typed text reaches the generated code."""

from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from koopcore.memo import cached_property
from koopcore.models.equation import Equation
from koopcore.models.formula import X

_H, _NOISE, _EXCESS = sp.symbols("_h _noise _excess")
_ARRAY_FUNCTIONS = [{"Magnitude": np.abs, "Sign": np.sign}, np]
_SCALAR_FUNCTIONS = [{"Magnitude": abs, "Sign": lambda x: (x > 0) - (x < 0)}, "math"]


class _FloatPrinter(PythonCodePrinter):
    """Python is twice as fast on floats alone, and multiplies faster than it raises to a power."""

    def _print_Integer(self, number: sp.Rational) -> str:
        return repr(float(number))

    _print_Rational = _print_Half = _print_Integer

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        if power.is_number:
            return repr(float(power))
        if power.base.is_Symbol and power.exp in (2, 3, 4):
            return f"({'*'.join([self._print(power.base)] * int(power.exp))})"
        return super()._print_Pow(power, rational)


@lru_cache(maxsize=256)
def compiled(
    expression: Any, parameters: tuple[sp.Symbol, ...], *extra: sp.Symbol, scalar: bool = False
) -> Any:
    """A function of (x, *extra, *parameters), for arrays or, if `scalar`, for Python floats."""
    slots = sp.symbols(f"p:{len(parameters)}", seq=True)
    renamed = sp.sympify(expression).xreplace(dict(zip(parameters, slots, strict=True)))
    settings = {"fully_qualified_modules": False, "allow_unknown_functions": True}
    return sp.lambdify(
        [X, *extra, *slots],
        list(renamed) if isinstance(expression, tuple) else renamed,
        modules=_SCALAR_FUNCTIONS if scalar else _ARRAY_FUNCTIONS,
        printer=_FloatPrinter(settings) if scalar else None,
        docstring_limit=0,
    )


def stacked(function: Callable[..., list[Any]], x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Each of a function's terms for theta (..., p) and x (n,), as (terms, ..., n)."""
    columns = theta if theta.ndim == 1 else np.moveaxis(theta, -1, 0)[..., None]
    with np.errstate(all="ignore"):
        terms = function(x, *columns)
    values = np.empty((len(terms), *theta.shape[:-1], len(x)))
    for row, term in zip(values, terms, strict=True):
        row[...] = np.nan if np.iscomplexobj(term) else term
    return values


class Compiled(Equation):
    def coefficients(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The drift a and the variance rate b², for theta (..., p) and x (n,), as (2, ..., n)."""
        return stacked(self._coefficients, x, theta)

    def sensitivities(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The derivatives of a and b² in each parameter, as (p, 2, n)."""
        values = stacked(self._sensitivities, x, theta).reshape(-1, 2, len(x))
        # 0·log 0, from the derivative of |x|^p in p, is 0.
        values[np.isnan(values)] = 0
        return values

    def slopes(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The derivatives of a and b² in x, as (2, n)."""
        return stacked(self._slopes, x, theta)

    def stepper(self, theta: np.ndarray, scalar: bool) -> Callable[..., Any]:
        """(x, h, dW, c) -> x + a h + b dW + ½ b b′ c: Milstein's step for c = dW² − h.

        The scalar form takes Python floats, and is many times faster on one path.
        """
        step = compiled(self._step, self._symbols, _H, _NOISE, _EXCESS, scalar=scalar)
        # Binding the parameters as defaults adds nothing to the cost of a call.
        return FunctionType(step.__code__, step.__globals__, argdefs=tuple(theta.tolist()))

    @cached_property
    def _coefficients(self) -> Callable[..., list[Any]]:
        return compiled((self._a, self._variance), self._symbols)

    @cached_property
    def _sensitivities(self) -> Callable[..., list[Any]]:
        slopes = tuple(f.diff(p) for p in self._symbols for f in (self._a, self._variance))
        return compiled(slopes, self._symbols)

    @cached_property
    def _slopes(self) -> Callable[..., list[Any]]:
        return compiled((self._a.diff(X), self._variance.diff(X)), self._symbols)

    @cached_property
    def _step(self) -> sp.Expr:
        return X + self._a * _H + self._b * _NOISE + self._variance.diff(X) / 4 * _EXCESS
