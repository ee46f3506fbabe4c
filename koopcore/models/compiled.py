"""Parsed formulas as fast functions. No typed text reaches the generated code."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from koopcore.models.formula import X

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


def compiled(
    expression: Any, parameters: Sequence[sp.Symbol], *extra: sp.Symbol, scalar: bool = False
) -> Any:
    """A function of (x, *extra, *parameters), for arrays or, if `scalar`, for Python floats."""
    slots = sp.symbols(f"p:{len(parameters)}", seq=True)
    renamed = dict(zip(parameters, slots, strict=True))
    settings = {"fully_qualified_modules": False, "allow_unknown_functions": True}
    return sp.lambdify(
        [X, *extra, *slots],
        [term.xreplace(renamed) for term in expression]
        if isinstance(expression, list)
        else expression.xreplace(renamed),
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
